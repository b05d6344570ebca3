//! Names, and the ways in which a file can hold gibberish in their place.

use std::sync::LazyLock;

use panjika_model::{Invalid, text};

use crate::read::Cell;
use crate::vocabulary::{VOCABULARY, lines};

pub(crate) const LEGACY_FONT: Invalid = Invalid::new(
    "legacy_font",
    "is Hindi typed in a legacy font such as Kruti Dev, which stores Latin letters. \
     Convert the text to Unicode.",
);
const LOST_LETTERS: Invalid = Invalid::new(
    "lost_letters",
    "has lost letters to the file's encoding. Save the original as xlsx or as \"CSV UTF-8\".",
);
pub(crate) const PLACEHOLDER: Invalid = Invalid::new(
    "stands_in_for_a_name",
    "is not a name, and is left out. Write the name itself, or leave the cell empty.",
);

/// The groups that are certain, and those that are only likely.
static KRUTI_DEV: LazyLock<[Vec<&str>; 2]> = LazyLock::new(|| {
    let file = include_str!("../../vocabulary/legacy-font-signs.txt");
    let (certain, likely) = file.split_once("[likely]").unwrap_or_default();
    let groups = |section| {
        lines(section)
            .filter(|line| *line != "[certain]")
            .flat_map(str::split_whitespace)
            .collect()
    };
    [certain, likely].map(groups)
});

fn has_any(text: &str, groups: &[&str]) -> bool {
    let edged = format!("_{}_", text.replace(' ', "_"));
    groups.iter().any(|group| edged.contains(group))
}

/// Evidence about a column, which is too weak to refuse a cell on.
pub(crate) fn looks_like_legacy_font(text: &str) -> bool {
    could_be_legacy_font(text) && KRUTI_DEV.iter().any(|groups| has_any(text, groups))
}

/// Not `Asha Rao` or `ASHA RAO`: Kruti Dev words seldom start with a capital.
fn could_be_legacy_font(text: &str) -> bool {
    let capitalised = |word: &[u8]| word.first().is_none_or(u8::is_ascii_uppercase);
    text.bytes().any(|byte| byte.is_ascii_lowercase())
        && !text.as_bytes().split(|&byte| byte == b' ').all(capitalised)
}

/// The usual name, which needs no tidying and no further checks: `Asha Rao`, `K. LAKSHMI`.
fn is_ordinary(text: &str) -> bool {
    let mut before = b' ';
    let fits = |byte: u8| match std::mem::replace(&mut before, byte) {
        b' ' => byte.is_ascii_uppercase(),
        _ => byte.is_ascii_alphabetic() || matches!(byte, b' ' | b'.'),
    };
    text.len() <= 200 && text.bytes().all(fits)
}

fn legible<'c>(cell: &'c Cell, legacy_column: bool) -> Result<&'c str, Invalid> {
    let Cell::Text(text) = cell else {
        return Err(Invalid::new(
            "not_a_name",
            "is not a name: it has no letters. Write the name.",
        ));
    };
    let misdecoded = || {
        [
            "\u{FFFD}", "à¤", "à¥", "à¦", "àª", "à®", "à°", "à²", "à´", "à¨", "à¬", "Ã©", "â€",
        ]
        .iter()
        .any(|sign| text.contains(sign))
    };
    if text.contains("??") || (!text.is_ascii() && misdecoded()) {
        Err(LOST_LETTERS)
    } else if text.starts_with('#') && text.ends_with(['!', '?']) {
        Err(Invalid::new(
            "is_a_formula_error",
            "is a formula's error. Write the name.",
        ))
    } else if could_be_legacy_font(text) && (legacy_column || has_any(text, &KRUTI_DEV[0])) {
        Err(LEGACY_FONT)
    } else {
        Ok(text)
    }
}

/// `legacy_column`: many other cells of the column are in a legacy font.
pub(crate) fn person(cell: &Cell, legacy_column: bool) -> Result<String, Invalid> {
    match cell {
        Cell::Text(name) if is_ordinary(name) => Ok(String::from(name.as_ref())),
        _ => text::person(legible(cell, legacy_column)?),
    }
}

/// Whether a cell holds a ditto mark, or a word such as "-do-" or "Late", and no name.
pub(crate) fn is_placeholder(cell: &Cell) -> bool {
    const DITTO_MARKS: [char; 9] = ['"', '\'', ',', '/', '“', '”', '„', '’', '〃'];
    let Cell::Text(text) = cell else { return false };
    VOCABULARY.placeholder.of_text(text).is_some()
        || !text.contains(char::is_alphanumeric) && text.contains(DITTO_MARKS)
}

/// `R`, `R.K.` or `மு`. A father's whole name, which some lists give here, is taken too.
pub(crate) fn initials(cell: &Cell) -> Result<String, Invalid> {
    let text = legible(cell, false)?;
    text::person(text.trim_end_matches('.'))
}

pub(crate) fn place(cell: &Cell, legacy_column: bool) -> Result<String, Invalid> {
    text::place(legible(cell, legacy_column)?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn gibberish_is_refused_with_its_cause() {
        for (text, cause) in [
            ("jkds'k 'kekZ", LEGACY_FONT),
            ("lquhrk nsoh", LEGACY_FONT),
            ("iwtk", LEGACY_FONT),
            ("???? ?????", LOST_LETTERS),
            ("à¤°à¤¾à¤®", LOST_LETTERS),
        ] {
            assert_eq!(person(&Cell::borrowed(text), false), Err(cause), "{text}");
        }
    }

    #[test]
    fn names_in_any_case_and_script_pass() {
        for text in [
            "maria d'souza",
            "k.kavya",
            "vk singh",
            "rajkumar sikka",
            "McKenzie",
            "र्\u{200D}या",
            "José",
        ] {
            assert_eq!(person(&Cell::borrowed(text), false).as_deref(), Ok(text));
        }
    }
}
