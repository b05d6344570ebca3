//! Whether two words that differ are one name miswritten, or could be the names of twins.
//!
//! Twins are often named a letter apart (Asha and Usha, Anita and Ankita, Karan and Kiran). So an
//! edit is a slip only if it is of a kind that seldom turns one real name into another.

use super::distance::{self, TYPO};
use super::script::Script;
use super::sound::is_vowel;
use super::{Word, likeness};

/// Below this length a similar vowel makes another name (Neha, Niha), and so does a second edit.
const LONG_WORD: usize = 6;

/// A name may be cut to this many letters (Raj, Rajesh).
const SHORTEST_STEM: usize = 3;

/// The pairs of consonants that start a name, and that end one. Pairs with h, r, y, l or v second
/// also start one, and pairs with n, r or l first also end one.
const FIRST_PAIRS: [&str; 10] = ["sn", "sm", "sp", "st", "sk", "ks", "gn", "jn", "dn", "ts"];
const LAST_PAIRS: [&str; 17] = [
    "sh", "th", "dh", "kh", "gh", "bh", "ch", "jh", "ph", "st", "kt", "pt", "ks", "ms", "mb", "mp",
    "hp",
];

/// Whether one is the other by another spelling, or with a typo that makes no other name.
pub(super) fn is_slip(a: &Word, b: &Word) -> bool {
    if a.script() != b.script() && likeness::is_same_word(a, b) {
        let loose = |word: &Word| matches!(word.script(), Script::Tamil | Script::Urdu);
        let allowed = if loose(a) || loose(b) {
            TYPO - 1
        } else {
            TYPO / 2
        };
        if distance::between(a, b) <= allowed {
            return true;
        }
    }
    if a.script() == Script::Other || b.script() == Script::Other {
        return false;
    }
    let latin = a.script() == Script::Latin && b.script() == Script::Latin;
    sounds_the_same(a, b)
        || is_harmless_edit(a.spelling().as_bytes(), b.spelling().as_bytes())
        || latin && is_harmless_edit(a.plain().as_bytes(), b.plain().as_bytes())
}

/// Whether the two are near enough for one to be a typo of the other, or the name of a twin.
pub(super) fn is_near(a: &Word, b: &Word) -> bool {
    let (shorter, longer) = if a.spelling().len() <= b.spelling().len() {
        (a.spelling(), b.spelling())
    } else {
        (b.spelling(), a.spelling())
    };
    let long = a.length().min(b.length()) >= LONG_WORD;
    distance::is_one_typo(a, b)
        || a.key() == b.key()
        || likeness::is_same_word(a, b)
        || shorter.len() >= SHORTEST_STEM && longer.starts_with(shorter)
        || long && a.starts_like(b) && distance::between(a, b) <= TYPO * 3 / 2
}

fn sounds_the_same(a: &Word, b: &Word) -> bool {
    fn vowels(word: &Word) -> impl Iterator<Item = u8> {
        let letters = word.spelling().bytes();
        letters.filter(|&letter| is_vowel(letter) && letter != b'a')
    }
    let last_vowel = |word: &Word| {
        word.spelling()
            .bytes()
            .last()
            .filter(|&last| is_vowel(last))
    };
    let long = a.length().min(b.length()) >= LONG_WORD;
    a.key() == b.key()
        && last_vowel(a) == last_vowel(b)
        && (long || vowels(a).eq(vowels(b)))
        && distance::between(a, b) <= TYPO / 2
}

fn is_harmless_edit(a: &[u8], b: &[u8]) -> bool {
    let start = a.iter().zip(b).take_while(|(a, b)| a == b).count();
    let ends = a[start..].iter().rev().zip(b[start..].iter().rev());
    let end = ends.take_while(|(a, b)| a == b).count();
    let one_is_no_name = || is_pronounceable(a) != is_pronounceable(b);
    // Harish and Harsh, Anish and Ansh.
    let is_short_form = |word: &[u8]| word.ends_with(b"rsh") || word.ends_with(b"nsh");
    match (&a[start..a.len() - end], &b[start..b.len() - end]) {
        (&[first, second], swapped) if swapped == [second, first] => {
            !(is_vowel(first) && is_vowel(second) && a.len() < 5)
        }
        (&[letter], []) | ([], &[letter]) => {
            let weak = is_vowel(letter) || letter == b'h';
            let dropped = weak && start > 1 && end > 0 && !is_short_form(a) && !is_short_form(b);
            dropped || one_is_no_name()
        }
        ([_], [_]) => one_is_no_name(),
        _ => false,
    }
}

/// False for a word that starts or ends as no name does, such as "Rmesh" or "Ramesg".
fn is_pronounceable(word: &[u8]) -> bool {
    let consonant = |letter: u8| !is_vowel(letter) && letter != b'y';
    let listed = |pairs: &[&str], pair: [u8; 2]| pairs.iter().any(|own| own.as_bytes() == pair);
    let starts_well = match *word {
        [first, second, ..] if consonant(first) && consonant(second) => {
            b"hrlvw".contains(&second) || listed(&FIRST_PAIRS, [first, second])
        }
        _ => true,
    };
    let ends_well = match *word {
        [.., before, last] if consonant(before) && consonant(last) => {
            before == last
                || b"nrl".contains(&before)
                || b"rv".contains(&last)
                || listed(&LAST_PAIRS, [before, last])
        }
        _ => true,
    };
    starts_well && ends_well
}
