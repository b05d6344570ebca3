//! Cells to typed values. An error continues a sentence that starts with the cell's text.

pub(crate) mod choice;
pub(crate) mod class;
pub(crate) mod code;
pub(crate) mod date;
pub(crate) mod name;
pub(crate) mod number;

use crate::read::Cell;
use crate::vocabulary::VOCABULARY;
use crate::words::with_key;

/// Whether a cell says that there is no value: blank, `NA`, `-`, `0`, `7-NA`, `PEN-PENDING`.
pub(crate) fn is_nothing(cell: &Cell) -> bool {
    match cell {
        Cell::Empty => true,
        Cell::Number(number) => *number == 0.0,
        Cell::Date(_) => false,
        // Question marks are what is left of a script that the file's encoding could not hold.
        Cell::Text(text) if text.len() > 80 || text.starts_with("??") => false,
        Cell::Text(text) => with_key(text, |key| {
            let coded = text
                .as_bytes()
                .get(1)
                .is_some_and(|byte| matches!(byte, b'-' | b' '));
            let words = if coded {
                key.strip_prefix(|c: char| c.is_ascii_digit())
                    .unwrap_or(key)
            } else {
                key
            };
            key.bytes().all(|byte| byte == b'0') || VOCABULARY.nothing.of_key(words).is_some()
        }),
    }
}
