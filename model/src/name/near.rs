//! The keys that lie next to a query word's own, so that an exact index can find inexact matches.

use std::collections::HashSet;

use super::script::Script;
use super::{Word, sound};

const MOST_KEYS: usize = 200;

/// Shorter words are mostly one letter away from other names, not from their own typos.
pub(super) const SHORTEST_WITH_TYPO: usize = 4;

/// The letters of keys, commonest first, so that a long word's list loses only the rarest.
const KEY_LETTERS: &str = "iunrstmlbkdjpghycf";

/// Runs of a key that are spelt either way.
const ALTERNATIVES: [(&str, &str); 12] = [
    ("ri", "ru"),  // Amrita, Amruta
    ("ri", "ir"),  // Krishna, Kirshna; Nritya, Nirtya
    ("gi", "jn"),  // Gyan, Jnan
    ("gi", "dni"), // Gyaneshwar, Dnyaneshwar
    ("ks", "k"),   // Lakshmi, Lakhmi
    ("ks", "c"),   // Lakshmi, Lachmi
    ("ng", "n"),   // Sudhangshu, Sudhanshu
    ("y", "i"),    // Vaishali, Veshali
    ("y", "j"),    // Yamuna, Jamuna
    ("b", "u"),    // Madhav, Madhau
    ("m", "n"),    // Hamsa, Hansa
    ("f", "p"),    // Phool, Pool
];

pub(super) fn keys(word: &Word) -> Vec<String> {
    if !word.is_full() || word.script() == Script::Other {
        return Vec::new();
    }
    let (key, spelling) = (word.key(), word.spelling());
    let mistypable = word.plain().chars().count().max(spelling.len()) >= SHORTEST_WITH_TYPO;
    let letters = if mistypable { KEY_LETTERS } else { "iu" };
    let slips = mistypable.then(|| {
        let of_spelling = dropped_or_swapped(spelling).map(|slip| sound::key(&slip));
        dropped_or_swapped(key).chain(of_spelling)
    });

    let mut seen = HashSet::from([key.to_owned(), String::new()]);
    across_scripts(word)
        .into_iter()
        .chain(alternatives(key))
        .chain(slips.into_iter().flatten())
        .chain([format!("a{key}"), format!("a{}", &key[1..])])
        .chain(letters.chars().flat_map(|letter| with_letter(key, letter)))
        .filter(|near| is_possible(near) && seen.insert(near.clone()))
        .take(MOST_KEYS)
        .collect()
}

/// Tamil and Urdu leave out what other scripts write, often in several places of one word.
fn across_scripts(word: &Word) -> Vec<String> {
    let key = word.key();
    match word.script() {
        Script::Tamil => {
            let voiced = combinations(key, 64, |_, letter| match letter {
                'k' => &["g"],
                't' => &["d"],
                'p' => &["b"],
                's' => &["c"],
                _ => &[],
            });
            // Tamil puts a vowel before or inside a foreign cluster: இராமன், பிரியா.
            let unpadded = |key: &String| Some(key.replacen("ir", "r", 1)).filter(|new| new != key);
            let unpadded: Vec<String> = voiced.iter().filter_map(unpadded).collect();
            [voiced, unpadded].concat()
        }
        Script::Urdu => with_short_vowels(key),
        _ => {
            let mut keys = combinations(key, 16, |at, letter| match letter {
                'i' | 'u' if at == 0 => &["a"],
                'i' | 'u' => &[""],
                'y' if at > 0 => &["i"],
                _ => &[],
            });
            let tamil = as_tamil(word.spelling());
            keys.extend([tamil.replacen("pr", "pir", 1), tamil]);
            keys.reverse();
            keys
        }
    }
}

fn as_tamil(spelling: &str) -> String {
    let unvoiced = |letter| char::from(sound::in_tamil(letter));
    let tamil: String = spelling.bytes().map(unvoiced).collect();
    sound::key(&tamil.replace("nk", "ng"))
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

/// Up to `most` ways to write the key, where each letter stays or becomes one of its `others`.
fn combinations(
    key: &str,
    most: usize,
    others: impl Fn(usize, char) -> &'static [&'static str],
) -> Vec<String> {
    let mut keys = vec![String::new()];
    for (at, letter) in key.char_indices() {
        let changed: Vec<String> = others(at, letter)
            .iter()
            .flat_map(|other| keys.iter().map(move |head| format!("{head}{other}")))
            .collect();
        keys.iter_mut().for_each(|head| head.push(letter));
        keys.extend(changed);
        keys.truncate(most);
    }
    keys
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

/// No word has a key like these, so they would only use up the allowance.
fn is_possible(key: &str) -> bool {
    let impossible = |pair: &[u8]| matches!(pair, [_, b'a'] | [b'i' | b'y', b'i'] | [b'u', b'u']);
    !key.as_bytes().windows(2).any(impossible)
}
