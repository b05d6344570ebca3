//! The official code lists, which are data: `data/codes/`.

use std::collections::HashMap;
use std::sync::LazyLock;

use crate::Invalid;

const SOURCE: &str = concat!(
    include_str!("../data/codes/students.txt"),
    include_str!("../data/codes/schools.txt")
);

const NOT_IN_LIST: Invalid = Invalid::new(
    "not_in_code_list",
    "is not one of this field's values. Write one that the data dictionary lists, by its name.",
);

/// One value of a list.
#[derive(Debug, PartialEq, Eq)]
pub struct Code {
    /// What is stored, and what the API gives.
    pub word: &'static str,
    /// `None` where the official number is not known, or sources disagree.
    pub number: Option<u16>,
    pub label: &'static str,
}

impl Code {
    /// As the official files write it: `19-English`.
    pub fn official(&self) -> String {
        match self.number {
            Some(number) => format!("{number}-{}", self.label),
            None => self.label.into(),
        }
    }
}

/// A list, by its position in the files.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CodeList(usize);

#[derive(Default)]
struct Parsed {
    name: &'static str,
    codes: Vec<Code>,
    /// The key of each word, label and spelling, with its code's position.
    positions: HashMap<String, usize>,
}

static LISTS: LazyLock<Vec<Parsed>> = LazyLock::new(|| {
    let mut lists: Vec<Parsed> = Vec::new();
    for line in SOURCE.lines() {
        if let Some(name) = line.strip_prefix('[') {
            lists.push(Parsed {
                name: name.trim_end().trim_end_matches(']'),
                ..Parsed::default()
            });
        } else if !line.trim().is_empty() && !line.starts_with('#') {
            lists.last_mut().expect("a list has a name").add(line);
        }
    }
    lists
});

impl Parsed {
    fn add(&mut self, line: &'static str) {
        let mut parts = line.split('|').map(str::trim);
        let [word, number, label, spellings] = [(); 4].map(|()| parts.next().unwrap_or_default());
        let position = self.codes.len();
        // A word that is a number is no label, or "1-7" would be read as 7.
        let word_as_label = if word == number { "" } else { word };
        let spellings = [word_as_label, label]
            .into_iter()
            .chain(spellings.split(','));
        for key in spellings.map(key).filter(|key| !key.is_empty()) {
            let earlier = self.positions.insert(key, position);
            assert!(
                earlier.is_none_or(|earlier| earlier == position),
                "a spelling in this line has another meaning too: {line}"
            );
        }
        self.codes.push(Code {
            word,
            number: (!number.is_empty()).then(|| number.parse().expect("a code is a number")),
            label,
        });
    }
}

/// The form in which spellings are compared. The signs of a blood group are kept.
fn key(text: &str) -> String {
    let text = text.trim();
    let mut key = String::with_capacity(text.len());
    for (at, c) in text.char_indices() {
        let is_minus = || {
            let rest = text[at + c.len_utf8()..].trim_start();
            rest.is_empty() || rest.eq_ignore_ascii_case("ve")
        };
        match c {
            '-' | '–' | '−' if is_minus() => key.push('-'),
            '+' => key.push(c),
            _ if c.is_ascii() => key.extend(c.is_alphanumeric().then(|| c.to_ascii_lowercase())),
            _ if c.is_whitespace() => {}
            _ => key.extend(c.to_lowercase()),
        }
    }
    key
}

/// The label of `7-NA` or `2 - Between 1-3 Kms`.
pub(crate) fn without_number(text: &str) -> Option<&str> {
    let rest = text.trim_start_matches(|c: char| c.is_ascii_digit());
    let label = rest.trim_start().strip_prefix(['-', '–', '.', ':', ')'])?;
    (rest.len() < text.len()).then(|| label.trim_start())
}

impl CodeList {
    /// It does not compile with a name that the files lack.
    pub const fn named(name: &str) -> Self {
        let mut rest = SOURCE.as_bytes();
        let mut position = 0;
        while let [first, tail @ ..] = rest {
            if let (b'\n', [b'[', heading @ ..]) = (*first, tail) {
                if let Some((found, [b']', ..])) = heading.split_at_checked(name.len())
                    && found.eq_ignore_ascii_case(name.as_bytes())
                {
                    return Self(position);
                }
                position += 1;
            }
            rest = tail;
        }
        panic!("data/codes has no list of this name")
    }

