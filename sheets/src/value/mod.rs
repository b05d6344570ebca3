//! Cells to typed values. An error's text follows the cell's text, as in "13 is not a class".

pub(crate) mod choice;
pub(crate) mod class;
pub(crate) mod code;
pub(crate) mod date;
pub(crate) mod name;
pub(crate) mod number;
pub(crate) mod register;
pub(crate) mod shape;
pub(crate) mod year;

use crate::read::Cell;
use crate::vocabulary::VOCABULARY;
use crate::words::{is_digits, with_key};

/// Whether a cell says that there is no value: blank, `NA`, `-`, `0`, `7-NA`, `PEN-PENDING`.
pub(crate) fn is_nothing(cell: &Cell) -> bool {
    match cell {
        Cell::Empty => true,
        Cell::Number(number) => *number == 0.0,
        Cell::Date(_) => false,
        Cell::Text(text) if is_digits(text) => text.bytes().all(|digit| digit == b'0'),
        // Question marks are what is left of a script that the file's encoding could not hold.
        Cell::Text(text) if text.len() > 80 || text.starts_with("??") => false,
        Cell::Text(text) => {
            let words = match text.as_bytes() {
                [b'1'..=b'9', b'-' | b' ', ..] if text.contains(char::is_alphabetic) => &text[2..],
                _ => text,
            };
            with_key(words, |key| {
                key.iter().all(|&digit| digit == b'0') || VOCABULARY.nothing.of_key(key).is_some()
            })
        }
    }
}
