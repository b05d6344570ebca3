//! The school, class and section that a title or a sheet's name states.

use panjika_model::SchoolCode;

use crate::read::Cell;
use crate::value::class::{self, ClassSection};
use crate::vocabulary::{Spellings, VOCABULARY};
use crate::words::{is_digits, plain, words};

/// What shows that a number is a school's code and not a telephone's, the strongest first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Sign {
    Label,
    Brackets,
    #[default]
    None,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Title {
    pub(crate) school: Option<SchoolCode>,
    pub(crate) school_sign: Sign,
    pub(crate) class_section: Option<ClassSection>,
    /// What the sheet's name says, when the title says otherwise.
    pub(crate) class_by_name: Option<ClassSection>,
}

impl Title {
    pub(super) fn of_sheet<'c>(
        name: &str,
        rows: impl DoubleEndedIterator<Item = &'c [Cell<'c>]>,
    ) -> Self {
        // The line nearest the table wins.
        let lines: Vec<Self> = rows.rev().map(Self::of_row).collect();
        let named = Self::of_text(name);
        let by_name = named.class_section.clone().or_else(|| bare_class(name));
        let by_title = lines.iter().find_map(|line| line.class_section.clone());
        let with_school = lines
            .iter()
            .chain([&named])
            .filter(|line| line.school.is_some());
        let with_school = with_school.min_by_key(|line| line.school_sign);
        let (class_section, class_by_name) = match (by_title, by_name) {
            (Some(title), Some(name)) if title.class != name.class => (Some(title), Some(name)),
            (Some(title), Some(name)) if title.section.is_none() => (Some(name), None),
            (title, name) => (title.or(name), None),
        };
        Self {
            class_section,
            class_by_name,
            ..with_school.cloned().unwrap_or_default()
        }
    }

    pub(crate) fn of_row(cells: &[Cell]) -> Self {
        let texts: Vec<_> = cells
            .iter()
            .filter(|cell| !cell.is_empty())
            .map(Cell::text)
            .collect();
        Self::of_text(&texts.join(" "))
    }

    fn of_text(text: &str) -> Self {
        let text = &text[..text.floor_char_boundary(1000)];
        let school = school(&plain(text));
        Self {
            school: school.map(|(code, _)| code),
            school_sign: school.map(|(_, sign)| sign).unwrap_or_default(),
            class_section: class_section(&words(text)),
            class_by_name: None,
        }
    }
}

/// `VII`, `8-A` or `LKG`, but not `10 Pupils` or `First Term`.
pub(crate) fn bare_class(text: &str) -> Option<ClassSection> {
    let class_section = class::parse(&Cell::borrowed(text)).ok()?;
    class_section
        .section
        .as_ref()
        .is_none_or(|section| section.chars().count() <= 2)
        .then_some(class_section)
}

/// The only school code in the text. A telephone number with its
/// leading 0 has the same form.
fn school(text: &str) -> Option<(SchoolCode, Sign)> {
    let pieces: Vec<&str> = text
        .split(|c: char| c.is_ascii() && !c.is_ascii_alphanumeric())
        .filter(|piece| !piece.is_empty())
        .collect();
    let codes = pieces.iter().enumerate().filter_map(|(index, piece)| {
        if piece.bytes().filter(u8::is_ascii_digit).count() < 8 {
            return None;
        }
        // A label holds for a list of numbers.
        let mut before = words(&pieces[..index].join(" "));
        before.retain(|word| !is_digits(word));
        let is_labelled = match label(&before[before.len().saturating_sub(3)..]) {
            Some("school") => true,
            Some(_) => return None,
            None => false,
        };
        let lost_zero =
            is_labelled && piece.len() == 10 && piece.starts_with(['4', '5', '6', '7', '8', '9']);
        let code = format!("{}{piece}", if lost_zero { "0" } else { "" });
        let sign = match is_labelled || pieces.len() == 1 {
            true => Sign::Label,
            false if text.contains(&format!("({piece})")) => Sign::Brackets,
            false => Sign::None,
        };
        Some((code.parse::<SchoolCode>().ok()?, sign))
    });
    let codes = Vec::from_iter(codes);
    let best = *codes.iter().min_by_key(|(_, sign)| *sign)?;
    codes
        .iter()
        .all(|(code, sign)| *code == best.0 || *sign > best.1)
        .then_some(best)
}

/// What the words before a number call it: `school`, `phone` or `other`.
fn label(before: &[String]) -> Option<&'static str> {
    let mut is_code = false;
    for end in (1..=before.len()).rev() {
        let ending = |known: &Spellings| {
            (0..end).find_map(|start| known.of_key(&before[start..end].concat()))
        };
        match (ending(&VOCABULARY.title), ending(&VOCABULARY.header)) {
            (Some(label @ ("phone" | "other")), _) => return Some(label),
            (_, Some("mobile" | "contact" | "whatsapp")) => return Some("phone"),
            (_, Some("udise")) => return Some("school"),
            (_, Some("school")) if is_code => return Some("school"),
            (_, Some("code" | "id")) => is_code = true,
            (_, Some("number" | "filler")) => {}
            _ if before[end - 1].len() == 1 => {}
            _ => return None,
        }
    }
    None
}

