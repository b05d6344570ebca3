//! Whether two names can belong to one person.

use super::distance::{self, TYPO};
use super::script::Script;
use super::{Name, Word, align};

/// How alike two names are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Likeness {
    /// They differ only in spelling, word order, titles or spaces.
    Same,
    /// Plausibly one person, given that something else already links them.
    Close,
    /// Not to be taken for one person.
    Different,
}

/// Below this length one letter makes another name (Amar, Amir) as often as a typo.
const SHORTEST_WITH_TYPO: usize = 5;

/// Below this length a final vowel makes another name (Kamal, Kamala). In a longer name it is only
/// a regional variant (Narayan, Narayana).
const SHORTEST_WITH_LOOSE_ENDING: usize = 7;

const FULL_MATCH: f32 = 1.0;
const INITIAL_MATCH: f32 = 0.5;

pub(super) fn between(a: &Name, b: &Name) -> Likeness {
    if is_same(a, b) {
        Likeness::Same
    } else if in_some_reading(a, b, is_within) {
        Likeness::Close
    } else {
        Likeness::Different
    }
}

pub(super) fn is_same(a: &Name, b: &Name) -> bool {
    a.spelling() == b.spelling() || in_some_reading(a, b, is_same_but_for_spaces)
}

/// Whether the names' numbers agree, and `test` holds in one direction or the other.
fn in_some_reading(a: &Name, b: &Name, test: fn(&[Word], &[Word]) -> bool) -> bool {
    let theirs = b.readings();
    let holds = |ours: &[Word]| theirs.iter().any(|b| test(ours, b) || test(b, ours));
    numbers(a).eq(numbers(b)) && a.readings().iter().any(|ours| holds(ours))
}

pub(super) fn numbers(name: &Name) -> impl Iterator<Item = &str> {
    name.words()
        .iter()
        .filter(|word| word.is_number())
        .map(Word::plain)
}

fn is_same_but_for_spaces(a: &[Word], b: &[Word]) -> bool {
    let run_together =
        |words: &[Word], form: fn(&Word) -> &str| words.iter().map(form).collect::<String>();
    // An initial is no part of the next word: "A. Nita" is not Anita, nor "Kamal A." Kamala.
    let initials = |words: &[Word]| words.iter().filter(|word| word.is_initial()).count();
    if initials(a) != initials(b) {
        return false;
    }
    let same_spelling = |a: &Word, b: &Word| f32::from(a.spelling() == b.spelling());
    run_together(a, Word::plain) == run_together(b, Word::plain)
        || run_together(a, Word::spelling) == run_together(b, Word::spelling)
        || align::pairs(a, b, same_spelling).is_some_and(|pairs| {
            pairs.iter().map(|pair| pair.theirs.len()).sum::<usize>() == b.len()
        })
}

/// Whether every word of `part` is in `whole`, and at least one as more than an initial.
fn is_within(part: &[Word], whole: &[Word]) -> bool {
    let strength = |a: &Word, b: &Word| {
        if a.is_full() && b.is_full() {
            if is_same_word(a, b) { FULL_MATCH } else { 0.0 }
        } else if a.spelling() == b.spelling() || a.shares_initial(b) {
            INITIAL_MATCH
        } else {
            0.0
        }
    };
    align::pairs(part, whole, strength)
        .is_some_and(|pairs| pairs.iter().any(|pair| pair.strength == FULL_MATCH))
}

pub(super) fn is_same_word(a: &Word, b: &Word) -> bool {
    if a.spelling() == b.spelling() {
        return true;
    }
    if !a.starts_like(b) {
        return false;
    }
    let length = |word: &Word| word.spelling().chars().count();
    let shorter = length(a).min(length(b));
    let one_script = a.script() == b.script();
    if shorter < SHORTEST_WITH_LOOSE_ENDING && differs_in_ending(a, b) {
        return false;
    }
    a.key() == b.key()
        || !one_script && is_transliteration(a, b, shorter)
        || shorter >= SHORTEST_WITH_TYPO
            && distance::is_one_typo(a, b)
            && !is_other_short_name(a, b)
}

/// In a five-letter word a changed letter makes another name (Karan, Kiran), unless it is the short
/// vowel that is spelt both a and e (Varma, Verma).
fn is_other_short_name(a: &Word, b: &Word) -> bool {
    let changed: Vec<_> = a
        .spelling()
        .chars()
        .zip(b.spelling().chars())
        .filter(|(a, b)| a != b)
        .collect();
    a.length() == SHORTEST_WITH_TYPO
        && b.length() == SHORTEST_WITH_TYPO
        && matches!(changed[..], [pair] if !matches!(pair, ('a', 'e') | ('e', 'a')))
}

/// Whether one ends in a vowel and the other does not, where both scripts show it.
fn differs_in_ending(a: &Word, b: &Word) -> bool {
    let open = |word: &Word| word.spelling().ends_with(['a', 'i']);
    let (open, closed) = match (open(a), open(b)) {
        (true, false) => (a, b),
        (false, true) => (b, a),
        _ => return false,
    };
    // शिव is Shiv or Shiva, but कमला is never Kamal.
    let unwritten =
        closed.script().is_indic() && !open.script().is_indic() && open.spelling().ends_with('a');
    !unwritten
}

fn is_transliteration(a: &Word, b: &Word, shorter: usize) -> bool {
    let loose = |word: &Word| matches!(word.script(), Script::Tamil | Script::Urdu);
    let allowed = match shorter {
        SHORTEST_WITH_LOOSE_ENDING.. => TYPO * 3 / 2,
        SHORTEST_WITH_TYPO.. if !is_other_short_name(a, b) => TYPO,
        _ if loose(a) || loose(b) => TYPO / 2,
        _ => TYPO / 3,
    };
    distance::between(a, b) <= allowed
}
