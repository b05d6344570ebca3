//! Names, and the ways in which a file can hold gibberish in their place.

use panjika_model::{Invalid, text};
use quick_xml::escape::{resolve_predefined_entity, unescape_with};

use super::legacy_font;
use crate::read::Cell;
use crate::vocabulary::VOCABULARY;
use crate::words::is_digits;

pub(crate) const LEGACY_FONT: Invalid = Invalid::new(
    "legacy_font",
    "is typed in a legacy font such as Kruti Dev or Nudi, which stores Latin letters. \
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
    } else if legacy_font::condemns(text, legacy_column) {
        Err(LEGACY_FONT)
    } else {
        Ok(text)
    }
}

/// `legacy_column`: many other cells of the column are in a legacy font.
pub(crate) fn person(cell: &Cell, legacy_column: bool) -> Result<String, Invalid> {
    match cell {
        Cell::Text(name) if is_ordinary(name) => Ok(String::from(name.as_ref())),
        _ => match legible(cell, legacy_column)? {
            name if legacy_font::is_of_person(name) => Err(LEGACY_FONT),
            name => text::person(name),
        },
    }
}

/// What a program writes for a part of a name that it lacks.
fn is_junk(word: &str) -> bool {
    matches!(
        word,
        "NaN" | "nan" | "None" | "N/A" | "#N/A" | "\\N" | "[object" | "Object]"
    ) || word.eq_ignore_ascii_case("null")
        || word.eq_ignore_ascii_case("undefined")
}

/// Whether a name is ordinary, and surely has no word that [`cleaned`] takes out.
pub(crate) fn is_plain(text: &str) -> bool {
    // Each such word has one of these pairs, which few names have.
    let is_suspect = |pair: &[u8]| {
        matches!(
            [pair[0], pair[1] | 0x20],
            [b'N', b'u' | b'o'] | [b'U', b'n'] | [b'O', b'f']
        ) || pair == b"aN"
    };
    is_ordinary(text) && !text.as_bytes().windows(2).any(is_suspect)
}

/// The name without HTML entities, a program's words for nothing, and a relation such as "D/O
/// Mohan Lal". `None` if it has none of these.
pub(crate) fn cleaned(cell: &Cell) -> Option<String> {
    let Cell::Text(text) = cell else { return None };
    let mut name = text.to_string();
    // Some exports escape twice.
    for _ in 0..2 {
        let resolve = |entity: &str| {
            resolve_predefined_entity(entity).or(match entity {
                "nbsp" => Some(" "),
                "rsquo" | "lsquo" => Some("'"),
                _ => None,
            })
        };
        name = unescape_with(&name, resolve).map_or(name.clone(), String::from);
    }
    for (escape, meant) in [("_x000D_", " "), ("%20", " "), ("\\'", "'"), ("(", " (")] {
        name = name.replace(escape, meant);
    }
    let mut parts = Vec::from_iter(name.split_whitespace().filter(|word| !is_junk(word)));
    // A serial number, as in "1. Asha".
    if parts
        .first()
        .and_then(|first| first.strip_suffix(['.', ')']))
        .is_some_and(is_digits)
    {
        parts.remove(0);
    }
    let relation = (0..parts.len()).find_map(|at| {
        let length = (1..=2).find(|&length| parts.get(at..at + length).is_some_and(is_relation))?;
        (at + length < parts.len()).then_some((at, length))
    });
    match relation {
        Some((0, length)) => drop(parts.drain(..length)),
        Some((at, _)) => parts.truncate(at),
        None => {}
    }
    let is_same = parts.concat() == String::from_iter(text.split_whitespace());
    let name = parts.join(" ");
    (!is_same && !name.is_empty()).then(|| name.trim_end_matches([',', '-', ' ']).into())
}

pub(crate) fn has_tag(cell: &Cell) -> bool {
    matches!(cell, Cell::Text(text) if text.split_once('<').is_some_and(|(_, rest)| rest.contains('>')))
}

/// "S/O" and "son of", but not the initials "S. O.".
fn is_relation(parts: &[&str]) -> bool {
    let text = parts.join(" ");
    let letters = text.chars().filter(|c| c.is_alphabetic()).count();
    VOCABULARY.name.of_text(&text) == Some("relation")
        && (letters > 3 || !text.is_ascii() || text.contains('/'))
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
    text::place(&legible(cell, legacy_column)?.replace("\\'", "'"))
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
            ("gÀªÉÄÃ±À", LEGACY_FONT),
            ("Kj;Jf;Fkhh;", LEGACY_FONT),
            ("uNk\\;", LEGACY_FONT),
            ("†gvnv¤§` Avjx", LEGACY_FONT),
            ("hrprIq kOr", LEGACY_FONT),
            ("ZD[X 58[,", LEGACY_FONT),
            ("???? ?????", LOST_LETTERS),
            ("à¤°à¤¾à¤®", LOST_LETTERS),
        ] {
            assert_eq!(person(&Cell::borrowed(text), false), Err(cause), "{text}");
        }
    }

    #[test]
    fn junk_is_taken_out_of_a_name_and_nothing_else_is() {
        for (text, expected) in [
            ("Ann D&amp;#39;Souza", Some("Ann D'Souza")),
            ("Ravi&nbsp;Rao", Some("Ravi Rao")),
            ("RAVI NULL RAO", Some("RAVI RAO")),
            ("Ravi Rao, s/o. Mohan Rao", Some("Ravi Rao")),
            ("Ravi Rao(S/O Mohan Rao)", Some("Ravi Rao")),
            ("Uma Rao Daughter Of Mohan Rao", Some("Uma Rao")),
            ("S/O Mohan Rao", Some("Mohan Rao")),
            ("सीता पुत्री मोहन लाल", Some("सीता")),
            ("1. Ann%20D\\'Souza nan", Some("Ann D'Souza")),
            ("Ravi S. O. Rao", None),
            ("Asha(Guddi) Rani", None),
            ("Nan Bai", None),
            ("Tom & <b>Jerry</b>", None),
        ] {
            assert_eq!(
                cleaned(&Cell::borrowed(text)).as_deref(),
                expected,
                "{text}"
            );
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
            "Zoë Müller-Nuñez",
            "ÉLÉONORE D’SOUZA",
            "Kumar;",
        ] {
            assert_eq!(person(&Cell::borrowed(text), false).as_deref(), Ok(text));
        }
    }
}
