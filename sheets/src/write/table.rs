//! A plain table as xlsx or CSV, built in memory. No cell of either can run as a formula.

use std::io;

use rust_xlsxwriter::{Workbook, Worksheet};

use super::{unwritable, write_header};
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

enum TableWriter {
    Xlsx { sheet: Box<Worksheet>, row: u32 },
    Csv(Box<csv::Writer<Vec<u8>>>),
}

impl TableWriter {
    fn new(format: ExportFormat, title: &str, columns: &[(&str, u16)]) -> Result<Self, Unreadable> {
        if format == ExportFormat::Csv {
            let csv = csv_writer(Vec::new(), columns).map_err(unwritable)?;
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

    fn push(&mut self, cells: &[TableCell]) -> Result<(), Unreadable> {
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

    fn finish(self) -> Result<Vec<u8>, Unreadable> {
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

pub(super) fn csv_writer<W: io::Write>(
    mut out: W,
    columns: &[(&str, u16)],
) -> io::Result<csv::Writer<W>> {
    // Without the byte-order mark Excel reads Indian scripts as Latin letters.
    out.write_all("\u{FEFF}".as_bytes())?;
    let mut csv = csv::WriterBuilder::new()
        .terminator(csv::Terminator::CRLF)
        .flexible(true)
        .from_writer(out);
    csv.write_record(columns.iter().map(|(header, _)| guarded(header)))?;
    Ok(csv)
}

/// An apostrophe keeps a CSV field from being a formula. Our reader takes it off again.
pub(super) fn guarded(text: &str) -> String {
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
