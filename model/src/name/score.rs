//! Ranking the candidates that a search has fetched.

use super::distance::{self, TYPO};
use super::near::SHORTEST_WITH_TYPO;
use super::{Name, Word, align};

const SAME_SPELLING: f32 = 0.94;
const SIMILAR: f32 = 0.9;
const SAME_INITIAL: f32 = 0.55;

/// Factors applied to a score for each way in which the whole names differ. The losses are
/// small, so that a name with an extra word outranks a name with a different word.
const NOT_AS_WRITTEN: f32 = 0.99;
const OUT_OF_ORDER: f32 = 0.98;
const EACH_JOIN: f32 = 0.97;
const EACH_EXTRA_WORD: f32 = 0.93;

pub(super) fn of(query: &Name, candidate: &Name) -> f32 {
    if query.written.is_empty() {
        return 0.0;
    }
    if query
        .written
        .iter()
        .map(Word::plain)
        .eq(candidate.written.iter().map(Word::plain))
    {
        return 1.0;
    }
    let theirs = candidate.readings();
    let best = |ours: &[Word]| {
        theirs
            .iter()
            .map(|theirs| of_words(ours, theirs))
            .fold(0.0, f32::max)
    };
    query
        .readings()
        .iter()
        .map(|ours| best(ours))
        .fold(0.0, f32::max)
        * NOT_AS_WRITTEN
}

fn of_words(query: &[Word], candidate: &[Word]) -> f32 {
    let Some(pairs) = align::pairs(query, candidate, of_word) else {
        return 0.0;
    };
    let matched: usize = pairs.iter().map(|pair| pair.theirs.len()).sum();
    let joins = query.len() + matched - 2 * pairs.len();
    let in_order = pairs.is_sorted_by_key(|pair| pair.theirs.start);
    let mean = pairs.iter().map(|pair| pair.strength).sum::<f32>() / pairs.len() as f32;
    let weakest = pairs.iter().map(|pair| pair.strength).fold(1.0, f32::min);
    // The weakest word counts for half, so that a shared surname cannot carry a wrong given name.
    (mean + weakest) / 2.0
        * EACH_JOIN.powi(joins as i32)
        * EACH_EXTRA_WORD.powi((candidate.len() - matched) as i32)
        * if in_order { 1.0 } else { OUT_OF_ORDER }
}

fn of_word(query: &Word, candidate: &Word) -> f32 {
    if query.plain() == candidate.plain() {
        1.0
    } else if query.spelling() == candidate.spelling() {
        SAME_SPELLING
    } else if query.is_number() || candidate.is_number() {
        0.0
    } else if query.shares_initial(candidate) {
        // A typed initial is a good match for a word. A typed word is a weak match for an initial.
        if query.is_initial() {
            SIMILAR - 0.1
        } else {
            SAME_INITIAL
        }
    } else if query.is_full() && candidate.is_full() {
        by_sound(query, candidate)
    } else {
        0.0
    }
}

fn by_sound(query: &Word, candidate: &Word) -> f32 {
    let longer = query.length().max(candidate.length());
    let mut allowed = match longer {
        ..SHORTEST_WITH_TYPO => TYPO / 2,
        SHORTEST_WITH_TYPO..7 => TYPO,
        _ => TYPO * 3 / 2,
    };
    // Transliteration adds differences of its own.
    if query.script() != candidate.script() {
        allowed += TYPO * 2 / 5;
    }
    let mut cost = distance::between(query, candidate);
    if cost > TYPO && longer >= SHORTEST_WITH_TYPO && distance::is_one_typo(query, candidate) {
        cost = TYPO;
    }
    if cost > allowed && query.key() != candidate.key() {
        return 0.0;
    }
    // An edit says less about a long word than about a short one.
    let typos = cost.min(allowed) as f32 / TYPO as f32;
    SIMILAR - typos * (0.15 + 0.5 / longer as f32)
}
