//! Classes as they are written: `XII`, `7th`, `Std 3`, `8-A`, `11 Arts`, `इयत्ता १० वी`.

use panjika_model::{Class, Invalid};

use super::year;
use crate::read::Cell;
use crate::vocabulary::VOCABULARY;
use crate::words::{is_digits, plain, words};

const UNKNOWN: Invalid = Invalid::new(
    "not_a_written_class",
    "is not a class. Write 1 to 12, Nursery, LKG or UKG.",
);

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct ClassSection {
    pub(crate) class: Class,
    pub(crate) section: Option<String>,
}

pub(crate) fn parse(cell: &Cell) -> Result<ClassSection, Invalid> {
    let whole = |number: f64| match Class::try_from(number as i64) {
        Ok(class) if number.fract() == 0.0 => Ok(ClassSection {
            class,
            section: None,
        }),
        _ => Err(UNKNOWN),
    };
    match cell {
        Cell::Number(number) => whole(*number),
        Cell::Text(text) => {
            let text = plain(text);
            if let Some(years) = text.strip_prefix('+') {
                // The years after class 10.
                return match years.trim() {
                    "1" => whole(11.0),
                    "2" => whole(12.0),
                    _ => of_words(without_year(&words(&format!("plus {years}")))).ok_or(UNKNOWN),
                };
            }
            // `1E1` is class 1, section E1.
            let numeric = !text.contains(['E', 'e']) || text.contains('+');
            if let (true, Ok(number)) = (numeric, text.parse()) {
                return whole(number);
            }
            match VOCABULARY.class.of_text(&text).and_then(numbered) {
                // `I-X` is a range, although its letters spell nine.
                Some(class) if text.bytes().all(|byte| byte.is_ascii_alphanumeric()) => {
                    Ok(ClassSection {
                        class,
                        section: None,
                    })
                }
                _ => of_words(without_year(&words(&text))).ok_or(UNKNOWN),
            }
        }
        Cell::Empty | Cell::Date(_) => Err(UNKNOWN),
    }
}

fn numbered(meaning: &str) -> Option<Class> {
    Class::try_from(meaning.parse::<i64>().ok()?).ok()
}

/// Drops the academic year of `6 A 2026-27` or `2026-27 VI`.
fn without_year(words: &[String]) -> &[String] {
    match words {
        [rest @ .., start, end] | [start, end, rest @ ..] if is_year(start, end) => rest,
        _ => words,
    }
}

fn is_year(start: &str, end: &str) -> bool {
    start.len() == 4 && is_digits(start) && year::span(start, end).is_some()
}

/// A year of a junior college, as in `II PUC`, `Jr Inter` or `+2 1st year`, and the words after it.
fn college_year(words: &[String]) -> Option<(Class, &[String])> {
    let mut rest = words;
    let mut is_college = false;
    let mut class = None;
    while let Some((meaning, count)) = VOCABULARY.college.leading(rest) {
        match meaning {
            "college" => is_college = true,
            "ignored" => {}
            number if class.is_none() => class = numbered(number),
            _ => break,
        }
        rest = &rest[count..];
    }
    class.filter(|_| is_college).map(|class| (class, rest))
}

