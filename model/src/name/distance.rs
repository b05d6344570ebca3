//! How far apart two words sound: an edit distance in which the usual variations are cheap.
//!
//! `strsim` has no weights, and without them Kamla is as far from Kamala as from Kamya.

use super::Word;
use super::script::Script;
use super::sound::{in_tamil, is_vowel};

/// The cost of an edit that no habit of spelling explains.
pub(super) const TYPO: u32 = 100;

const SWAP: u32 = 80;

/// The cost of turning one word's spelling into the other's. It is the same in both directions.
pub(super) fn between(a: &Word, b: &Word) -> u32 {
    if a.script() == Script::Other || b.script() == Script::Other {
        return TYPO * strsim::osa_distance(a.spelling(), b.spelling()) as u32;
    }
    let across = |script| (a.script() == script) != (b.script() == script);
    let costs = Costs {
        tamil: across(Script::Tamil),
        urdu: across(Script::Urdu),
        eastern: across(Script::Bengali) || across(Script::Odia),
    };
    costs.cheapest(a.spelling().as_bytes(), b.spelling().as_bytes())
}

/// Whether the two, as written or as spelt, are at most one typo apart.
pub(super) fn is_one_typo(a: &Word, b: &Word) -> bool {
    let within_one =
        |a: &str, b: &str| a.len().abs_diff(b.len()) <= 4 && strsim::osa_distance(a, b) <= 1;
    within_one(a.spelling(), b.spelling()) || within_one(a.plain(), b.plain())
}

/// Says whether just one of the two words is in a script that leaves some sounds unwritten.
struct Costs {
    tamil: bool,
    urdu: bool,
    /// Bengali, Assamese or Odia, whose unwritten vowel is spelt a or o.
    eastern: bool,
}

impl Costs {
    fn cheapest(&self, a: &[u8], b: &[u8]) -> u32 {
        let width = b.len() + 1;
        let mut table = vec![0; (a.len() + 1) * width];
        for j in 0..b.len() {
            table[j + 1] = table[j] + self.extra(b, j);
        }
        for i in 0..a.len() {
            let above = i * width;
            let row = (i + 1) * width;
            let extra = self.extra(a, i);
            table[row] = table[above] + extra;
            for j in 0..b.len() {
                let mut cost = (table[above + j] + self.change(a[i], b[j]))
                    .min(table[above + j + 1] + extra)
                    .min(table[row + j] + self.extra(b, j));
                if i > 0 && j > 0 && a[i] == b[j - 1] && a[i - 1] == b[j] {
                    cost = cost.min(table[above - width + j - 1] + SWAP);
                }
                table[row + j + 1] = cost;
            }
        }
        table[table.len() - 1]
    }

    /// The cost of a letter that only one of the words has.
    fn extra(&self, word: &[u8], at: usize) -> u32 {
        let Some(&before) = word[..at].last() else {
            return TYPO;
        };
        match word[at] {
            letter if self.urdu && is_vowel(letter) => 10,
            b'h' if !is_vowel(before) && self.tamil => 5,
            b'h' if !is_vowel(before) => 20,
            b'a' if at + 1 == word.len() => 35,
            b'a' => 25,
            b'i' if self.tamil && word.get(at + 1) == Some(&b'r') => 25,
            b'y' => 45,
            b'h' => 60,
            letter if is_vowel(letter) => 60,
            _ => TYPO,
        }
    }

    fn change(&self, a: u8, b: u8) -> u32 {
        match (a.min(b), a.max(b)) {
            _ if a == b => 0,
            _ if self.tamil && in_tamil(a) == in_tamil(b) => 5,
            (b'o' | b'u', b'v') if self.urdu => 15,
            _ if self.urdu && is_vowel(a) && is_vowel(b) => 25,
            (b'a', b'o') | (b'b', b'v') if self.eastern => 15,
            (b'i', b'y') | (b'j', b'z') => 20,
            (b'e', b'i') | (b'o', b'u') | (b'b', b'v') => 30,
            (b'e', b'y') | (b'f', b'p') | (b'o' | b'u', b'v') | (b's', b'z') => 50,
            (b'm', b'n') | (b'j', b'y') | (b'l', b'z') => 60,
            _ if is_vowel(a) && is_vowel(b) => 65,
            (b'd', b'r') => 75,
            _ if in_tamil(a) == in_tamil(b) => 75,
            _ => TYPO,
        }
    }
}
