//! What a sheet shows that calamine does not report.

use calamine::{Data, Range};

use super::number_format::IdFormat;
use super::{Marks, Merge};

/// What a cell's style does to its meaning.
#[derive(Clone, Default)]
pub(super) struct Style {
    pub(super) is_struck: bool,
    pub(super) format: Option<IdFormat>,
}

#[derive(Default)]
pub(super) struct Looks {
    pub(super) marks: Marks,
    pub(super) merges: Vec<Merge>,
    /// Cells that show other text than their value, by row and column from 0.
    pub(super) shown: Vec<((u32, u32), String)>,
}

impl Looks {
    pub(super) fn show_in(&mut self, range: &mut Range<Data>) {
        let Some(((top, left), (bottom, right))) = range.start().zip(range.end()) else {
            return;
        };
        for ((row, column), text) in self.shown.drain(..) {
            if (top..=bottom).contains(&row) && (left..=right).contains(&column) {
                range.set_value((row, column), Data::String(text));
            }
        }
    }
}
