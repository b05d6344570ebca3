//! Telling scripts apart, and writing a word of any known script in ASCII letters.

use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

use super::{indic, urdu};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Script {
    Latin,
    Devanagari,
    Bengali,
    Gurmukhi,
    Gujarati,
    Odia,
    Tamil,
    Telugu,
    Kannada,
    Malayalam,
    Urdu,
    /// Digits, and scripts with no rules here. Such words are compared as written.
    Other,
}

impl Script {
    /// The script of a word's first letter.
    pub(super) fn of(plain: &str) -> Script {
        match plain.chars().next().unwrap_or_default() {
            'a'..='z' | '\u{DF}'..='\u{24F}' | '\u{1E00}'..='\u{1EFF}' => Script::Latin,
            '\u{600}'..='\u{6FF}' => Script::Urdu,
            '\u{900}'..='\u{97F}' => Script::Devanagari,
            '\u{980}'..='\u{9FF}' => Script::Bengali,
            '\u{A00}'..='\u{A7F}' => Script::Gurmukhi,
            '\u{A80}'..='\u{AFF}' => Script::Gujarati,
            '\u{B00}'..='\u{B7F}' => Script::Odia,
            '\u{B80}'..='\u{BFF}' => Script::Tamil,
            '\u{C00}'..='\u{C7F}' => Script::Telugu,
            '\u{C80}'..='\u{CFF}' => Script::Kannada,
            '\u{D00}'..='\u{D7F}' => Script::Malayalam,
            _ => Script::Other,
        }
    }

    pub(super) fn is_indic(self) -> bool {
        !matches!(self, Script::Latin | Script::Urdu | Script::Other)
    }

    /// The word in the letters a to z, or `None` if it holds a letter that this script lacks.
    pub(super) fn romanise(self, plain: &str) -> Option<String> {
        let roman = match self {
            Script::Other => None,
            Script::Latin => without_accents(plain),
            Script::Urdu => urdu::romanise(plain),
            _ => indic::romanise(plain, self),
        };
        roman.filter(|roman| !roman.is_empty())
    }
}

fn without_accents(plain: &str) -> Option<String> {
    plain
        .replace(['ś', 'ṣ'], "sh")
        .replace('ṛ', "ri")
        .nfd()
        .filter(|c| !is_combining_mark(*c))
        .map(|c| c.is_ascii_lowercase().then_some(c))
        .collect()
}

/// The ASCII form of an Indic or Arabic digit.
pub(super) fn ascii_digit(c: char) -> Option<char> {
    let code = u32::from(c);
    let value = match code {
        0x660..=0x669 | 0x6F0..=0x6F9 => code & 0xF,
        0x900..=0xD7F => (code & 0x7F).checked_sub(0x66)?,
        _ => return None,
    };
    char::from_digit(value, 10)
}
