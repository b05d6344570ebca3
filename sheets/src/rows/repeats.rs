//! A record that one file lists twice.

use std::collections::hash_map::Entry;
use std::hash::{DefaultHasher, Hash, Hasher};

use foldhash::HashMap;
use panjika_model::{Problem, Stated, message};

use super::Values;

/// The first of these that a row has identifies it, together with its school.
const KEYS: [&str; 4] = ["udise_code", "district_code", "date", "employee_code"];

struct First {
    sheet: u8,
    row: u32,
    /// A hash, since a million schools' values would not fit in memory.
    values: u64,
}

/// The codes met so far in a file.
#[derive(Default)]
pub(crate) struct Repeats {
    /// By the hash of the key.
    first: HashMap<u64, First>,
    sheets: Vec<String>,
}

fn hash(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}

impl Repeats {
    pub(super) fn check(&mut self, values: &Values, sheet: &str, row: u32) -> Option<Problem> {
        let Values::Other(values) = values else {
            return None;
        };
        let field = KEYS.into_iter().find(|name| values.contains_key(*name))?;
        let key = hash((
            values.text("school_udise_code"),
            values.text(field).trim_start_matches('0'),
        ));
        let values = hash(values);
        if self.sheets.last().is_none_or(|last| last != sheet) {
            self.sheets.push(sheet.to_owned());
        }
        let first = match self.first.entry(key) {
            Entry::Occupied(first) => first.into_mut(),
            Entry::Vacant(vacant) => {
                vacant.insert(First {
                    sheet: (self.sheets.len() - 1) as u8,
                    row,
                    values,
                });
                return None;
            }
        };
        let row = first.row;
        let other_sheet =
            Some(&self.sheets[usize::from(first.sheet)]).filter(|name| *name != sheet);
        let same = first.values == values;
        let message = match other_sheet {
            None if same => message!(
                row_repeated,
                "This row repeats row {row}. Delete one of them.",
                row
            ),
            Some(sheet) if same => message!(
                row_repeated_from_sheet,
                "This row repeats row {row} of {sheet}. Delete one of them.",
                row,
                sheet
            ),
            None if field == "date" => message!(
                day_repeated,
                "This day is already in row {row}. Give each day one row, with the whole school's total.",
                row
            ),
            Some(sheet) if field == "date" => message!(
                day_repeated_from_sheet,
                "This day is already in row {row} of {sheet}. Give each day one row, with the whole school's total.",
                row,
                sheet
            ),
            None => message!(
                code_repeated,
                "This code is already in row {row}, with other values. Correct the code, or delete the wrong row.",
                row
            ),
            Some(sheet) => message!(
                code_repeated_from_sheet,
                "This code is already in row {row} of {sheet}, with other values. Correct the code, or delete the wrong row.",
                row,
                sheet
            ),
        };
        let problem = if same {
            Problem::warning("repeated_code", message)
        } else {
            Problem::error("repeated_code", message)
        };
        Some(problem.on(field))
    }
}
