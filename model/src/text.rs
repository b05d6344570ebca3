//! Free text as it is stored: one line, in composed form, with nothing invisible but Indic joiners.

use unicode_normalization::UnicodeNormalization;

use crate::Invalid;

const EMPTY: Invalid = Invalid::new("empty", "is empty. Write a value or leave it out.");
const OVER_200: Invalid = Invalid::new(
    "over_200_characters",
    "is too long. Write at most 200 characters.",
);

/// Trims, joins runs of white space, and drops control and invisible characters.
pub fn tidy(text: &str) -> String {
    let mut tidied = String::with_capacity(text.len());
    let mut gap = false;
    for c in text.chars() {
        let joiner = matches!(c, '\u{200C}' | '\u{200D}');
        let invisible = matches!(
            c,
            '\u{AD}' | '\u{200B}' | '\u{200E}' | '\u{200F}' | '\u{202A}'..='\u{202E}'
                | '\u{2060}'..='\u{2069}' | '\u{FEFF}' | '\u{FFFE}' | '\u{FFFF}'
        );
        if c.is_whitespace() {
            gap = !tidied.is_empty();
        } else if joiner {
            if !gap && tidied.ends_with(|before: char| !before.is_ascii()) {
                tidied.push(c);
            }
        } else if !c.is_control() && !invisible {
            if std::mem::take(&mut gap) {
                tidied.push(' ');
            }
            tidied.push(c);
        }
    }
    if tidied.is_ascii() {
        tidied
    } else {
        tidied.nfc().collect()
    }
}

/// A person's name.
pub fn person(text: &str) -> Result<String, Invalid> {
    let name = place(text)?;
    // Names are stored and indexed in the clear, so a misplaced secret must not pass as one.
    if name.chars().filter(|c| c.is_numeric()).count() >= 10 {
        return Err(Invalid::new(
            "holds_long_number",
            "holds a long number. Write only the name.",
        ));
    }
    Ok(name)
}

/// The name of a school or a district.
pub fn place(text: &str) -> Result<String, Invalid> {
    let name = tidy(text);
    if !name.chars().any(char::is_alphabetic) {
        return Err(Invalid::new(
            "not_a_name",
            "is not a name: it has no letters. Write the name.",
        ));
    }
    at_most(name, 200, OVER_200)
}

/// A short label: a section or an admission number.
pub fn label(text: &str) -> Result<String, Invalid> {
    let label = tidy(text);
    if label.is_empty() {
        return Err(EMPTY);
    }
    at_most(
        label,
        50,
        Invalid::new(
            "over_50_characters",
            "is too long. Write at most 50 characters.",
        ),
    )
}

/// A line of text, such as a trade or another school's name.
pub fn line(text: &str) -> Result<String, Invalid> {
    let line = tidy(text);
    if line.is_empty() {
        return Err(EMPTY);
    }
    at_most(line, 200, OVER_200)
}

/// A few sentences, such as a reason. A stray Aadhaar or mobile number in them is hidden.
pub fn note(text: &str) -> Result<String, Invalid> {
    let note = redact(&tidy(text));
    if !note.chars().any(char::is_alphabetic) {
        return Err(Invalid::new("no_words", "has no words. Write a sentence."));
    }
    at_most(
        note,
        1000,
        Invalid::new(
            "over_1000_characters",
            "is too long. Write at most 1,000 characters.",
        ),
    )
}

/// Whether two titles differ only in case, spaces and punctuation, as "B.Ed." and "BEd" do.
pub fn same_title(one: &str, other: &str) -> bool {
    let fold = |title: &str| {
        let bare = |c: char| c.is_ascii_punctuation() || c.is_whitespace();
        title.to_lowercase().replace(bare, "")
    };
    fold(one) == fold(other)
}

fn at_most(text: String, limit: usize, too_long: Invalid) -> Result<String, Invalid> {
    if text.chars().count() <= limit {
        Ok(text)
    } else {
        Err(too_long)
    }
}

/// Hides every run of ten or more digits, spaced or not, for text that may hold a stray Aadhaar or
/// mobile number. A run of exactly eleven that does not start with 0 and 6 to 9 is a code, and stays.
pub fn redact(text: &str) -> String {
    let chars: Vec<char> = text.chars().collect();
    let mut shown = String::with_capacity(text.len());
    let mut start = 0;
    while start < chars.len() {
        let mut end = start + 1;
        if chars[start].is_numeric() {
            let digit_at = |index: usize| chars.get(index).is_some_and(|c| c.is_numeric());
            while digit_at(end) || (digit_at(end + 1) && matches!(chars[end], ' ' | '-')) {
                end += 1;
            }
        }
        let run = &chars[start..end];
        let digits = run.iter().filter(|c| c.is_numeric()).count();
        let code = run.len() == 11 && digits == 11 && !matches!(run, ['0', '6'..='9', ..]);
        let hidden = if digits >= 10 && !code {
            run.len() - 4
        } else {
            0
        };
        shown.extend(
            run[..hidden]
                .iter()
                .map(|c| if c.is_numeric() { 'X' } else { *c }),
        );
        shown.extend(&run[hidden..]);
        start = end;
    }
    shown
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tidying_keeps_joiners_only_where_a_script_needs_them() {
        assert_eq!(tidy("\u{FEFF} Asha\0\u{A0}\n Rao\u{200D} "), "Asha Rao");
        assert_eq!(tidy("र्\u{200D}या"), "र्\u{200D}या");
    }

    #[test]
    fn a_name_cannot_carry_a_secret() {
        assert!(person("Asha 9999 0000 0016").is_err());
        assert_eq!(person("=Asha 2").unwrap(), "=Asha 2");
    }

    #[test]
    fn redaction_hides_secrets_and_keeps_codes_and_dates() {
        assert_eq!(
            redact("a 9999 0000 0016, 09000000012"),
            "a XXXX XXXX 0016, XXXXXXX0012"
        );
        assert_eq!(
            redact("33290103501 on 2015-04-03"),
            "33290103501 on 2015-04-03"
        );
    }
}