/// The class that the words start with, any section written into its last word, and the rest.
pub(crate) fn leading(words: &[String]) -> Option<(ClassSection, &[String])> {
    let first = words.first()?;
    if let Some((class, rest)) = college_year(words) {
        return Some((
            ClassSection {
                class,
                section: None,
            },
            rest,
        ));
    }
    let numeral = first.bytes().all(|byte| matches!(byte, b'i' | b'v' | b'x'));
    let known = VOCABULARY
        .class
        .leading(if numeral { &words[..1] } else { words });
    let (class, section, count) = match known {
        _ if is_digits(first) => (numbered(first)?, None, 1),
        Some((meaning, count)) => (numbered(meaning)?, None, count),
        None => {
            let (numeral, suffix) = first.split_at(first.find(|c| !matches!(c, 'i' | 'v' | 'x'))?);
            let class = numbered(VOCABULARY.class.of_key(numeral)?)?;
            match suffix {
                "st" | "nd" | "rd" | "th" => (class, None, 1),
                "a" | "b" | "c" | "d" | "e" | "f" => (class, Some(suffix.to_uppercase()), 1),
                _ => return None,
            }
        }
    };
    let mut class_section = ClassSection { class, section };
    let mut rest = &words[count..];
    if let Some((word, after)) = rest.split_first() {
        let glued = ["st", "nd", "rd", "th"]
            .iter()
            .find_map(|ending| word.strip_prefix(ending));
        if VOCABULARY.class.of_key(word) == Some("ending") {
            rest = after;
        } else if let Some(letter @ ("a" | "b" | "c" | "e" | "f")) = glued {
            class_section.section = Some(letter.to_uppercase());
            rest = after;
        }
    }
    Some((class_section, rest))
}

fn of_words(words: &[String]) -> Option<ClassSection> {
    let meaning = |word: &String| VOCABULARY.header.of_key(word);
    let is_label = |word: &String| matches!(meaning(word), Some("class" | "varg"));
    let is_prefix =
        |word: &String| is_label(word) || VOCABULARY.class.of_key(word) == Some("prefix");
    let start = words.iter().position(|word| !is_prefix(word))?;
    let (mut class_section, mut rest) = leading(&words[start..])?;
    let mut section: Vec<&str> = Vec::new();
    let mut announced = false;
    while let Some(word) = rest.first() {
        let mut count = 1;
        if meaning(word) == Some("section") {
            announced = true;
        } else if let Some((kind @ ("stream" | "medium"), length)) = VOCABULARY.class.leading(rest)
        {
            // "II Science" is a college's second year.
            if kind == "stream" && matches!(class_section.class.number(), 1 | 2) {
                return None;
            }
            count = length;
        } else if VOCABULARY
            .class
            .leading(rest)
            .is_some_and(|(kind, _)| kind == "degree")
        {
            return None;
        } else if is_label(word) {
            // As in "1st Class".
        } else if announced
            || (is_digits(word) && section.last().is_some_and(|last| last.len() == 1))
        {
            section.push(word);
        } else if let Some((again, after)) =
            leading(rest).filter(|(again, _)| again.section.is_none())
        {
            // `LKG/KG1/PP2` says one thing three times; `6-8` and `10+2` say two things.
            if again.class != class_section.class {
                return None;
            }
            count = rest.len() - after.len();
        } else if is_digits(word)
            || !section.is_empty()
            || VOCABULARY
                .class
                .of_key(word)
                .is_some_and(|meaning| meaning != "prefix")
        {
            return None;
        } else {
            section.push(word);
        }
        rest = &rest[count..];
    }
    let section = section.concat();
    let mut letters = section.chars();
    if let Some(initial) = letters.next() {
        class_section.section = Some(initial.to_uppercase().chain(letters).collect());
    }
    Some(class_section)
}

/// The section alone, in one spelling: `a`, `Sec. A` and, in class 6, `VI-A` are all `A`. `None`
/// for one that is to stay as it is written.
pub(crate) fn section(text: &str, class: Option<Class>) -> Result<Option<String>, Invalid> {
    let mut words = words(text);
    words.retain(|word| VOCABULARY.header.of_key(word) != Some("section"));
    match (words.as_slice(), of_words(&words)) {
        ([letter], _) if letter.len() == 1 && !is_digits(letter) => Ok(Some(letter.to_uppercase())),
        (_, Some(stated)) if Some(stated.class) == class => Ok(stated.section),
        // `1A` may be a section's own name, but `7-A` is not.
        (
            _,
            Some(ClassSection {
                section: Some(_), ..
            }),
        ) if class.is_some() && text.contains([' ', '-']) => Err(Invalid::new(
            "section_of_another_class",
            "is a section of another class than the row's. Correct the class or the section.",
        )),
        _ => Ok(None),
    }
}

