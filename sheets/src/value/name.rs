//! Names, and the ways in which a file can hold gibberish in their place.

use std::sync::LazyLock;

use panjika_model::{Invalid, text};

use crate::read::Cell;
use crate::vocabulary::lines;

pub(crate) const LEGACY_FONT: Invalid = Invalid(
    "is Hindi typed in a legacy font such as Kruti Dev, which stores Latin letters. \
     Convert the text to Unicode.",
);
const LOST_LETTERS: Invalid = Invalid(
    "has lost letters to the file's encoding. Save the original as xlsx or as \"CSV UTF-8\".",
);

static KRUTI_DEV: LazyLock<Vec<&str>> = LazyLock::new(|| {
    lines(include_str!("../../vocabulary/kruti-dev.txt"))
        .flat_map(str::split_whitespace)
        .collect()
});

/// Whether text holds letter groups that are common in Kruti Dev and absent from Latin names.
pub(crate) fn looks_like_legacy_font(text: &str) -> bool {
    !is_plainly_latin(text) && {
        let spaced = format!("_{}_", text.replace(' ', "_"));
        KRUTI_DEV.iter().any(|group| spaced.contains(group))
    }
}

/// `Asha Rao` or `ASHA RAO`. Kruti Dev words seldom start with a capital, and never all do for long.
fn is_plainly_latin(text: &str) -> bool {
    let capitalised = |word: &str| !word.starts_with(|c: char| !c.is_ascii_uppercase());
    !text.bytes().any(|byte| byte.is_ascii_lowercase())
        || (text.split(' ').all(capitalised) && !text.contains("Hk"))
}

fn legible<'c>(cell: &'c Cell, legacy_column: bool) -> Result<&'c str, Invalid> {
    let Cell::Text(text) = cell else {
        return Err(Invalid("is not a name: it has no letters. Write the name."));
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
        Err(Invalid("is a formula's error. Write the name."))
    } else if looks_like_legacy_font(text) || (legacy_column && !is_plainly_latin(text)) {
        Err(LEGACY_FONT)
    } else {
        Ok(text)
    }
}

/// `legacy_column`: many other cells of the column are in a legacy font.
pub(crate) fn person(cell: &Cell, legacy_column: bool) -> Result<String, Invalid> {
    text::person(legible(cell, legacy_column)?)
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
            "rajkumar sikka",
            "McKenzie",
            "र्\u{200D}या",
            "José",
        ] {
            assert_eq!(person(&Cell::borrowed(text), false).as_deref(), Ok(text));
        }
    }
}
