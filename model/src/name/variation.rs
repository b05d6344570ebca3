//! How one writing of a name differs from another, in the terms that tell a correction from a twin.

use std::ops::Range;

use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

use super::align::{self, Pair};
use super::script::Script;
use super::{Likeness, Name, Word, distance, likeness, slip, vocabulary};

/// From the most alike to the least.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Variation {
    /// They differ only in spelling, word order, titles or spaces.
    Same,
    /// A typo that makes no other name, or a middle name or surname added, dropped or cut short.
    Corrected,
    /// The given name is only an initial in one of them.
    Initial,
    /// The given names are near, as a typo's are and as twins' often are.
    Rhyming,
    /// The same given name with another surname.
    OtherSurname,
    Different,
}

/// How strongly two words pair. Each value also says why they do.
const SAME: f32 = 1.0;
const SLIP: f32 = 0.9;
const INITIAL: f32 = 0.5;
const NEAR: f32 = 0.3;

/// No placeholder has more bytes.
const LONGEST_PLACEHOLDER: usize = 32;

/// Whether the text only stands in for a name, as "-do-", "Late" and "N.A." do.
pub fn is_placeholder(text: &str) -> bool {
    if text.len() > LONGEST_PLACEHOLDER {
        return false;
    }
    let mut letters = String::with_capacity(text.len());
    if text.is_ascii() {
        let kept = text.chars().filter(char::is_ascii_alphanumeric);
        letters.extend(kept.map(|c| c.to_ascii_lowercase()));
    } else {
        let kept = text
            .nfc()
            .filter(|&c| c.is_alphanumeric() || is_combining_mark(c));
        letters.extend(kept.flat_map(char::to_lowercase));
    }
    letters.bytes().all(|c| c == b'0') || vocabulary::is_placeholder(&letters)
}

/// Whether `given` is `stored` with words dropped, abbreviated or cut to their initials.
pub fn is_shortened(given: &str, stored: &str) -> bool {
    if given == stored || is_placeholder(stored) {
        return false;
    }
    let given = Name::new(given);
    let stored = Name::new(stored);
    let is_abbreviated = |short: &Word, full: &Word| {
        let latin = short.script() == Script::Latin && full.script() == Script::Latin;
        latin
            && short.spelling() == full.spelling()
            && 2 * short.plain().len() <= full.plain().len()
    };
    if given.likeness(&stored) == Likeness::Same {
        let mut words = given.words().iter();
        return words.any(|short| {
            stored
                .words()
                .iter()
                .any(|full| is_abbreviated(short, full))
        });
    }
    let whole = stored.words();
    given.readings().iter().any(|part| {
        align::pairs(part, whole, strength).is_some_and(|pairs| {
            let kept: usize = pairs.iter().map(|pair| pair.theirs.len()).sum();
            let is_cut = |pair: &Pair| {
                part[pair.ours.start].is_initial() && whole[pair.theirs.start].is_full()
            };
            pairs.iter().all(|pair| pair.strength != NEAR)
                && (kept < whole.len() || pairs.iter().any(is_cut))
        })
    })
}

/// `is_family` says whether a word is in a parent's name.
pub(super) fn between(a: &Name, b: &Name, is_family: &dyn Fn(&Word) -> bool) -> Variation {
    if likeness::is_same(a, b) {
        return Variation::Same;
    }
    if !likeness::numbers(a).eq(likeness::numbers(b)) {
        return Variation::Different;
    }
    let theirs = b.readings();
    let mut best = None;
    for ours in a.readings() {
        for theirs in &theirs {
            let found = [
                within(&ours, theirs, is_family),
                within(theirs, &ours, is_family),
            ];
            best = found.into_iter().chain([best]).flatten().min();
        }
    }
    best.unwrap_or_else(|| unpaired(a.words(), b.words()))
}

