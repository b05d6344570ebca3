//! The two foldings of a word in the letters a to z: the fine spelling and the coarse key.
//!
//! Equal spellings merge two rows into one child, so a rule belongs in [`spelling`] only if it could
//! never make one twin's name into the other's. Everything looser belongs in [`key`].

pub(super) fn is_vowel(letter: u8) -> bool {
    matches!(letter, b'a' | b'e' | b'i' | b'o' | b'u')
}

/// Appends the spelling of a word, which is never empty unless the word is.
pub(super) fn spelling(roman: &str, out: &mut String) {
    let start = out.len();
    let mut rest = roman.as_bytes();
    let mut last = None;
    while let Some(&letter) = rest.first() {
        let (taken, letters) = variant(last, rest).unwrap_or((1, std::slice::from_ref(&letter)));
        rest = &rest[taken..];
        // Doubled letters count once, and so does a doubled pair: Sachchidanand, Sidhdharth.
        if letters.len() == 2 && letters[1] == b'h' && out.as_bytes()[start..].ends_with(letters) {
            continue;
        }
        for &letter in letters {
            if last.replace(letter) != Some(letter) {
                out.push(char::from(letter));
            }
        }
    }
}

/// How many letters at the head of `rest` have another usual form, and that form.
fn variant(last: Option<u8>, rest: &[u8]) -> Option<(usize, &'static [u8])> {
    let consonant_at = |at: usize| rest.get(at).is_some_and(|c| !is_vowel(*c) && *c != b'y');
    Some(match (last, rest) {
        (_, [b'e', b'e', ..]) => (2, b"i"),
        (_, [b'o', b'o', ..]) => (2, b"u"),
        (_, [b'o', b'u', ..]) => (2, b"au"),
        (_, [b'o', b'w', ..]) if consonant_at(2) => (2, b"au"),
        // Dnyaneshwar, Jnaneshwar and Gyaneshwar begin with one letter.
        (_, [b'd', b'n', b'y', ..]) => (3, b"gy"),
        (None, [b'j', b'n', ..]) => (2, b"gy"),
        (_, [b'w', ..]) => (1, b"v"),
        (_, [b'q', ..]) => (1, b"k"),
        (None, [b'x', ..]) => (1, b"z"),
        (_, [b'x', ..]) => (1, b"ks"),
        (_, [b'p', b'h', ..]) => (2, b"f"),
        (_, [b't', b'h', ..]) => (2, b"t"),
        (_, [b'd', b'h', ..]) => (2, b"dh"),
        // Laxmi and Lakshmi; Shreya and Sreya, Ashwin and Aswin.
        (Some(b'k'), [b's', b'h', ..]) => (2, b"s"),
        (_, [b's', b'h', ..]) if consonant_at(2) => (2, b"s"),
        (None, [b'c', b'h', b'r', b'i' | b'y', ..]) => (2, b"k"),
        (_, [b'c', b'c', b'h', ..]) => (3, b"ch"),
        (_, [b'c', b'h', ..]) => (2, b"ch"),
        (_, [b'c', b'e' | b'i' | b'y', ..]) => (1, b"s"),
        (_, [b'c', ..]) => (1, b"k"),
        // Soniya and Sonia; Pandey and Pande; Jay and Jai, Preety and Preeti.
        (Some(b'i'), [b'y', ..]) | (Some(b'e'), [b'y']) => (1, b""),
        (Some(_), [b'y', ..]) if rest.len() == 1 || consonant_at(1) => (1, b"i"),
        // Fatimah and Fatima.
        (Some(b'a'), [b'h']) => (1, b""),
        _ => return None,
    })
}

/// Appends the key of the spelling that ends `text`, starting at `start`.
///
/// "a" is dropped after the first letter, since scripts and regions disagree on where it is said.
/// The other vowels stay, as two classes: with consonants alone, Ram, Reema and Roma would share a key.
pub(super) fn append_key(text: &mut String, start: usize) {
    let end = text.len();
    let mut last = None;
    for at in start..end {
        let letters = text.as_bytes();
        let before = (at > start).then(|| letters[at - 1]);
        let Some(sound) = coarse(before, &letters[at..end]) else {
            continue;
        };
        if !matches!(
            (last.replace(sound), sound),
            (Some(b'i' | b'y'), b'i') | (Some(b'u'), b'u')
        ) {
            text.push(char::from(sound));
        }
    }
}

/// The key of a word in the letters a to z.
pub(super) fn key(roman: &str) -> String {
    let mut text = String::with_capacity(2 * roman.len());
    spelling(roman, &mut text);
    let key_at = text.len();
    append_key(&mut text, 0);
    text.split_off(key_at)
}

fn coarse(before: Option<u8>, rest: &[u8]) -> Option<u8> {
    Some(match (before, rest) {
        (Some(_), [b'a', ..]) | (_, []) => return None,
        (Some(b'b' | b'c' | b'd' | b'g' | b'j' | b'k' | b's' | b'z'), [b'h', ..]) => return None,
        (None | Some(b'a'), [b'y', ..]) | (Some(b'a'), [b'i', ..]) => b'y',
        (_, [b'e' | b'i' | b'y', ..]) => b'i',
        (_, [b'o', ..]) => b'u',
        (_, [b'v' | b'w', ..]) => b'b',
        (_, [b'q', ..]) => b'k',
        // The Tamil and Malayalam letter of Ezhil, also spelt Elil.
        (Some(_), [b'z', b'h', ..]) => b'l',
        (_, [b'z', ..]) => b'j',
        (_, [letter, ..]) => *letter,
    })
}

/// Tamil has one letter for k and g, one for t and d, one for p and b, and one for s and ch.
pub(super) fn in_tamil(letter: u8) -> u8 {
    match letter {
        b'g' => b'k',
        b'd' => b't',
        b'b' => b'p',
        b'c' => b's',
        _ => letter,
    }
}
