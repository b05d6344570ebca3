//! Pairing the words of one name with those of another, in any order.

use std::borrow::Cow;
use std::ops::Range;

use super::Word;

/// A word of one name with its match in the other. Either side may be two words run together.
#[derive(Clone)]
pub(super) struct Pair {
    pub(super) ours: Range<usize>,
    pub(super) theirs: Range<usize>,
    pub(super) strength: f32,
}

/// Pairing never tries more choices than this, whatever a query repeats.
const MAX_TRIES: usize = 2_000;

/// Gives each of `ours` its own match among `theirs`, preferring the strongest, or `None` if that
/// cannot be done. `strength` is 0 for words that do not match. The pairs are in our order.
pub(super) fn pairs(
    ours: &[Word],
    theirs: &[Word],
    strength: impl Fn(&Word, &Word) -> f32,
) -> Option<Vec<Pair>> {
    let their_units = units(theirs);
    let mut choices = Vec::new();
    for (our_span, our_word) in units(ours) {
        for (their_span, their_word) in &their_units {
            let joins = our_span.len() + their_span.len() - 2;
            // A join must sound the same, or any short word could pass as a typo in a long one.
            if joins > 1 || joins == 1 && !joins_up(&our_word, their_word) {
                continue;
            }
            let strength = strength(&our_word, their_word);
            if strength > 0.0 {
                choices.push(Pair {
                    ours: our_span.clone(),
                    theirs: their_span.clone(),
                    strength,
                });
            }
        }
    }
    choices.sort_by(|a, b| b.strength.total_cmp(&a.strength));

    let mut chosen = Vec::new();
    let mut tries = MAX_TRIES;
    choose(&choices, ours.len(), &mut chosen, &mut tries)
        .then(|| chosen.into_iter().cloned().collect())
}

fn joins_up(a: &Word, b: &Word) -> bool {
    a.is_full() && b.is_full() && a.key() == b.key()
}

/// Each word alone, then each two neighbours joined.
fn units(words: &[Word]) -> Vec<(Range<usize>, Cow<'_, Word>)> {
    let single = words
        .iter()
        .enumerate()
        .map(|(at, word)| (at..at + 1, Cow::Borrowed(word)));
    let joined = words
        .windows(2)
        .enumerate()
        .filter_map(|(at, two)| Some((at..at + 2, Cow::Owned(two[0].joined(&two[1])?))));
    single.chain(joined).collect()
}

/// Backtracks, because in "R Ram" against "Ram Raj" the initial must not take Ram.
fn choose<'a>(
    choices: &'a [Pair],
    words: usize,
    chosen: &mut Vec<&'a Pair>,
    tries: &mut usize,
) -> bool {
    let next = chosen.last().map_or(0, |pair| pair.ours.end);
    if next == words {
        return true;
    }
    for choice in choices.iter().filter(|choice| choice.ours.start == next) {
        let overlaps = |pair: &&Pair| {
            pair.theirs.start < choice.theirs.end && choice.theirs.start < pair.theirs.end
        };
        if *tries == 0 || chosen.iter().any(overlaps) {
            continue;
        }
        *tries -= 1;
        chosen.push(choice);
        if choose(choices, words, chosen, tries) {
            return true;
        }
        chosen.pop();
    }
    false
}
