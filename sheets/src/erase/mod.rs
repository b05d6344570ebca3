//! Taking one child out of a stored file.
//!
//! The copy gives the same rows under the same numbers and mapping, since an upload's results and
//! chunks count on that. The child's rows are still given, with no values and the error `erased`.

mod sought;

use std::collections::BTreeSet;
use std::ops::ControlFlow;

use panjika_model::{Aadhaar, Problem, message};

use crate::map::PinnedColumn;
use crate::read::{Cell, Outline, redacted};
use crate::rows::Values;
use crate::value::date::Calendar;
use crate::{Book, Survey, Unreadable};
use sought::Recogniser;
pub use sought::Sought;

/// A sheet's index and a row's number.
type Position = (usize, u32);

/// What stands in for a file that cannot be searched or copied. It opens with the error `erased`.
pub const DELETED_FILE: &[u8] = redacted::SIGNATURE;

/// The problem of a row that has been erased.
pub fn erased_row() -> Problem {
    let message = message!(
        row_erased,
        "The details in this row have been erased on request. Leave the row out."
    );
    Problem::error("erased", message)
}

/// Where a child is in a file.
#[derive(Default)]
pub struct Sightings {
    /// Among the rows that the book gives, by the survey's sheets. The caller may know better, and
    /// add or remove some.
    pub rows: BTreeSet<Position>,
    /// Rows that are skipped, or in a sheet that is not read, by the file's sheets.
    unread: BTreeSet<Position>,
    /// Other rows with the child's PEN in a remark, by the file's sheets.
    remarks: BTreeSet<Position>,
    /// All the rows that the book gives.
    given: Vec<Position>,
}

impl Sightings {
    pub fn is_empty(&self) -> bool {
        self.rows.is_empty() && self.unread.is_empty() && self.remarks.is_empty()
    }
}

impl Book {
    /// Looks through every sheet, read or not. `held` are the rows that have the child among their
    /// candidates, and `digest` gives the stored form of an Aadhaar number.
    pub fn search(
        &mut self,
        sought: &Sought,
        held: &BTreeSet<Position>,
        digest: &dyn Fn(&Aadhaar) -> [u8; 16],
    ) -> Result<Sightings, Unreadable> {
        let recogniser = Recogniser::new(sought, digest);
        let today = self.options.today;
        let calendars = Vec::from_iter(self.source.sheets.iter().map(|sheet| Calendar {
            today,
            epoch_1904: sheet.epoch_1904,
        }));
        let mut found = Sightings::default();
        let mut look =
            |source: usize, row: u32, cells: &[Cell], given: Option<(usize, &Values)>| {
                let position = given.map(|(sheet, _)| (sheet, row));
                let read = given.and_then(|(_, values)| match values {
                    Values::Student(student) => Some(student),
                    Values::Other(_) => None,
                });
                let is_held = position.is_some_and(|position| held.contains(&position));
                let is_child = recogniser.is_child(cells, calendars[source], read, is_held);
                found.given.extend(position);
                match position {
                    Some(position) if is_child => found.rows.extend([position]),
                    None if is_child => found.unread.extend([(source, row)]),
                    _ => {}
                }
                if cells.iter().any(|cell| is_remark(cell, sought)) {
                    found.remarks.insert((source, row));
                }
                ControlFlow::Continue(())
            };
        self.each_row(|source, row, cells, parsed| {
            let given = parsed.as_ref().map(|parsed| (parsed.sheet, &parsed.values));
            look(source, row, cells, given)
        })?;
        for source in 0..self.source.sheets.len() {
            if self.plans.iter().all(|plan| plan.source != source) {
                let visit = &mut |row, cells: &[Cell]| look(source, row, cells, None);
                self.source.scan(source, visit)?;
            }
        }
        Ok(found)
    }

    /// The file without what was found, and its survey. `None` if it would not be read as before.
    pub fn redact(mut self, sought: &Sought, found: &Sightings) -> Option<(Vec<u8>, Survey)> {
        let mut outlines = self.source.sheets.clone();
        for (index, plan) in self.plans.iter().enumerate() {
            let outline = &mut outlines[plan.source];
            let erased = found.rows.iter().filter(|(sheet, _)| *sheet == index);
            outline.erased.extend(erased.map(|(_, row)| *row));
            outline.pinned = PinnedColumn::all(plan, index, &self.survey);
        }
        let mut sheets = Vec::new();
        for (source, outline) in outlines.iter().enumerate() {
            sheets.push(self.copy_sheet(source, outline, sought, found).ok()?);
        }
        let file = redacted::pack(&outlines, &sheets).ok()?;
        drop(sheets);

        let copy = Book::open_in_format(file.clone(), self.options, self.survey.format).ok()?;
        let mut given = Vec::new();
        let survey = copy.parsed_rows(|parsed| {
            given.push((parsed.sheet, parsed.row));
            ControlFlow::Continue(())
        });
        let survey = survey.ok()?;
        // A file that waits for answers has no results to agree with.
        (self.survey.needs_mapping() || given == found.given && !survey.needs_mapping())
            .then_some((file, survey))
    }

    fn copy_sheet(
        &mut self,
        source: usize,
        outline: &Outline,
        sought: &Sought,
        found: &Sightings,
    ) -> Result<redacted::Rows, Unreadable> {
        let recogniser = Recogniser::new(sought, &|_| [0; 16]);
        let sheet = self.plans.iter().position(|plan| plan.source == source);
        // A cell that is merged down over another child's row is theirs too.
        let is_shared = |row: u32, column: usize, cell: &Cell| {
            let mut merges = outline.merges.iter();
            let merge = merges.find(|merge| (merge.top, merge.left) == (row, column));
            let covers_another = merge.zip(sheet).is_some_and(|(merge, sheet)| {
                let below = &found.given[found.given.partition_point(|at| *at <= (sheet, row))..];
                let mut covered = below.iter().take_while(|at| **at <= (sheet, merge.bottom));
                covered.any(|(_, row)| !outline.erased.contains(row))
            });
            covers_another && !recogniser.is_own(cell)
        };
        let mut rows = redacted::Rows::default();
        let mut copied = Ok(());
        self.source.scan(source, &mut |row, cells| {
            let without = |is_kept: &dyn Fn(usize, &Cell) -> bool| {
                let kept = cells.iter().enumerate().map(|(column, cell)| {
                    if is_kept(column, cell) {
                        cell.clone()
                    } else {
                        Cell::Empty
                    }
                });
                Vec::from_iter(kept)
            };
            copied = if outline.erased.contains(&row) {
                rows.push(row, &without(&|column, cell| is_shared(row, column, cell)))
            } else if found.unread.contains(&(source, row)) {
                Ok(())
            } else if found.remarks.contains(&(source, row)) {
                rows.push(row, &without(&|_, cell| !is_remark(cell, sought)))
            } else {
                rows.push(row, cells)
            };
            match copied {
                Ok(()) => ControlFlow::Continue(()),
                Err(_) => ControlFlow::Break(()),
            }
        })?;
        copied.map(|()| rows)
    }
}

/// Such as the `problems` and `candidates` of a result workbook, which describe the child.
fn is_remark(cell: &Cell, sought: &Sought) -> bool {
    matches!(cell, Cell::Text(text) if sought.has_pen_in(text))
}
