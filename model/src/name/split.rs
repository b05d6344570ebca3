//! Cutting text into lower-cased words.

use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

use super::{Word, script, vocabulary};

/// More than any stored name has. It bounds the work that a search query can ask for.
const MAX_LETTERS: usize = 256;

pub(super) fn words(text: &str) -> Vec<Word> {
    if text.is_ascii() {
        cut(text.chars().map(|c| c.to_ascii_lowercase()))
    } else {
        cut(text.nfkc().flat_map(char::to_lowercase))
    }
}

fn cut(text: impl Iterator<Item = char>) -> Vec<Word> {
    let mut words = Vec::with_capacity(4);
    let mut plain = String::with_capacity(32);
    let mut letters = 0;
    for c in text.filter(|c| !is_silent(*c)) {
        let c = script::ascii_digit(c).unwrap_or(c);
        let mark = !c.is_ascii() && !plain.is_empty() && is_combining_mark(c);
        if !c.is_alphanumeric() && !mark {
            end_word(&mut words, &mut plain, matches!(c, '.' | '॰'));
            continue;
        }
        if c.is_ascii_digit() != plain.starts_with(|first: char| first.is_ascii_digit()) {
            end_word(&mut words, &mut plain, false);
        }
        plain.push(c);
        letters += 1;
        if letters == MAX_LETTERS {
            break;
        }
    }
    end_word(&mut words, &mut plain, false);
    words
}

fn end_word(words: &mut Vec<Word>, plain: &mut String, dotted: bool) {
    if could_be_initials(plain) && vocabulary::look_up(plain).is_none() {
        words.extend(initials(plain));
    } else if !plain.is_empty() {
        words.push(Word::new(plain, dotted));
    }
    plain.clear();
}

/// The words with abbreviations such as "SK" taken as initials instead, if there are any.
pub(super) fn as_initials(words: &[Word]) -> Option<Vec<Word>> {
    let doubtful = |word: &Word| could_be_initials(word.plain());
    let reread = |word: &Word| {
        if doubtful(word) {
            initials(word.plain()).collect()
        } else {
            vec![word.clone()]
        }
    };
    words
        .iter()
        .any(doubtful)
        .then(|| words.iter().flat_map(reread).collect())
}

/// "RK" is two initials, but "Ch" is one.
fn could_be_initials(plain: &str) -> bool {
    let consonant = |c: u8| c.is_ascii_lowercase() && !b"aeiouy".contains(&c);
    let one_sound = matches!(plain.as_bytes(), [first, b'h'] if b"bcdgkpst".contains(first));
    matches!(plain.len(), 2 | 3) && plain.bytes().all(consonant) && !one_sound
}

fn initials(plain: &str) -> impl Iterator<Item = Word> {
    (0..plain.len()).map(|at| Word::new(&plain[at..=at], true))
}

/// Apostrophes (D'Souza), joiners and the Arabic stretch mark have no sound and do not end a word.
fn is_silent(c: char) -> bool {
    matches!(
        c,
        '\'' | '`' | '‘' | '’' | '\u{AD}' | '\u{640}' | '\u{200B}'
            ..='\u{200F}' | '\u{2060}' | '\u{FEFF}'
    )
}
