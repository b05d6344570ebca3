//! The nine Indic scripts in Latin letters, as names are spelt on forms rather than by scholars.
//!
//! Unicode gives each script 128 code points in the same order, so a letter's offset in its script's
//! range identifies it, and one table serves all nine.

use super::script::Script;

#[derive(Clone, Copy, PartialEq)]
enum Sound {
    Consonant(&'static str),
    Vowel(&'static str),
    /// The "a" that a consonant carries unless a sign replaces it.
    Inherent,
    /// Anusvara or candrabindu: a nasal whose sound depends on the next letter.
    Nasal,
}

use Sound::{Consonant, Inherent, Nasal, Vowel};

const YA: u32 = 0x2F;
const NUKTA: u32 = 0x3C;
const VIRAMA: u32 = 0x4D;

pub(super) fn romanise(plain: &str, script: Script) -> Option<String> {
    let mut sounds = read(plain, script)?;
    respell_clusters(&mut sounds, script);
    drop_silent_vowels(&mut sounds, script);
    let letters = sounds.iter().enumerate().map(|(at, sound)| match sound {
        Consonant(letters) | Vowel(letters) => letters,
        Inherent => "a",
        Nasal => nasal(sounds.get(at + 1), script),
    });
    Some(letters.collect())
}

fn read(plain: &str, script: Script) -> Option<Vec<Sound>> {
    let mut sounds = Vec::with_capacity(plain.len());
    for c in plain.chars() {
        if !('\u{900}'..='\u{D7F}').contains(&c) {
            return None;
        }
        let offset = u32::from(c) & 0x7F;
        if offset == YA && matches!(sounds.last(), Some(Consonant(_))) {
            // Bengali and Odia say this letter as j, except at the end of a cluster.
            sounds.extend([Consonant("y"), Inherent]);
        } else if let Some(letters) = consonant(offset, script) {
            sounds.extend([Consonant(letters), Inherent]);
        } else if let Some(letters) = vowel_sign(offset) {
            sounds.pop_if(|last| *last == Inherent);
            sounds.push(Vowel(letters));
        } else if offset == VIRAMA {
            sounds.pop_if(|last| *last == Inherent);
        } else if offset == NUKTA {
            if let [.., Consonant(letters), Inherent] = sounds.as_mut_slice() {
                *letters = with_nukta(letters, script);
            }
        } else {
            sounds.extend(other_sound(offset, script));
        }
    }
    Some(sounds)
}

fn consonant(offset: u32, script: Script) -> Option<&'static str> {
    #[rustfmt::skip]
    const FROM_KA: [&str; 37] = [
        "k", "kh", "g", "gh", "ng",
        "ch", "chh", "j", "jh", "ny",
        "t", "th", "d", "dh", "n",
        "t", "th", "d", "dh", "n", "n",
        "p", "ph", "b", "bh", "m",
        "y", "r", "rr", "l", "l", "zh", "v",
        "sh", "sh", "s", "h",
    ];
    Some(match (script, offset) {
        (Script::Tamil, 0x1A) => "s",
        (Script::Bengali | Script::Odia, YA) => "j",
        (Script::Bengali, 0x70) => "r",
        (Script::Bengali | Script::Odia, 0x71) => "v",
        (Script::Odia, 0x5F) => "y",
        (Script::Gurmukhi, 0x5C) => "r",
        (_, 0x15..=0x39) => FROM_KA[offset as usize - 0x15],
        _ => return None,
    })
}

fn with_nukta(letters: &'static str, script: Script) -> &'static str {
    match (script, letters) {
        (Script::Bengali | Script::Odia, "j") => "y",
        (_, "j") => "z",
        (_, "s") => "sh",
        _ => letters,
    }
}

fn vowel_sign(offset: u32) -> Option<&'static str> {
    Some(match offset {
        0x3E => "a",
        0x3F | 0x40 => "i",
        0x41 | 0x42 => "u",
        0x43 | 0x44 => "ri",
        0x45..=0x47 => "e",
        0x48 => "ai",
        0x49..=0x4B => "o",
        0x4C | 0x57 => "au",
        _ => return None,
    })
}

/// Free-standing vowels, nasal signs, and consonants that never carry a vowel.
fn other_sound(offset: u32, script: Script) -> Option<Sound> {
    Some(match (script, offset) {
        (_, 0x01 | 0x02) | (Script::Gurmukhi, 0x70) => Nasal,
        (Script::Tamil, 0x03) => Consonant("f"),
        (_, 0x03) => Consonant("h"),
        (_, 0x04..=0x06) | (Script::Devanagari, 0x72) => Vowel("a"),
        (_, 0x07 | 0x08) => Vowel("i"),
        (_, 0x09 | 0x0A) => Vowel("u"),
        (_, 0x0B | 0x60) => Vowel("ri"),
        (_, 0x0D..=0x0F) => Vowel("e"),
        (_, 0x10) => Vowel("ai"),
        (_, 0x11..=0x13) => Vowel("o"),
        (_, 0x14) => Vowel("au"),
        (_, 0x50) => Vowel("om"),
        (Script::Bengali, 0x4E) => Consonant("t"),
        (Script::Malayalam, 0x7A | 0x7B) => Consonant("n"),
        (Script::Malayalam, 0x7C) => Consonant("r"),
        (Script::Malayalam, 0x7D | 0x7E) => Consonant("l"),
        (Script::Malayalam, 0x7F) => Consonant("k"),
        _ => return None,
    })
}

/// Pairs of consonants that are not said as the sum of their parts.
fn respell_clusters(sounds: &mut Vec<Sound>, script: Script) {
    for at in 1..sounds.len() {
        let (Consonant(first), Consonant(second)) = (sounds[at - 1], sounds[at]) else {
            continue;
        };
        let (first, second) = match (script, first, second) {
            (Script::Tamil, "s", "s") => ("ch", "ch"),
            (Script::Tamil, "t", "s") => ("k", "sh"),
            (Script::Tamil, "ny", "s") => ("n", "j"),
            (Script::Tamil, "ng", "k") => ("n", "g"),
            (Script::Tamil, "rr", "rr") => ("t", "r"),
            (Script::Tamil, "f", "p") => ("f", ""),
            (Script::Malayalam, "rr", "rr") => ("t", "t"),
            (Script::Malayalam, "n", "rr") => ("n", "t"),
            (Script::Bengali, "sh" | "s" | "t" | "d", "b") => (first, "v"),
            (_, "j", "ny") => ("g", "y"),
            (_, "ng", "ng") | (_, "ny", "ny") => ("", second),
            (_, "ng" | "ny", _) => ("n", second),
            _ => continue,
        };
        sounds[at - 1] = Consonant(first);
        sounds[at] = Consonant(second);
    }
    sounds.retain(|sound| *sound != Consonant(""));
}

/// Northern languages write vowels that they do not say: कमल is Kamal, and कमला is Kamla.
fn drop_silent_vowels(sounds: &mut Vec<Sound>, script: Script) {
    let (at_end, within) = match script {
        Script::Devanagari | Script::Gurmukhi | Script::Gujarati => (true, true),
        Script::Bengali | Script::Odia => (true, false),
        _ => (false, false),
    };
    // Mitra, Aditya and Krishna cannot be said without their last vowel.
    let needed = matches!(
        sounds.as_slice(),
        [.., Consonant(_), Consonant("r" | "y" | "v" | "n"), Inherent]
    );
    if at_end && !needed {
        sounds.pop_if(|last| *last == Inherent);
    }
    if within {
        for at in (2..sounds.len()).rev() {
            if let [
                Vowel(_) | Inherent,
                Consonant(_),
                Inherent,
                Consonant(next),
                Vowel(_) | Inherent,
                ..,
            ] = sounds[at - 2..]
                && next != "y"
            {
                sounds.remove(at);
            }
        }
    }
}

fn nasal(next: Option<&Sound>, script: Script) -> &'static str {
    match (script, next) {
        (_, Some(Consonant("p" | "ph" | "b" | "bh" | "m"))) => "m",
        (
            Script::Telugu | Script::Kannada | Script::Malayalam,
            None | Some(Consonant("s" | "sh" | "h" | "v" | "y" | "l")),
        ) => "m",
        _ => "n",
    }
}