/// The name that our own workbooks give a class.
pub(crate) fn label(class: Class) -> String {
    match class.number() {
        -3 => "Nursery".into(),
        -2 => "LKG".into(),
        -1 => "UKG".into(),
        number => number.to_string(),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn read(text: &str) -> Option<(i16, String)> {
        let class_section = parse(&Cell::borrowed(text)).ok()?;
        Some((
            class_section.class.number(),
            class_section.section.unwrap_or_default(),
        ))
    }

    #[test]
    fn real_spellings() {
        for (text, class, section) in [
            ("XII", 12, ""),
            ("Twelth", 12, ""),
            ("Eight", 8, ""),
            ("1ST CLASS", 1, ""),
            ("11 Arts", 11, ""),
            ("1st(A)", 1, "A"),
            ("Grade 1A", 1, "A"),
            ("VIIIB", 8, "B"),
            ("XIth Science B", 11, "B"),
            ("5 Rose", 5, "Rose"),
            ("कक्षा 9", 9, ""),
            ("इयत्ता १० वी", 10, ""),
            ("ધોરણ ૧", 1, ""),
            ("ষষ্ঠ", 6, ""),
            ("Nursery/KG/PP3", -3, ""),
            ("LKG/KG1/PP2", -2, ""),
            ("L.K.G.", -2, ""),
            ("PP1", -1, ""),
            ("PP.3+", -3, ""),
            ("PP.5+", -1, ""),
            ("Balwatika", -1, ""),
            ("-2", -2, ""),
            ("6.0", 6, ""),
            ("6.0E+00", 6, ""),
            ("+2", 12, ""),
            ("G6", 6, ""),
            ("Gr. 6-G", 6, "G"),
            ("6 A 2026-2027", 6, "A"),
            ("VII (2026-27)", 7, ""),
            ("I PUC", 11, ""),
            ("II P.U.C. Science B", 12, "B"),
            ("PU-2", 12, ""),
            ("Jr. Inter MPC", 11, ""),
            ("Intermediate 2nd Year", 12, ""),
            ("+2 1st Year", 11, ""),
            ("+2 Science", 12, ""),
            ("HS 2nd Year", 12, ""),
            ("1 English Medium", 1, ""),
        ] {
            assert_eq!(read(text), Some((class, section.into())), "{text}");
        }
    }

    #[test]
    fn ranges_and_other_numbers_are_no_class() {
        for text in [
            "13",
            "XIII",
            "6-8",
            "I-X",
            "1 to 5",
            "10+2",
            "6.5",
            "Class",
            "2026-27",
            "10th pass",
            "5 years",
            "First Year",
            "I B.Sc.",
            "II Science",
            "PUC",
        ] {
            assert_eq!(read(text), None, "{text}");
        }
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn every_way_of_writing_a_class_reads_back(
            number in 1..=12usize,
            roman in any::<bool>(),
            label in "(|Class |STD\\. |Grade-|कक्षा )",
            section in "(| A|-B| \\(C\\)|/D| Sec E)",
        ) {
            let numerals = ["I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X", "XI", "XII"];
            let class = if roman { numerals[number - 1].to_owned() } else { number.to_string() };
            let letter = section.chars().rfind(char::is_ascii_uppercase).into_iter().collect();
            prop_assert_eq!(read(&format!("{label}{class}{section}")), Some((number as i16, letter)));
        }

        #[test]
        fn any_text_that_reads_as_a_class_survives_export(text in "\\PC{0,12}|[IVXa-f0-9 .-]{1,6}") {
            if let Ok(class_section) = parse(&Cell::borrowed(&text)) {
                prop_assert_eq!(read(&label(class_section.class)), Some((class_section.class.number(), String::new())));
            }
        }
    }
}
