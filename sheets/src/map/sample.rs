//! The first rows of a sheet, which is all that mapping looks at.

use std::ops::ControlFlow;

use crate::Unreadable;
use crate::read::{Cell, Source};

const ROWS: usize = 400;
const TEXT_BYTES: usize = 2 << 20;

/// A row that is not blank, after the number that a spreadsheet shows for it.
pub(super) type Line = (u32, Vec<Cell<'static>>);

pub(super) struct Sample {
    pub(super) rows: Vec<Line>,
    pub(super) complete: bool,
}

impl Sample {
    pub(super) fn take(source: &mut Source, sheet: usize) -> Result<Self, Unreadable> {
        let mut sample = Self {
            rows: Vec::new(),
            complete: true,
        };
        let mut bytes = 0;
        source.scan(sheet, &mut |row, cells| {
            if sample.rows.len() == ROWS || bytes > TEXT_BYTES {
                sample.complete = false;
                return ControlFlow::Break(());
            }
            bytes += cells.iter().map(Cell::text_bytes).sum::<usize>();
            sample
                .rows
                .push((row, cells.iter().map(Cell::kept).collect()));
            ControlFlow::Continue(())
        })?;
        Ok(sample)
    }
}
