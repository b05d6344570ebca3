//! The first rows of a sheet, which is all that mapping looks at.

use std::ops::ControlFlow;

use crate::Unreadable;
use crate::read::{Cell, Source};

const ROWS: usize = 400;
const CELL_BYTES: usize = 400;
/// The header is looked for in this many rows that are not blank.
const SEARCHED_ROWS: usize = 40;

/// A row that is not blank, with the number that a spreadsheet shows for it.
pub(super) type Line = (u32, Vec<Cell<'static>>);

pub(super) struct Sample {
    pub(super) rows: Vec<Line>,
    /// How many of the rows could be the header.
    pub(super) searched: usize,
    pub(super) complete: bool,
    /// How many rows are left out because they have been erased.
    pub(super) erased: usize,
}

impl Sample {
    pub(super) fn take(source: &mut Source, sheet: usize) -> Result<Self, Unreadable> {
        // Mapping is slow for each byte, so the sheets of a large workbook get smaller samples.
        let header_bytes = ((640 << 10) / source.sheets.len()).clamp(6 << 10, 48 << 10);
        let mut sample = Self {
            rows: Vec::new(),
            searched: 0,
            complete: true,
            erased: 0,
        };
        let erased = source.sheets[sheet].erased.clone();
        let mut bytes = 0;
        source.scan(sheet, &mut |row, cells| {
            if sample.rows.len() + sample.erased == ROWS || bytes > header_bytes * 16 {
                sample.complete = false;
                return ControlFlow::Break(());
            }
            if erased.contains(&row) {
                sample.erased += 1;
                return ControlFlow::Continue(());
            }
            let cells: Vec<_> = cells.iter().map(shortened).collect();
            bytes += cells.len() + cells.iter().map(Cell::text_bytes).sum::<usize>();
            sample.rows.push((row, cells));
            if bytes <= header_bytes {
                sample.searched = sample.rows.len().min(SEARCHED_ROWS);
            }
            ControlFlow::Continue(())
        })?;
        Ok(sample)
    }
}

fn shortened(cell: &Cell) -> Cell<'static> {
    match cell {
        Cell::Text(text) => Cell::owned(text[..text.floor_char_boundary(CELL_BYTES)].to_owned()),
        other => other.to_static(),
    }
}
