//! One word of a name, in each of the forms that are compared.

use std::borrow::Cow;

use unicode_normalization::char::is_combining_mark;

use super::script::Script;
use super::vocabulary::{self, Listed};
use super::{near, sound};

/// A word, an initial or a number in a name.
#[derive(Clone, Debug)]
pub struct Word {
    /// The plain form, the spelling and the key end to end, so that a word costs one allocation.
    forms: String,
    spelling_at: usize,
    key_at: usize,
    script: Script,
    kind: Kind,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Kind {
    Full,
    /// A word that is a title when it leads a name, and an ordinary word elsewhere.
    Title,
    Initial,
    Number,
}

impl Word {
    /// `plain` is lower-cased and not empty; `dotted` says that a full stop followed it.
    pub(super) fn new(plain: &str, dotted: bool) -> Word {
        let script = Script::of(plain);
        let listed = vocabulary::look_up(plain);
        let roman = match listed {
            Some(Listed::FormOf(full)) => Some(Cow::Borrowed(full)),
            _ if plain.bytes().all(|c| c.is_ascii_lowercase()) => Some(Cow::Borrowed(plain)),
            _ => script.romanise(plain).map(Cow::Owned),
        };
        let Some(roman) = roman else {
            return Word::as_written(plain);
        };
        let kind = match listed {
            Some(Listed::Title) => Kind::Title,
            None if is_initial(plain, &roman, script, dotted) => Kind::Initial,
            _ => Kind::Full,
        };
        let word = Word::from_roman(plain, &roman, script, kind);
        if script.is_indic()
            && let Some(letter) = vocabulary::letter_named(word.spelling())
        {
            return Word::from_roman(plain, letter, script, Kind::Initial);
        }
        word
    }

    fn from_roman(plain: &str, roman: &str, script: Script, kind: Kind) -> Word {
        let mut forms = String::with_capacity(plain.len() + 2 * roman.len() + 2);
        forms.push_str(plain);
        // A lone "C" could be Chandra or Cyril, so no rule of sound applies to it.
        if roman.len() == 1 {
            forms.push_str(roman);
        } else {
            sound::spelling(roman, &mut forms);
        }
        let key_at = forms.len();
        sound::append_key(&mut forms, plain.len());
        Word {
            forms,
            spelling_at: plain.len(),
            key_at,
            script,
            kind,
        }
    }

    fn as_written(plain: &str) -> Word {
        let number = plain.starts_with(|c: char| c.is_ascii_digit());
        Word {
            forms: plain.repeat(3),
            spelling_at: plain.len(),
            key_at: 2 * plain.len(),
            script: Script::Other,
            kind: if number { Kind::Number } else { Kind::Full },
        }
    }

    /// This word and the next as if written without the space, if both are full words of one script.
    pub(super) fn joined(&self, next: &Word) -> Option<Word> {
        if !self.is_full() || !next.is_full() || self.script != next.script {
            return None;
        }
        let plain = [self.plain(), next.plain()].concat();
        Some(match self.script {
            Script::Other => Word::as_written(&plain),
            script => {
                let roman = [self.spelling(), next.spelling()].concat();
                Word::from_roman(&plain, &roman, script, Kind::Full)
            }
        })
    }

    /// The word as written, lower-cased, in its own script.
    pub fn plain(&self) -> &str {
        &self.forms[..self.spelling_at]
    }

    /// The fine key, shared only by true spelling variants. ASCII where the script is known.
    pub fn spelling(&self) -> &str {
        &self.forms[self.spelling_at..self.key_at]
    }

    /// The coarse key, shared by words that sound alike. Never empty; ASCII where the script is known.
    pub fn key(&self) -> &str {
        &self.forms[self.key_at..]
    }

    /// The first sound of the key, so that "K." matches "Krishnan" and "के.".
    pub fn initial(&self) -> &str {
        let key = self.key();
        &key[..key.ceil_char_boundary(1)]
    }

    /// Whether the word is only an initial.
    pub fn is_initial(&self) -> bool {
        self.kind == Kind::Initial
    }

    /// Up to 200 other keys that a stored word could have, if this one has a typo or is another
    /// transliteration of it. The likeliest come first. Initials and numbers have none.
    pub fn near_keys(&self) -> Vec<String> {
        near::keys(self)
    }

    pub(super) fn is_full(&self) -> bool {
        matches!(self.kind, Kind::Full | Kind::Title)
    }

    pub(super) fn is_title(&self) -> bool {
        self.kind == Kind::Title
    }

    pub(super) fn is_number(&self) -> bool {
        self.kind == Kind::Number
    }

    /// In letters, as written or as spelt, whichever is longer.
    pub(super) fn length(&self) -> usize {
        self.plain()
            .chars()
            .count()
            .max(self.spelling().chars().count())
    }

    pub(super) fn script(&self) -> Script {
        self.script
    }

    /// Whether one of the two is an initial that could stand for the other.
    pub(super) fn shares_initial(&self, other: &Word) -> bool {
        if !self.is_initial() && !other.is_initial() {
            return false;
        }
        match (self.script, other.script) {
            (Script::Latin, Script::Latin) => {
                self.plain().chars().next() == other.plain().chars().next()
                    || self.spelling().chars().next() == other.spelling().chars().next()
            }
            _ => self.starts_like(other),
        }
    }

    /// Whether the first sounds agree, as far as the two scripts can tell.
    pub(super) fn starts_like(&self, other: &Word) -> bool {
        let first = |word: &Word| word.key().as_bytes()[0];
        let either = |script| self.script == script || other.script == script;
        let a = first(self);
        let b = first(other);
        self.initial() == other.initial()
            || self.script != other.script
                && (either(Script::Tamil) && sound::in_tamil(a) == sound::in_tamil(b)
                    || either(Script::Urdu) && sound::is_vowel(a) && sound::is_vowel(b))
    }
}

fn is_initial(plain: &str, roman: &str, script: Script, dotted: bool) -> bool {
    if script == Script::Latin {
        return roman.len() == 1
            || roman.len() == 2 && roman.ends_with('h') && !sound::is_vowel(roman.as_bytes()[0]);
    }
    // One syllable is an initial only before a dot (மு.), because some surnames are as short (झा).
    let mut signs = plain.chars().skip(1);
    match (signs.next(), signs.next()) {
        (None, _) => true,
        (Some(sign), None) => dotted && is_combining_mark(sign),
        _ => false,
    }
}
