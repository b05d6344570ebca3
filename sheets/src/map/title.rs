//! The school, class and section that a title or a sheet's name states.

use panjika_model::SchoolCode;

use crate::read::Cell;
use crate::value::class::{self, ClassSection};
use crate::vocabulary::VOCABULARY;
use crate::words::{plain, words};

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Title {
    pub(crate) school: Option<SchoolCode>,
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
        let by_name = named.class_section.or_else(|| bare_class(name));
        let by_title = lines.iter().find_map(|line| line.class_section.clone());
        let school = lines.iter().find_map(|line| line.school).or(named.school);
        match (by_title, by_name) {
            (Some(title), Some(name)) if title.class != name.class => Self {
                school,
                class_section: Some(title),
                class_by_name: Some(name),
            },
            (Some(title), Some(name)) if title.section.is_none() => Self {
                school,
                class_section: Some(name),
                class_by_name: None,
            },
            (title, name) => Self {
                school,
                class_section: title.or(name),
                class_by_name: None,
            },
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
        Self {
            school: school(&plain(text)),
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

/// The only school code in the text. A telephone number with its leading 0 has the same form.
fn school(text: &str) -> Option<SchoolCode> {
    let pieces: Vec<&str> = text
        .split(|c: char| c.is_ascii() && !c.is_ascii_alphanumeric())
        .filter(|piece| !piece.is_empty())
        .collect();
    let mut codes = pieces.iter().enumerate().filter_map(|(index, piece)| {
        let before = VOCABULARY
            .header
            .among(&words(&pieces[index.saturating_sub(3)..index].join(" ")));
        let label = before
            .iter()
            .rev()
            .find(|idea| !matches!(**idea, "number" | "code" | "filler"));
        match label.copied() {
            Some("mobile" | "contact" | "pen") => None,
            Some("udise")
                if piece.len() == 10 && piece.starts_with(['4', '5', '6', '7', '8', '9']) =>
            {
                format!("0{piece}").parse().ok()
            }
            _ => piece
                .parse::<SchoolCode>()
                .ok()
                .filter(|_| piece.bytes().filter(u8::is_ascii_digit).count() >= 8),
        }
    });
    let first = codes.next()?;
    codes.all(|other| other == first).then_some(first)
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
                && (words[start - 1] == "to" || class::leading(&words[start - 1..start]).is_some());
            let bare = crate::words::is_digits(&words[index - 1]);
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
        if class::leading(&rest[usize::from(joined)..]).is_some()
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
        assert_eq!(
            school("UDISE Code: 9251234567, Mob 09876543210"),
            "09251234567".parse().ok()
        );
    }
}
