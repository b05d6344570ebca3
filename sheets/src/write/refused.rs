//! Reading refused rows back from a result workbook of ours, so that they can be corrected in a form.

use std::io::Cursor;

use calamine::{DataType, Reader, Xlsx};

use super::result::REPORT;
use crate::Unreadable;

/// Up to `limit` refused rows, starting with the one from this source sheet and row. Each is its
/// cells under their headers, without the report's own columns.
pub fn refused_rows(
    workbook: &[u8],
    first: &[String; 2],
    limit: usize,
) -> Result<Vec<Vec<(String, String)>>, Unreadable> {
    let mut workbook = Xlsx::new(Cursor::new(workbook)).map_err(Unreadable::damaged)?;
    let mut cells = workbook
        .worksheet_cells_reader("Result")
        .map_err(Unreadable::damaged)?;
    let mut header = Vec::<String>::new();
    let mut row = Vec::new();
    let mut number = 0;
    let mut refused = Vec::new();
    while refused.len() < limit {
        let cell = cells.next_cell().map_err(Unreadable::damaged)?;
        let position = cell.as_ref().map(|cell| cell.get_position());
        if position.is_none_or(|(next, _)| next != number) {
            let mut texts: Vec<String> = std::mem::take(&mut row);
            if number == 0 {
                header = texts;
            } else if let Some(report) = header.iter().position(|name| name == REPORT[0].0) {
                texts.resize(header.len(), String::new());
                if texts[report] == "rejected"
                    && (!refused.is_empty() || texts[report + 2..report + 4] == *first)
                {
                    let mut cells: Vec<_> = header.iter().cloned().zip(texts).collect();
                    cells.drain(report..report + REPORT.len());
                    refused.push(cells);
                }
            }
        }
        let Some((cell, (next, column))) = cell.zip(position) else {
            break;
        };
        row.resize(column as usize, String::new());
        row.push(cell.get_value().as_string().unwrap_or_default());
        number = next;
    }
    Ok(refused)
}
