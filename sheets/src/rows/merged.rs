//! A cell merged downwards gives its value to every row that it covers.

use crate::Kind;
use crate::field::FieldId;
use crate::map::Plan;
use crate::read::{Cell, Merge};

/// Fields that neighbouring rows can share. A name or an id merged downwards is one record.
#[rustfmt::skip]
const SHARED: [&str; 21] = [
    "school_udise_code", "current_class", "section", "gender", "category", "father_name",
    "mother_name", "guardian_name", "last_name", "mobile", "date_of_birth", "enrollment_date",
    "district_name", "district_code", "block", "pincode", "scholarship_amount", "academic_year",
    "block_code", "cluster", "cluster_code",
];

pub(super) struct Merged {
    /// The topmost last.
    ahead: Vec<Merge>,
    open: Vec<(Merge, Cell<'static>)>,
}

impl Merged {
    pub(super) fn new(plan: &Plan, kind: Kind, merges: &[Merge]) -> Self {
        let column = |name| Some(plan.column(FieldId::named(kind, name)?)?.index);
        let columns: Vec<usize> = SHARED.into_iter().filter_map(column).collect();
        let shared = |merge: &&Merge| columns.contains(&merge.left);
        let downwards = merges
            .iter()
            .filter(|merge| merge.top > plan.header_end && merge.bottom > merge.top);
        let mut ahead: Vec<Merge> = downwards.filter(shared).copied().collect();
        ahead.sort_by_key(|merge| std::cmp::Reverse(merge.top));
        Self {
            ahead,
            open: Vec::new(),
        }
    }

    /// The row with its covered cells filled in, or `None` when it has none.
    pub(super) fn fill<'c>(&mut self, row: u32, cells: &[Cell<'c>]) -> Option<Vec<Cell<'c>>> {
        self.open.retain(|(merge, _)| merge.bottom >= row);
        while let Some(merge) = self.ahead.pop_if(|merge| merge.top <= row) {
            if let Some(cell) = cells.get(merge.left).filter(|_| merge.top == row) {
                self.open.retain(|(other, _)| other.left != merge.left);
                self.open.push((merge, cell.to_static()));
            }
        }
        let width = self.open.iter().map(|(merge, _)| merge.left + 1).max()?;
        let mut filled = cells.to_vec();
        filled.resize(width.max(cells.len()), Cell::Empty);
        for (merge, cell) in &self.open {
            filled[merge.left] = cell.clone();
        }
        Some(filled)
    }
}
