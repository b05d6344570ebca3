//! A plain table as xlsx or CSV, built in memory. No cell of either can run as a formula.

use rust_xlsxwriter::{Workbook, Worksheet};

use super::{text_format, unwritable, write_header};
use crate::Unreadable;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ExportFormat {
    Xlsx,
    Csv,
}

#[derive(Clone, Debug, PartialEq)]
pub enum TableCell {
    Text(String),
    Number(f64),
}

/// Figures for a dashboard. The title names the sheet; a CSV file has only the header and the rows.
pub fn table(
    format: ExportFormat,
    title: &str,
    header: &[&str],
    rows: &[Vec<TableCell>],
) -> Result<Vec<u8>, Unreadable> {
    let columns: Vec<_> = header.iter().map(|&header| (header, 16)).collect();
    let mut writer = TableWriter::new(format, title, &columns)?;
    for row in rows {
        writer.push(row)?;
    }
    writer.finish()
}

pub(super) enum TableWriter {
    Xlsx { sheet: Box<Worksheet>, row: u32 },
    Csv(Box<csv::Writer<Vec<u8>>>),
}

impl TableWriter {
    pub(super) fn new(
        format: ExportFormat,
        title: &str,
        columns: &[(&str, u16)],
    ) -> Result<Self, Unreadable> {
        if format == ExportFormat::Csv {
            // Without the byte-order mark Excel reads Indian scripts as Latin letters.
            let mut csv = csv::WriterBuilder::new()
                .terminator(csv::Terminator::CRLF)
                .flexible(true)
                .from_writer("\u{FEFF}".into());
            csv.write_record(columns.iter().map(|(header, _)| guarded(header)))
                .map_err(unwritable)?;
            return Ok(Self::Csv(Box::new(csv)));
        }
        let mut sheet = Box::new(Worksheet::new());
        let name: String = title
            .replace(['[', ']', ':', '*', '?', '/', '\\', '\''], " ")
            .chars()
            .take(31)
            .collect();
        sheet
            .set_name(if name.trim().is_empty() {
                "Sheet1"
            } else {
                name.trim()
            })
            .map_err(unwritable)?;
        write_header(&mut sheet, columns.iter().copied()).map_err(unwritable)?;
        Ok(Self::Xlsx { sheet, row: 0 })
    }

    /// Makes the first columns stay text when someone edits them.
    pub(super) fn type_as_text(&mut self, columns: usize) -> Result<(), Unreadable> {
        if let Self::Xlsx { sheet, .. } = self {
            sheet
                .set_column_range_format(0, columns as u16 - 1, &text_format())
                .map_err(unwritable)?;
        }
        Ok(())
    }

    pub(super) fn push(&mut self, cells: &[TableCell]) -> Result<(), Unreadable> {
        match self {
            Self::Xlsx { sheet, row } => {
                *row += 1;
                (0..).zip(cells).try_for_each(|(column, cell)| {
                    let written = match cell {
                        TableCell::Text(text) => sheet.write_string(*row, column, text),
                        TableCell::Number(number) => sheet.write_number(*row, column, *number),
                    };
                    written.map(drop).map_err(unwritable)
                })
            }
            Self::Csv(csv) => {
                let fields = cells.iter().map(|cell| match cell {
                    TableCell::Text(text) => guarded(text),
                    TableCell::Number(number) => number.to_string(),
                });
                csv.write_record(fields).map_err(unwritable)
            }
        }
    }

    pub(super) fn finish(self) -> Result<Vec<u8>, Unreadable> {
        match self {
            Self::Xlsx { sheet, .. } => {
                let mut workbook = Workbook::new();
                workbook.push_worksheet(*sheet);
                workbook.save_to_buffer().map_err(unwritable)
            }
            Self::Csv(csv) => csv.into_inner().map_err(unwritable),
        }
    }
}

/// An apostrophe keeps a CSV field from being a formula. Our reader takes it off again.
fn guarded(text: &str) -> String {
    let needs_guard = match text.as_bytes() {
        [b'\'', b'=' | b'+' | b'-' | b'@' | b'\'' | b'0'..=b'9', ..] => true,
        _ => text.trim_start().starts_with(['=', '+', '-', '@']),
    };
    if needs_guard {
        format!("'{text}")
    } else {
        text.to_owned()
    }
}
