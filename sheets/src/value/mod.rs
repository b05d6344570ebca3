//! Cells to typed values. An error's text follows the cell's text, as in "13 is not a class".

pub(crate) mod choice;
pub(crate) mod class;
pub(crate) mod clock;
pub(crate) mod code;
pub(crate) mod date;
mod date_words;
pub(crate) mod form;
pub(crate) mod legacy_font;
pub(crate) mod name;
pub(crate) mod number;
pub(crate) mod register;
pub(crate) mod shape;
pub(crate) mod year;

use panjika_model::Invalid;

use crate::read::{Cell, UNCALCULATED};
use crate::vocabulary::VOCABULARY;
use crate::words::{is_digits, with_key, words};

pub(crate) const NO_RESULT: Invalid = Invalid::new(
    "formula_without_result",
    "is a formula with no saved result. Open the file in a spreadsheet program and save it again.",
);
const FORMULA_ERROR: Invalid = Invalid::new(
    "shows_an_error",
    "is a spreadsheet's error, not a value. Mend the formula, or type the value.",
);

/// Why a cell shows no value, if a formula failed or a column was too narrow when it was exported.
#[inline]
pub(crate) fn failure(cell: &Cell) -> Option<Invalid> {
    match cell {
        Cell::Text(text) if matches!(text.as_bytes(), [b'=' | b'#' | b'E', ..]) => failure_in(text),
        _ => None,
    }
}

#[cold]
fn failure_in(text: &str) -> Option<Invalid> {
    let is_error = match text.as_bytes() {
        [b'=', ..] => return (text == UNCALCULATED).then_some(NO_RESULT),
        [b'#', b'#', b'#', rest @ ..] => rest.iter().all(|byte| *byte == b'#'),
        [b'#', b'A'..=b'Z', .., b'!' | b'?'] => true,
        [b'#', rest @ ..] => matches!(rest, b"N/A" | b"GETTING_DATA"),
        [b'E', b'r', b'r', b':', code @ ..] => code.iter().all(u8::is_ascii_digit),
        _ => false,
    };
    is_error.then_some(FORMULA_ERROR)
}

fn is_leaving(text: &str) -> bool {
    VOCABULARY
        .spellings("student_status")
        .and_then(|known| known.of_text(text))
        == Some("left")
}

/// Whether a cell is no more than a word for leaving, such as "TC issued" or "Dropout".
pub(crate) fn says_left(cell: &Cell) -> bool {
    matches!(cell, Cell::Text(text) if text.len() <= 120 && is_leaving(text))
}

/// Whether a remark starts with a word for leaving, as "TC issued on 5 May" does.
pub(crate) fn starts_with_leaving(remark: &str) -> bool {
    let remark = &remark[..remark.floor_char_boundary(120)];
    let ends = remark.match_indices([' ', ',', '(']).map(|(end, _)| end);
    let mut ends = ends.chain([remark.len()]).take(4).enumerate();
    ends.any(|(word, end)| {
        // One word may start anything: "TC awaited", "Left handed".
        let stands_alone = || {
            let next = words(&remark[end..]).into_iter().next();
            next.is_none_or(|next| is_digits(&next) || matches!(next.as_str(), "on" | "in" | "to"))
        };
        is_leaving(&remark[..end]) && (word > 0 || stands_alone())
    })
}

/// Whether a cell says that there is no value: blank, `NA`, `-`, `0`, `7-NA`, `PEN-PENDING`.
pub(crate) fn is_nothing(cell: &Cell) -> bool {
    match cell {
        Cell::Empty => true,
        Cell::Number(number) => *number == 0.0,
        Cell::Date(_) => false,
        Cell::Text(text) if is_digits(text) => text.bytes().all(|digit| digit == b'0'),
        // MySQL's.
        Cell::Text(text) if text == "\\N" => true,
        // Question marks are what is left of a script that the file's encoding could not hold.
        Cell::Text(text) if text.len() > 80 || text.starts_with("??") || text == UNCALCULATED => {
            false
        }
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
