//! The rows of a sheet that are hidden or struck out.

use serde::{Deserialize, Serialize};

/// Rows must be added from the top down.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Marks {
    /// First and last rows.
    hidden: Vec<(u32, u32)>,
    /// Rows, each with a bit for every column that is struck out.
    struck: Vec<(u32, u64)>,
}

/// The columns from the 64th on share a bit.
fn bit(column: usize) -> u64 {
    1 << column.min(63)
}

impl Marks {
    pub(super) fn hide(&mut self, first: u32, last: u32) {
        match self.hidden.last_mut() {
            Some((_, end)) if first <= end.saturating_add(1) => *end = last.max(*end),
            _ => self.hidden.push((first, last)),
        }
    }

    pub(super) fn strike(&mut self, row: u32, column: usize) {
        match self.struck.last_mut() {
            Some((last, columns)) if *last == row => *columns |= bit(column),
            _ => self.struck.push((row, bit(column))),
        }
    }

    pub(super) fn len(&self) -> usize {
        self.hidden.len() + self.struck.len()
    }

    pub(crate) fn is_hidden(&self, row: u32) -> bool {
        let next = self.hidden.partition_point(|(_, last)| *last < row);
        self.hidden
            .get(next)
            .is_some_and(|(first, _)| *first <= row)
    }

    pub(crate) fn is_struck(&self, row: u32, column: usize) -> bool {
        let found = self.struck.binary_search_by_key(&row, |(row, _)| *row);
        found.is_ok_and(|index| self.struck[index].1 & bit(column) != 0)
    }
}