/// Whether the words before "Class 8" make it the end of a range, as "Nursery to" and "up to" do.
fn ends_range(before: &[String]) -> bool {
    let ending = |words: &[String], known: &Spellings| {
        (words.len().saturating_sub(2)..words.len())
            .find_map(|start| known.of_key(&words[start..].concat()))
    };
    let is_class = |words: &[String]| {
        ending(words, &VOCABULARY.title) == Some("lowest")
            || ending(words, &VOCABULARY.class).is_some_and(|class| class.starts_with('-'))
    };
    match ending(before, &VOCABULARY.title) {
        Some("upto") => true,
        Some("to") => {
            let start = &before[..before.len() - 1];
            is_class(start)
                || (1..=2).any(|count| {
                    start.len() >= count && class::leading(&start[start.len() - count..]).is_some()
                })
        }
        _ => is_class(before),
    }
}

/// The only class that is written next to a word for "class".
fn class_section(words: &[String]) -> Option<ClassSection> {
    let idea = |word: &String| VOCABULARY.header.of_key(word);
    let mut found: Option<ClassSection> = None;
    for index in
        (0..words.len()).filter(|&index| matches!(idea(&words[index]), Some("class" | "varg")))
    {
        let mut after = &words[index + 1..];
        while after
            .first()
            .is_some_and(|word| matches!(idea(word), Some("section" | "name")) || word == "and")
        {
            after = &after[1..];
        }
        // "7th Class", where the ending shows that the number is no year or count.
        let before = || {
            let start = (index.saturating_sub(2)..index).find(|&start| {
                class::leading(&words[start..index]).is_some_and(|(_, rest)| rest.is_empty())
            })?;
            let ranged = start > 0
                && (ends_range(&words[..start])
                    || words[start - 1] == "to"
                    || class::leading(&words[start - 1..start]).is_some());
            let bare = is_digits(&words[index - 1]);
            class::leading(&words[start..index])
                .filter(|_| !ranged && !bare)
                .map(|(class_section, _)| (class_section, after))
        };
        let Some((mut class_section, rest)) = class::leading(after).or_else(before) else {
            continue;
        };
        let joined = rest
            .first()
            .is_some_and(|word| VOCABULARY.class.of_key(word) == Some("range"));
        let is_open_ended = matches!(VOCABULARY.title.leading(rest), Some(("onwards" | "to", _)));
        if class::leading(&rest[usize::from(joined)..]).is_some()
            || is_open_ended
            || ends_range(&words[..index])
            || found
                .as_ref()
                .is_some_and(|other| other.class != class_section.class)
        {
            return None;
        }
        class_section.section = class_section.section.or_else(|| section(rest));
        found = found.or(Some(class_section));
    }
    found
}

fn section(words: &[String]) -> Option<String> {
    let is_letter = |word: &String| word.chars().count() == 1 && word.contains(char::is_alphabetic);
    let announced = words
        .iter()
        .position(|word| matches!(VOCABULARY.header.of_key(word), Some("section" | "varg")));
    let rest = &words[announced.map_or(0, |index| index + 1)..];
    match rest {
        // "A, B" names two sections, and "A.Y. 2026" none.
        [_, next, ..] if is_letter(next) || next == "and" => None,
        [letter, ..] if is_letter(letter) => Some(letter.to_uppercase()),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_title_gives_a_class_only_when_it_names_one() {
        for (text, expected) in [
            ("List of pupils, Class VII-B, 2026-27", Some((7, "B"))),
            ("Class: 5 Section: A", Some((5, "A"))),
            ("7th Class Students", Some((7, ""))),
            ("कक्षा ८ की सूची", Some((8, ""))),
            ("Class 1 to 8", None),
            ("Class VI-VIII", None),
            ("Sunrise School (Nursery to Class 8)", None),
            ("Play Group - Class X", None),
            ("LKG to 10th Std", None),
            ("Recognised up to Class 5", None),
            ("नर्सरी से कक्षा 8 तक", None),
            ("Pupils promoted to Class 8", Some((8, ""))),
            ("Class 6 & Class 7", None),
            ("School No. 2 Class Teacher: Asha", None),
        ] {
            let found = Title::of_text(text).class_section;
            let found = found
                .as_ref()
                .map(|found| (found.class.number(), found.section.as_deref().unwrap_or("")));
            assert_eq!(found, expected, "{text}");
        }
    }

    #[test]
    fn a_telephone_number_is_no_school() {
        assert_eq!(school("GHS Rampur, Phone No. 09876543210"), None);
        assert_eq!(school("Ph: 05222345678, 05222345679"), None);
        assert_eq!(school("दूरभाष - 05222345678"), None);
        let code = "09251234567".parse().unwrap();
        let labelled = school("UDISE Code: 9251234567, Mob 09876543210");
        assert_eq!(labelled, Some((code, Sign::Label)));
        assert_eq!(
            school("Sunrise School 09251234567"),
            Some((code, Sign::None))
        );
    }
}
