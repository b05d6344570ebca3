//! Bytes to rows of cells. The format is detected from the content, never from a file name.

mod archive;
mod binary;
mod cell;
mod delimited;
mod encoding;
mod grid;
mod html;
mod isolate;
mod looks;
mod marks;
mod number_format;
mod ods_looks;
mod other_format;
mod quotes;
pub(crate) mod redacted;
mod size_guard;
mod xls_looks;
mod xlsx;
mod xlsx_looks;
mod xml2003;

use std::collections::BTreeSet;
use std::ops::ControlFlow;

use panjika_model::{Message, message};
use serde::{Deserialize, Serialize};

use crate::limits::{MAX_SHEETS, catch_panic};
use crate::map::PinnedColumn;
use crate::{Isolation, MAX_FILE_BYTES, Unreadable};
pub(crate) use cell::{Cell, UNCALCULATED, serial_date};
pub use isolate::serve_isolated;
pub(crate) use marks::Marks;
use other_format::OtherFormat;

/// Takes each row that is not blank, with the number that a spreadsheet shows for it.
pub(crate) type Visit<'v> = &'v mut dyn FnMut(u32, &[Cell]) -> ControlFlow<()>;

/// What is known of a sheet before its cells are read.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Outline {
    pub(crate) name: String,
    pub(crate) hidden: bool,
    /// At least the number of rows that are not blank.
    pub(crate) rows: u32,
    pub(crate) merges: Vec<Merge>,
    pub(crate) epoch_1904: bool,
    /// In delimited text a stray separator moves every later value of its row.
    pub(crate) delimited: bool,
    /// In a redacted file, the rows that were a child's, and how its columns were mapped.
    pub(crate) erased: BTreeSet<u32>,
    pub(crate) pinned: Vec<PinnedColumn>,
    /// A redacted file keeps them apart from the outline, whose packing is fixed.
    #[serde(skip)]
    pub(crate) marks: Marks,
}

/// Merged cells. Rows count from 1 and columns from 0; both ends are included.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Merge {
    pub(crate) top: u32,
    pub(crate) bottom: u32,
    pub(crate) left: usize,
    pub(crate) right: usize,
}

pub(crate) struct Source {
    pub(crate) sheets: Vec<Outline>,
    /// Something guessed about the file as a whole, which its sender should be told.
    pub(crate) guess: Option<Message>,
    cells: Cells,
}

enum Cells {
    Xlsx(Box<xlsx::Workbook>),
    Delimited(delimited::Text),
    Grid(Vec<grid::Rows>),
    Redacted(Vec<redacted::Rows>),
}

const ZIP: &[u8] = b"PK\x03\x04";
const COMPOUND: &[u8] = b"\xD0\xCF\x11\xE0";

impl Source {
    pub(crate) fn open(bytes: Vec<u8>, isolate: Option<&Isolation>) -> Result<Self, Unreadable> {
        Self::open_in_format(bytes, isolate, u8::MAX)
    }

    /// Text is cut into the same rows as it was in `format`.
    pub(crate) fn open_in_format(
        bytes: Vec<u8>,
        isolate: Option<&Isolation>,
        format: u8,
    ) -> Result<Self, Unreadable> {
        if bytes.len() > MAX_FILE_BYTES {
            let message = message!(
                spreadsheet_over_50_mb,
                "The file is larger than 50 MB. Split it, for example by district."
            );
            return Err(Unreadable::new("file_too_large", message));
        }
        if let Some(rest) = bytes.strip_prefix(redacted::SIGNATURE) {
            return catch_panic(|| redacted::open(rest));
        }
        if let Some(format) = OtherFormat::detect(&bytes) {
            return Err(format.refusal());
        }
        let source = catch_panic(|| Self::by_content(bytes, isolate, format))?;
        if source.sheets.len() > MAX_SHEETS {
            return Err(Unreadable::too_many_sheets());
        }
        Ok(source)
    }

    fn by_content(
        bytes: Vec<u8>,
        isolate: Option<&Isolation>,
        format: u8,
    ) -> Result<Self, Unreadable> {
        if bytes.starts_with(ZIP) && archive::format(&bytes)? == archive::Format::Xlsx {
            return xlsx::open(bytes);
        }
        if bytes.starts_with(ZIP) || bytes.starts_with(COMPOUND) {
            let grid = match isolate {
                Some(isolation) => isolate::read(&bytes, isolation),
                None => binary::read(&bytes),
            };
            return grid.map(Self::from);
        }
        let (text, guess) = encoding::decode(bytes)?;
        let source = match markup(&text) {
            Some(Markup::Xml2003) => xml2003::read(&text)?.into(),
            Some(Markup::Html) => html::read(&text)?.into(),
            Some(Markup::Other(format)) => return Err(format.refusal()),
            None => delimited::open(text, format)?,
        };
        Ok(Self { guess, ..source })
    }

    pub(crate) fn scan(&mut self, sheet: usize, visit: Visit) -> Result<(), Unreadable> {
        match &mut self.cells {
            Cells::Xlsx(workbook) => xlsx::scan(workbook, (sheet, &self.sheets[sheet].name), visit),
            Cells::Delimited(text) => text.scan(visit),
            Cells::Grid(sheets) => sheets[sheet].scan(visit),
            Cells::Redacted(sheets) => sheets[sheet].scan(visit),
        }
    }
}

enum Markup {
    Html,
    Xml2003,
    Other(OtherFormat),
}

fn markup(text: &str) -> Option<Markup> {
    let start = text.trim_start();
    let start = start[..start.floor_char_boundary(4096)].to_ascii_lowercase();
    if start.starts_with("{\"") || start.starts_with("[{") {
        Some(Markup::Other(OtherFormat::Json))
    } else if start.starts_with("mime-version:") {
        Some(Markup::Other(OtherFormat::WebArchive))
    } else if !start.starts_with('<') {
        None
    } else if start.contains("<html") || start.contains("<!doctype html") {
        Some(Markup::Html)
    } else if start.contains("<workbook") || start.contains(":workbook ") {
        Some(Markup::Xml2003)
    } else if start.starts_with("<?xml") && !start.contains("<table") {
        Some(Markup::Other(OtherFormat::Xml))
    } else {
        // A header may start with a tag that was left in it.
        let has_table = ["<table", "<TABLE", "<tr", "<TR", "<Table"]
            .iter()
            .any(|tag| text.contains(tag));
        has_table.then_some(Markup::Html)
    }
}