    pub fn name(self) -> &'static str {
        LISTS[self.0].name
    }

    pub fn codes(self) -> &'static [Code] {
        &LISTS[self.0].codes
    }

    /// By its word alone.
    pub fn get(self, word: &str) -> Option<&'static Code> {
        self.codes().iter().find(|code| code.word == word)
    }

    /// By its word, its label or another spelling.
    pub(crate) fn spelt(self, text: &str) -> Option<&'static Code> {
        let list = &LISTS[self.0];
        Some(&list.codes[*list.positions.get(&key(text))?])
    }

    /// Reads a word, a label, a number or `number-label`. Editions number their lists differently,
    /// so a label outranks the number beside it, and one that is not known is refused.
    pub fn read(self, text: &str) -> Result<&'static Code, Invalid> {
        let text = text.trim();
        let found = match text.parse::<f64>() {
            Ok(number) => {
                let mut codes = self.codes().iter();
                codes.find(|code| code.number.map(f64::from) == Some(number))
            }
            Err(_) => (self.get(text))
                .or_else(|| self.spelt(text))
                .or_else(|| self.spelt(without_number(text)?)),
        };
        found.ok_or(NOT_IN_LIST)
    }

    /// Reads one or more, and gives them in the list's order.
    pub fn read_several(self, text: &str) -> Result<Vec<&'static Code>, Invalid> {
        if let Ok(only) = self.read(text) {
            return Ok(vec![only]);
        }
        let items = text.split([',', ';', '|', '\n']);
        let given: Vec<&Code> = items
            .filter(|item| !item.trim().is_empty())
            .map(|item| self.read(item))
            .collect::<Result<_, _>>()?;
        if given.is_empty() {
            return Err(NOT_IN_LIST);
        }
        let codes = self.codes().iter();
        Ok(codes.filter(|code| given.contains(code)).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_is_read_as_a_label_a_number_or_both() {
        for (list, text, word) in [
            ("medium", "19", Some("english")),
            ("medium", "19-English", Some("english")),
            ("medium", " TAMIL ", Some("tamil")),
            ("medium", "4-Tamil", Some("tamil")),
            ("medium", "4-Tulu", None),
            ("medium", "1.9", None),
            ("minority", "7-NA", Some("none")),
            ("minority", "5", None),
            ("minority", "5-Jain", Some("jain")),
            ("stream", "2", None),
            ("stream", "2-Science", Some("science")),
            ("distance", "2 - Between 1-3 Kms", Some("from_1_to_3_km")),
            ("distance", "3-5 km", Some("from_3_to_5_km")),
            ("blood_group", "2-A-", Some("A-")),
            ("blood_group", "ab +ve", Some("AB+")),
            ("blood_group", "O -VE", Some("O-")),
            ("blood_group", "A", None),
            ("blood_group", "5", None),
        ] {
            let read = CodeList::named(list).read(text).ok();
            assert_eq!(read.map(|code| code.word), word, "{list}: {text}");
        }
    }

    #[test]
    fn several_values_take_the_lists_order() {
        let read = |text| {
            let codes = CodeList::named("benefits").read_several(text).ok()?;
            Some(Vec::from_iter(codes.iter().map(|code| code.word)).join(" "))
        };
        assert_eq!(
            read("Free Uniforms; 1, Free Text Book,").unwrap(),
            "textbooks uniforms"
        );
        assert_eq!([read("1, shoes"), read(",")], [None, None]);
    }

    #[test]
    fn every_value_reads_back_from_each_form_that_we_write() {
        for list in (0..LISTS.len()).map(CodeList) {
            assert_eq!(CodeList::named(list.name()), list);
            for code in list.codes() {
                let number = code.number.map(|number| number.to_string());
                let forms = [code.word.into(), code.label.into(), code.official()];
                for form in forms.into_iter().chain(number) {
                    assert_eq!(list.read(&form), Ok(code), "{}: {form}", list.name());
                }
            }
        }
    }
}
