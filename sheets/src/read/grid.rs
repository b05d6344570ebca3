//! Cells held in memory, packed, for the formats that cannot be streamed twice.

use std::ops::ControlFlow;

use serde::{Deserialize, Serialize};

use super::cell::RowBuilder;
use super::{Cell, Cells, Marks, Merge, Outline, Source, Visit};
use crate::Unreadable;
use crate::limits::MAX_SHEETS;

pub(super) const MAX_GRID_BYTES: usize = 192 << 20;
pub(super) const MAX_MERGES: usize = 500_000;

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Grid {
    sheets: Vec<(Outline, Marks, Rows)>,
    bytes: usize,
    last_row: u32,
}

/// A sheet's filled cells, each encoded after its row and column.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Rows(Vec<u8>);

impl Grid {
    pub(super) fn start_sheet(&mut self, mut outline: Outline) -> Result<(), Unreadable> {
        if self.sheets.len() == MAX_SHEETS {
            return Err(Unreadable::too_many_sheets());
        }
        let marks = std::mem::take(&mut outline.marks);
        self.sheets.push((outline, marks, Rows::default()));
        self.last_row = 0;
        Ok(())
    }

    pub(super) fn push(&mut self, row: u32, column: usize, cell: &Cell) -> Result<(), Unreadable> {
        let Some((outline, _, Rows(packed))) = self.sheets.last_mut().filter(|_| !cell.is_empty())
        else {
            return Ok(());
        };
        outline.rows += u32::from(row != self.last_row);
        self.last_row = row;
        let before = packed.len();
        *packed = postcard::to_extend(&(row, column, cell), std::mem::take(packed))
            .map_err(Unreadable::damaged)?;
        self.bytes += packed.len() - before;
        if self.bytes > MAX_GRID_BYTES {
            return Err(Unreadable::unpacks_too_large());
        }
        Ok(())
    }

    /// Notes that a cell covers `down` more rows and `across` more columns.
    pub(super) fn merge(&mut self, row: u32, column: usize, down: u32, across: usize) {
        if let Some((outline, ..)) = self.sheets.last_mut()
            && (down > 0 || across > 0)
            && outline.merges.len() < MAX_MERGES
        {
            outline.merges.push(Merge {
                top: row,
                bottom: row.saturating_add(down),
                left: column,
                right: column.saturating_add(across),
            });
        }
    }

    pub(super) fn hide(&mut self, row: u32) {
        if let Some((_, marks, _)) = self.sheets.last_mut() {
            marks.hide(row, row);
        }
    }

    pub(super) fn strike(&mut self, row: u32, column: usize) {
        if let Some((_, marks, _)) = self.sheets.last_mut() {
            marks.strike(row, column);
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.bytes == 0
    }
}

impl From<Grid> for Source {
    fn from(grid: Grid) -> Self {
        let marked = |(outline, marks, rows)| (Outline { marks, ..outline }, rows);
        let (sheets, rows) = grid.sheets.into_iter().map(marked).unzip();
        Self {
            sheets,
            guess: None,
            cells: Cells::Grid(rows),
        }
    }
}

impl Rows {
    pub(super) fn scan(&self, visit: Visit) -> Result<(), Unreadable> {
        let mut builder = RowBuilder::default();
        let mut rest = self.0.as_slice();
        while !rest.is_empty() {
            let ((row, column, cell), after) =
                postcard::take_from_bytes(rest).map_err(Unreadable::damaged)?;
            rest = after;
            if builder.push(row, column, cell, visit)? == ControlFlow::Break(()) {
                return Ok(());
            }
        }
        let _ = builder.flush(visit);
        Ok(())
    }
}
