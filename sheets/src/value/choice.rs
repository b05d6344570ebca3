//! Values from a short list: gender, category, yes or no.

use panjika_model::{Category, Gender, Invalid};

use crate::read::Cell;
use crate::vocabulary::{Spellings, VOCABULARY};
use crate::words::{is_digits, words};

const TICKS: [char; 5] = ['✓', '✔', '√', '✅', '☑'];
const CROSSES: [char; 6] = ['✗', '✘', '×', '✕', '✖', '❌'];

/// True for a tick, and false for a cross.
pub(crate) fn symbol(text: &str) -> Option<bool> {
    let mut chars = text.chars().filter(|c| *c != '\u{FE0F}');
    let only = chars.next().filter(|_| chars.next().is_none())?;
    (TICKS.contains(&only) || CROSSES.contains(&only)).then(|| TICKS.contains(&only))
}

/// The meaning of the whole text or, as in `1-GENERAL`, of all its known parts.
fn meaning(spellings: &Spellings, cell: &Cell) -> Option<&'static str> {
    let text = cell.text();
    // The key of a number would lose its sign and its point.
    if !text.starts_with(char::is_alphabetic)
        && let Ok(number) = text.parse::<f64>()
    {
        return spellings.of_key(&number.to_string());
    }
    // Most cells of an official file, such as `2-No`, need no more than this.
    let label = || match text.as_bytes() {
        [b'0'..=b'9', b'-', rest @ ..] if rest.iter().all(u8::is_ascii_alphabetic) => {
            spellings.of_text(&text[2..])
        }
        _ => None,
    };
    spellings.of_text(&text).or_else(label).or_else(|| {
        // Portals number their lists differently, so a label outranks the number beside it.
        let mut parts = text
            .split(['(', ')', '/', '-', ':', ',', '|'])
            .map(|part| {
                let mut words = words(part);
                words.retain(|word| !is_digits(word));
                words.concat()
            })
            .filter(|part| !part.is_empty())
            .map(|part| spellings.of_key(&part));
        let first = parts.next()??;
        parts.flatten().all(|other| other == first).then_some(first)
    })
}

pub(crate) fn gender(cell: &Cell) -> Result<Gender, Invalid> {
    meaning(&VOCABULARY.gender, cell)
        .unwrap_or_default()
        .parse()
}

pub(crate) fn category(cell: &Cell) -> Result<Category, Invalid> {
    meaning(&VOCABULARY.category, cell)
        .unwrap_or_default()
        .parse()
}

/// `None` for "not applicable".
pub(crate) fn yes_or_no(cell: &Cell) -> Result<Option<bool>, Invalid> {
    match (symbol(&cell.text()), meaning(&VOCABULARY.answer, cell)) {
        (Some(true), _) | (_, Some("yes")) => Ok(Some(true)),
        (Some(false), _) | (_, Some("no")) => Ok(Some(false)),
        (_, Some(_)) => Ok(None),
        _ if super::is_nothing(cell) => Ok(None),
        _ => Err(Invalid::new(
            "neither_yes_nor_no",
            "is neither yes nor no. Write Yes or No.",
        )),
    }
}

/// A column of special needs may name the need instead of saying yes.
pub(crate) fn special_needs(cell: &Cell) -> Result<Option<bool>, Invalid> {
    let answer = yes_or_no(cell);
    if let Ok(Some(_)) = answer {
        return answer;
    }
    match VOCABULARY.answer.among(&words(&cell.text())) {
        named if named.contains(&"impairment") && !named.contains(&"no") => Ok(Some(true)),
        _ => answer,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_of_gender_and_category() {
        for (text, expected) in [
            ("MALE", "M"),
            ("2", "F"),
            ("T", "O"),
            ("लड़का", "M"),
            ("કન્યા", "F"),
            ("1-Female", "F"),
        ] {
            assert_eq!(
                gender(&Cell::borrowed(text)).unwrap().as_str(),
                expected,
                "{text}"
            );
        }
        for (text, expected) in [
            ("1-GENERAL", "GEN"),
            ("Gen-EWS", "GEN"),
            ("OPEN", "GEN"),
            ("NT-B", "OBC"),
            ("SC (અનુસૂચિત જાતિ)", "SC"),
            ("3", "ST"),
        ] {
            assert_eq!(
                category(&Cell::borrowed(text)).unwrap().as_str(),
                expected,
                "{text}"
            );
        }
    }

    #[test]
    fn a_cell_with_two_meanings_has_none() {
        assert!(gender(&Cell::borrowed("M/F")).is_err());
        assert!(gender(&Cell::borrowed("-1")).is_err());
        assert!(category(&Cell::borrowed("SC/ST")).is_err());
        assert!(category(&Cell::borrowed("Non-SC")).is_err());
    }

    #[test]
    fn one_is_yes_two_is_no_and_nine_is_neither() {
        let answers = [1.0, 2.0, 9.0].map(|code| yes_or_no(&Cell::Number(code)));
        assert_eq!(answers, [Ok(Some(true)), Ok(Some(false)), Ok(None)]);
        assert_eq!(special_needs(&Cell::borrowed("Low Vision")), Ok(Some(true)));
        assert_eq!(
            special_needs(&Cell::borrowed("No disability")),
            Ok(Some(false))
        );
    }
}
