//! Text cut into comparable words: one case, one kind of digit, no punctuation.

use std::borrow::Cow;

use unicode_normalization::UnicodeNormalization;

/// The ASCII form of a digit of any script used in India.
fn digit(c: char) -> Option<char> {
    let zero = match c as u32 {
        0x30..=0x39 => return Some(c),
        code @ 0x966..=0xD6F if (0x66..=0x6F).contains(&(code & 0x7F)) => (code & !0x7F) | 0x66,
        0x660..=0x669 => 0x660,
        0x6F0..=0x6F9 => 0x6F0,
        0xFF10..=0xFF19 => 0xFF10,
        _ => return None,
    };
    char::from_digit(c as u32 - zero, 10)
}

fn is_invisible(c: char) -> bool {
    matches!(
        c,
        '\0' | '\u{AD}' | '\u{200B}'..='\u{200F}' | '\u{202A}'..='\u{202E}' | '\u{2060}' | '\u{FEFF}'
    )
}

/// A number, date or code with ASCII digits, spaces and dashes.
pub(crate) fn plain(text: &str) -> Cow<'_, str> {
    if text.bytes().all(|byte| (b' '..=b'~').contains(&byte)) {
        return Cow::Borrowed(text.trim_ascii());
    }
    let folded = text.chars().filter(|&c| !is_invisible(c)).map(|c| match c {
        '‐'..='―' | '−' | '－' => '-',
        '．' => '.',
        '／' => '/',
        c if c.is_whitespace() => ' ',
        c => digit(c).unwrap_or(c),
    });
    Cow::Owned(String::from_iter(folded).trim().to_owned())
}

/// Marks that typists leave out or add at will: nuktas, Latin accents and Arabic vowel signs.
fn is_optional_mark(c: char) -> bool {
    matches!(
        c,
        '\u{300}'..='\u{36F}' | '\u{64B}'..='\u{655}' | '\u{93C}' | '\u{9BC}' | '\u{A3C}'
            | '\u{ABC}' | '\u{B3C}'
    )
}

/// Malayalam's final consonants have two encodings. This gives the older: a letter and a virama.
fn without_chillu(c: char) -> impl Iterator<Item = char> {
    let letter = match c {
        'ൺ' => Some('ണ'),
        'ൻ' => Some('ന'),
        'ർ' => Some('ര'),
        'ൽ' => Some('ല'),
        'ൾ' => Some('ള'),
        _ => None,
    };
    [letter.unwrap_or(c)]
        .into_iter()
        .chain(letter.map(|_| '\u{D4D}'))
}

fn is_letter(c: char) -> bool {
    c.is_alphabetic() || matches!(c, '\u{900}'..='\u{963}' | '\u{971}'..='\u{D7F}')
}

/// Splits at punctuation, between letters and digits, and inside `camelCase`. Drops `'s`.
pub(crate) fn words(text: &str) -> Vec<String> {
    let chars: Vec<char> = text
        .nfkd()
        .flat_map(without_chillu)
        .filter(|&c| !is_invisible(c) && !is_optional_mark(c))
        .map(|c| match c {
            'ँ' => 'ं',
            'ي' | 'ى' => 'ی',
            'ك' => 'ک',
            'ه' => 'ہ',
            c => digit(c).unwrap_or(c),
        })
        .collect();
    let mut words: Vec<String> = Vec::new();
    let mut before = ' ';
    for (index, &c) in chars.iter().enumerate() {
        let next = chars.get(index + 1).copied().unwrap_or(' ');
        let possessive =
            matches!(before, '\'' | '’' | '`') && matches!(c, 's' | 'S') && !next.is_lowercase();
        if possessive {
            before = ' ';
            continue;
        }
        let continues = if c.is_ascii_digit() {
            before.is_ascii_digit()
        } else {
            is_letter(before)
                && !before.is_ascii_digit()
                && before.is_ascii() == c.is_ascii()
                && !(before.is_lowercase() && c.is_uppercase())
        };
        if c.is_ascii_digit() || is_letter(c) {
            match words.last_mut() {
                Some(word) if continues => word.extend(c.to_lowercase()),
                _ => words.push(c.to_lowercase().collect()),
            }
        }
        before = c;
    }
    words
}

/// The words run together, which is how a phrase is looked up: `D.O.B.` equals `dob`.
pub(crate) fn key(text: &str) -> String {
    words(text).concat()
}

/// Calls `look` with the key's bytes. Short ASCII text, which most cells are, needs no allocation.
pub(crate) fn with_key<T>(text: &str, look: impl FnOnce(&[u8]) -> T) -> T {
    /// Letters and digits in lower case, and 0 for what a key leaves out. Nearly every cell of a
    /// file comes here, and a table is quicker than a branch for each byte.
    const FOLDED: [u8; 256] = {
        let (mut folded, mut byte) = ([0; 256], 0u8);
        while byte.is_ascii() {
            if byte.is_ascii_alphanumeric() {
                folded[byte as usize] = byte.to_ascii_lowercase();
            }
            byte += 1;
        }
        folded
    };
    let mut buffer = [0; 48];
    if text.len() > buffer.len() || !text.is_ascii() {
        return look(key(text).as_bytes());
    }
    let mut length = 0;
    for byte in text.bytes() {
        buffer[length] = FOLDED[usize::from(byte)];
        length += usize::from(buffer[length] != 0);
    }
    look(&buffer[..length])
}

pub(crate) fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn words_ignore_case_punctuation_and_possessives() {
        assert_eq!(
            words("4.1 FATHER'S\nfirstName*"),
            ["4", "1", "father", "first", "name"]
        );
        assert_eq!(words("इयत्ता १०वी"), ["इयत्ता", "10", "वी"]);
    }

    #[test]
    fn digits_of_every_script_become_ascii() {
        assert_eq!(plain("\u{200E}०১੨૩୪௫౬೭൮۹\u{A0}"), "0123456789");
    }
}
