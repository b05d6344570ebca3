//! The keys that are close to a query word's key, so that an exact index can find inexact matches.

use std::collections::HashSet;

use super::script::Script;
use super::{Word, sound};

const MAX_KEYS: usize = 200;

/// In a shorter word, a changed letter is more often another name than a typo.
pub(super) const SHORTEST_WITH_TYPO: usize = 4;

/// The letters of keys, commonest first, so that a long word's list loses only the rarest.
const KEY_LETTERS: &str = "iunrstmlbkdjpghycf";

/// Runs of a key that are spelt either way.
const ALTERNATIVES: [(&str, &str); 12] = [
    ("ri", "ru"),  // Amrita, Amruta
    ("ri", "iru"), // Krishnan, Kirushnan
    ("gi", "jn"),  // Pragya, Prajna
    ("gi", "gn"),  // Jigyesh, Jignesh
    ("ks", "c"),   // Lakshmi, Lachmi
    ("ng", "n"),   // Sudhangshu, Sudhanshu
    ("hm", "m"),   // Subrahmanyam, Subramanyam
    ("y", "i"),    // Vaishali, Veshali
    ("y", "j"),    // Yamuna, Jamuna
    ("b", "u"),    // Keshav, Keshao
    ("m", "n"),    // Hamsa, Hansa
    ("f", "p"),    // Latif, Latip
];

pub(super) fn keys(word: &Word) -> Vec<String> {
    if !word.is_full() || word.script() == Script::Other {
        return Vec::new();
    }
    let key = word.key();
    let typed = if word.plain().is_ascii() {
        word.plain()
    } else {
        word.spelling()
    };
    let mistypable = word.length() >= SHORTEST_WITH_TYPO;
    // Even a short word may be spelt with another vowel or a silent h.
    let letters = if mistypable { KEY_LETTERS } else { "iuh" };
    // One slip can change several letters of a key (Deepak, Dxepak), so the word is edited too.
    let slips = mistypable.then(|| {
        dropped_or_swapped(key).chain(dropped_or_swapped(typed).map(|slip| sound::key(&slip)))
    });
    let edits = letters.chars().flat_map(|letter| {
        let parted = with_vowels_parted(typed, letter).map(|form| sound::key(&form));
        with_letter(key, letter).chain(parted)
    });

    let mut seen = HashSet::from([key.to_owned(), String::new()]);
    across_scripts(word)
        .into_iter()
        .chain(alternatives(key))
        .chain(slips.into_iter().flatten())
        .chain([format!("a{key}"), format!("a{}", &key[1..])])
        .chain(edits)
        .filter(|near| is_possible(near) && seen.insert(near.clone()))
        .take(MAX_KEYS)
        .collect()
}

/// Some scripts omit sounds that others write, often several in one word. A query in such a script
/// tries every way to restore them. A query in any other only tries the form without them.
fn across_scripts(word: &Word) -> Vec<String> {
    let key = word.key();
    let spelling = word.spelling();
    let mut keys = match word.script() {
        Script::Tamil => return from_tamil(key),
        Script::Urdu => return with_short_vowels(key),
        Script::Bengali | Script::Odia => {
            let rounded = combinations(spelling, 16, |_, letter| (letter == 'a').then_some("o"));
            rounded.iter().map(|form| sound::key(form)).collect()
        }
        _ => vec![sound::key(&spelling.replace('o', "a"))],
    };
    keys.extend(as_tamil(spelling));
    keys.extend(as_urdu(key));
    keys
}

fn from_tamil(key: &str) -> Vec<String> {
    // Tamil puts a vowel before or inside a cluster with r: இராமன், பிரியா.
    let unpadded = [key.to_owned(), key.replace("ir", "r")];
    let voiced = |_, letter| match letter {
        'k' => Some("g"),
        't' => Some("d"),
        'p' => Some("b"),
        's' => Some("c"),
        _ => None,
    };
    unpadded
        .iter()
        .flat_map(|key| combinations(key, 32, voiced))
        .collect()
}

