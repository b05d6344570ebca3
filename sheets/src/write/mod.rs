//! Workbooks and CSV files going out. Those with records can all be uploaded again.

mod correct;
mod list;
mod normal;
mod result;
mod roster;
mod stream;
mod table;
mod template;

use panjika_model::{Shape, message};
use rust_xlsxwriter::{Format, Worksheet, XlsxError};

use crate::Unreadable;
use crate::field::FieldId;
pub use correct::{EditableRow, EditableRows, Edits, RowAddress, edits_for};
pub use list::ListWriter;
pub use result::{RefusedRow, RowResult, result_workbook};
pub use roster::{RosterLayout, RosterRow, RosterWriter};
pub use table::{ExportFormat, TableCell, table};
pub use template::template;

fn unwritable(cause: impl std::fmt::Display) -> Unreadable {
    let cause = crate::conceal::excerpt(&cause.to_string(), 200);
    Unreadable::new(
        "write_failed",
        message!(
            file_not_written,
            "The file could not be written ({cause}). Try again.",
            cause
        ),
    )
}

/// Text-typed columns keep Excel from dropping leading zeros and swapping day and month.
fn text_format() -> Format {
    Format::new().set_num_format("@")
}

/// A bold, frozen header over columns of the given widths.
fn write_header<'h>(
    sheet: &mut Worksheet,
    columns: impl Iterator<Item = (&'h str, u16)>,
) -> Result<(), XlsxError> {
    let bold = Format::new().set_bold().set_background_color("#E8EEF4");
    for (column, (header, width)) in (0..).zip(columns) {
        sheet.write_string_with_format(0, column, header, &bold)?;
        sheet.set_column_width(column, width.max(header.chars().count().min(60) as u16 + 3))?;
    }
    sheet.set_freeze_panes(1, 0)?;
    Ok(())
}

fn heading(field: FieldId) -> (&'static str, u16) {
    let width = match (field, field.shape()) {
        (FieldId::Name, _) => 40,
        (FieldId::Gender | FieldId::Category | FieldId::Section | FieldId::Cwsn, _) => 9,
        (_, Shape::Person | Shape::Teacher | Shape::Payment | Shape::List) => 24,
        (_, Shape::Pen | Shape::Aadhaar) => 19,
        (_, Shape::Presence) => 4,
        (_, Shape::Address) => 40,
        _ => 14,
    };
    (field.name(), width)
}
