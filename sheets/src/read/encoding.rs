//! Bytes to text: a byte-order mark first, then UTF-16 or UTF-8 by their form, then a code page.

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use panjika_model::{Message, message};

use super::OtherFormat;
use crate::Unreadable;

/// The text and, when the encoding had to be guessed, a message that says so.
pub(super) fn decode(bytes: Vec<u8>) -> Result<(String, Option<Message>), Unreadable> {
    let (text, guess) = if let Some(text) = utf32(&bytes) {
        (text, None)
    } else if let Some(encoding) = Encoding::for_bom(&bytes)
        .map(|bom| bom.0)
        .or_else(|| utf16(&bytes))
    {
        (encoding.decode(&bytes).0.into_owned(), None)
    } else {
        match String::from_utf8(bytes) {
            Ok(text) => (text, None),
            Err(error) => code_page(error.as_bytes()),
        }
    };
    let start = text.trim_end_matches('\0').chars().take(4096);
    let controls = start
        .clone()
        .filter(|c| c.is_control() && !c.is_whitespace())
        .count();
    if controls > 4 && controls * 20 > start.count() {
        return Err(OtherFormat::UnknownBinary.refusal());
    }
    Ok((text, guess))
}

fn utf32(bytes: &[u8]) -> Option<String> {
    let (mark, units) = bytes.as_chunks::<4>().0.split_first()?;
    let code: fn([u8; 4]) -> u32 = match mark {
        [0xFF, 0xFE, 0, 0] => u32::from_le_bytes,
        [0, 0, 0xFE, 0xFF] => u32::from_be_bytes,
        _ => return None,
    };
    Some(
        units
            .iter()
            .map(|unit| char::from_u32(code(*unit)).unwrap_or('\u{FFFD}'))
            .collect(),
    )
}

/// In UTF-16 every other byte names the script: 0 for Latin, 6 for Urdu, 9 to 13 for Indic ones.
fn utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    let units = bytes[..bytes.len().min(4096)].as_chunks::<2>().0;
    let names_script = |side: usize| {
        let count = |most: u8| units.iter().filter(|unit| unit[side] <= most).count();
        count(0) > 0 && count(0x0D) * 10 > units.len() * 9
    };
    match (names_script(1), names_script(0)) {
        (true, false) => Some(UTF_16LE),
        (false, true) => Some(UTF_16BE),
        _ => None,
    }
}

fn code_page(bytes: &[u8]) -> (String, Option<Message>) {
    let mut sound = 0;
    let mut broken = 0;
    for chunk in bytes.utf8_chunks() {
        sound += chunk.valid().chars().filter(|c| !c.is_ascii()).count();
        broken += usize::from(!chunk.invalid().is_empty());
    }
    // UTF-8 with a few damaged bytes: the cells that hold them are refused one by one.
    if sound > broken {
        return (UTF_8.decode(bytes).0.into_owned(), None);
    }
    let first = Encoding::ascii_valid_up_to(bytes).saturating_sub(64);
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(&bytes[first..bytes.len().min(first + (256 << 10))], false);
    // A few accents cannot tell the Latin code pages apart, and Indian Windows uses the Western.
    let whole_words = bytes[first..]
        .windows(3)
        .any(|run| run.iter().all(|byte| !byte.is_ascii()));
    let encoding = if whole_words {
        detector.guess(None, Utf8Detection::Deny)
    } else {
        WINDOWS_1252
    };
    let guess = message!(
        encoding_was_guessed,
        "The file is not in Unicode and was read as {encoding}. If letters look wrong, save it as \"CSV UTF-8\".",
        encoding = encoding.name()
    );
    (encoding.decode(bytes).0.into_owned(), Some(guess))
}