fn as_tamil(spelling: &str) -> [String; 2] {
    let unvoiced = |letter| char::from(sound::in_tamil(letter));
    let tamil: String = spelling.bytes().map(unvoiced).collect();
    let tamil = tamil.replace("nk", "ng");
    let padded = tamil
        .replace("pr", "pir")
        .replace("tr", "tir")
        .replace("kr", "kir");
    [sound::key(&tamil), sound::key(&padded)]
}

fn as_urdu(key: &str) -> Vec<String> {
    combinations(key, 16, |at, letter| match (at, letter) {
        (0, 'i' | 'u') => Some("a"),
        (1.., 'i' | 'u') => Some(""),
        (1.., 'y') => Some("i"),
        _ => None,
    })
}

/// The key with one or two vowels put back.
fn with_short_vowels(key: &str) -> Vec<String> {
    let one_more = |key: &str| -> Vec<String> {
        let mut keys = Vec::new();
        for vowel in ['i', 'u'] {
            keys.extend(key.strip_prefix('a').map(|rest| format!("{vowel}{rest}")));
            let gaps = (1..key.len()).filter(|at| !key[at - 1..=*at].contains(['a', 'i', 'u']));
            keys.extend(gaps.map(|at| format!("{}{vowel}{}", &key[..at], &key[at..])));
        }
        keys
    };
    let mut once = one_more(key);
    once.extend(alternatives(key));
    let twice: Vec<String> = once
        .iter()
        .flat_map(|key| one_more(key))
        .take(120)
        .collect();
    [once, twice].concat()
}

/// Up to `most` ways to write a word, where each letter stays or becomes its `other`.
fn combinations(
    word: &str,
    most: usize,
    other: impl Fn(usize, char) -> Option<&'static str>,
) -> Vec<String> {
    let mut forms = vec![String::new()];
    for (at, letter) in word.char_indices() {
        let changed: Vec<String> = match other(at, letter) {
            Some(other) => forms.iter().map(|head| [head, other].concat()).collect(),
            None => Vec::new(),
        };
        forms.iter_mut().for_each(|head| head.push(letter));
        forms.extend(changed);
        forms.truncate(most);
    }
    forms
}

fn alternatives(key: &str) -> impl Iterator<Item = String> {
    let both_ways = ALTERNATIVES.into_iter().flat_map(|(a, b)| [(a, b), (b, a)]);
    both_ways.flat_map(move |(from, to)| {
        key.match_indices(from)
            .map(move |(at, _)| [&key[..at], to, &key[at + from.len()..]].concat())
    })
}

fn dropped_or_swapped(word: &str) -> impl Iterator<Item = String> {
    let dropped = (0..word.len()).map(|at| [&word[..at], &word[at + 1..]].concat());
    let swapped = (1..word.len()).map(|at| {
        [
            &word[..at - 1],
            &word[at..=at],
            &word[at - 1..at],
            &word[at + 1..],
        ]
        .concat()
    });
    dropped.chain(swapped)
}

/// The key with this letter put in, or put in place of another, at each position.
fn with_letter(key: &str, letter: char) -> impl Iterator<Item = String> {
    let edit = move |from: usize, to: usize| format!("{}{letter}{}", &key[..from], &key[to..]);
    let inserted = (0..=key.len()).map(move |at| edit(at, at));
    inserted.chain((0..key.len()).map(move |at| edit(at, at + 1)))
}

/// Two vowels left together by a dropped letter make one sound of the key: Sair for Samir.
fn with_vowels_parted(word: &str, letter: char) -> impl Iterator<Item = String> {
    let is_gap = |at: &usize| {
        matches!(
            word.as_bytes()[at - 1..=*at],
            [b'a' | b'i', b'i'] | [b'o', b'u']
        )
    };
    (1..word.len())
        .filter(is_gap)
        .map(move |at| format!("{}{letter}{}", &word[..at], &word[at..]))
}

/// No word has a key like these, so they would only count against [`MAX_KEYS`].
fn is_possible(key: &str) -> bool {
    let impossible = |pair: &[u8]| matches!(pair, [_, b'a'] | [b'i' | b'y', b'i'] | [b'u', b'u']);
    !key.as_bytes().windows(2).any(impossible)
}
