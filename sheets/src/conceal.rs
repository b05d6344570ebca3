//! Masks Aadhaar and mobile numbers in a file's text before it goes into a message, a sample or
//! a workbook.

use panjika_model::{Contact, Shape, text};

use crate::field::FieldId;

/// Any text, with everything that could be an Aadhaar or mobile number masked.
pub(crate) fn secrets(raw: &str) -> String {
    let mut chars: Vec<char> = text::tidy(raw).chars().collect();
    let mut start = 0;
    while start < chars.len() {
        let end = start + punctuated_number(&chars[start..]).max(1);
        let run = &mut chars[start..end];
        let digits = run.iter().filter(|c| c.is_numeric()).count();
        // Unbroken runs are left to `redact`, which can tell a school code from a secret.
        if digits >= 10 && digits < run.len() {
            mask_all_but_four(run);
        }
        start = end;
    }
    text::redact(&String::from_iter(chars))
}

/// The length of the number at the start, however it is punctuated. A time of day ends it.
fn punctuated_number(chars: &[char]) -> usize {
    let mut length = 0;
    for (index, c) in chars.iter().enumerate() {
        let hour = matches!(chars[index..], [' ', _, _, ':', _, _, ':', ..]);
        if c.is_numeric() {
            length = index + 1;
        } else if length == 0 || c.is_alphabetic() || index - length >= 3 || hour {
            break;
        }
    }
    length
}

/// A cell of an Aadhaar or mobile column, where even a mistyped number is a secret.
pub(crate) fn number(raw: &str) -> String {
    let mut chars: Vec<char> = text::tidy(raw).chars().collect();
    // So few digits are no secret, and `9.9999E+11` has to be recognised.
    if chars.iter().filter(|c| c.is_numeric()).count() > 7 {
        mask_all_but_four(&mut chars);
    }
    String::from_iter(chars)
}

/// A cell of a field's column, whether or not it is a good value.
pub(crate) fn cell(field: FieldId, raw: &str) -> String {
    match field.shape() {
        Shape::Address | Shape::Email => Contact::MASK.into(),
        _ if field.is_secret() => number(raw),
        _ => secrets(raw),
    }
}

fn mask_all_but_four(chars: &mut [char]) {
    for digit in chars.iter_mut().rev().filter(|c| c.is_numeric()).skip(4) {
        *digit = 'X';
    }
}

/// Concealed first and cut afterwards, so that the cut cannot disguise a number.
pub(crate) fn excerpt(raw: &str, limit: usize) -> String {
    let mut shown = secrets(raw);
    if let Some((end, _)) = shown.char_indices().nth(limit) {
        shown.truncate(end);
        shown.push('…');
    }
    shown
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_secret_is_masked_however_it_is_punctuated() {
        for (raw, shown) in [
            ("9999.0000.0016", "XXXX.XXXX.0016"),
            ("9999 - 0000 - 0016", "XXXX - XXXX - 0016"),
            ("(900) 000-0012", "(XXX) XXX-0012"),
            ("no. ९९९९००००००१६", "no. XXXXXXXX००१६"),
            ("31/02/2014 00:00:00", "31/02/2014 00:00:00"),
            ("33290103501", "33290103501"),
        ] {
            assert_eq!(secrets(raw), shown);
        }
        assert_eq!(number("90000000121"), "XXXXXXX0121");
    }
}