fn strength(a: &Word, b: &Word) -> f32 {
    if !a.is_full() || !b.is_full() {
        let fits = a.spelling() == b.spelling() || a.shares_initial(b);
        if fits { INITIAL } else { 0.0 }
    } else if a.spelling() == b.spelling() {
        SAME
    } else if slip::is_slip(a, b) {
        SLIP
    } else if slip::is_near(a, b) {
        NEAR
    } else {
        0.0
    }
}

/// The position of the given name: the first full word that is not a prefix such as Mohammad.
fn given_name(words: &[Word]) -> Option<usize> {
    let is_own = |word: &Word| word.is_full() && !vocabulary::is_prefix(word);
    let own = words.iter().position(is_own);
    // In "Mohammad A." it is the initial.
    own.or_else(|| words.iter().rposition(|word| !word.is_number()))
}

/// `None` unless each word of `part` has its own match in `whole`.
fn within(part: &[Word], whole: &[Word], is_family: &dyn Fn(&Word) -> bool) -> Option<Variation> {
    let pairs = align::pairs(part, whole, strength)?;
    if pairs.iter().all(|pair| pair.strength == INITIAL) {
        return None;
    }
    let is_shared = |word: &Word| {
        vocabulary::is_surname(word) || vocabulary::is_prefix(word) || is_family(word)
    };
    let is_given = |words: &[Word], span: &Range<usize>| {
        given_name(words).is_some_and(|given| span.contains(&given))
    };
    let mut variation = Variation::Corrected;
    let mut cut = [false; 2];
    for pair in &pairs {
        let sides = [(part, &pair.ours), (whole, &pair.theirs)];
        if pair.strength == NEAR {
            let in_surname = sides
                .iter()
                .any(|(words, span)| !is_given(words, span) && is_shared(&words[span.start]));
            if !in_surname
                || !distance::is_one_typo(&part[pair.ours.start], &whole[pair.theirs.start])
            {
                variation = variation.max(Variation::Rhyming);
            }
        } else if pair.strength == INITIAL {
            for (side, (words, span)) in sides.into_iter().enumerate() {
                if words[span.start].is_full() {
                    cut[side] = true;
                    if is_given(words, span) {
                        variation = variation.max(Variation::Initial);
                    }
                }
            }
        }
    }
    let given_is_dropped = given_name(whole).is_some_and(|given| {
        whole[given].is_full()
            && !is_shared(&whole[given])
            && pairs.iter().all(|pair| !pair.theirs.contains(&given))
    });
    // In "Ram Kumar R" and "Raj Kumar R", each given name would pair with the other's initial.
    if given_is_dropped || cut == [true; 2] {
        variation = variation.max(Variation::Rhyming);
    }
    Some(variation)
}

/// For names that each have a word that the other lacks.
fn unpaired(a: &[Word], b: &[Word]) -> Variation {
    let initials = |words: &[Word]| words.iter().filter(|word| word.is_initial()).count();
    let run_together = |words: &[Word]| words.iter().map(Word::plain).collect::<String>();
    let is_split_otherwise = a.len() != b.len() && (initials(a) == 0 || initials(b) == 0);
    if is_split_otherwise && strsim::osa_distance(&run_together(a), &run_together(b)) <= 1 {
        return Variation::Rhyming;
    }
    let has_own_initial = |ours: &[Word], theirs: &[Word]| {
        let mut initials = ours.iter().filter(|word| word.is_initial());
        initials.any(|initial| {
            !theirs
                .iter()
                .any(|word| word.is_initial() && initial.shares_initial(word))
        })
    };
    let given = given_name(a).zip(given_name(b));
    let same_given = given.is_some_and(|(ours, theirs)| {
        strength(&a[ours], &b[theirs]) >= SLIP && !vocabulary::is_surname(&a[ours])
    });
    if same_given && !has_own_initial(a, b) && !has_own_initial(b, a) {
        Variation::OtherSurname
    } else {
        Variation::Different
    }
}
