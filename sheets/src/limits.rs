//! The limits on a file, and the refusal of a whole file.

use std::fmt::Display;
use std::panic::{AssertUnwindSafe, catch_unwind};

use panjika_model::{Message, message};

use crate::conceal;

pub const MAX_FILE_BYTES: usize = 50 << 20;
pub(crate) const MAX_UNPACKED_BYTES: u64 = 640 << 20;
/// A workbook can show one long shared string in any number of cells.
pub(crate) const MAX_TEXT_BYTES: usize = 400 << 20;
pub(crate) const MAX_ROWS: u32 = 1_000_000;
pub(crate) const MAX_COLUMNS: usize = 500;
pub(crate) const MAX_SHEETS: usize = 200;
/// Excel's own limit.
pub(crate) const MAX_CELL_CHARS: usize = 32_767;

/// Why a whole file is refused, and the cure.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct Unreadable {
    pub code: &'static str,
    pub message: Message,
}

impl Unreadable {
    pub(crate) fn new(code: &'static str, message: Message) -> Self {
        Self { code, message }
    }

    /// A library's error may quote the file, so it is concealed like a cell.
    pub(crate) fn damaged(cause: impl Display) -> Self {
        let cause = conceal::excerpt(&cause.to_string(), 120);
        Self::new(
            "damaged_file",
            message!(
                file_damaged,
                "The file is damaged or incomplete ({cause}). Open it in a spreadsheet program and save it again as xlsx.",
                cause
            ),
        )
    }

    pub(crate) fn password() -> Self {
        Self::new(
            "password_protected",
            message!(
                workbook_has_password,
                "The workbook is protected by a password. Save a copy without the password."
            ),
        )
    }

    pub(crate) fn too_many_rows() -> Self {
        Self::new(
            "too_many_rows",
            message!(
                file_has_too_many_rows,
                "The file has more than 1,000,000 rows. Split it, for example by district."
            ),
        )
    }

    pub(crate) fn too_many_sheets() -> Self {
        Self::new(
            "too_many_sheets",
            message!(
                workbook_has_too_many_sheets,
                "The workbook has more than {limit} sheets. Split it.",
                limit = MAX_SHEETS
            ),
        )
    }

    pub(crate) fn unpacks_too_large() -> Self {
        Self::new(
            "unpacked_too_large",
            message!(
                workbook_unpacks_too_large,
                "The workbook unpacks to more than can be read. Copy the rows into a new workbook, split it, or save it as CSV."
            ),
        )
    }
}

/// Runs a parser that may panic on a damaged file.
pub(crate) fn catch_panic<T>(
    parse: impl FnOnce() -> Result<T, Unreadable>,
) -> Result<T, Unreadable> {
    catch_unwind(AssertUnwindSafe(parse))
        .unwrap_or_else(|_| Err(Unreadable::damaged("its structure is not valid")))
}
