//! Indian scripts typed in fonts that store Latin letters and signs, such as Kruti Dev and Nudi.

use std::sync::LazyLock;

use crate::vocabulary::lines;

/// The groups that are certain, and those that are only likely.
static SIGNS: LazyLock<[Vec<&str>; 2]> = LazyLock::new(|| {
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

/// Not `Asha Rao` or `ASHA RAO`, which no such font gives for a name.
fn is_oddly_cased(text: &str) -> bool {
    let is_plain = |word: &str| {
        word.bytes()
            .next()
            .is_none_or(|first| first.is_ascii_uppercase())
            && !word.contains([';', '`', '\\'])
    };
    text.bytes().any(|byte| byte.is_ascii_lowercase()) && !text.split(' ').all(is_plain)
}

/// Most of these fonts use the upper half of Windows-1252. A name in a European language has a
/// few of its letters, in the right case, and none of its signs.
fn uses_upper_half(text: &str) -> bool {
    let is_sign = |c: char| matches!(c, '¡'..='¬' | '®'..='³' | 'µ'..='¿' | '×' | '÷' | '†' | '‡' | 'ˆ' | '‰' | '‹' | '›' | 'ƒ' | '˜');
    let is_high = |c: &char| is_sign(*c) || matches!(c, 'À'..='ÿ');
    let high = text.chars().filter(is_high).count();
    let mut pairs = text.chars().zip(text.chars().skip(1));
    high >= 3 && high * 5 >= text.chars().count() * 2
        || high >= 2 && text.contains(is_sign)
        || pairs.any(|(one, next)| {
            one.is_ascii_lowercase() && matches!(next, 'À'..='Þ')
                || matches!(one, '†' | '‡') && next.is_ascii_alphabetic()
        })
}

/// Bamini writes Tamil's dot over a consonant as a semicolon.
fn has_tamil_dots(text: &str) -> bool {
    let stem = text.trim_end_matches(';');
    let is_dot = |three: &[u8]| {
        three[1] == b';' && three[0].is_ascii_graphic() && three[2].is_ascii_alphabetic()
    };
    stem.as_bytes().windows(3).any(is_dot)
        || stem.len() < text.len()
            && (stem.contains(['\\', '['])
                || has_late_capital(stem)
                || !stem.contains(['a', 'e', 'i', 'o', 'u', 'A', 'E', 'I', 'O', 'U']))
}

/// As in `kOr`, but not in `Maria d'Souza` or `Ann deSilva`.
fn has_late_capital(text: &str) -> bool {
    let is_late = |word: &str| {
        word.starts_with(|c: char| c.is_ascii_lowercase())
            && word.contains(|c: char| c.is_ascii_uppercase())
            && !word.contains(['\'', '’'])
    };
    !text.starts_with(|c: char| c.is_ascii_uppercase()) && text.split(' ').any(is_late)
}

/// Evidence about a column, which is too weak to refuse a cell on.
pub(crate) fn is_likely(text: &str) -> bool {
    is_certain(text)
        || is_of_person(text)
        || is_oddly_cased(text) && (has_any(text, &SIGNS[1]) || has_late_capital(text))
}

/// As [`is_likely`], where `studentName` and `std_dob` are ordinary.
pub(crate) fn is_likely_header(text: &str) -> bool {
    is_certain(text) || is_oddly_cased(text) && !text.contains('_') && has_any(text, &SIGNS[1])
}

fn is_certain(text: &str) -> bool {
    !text.is_ascii() && uses_upper_half(text) || is_oddly_cased(text) && has_any(text, &SIGNS[0])
}

/// `in_legacy_column`: many other cells of the column are likely to be.
pub(super) fn condemns(text: &str, in_legacy_column: bool) -> bool {
    is_certain(text) || in_legacy_column && (is_oddly_cased(text) || is_likely(text))
}

/// Signs that a place's name may rightly have.
pub(super) fn is_of_person(text: &str) -> bool {
    let is_unpaired = |[open, close]: [char; 2]| text.contains(open) != text.contains(close);
    text.contains(';') && !text.contains('&') && has_tamil_dots(text)
        || text.is_ascii()
            && text.contains(char::is_alphabetic)
            && [['[', ']'], ['{', '}']].into_iter().any(is_unpaired)
}
