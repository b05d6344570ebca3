//! The few people of a school who are worth comparing with a row, however large the school is.

use std::cmp::Reverse;

use chrono::NaiveDate;
use smallvec::SmallVec;

use super::birth;
use super::sketch::{FEW, LetterPairs, best_of};

/// No more birth dates are looked at for one spelling.
const MAX_WITH_ONE_SPELLING: usize = 500;

/// No more names are looked at for one birth date: those next to the row's in alphabetical order.
const MAX_WITH_ONE_BIRTH: usize = 10_000;

/// How many names are kept of a birth date that very many have, such as 1 January.
const FROM_A_COMMON_DATE: usize = 6;

/// The people who have one name and birth date.
struct Entry<T> {
    born: NaiveDate,
    letters: u32,
    pairs: LetterPairs,
    spelling: Box<str>,
    ids: SmallVec<[T; 1]>,
}

/// People, found by birth date and by the [spelling](crate::name::Name::spelling) of their name.
pub struct Shortlist<T> {
    by_birth: Vec<Entry<T>>,
    /// Positions in `by_birth`, in order of spelling and then of birth.
    by_spelling: Vec<u32>,
}

/// One bit for each letter in the spelling: a typo or an added word changes few of them.
fn letters(spelling: &str) -> u32 {
    let letters = spelling.bytes().filter(|byte| *byte != b' ');
    letters.fold(0, |bits, byte| bits | 1 << (byte % 32))
}

impl<T: Copy + PartialEq> Shortlist<T> {
    pub fn new<'a>(people: impl IntoIterator<Item = (T, &'a str, NaiveDate)>) -> Self {
        let mut people = Vec::from_iter(people);
        people.sort_by_key(|&(_, spelling, born)| (born, spelling));
        let entry = |namesakes: &[(T, &str, NaiveDate)]| {
            let (_, spelling, born) = namesakes[0];
            Entry {
                born,
                letters: letters(spelling),
                pairs: LetterPairs::of(spelling),
                spelling: spelling.into(),
                ids: namesakes.iter().map(|person| person.0).collect(),
            }
        };
        let by_birth = Vec::from_iter(people.chunk_by(|a, b| (a.2, a.1) == (b.2, b.1)).map(entry));
        let mut by_spelling = Vec::from_iter(0..by_birth.len() as u32);
        by_spelling.sort_by_key(|&position| &by_birth[position as usize].spelling);
        Self {
            by_birth,
            by_spelling,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.by_birth.is_empty()
    }

    /// Those with this name, and those with a similar one who were born on this date or a slip away
    /// from it. The likeliest come first.
    pub fn near(&self, spelling: &str, born: Option<NaiveDate>) -> Vec<T> {
        let groups = self.near_groups(spelling, born, |_| true);
        groups.into_iter().flatten().take(FEW).copied().collect()
    }

    /// The same as groups of namesakes, each whole. Of a common birth date, only those who are
    /// `wanted` are considered.
    pub fn near_groups(
        &self,
        spelling: &str,
        born: Option<NaiveDate>,
        wanted: impl Fn(T) -> bool,
    ) -> Vec<&[T]> {
        if self.is_empty() {
            return Vec::new();
        }
        let ours = letters(spelling);
        let lacking = |entry: &Entry<T>| {
            let theirs = entry.letters;
            (ours & !theirs)
                .count_ones()
                .min((theirs & !ours).count_ones())
        };
        let shared_words = |entry: &Entry<T>| {
            let is_shared = |word: &&str| entry.spelling.split(' ').any(|theirs| theirs == *word);
            spelling.split(' ').filter(is_shared).count()
        };
        // Each with its distance, roughly in edits.
        let mut found: Vec<(u32, &Entry<T>)> = Vec::new();
        for entry in self.with_spelling(spelling) {
            let distance = born.map_or(0, |born| match birth::compare(born, entry.born) {
                birth::Match::Same | birth::Match::SameDefault => 0,
                birth::Match::Slip => 1,
                birth::Match::OnePart => 2,
                birth::Match::Different => 4,
            });
            found.push((distance, entry));
        }
        for entry in born
            .into_iter()
            .flat_map(|born| self.born_on(born, spelling, &wanted))
        {
            if lacking(entry) <= 2 || shared_words(entry) > 0 {
                found.push((1 + lacking(entry), entry));
            }
        }
        for slip in born.into_iter().flat_map(birth::slips) {
            let alike = self
                .born_on(slip, spelling, &wanted)
                .filter(|entry| lacking(entry) <= 1);
            found.extend(alike.map(|entry| (3 + lacking(entry), entry)));
        }
        found.sort_by_cached_key(|(distance, entry)| {
            (
                *distance,
                Reverse(shared_words(entry)),
                (ours ^ entry.letters).count_ones(),
            )
        });
        let mut groups: Vec<&[T]> = Vec::new();
        for (_, entry) in found {
            if groups.len() < FEW && groups.iter().all(|group| group[0] != entry.ids[0]) {
                groups.push(&entry.ids);
            }
        }
        groups
    }

    fn born_on(
        &self,
        date: NaiveDate,
        spelling: &str,
        wanted: impl Fn(T) -> bool,
    ) -> impl Iterator<Item = &Entry<T>> {
        let later = &self.by_birth[self.by_birth.partition_point(|entry| entry.born < date)..];
        let mut entries = &later[..later.partition_point(|entry| entry.born == date)];
        let mut closest = Vec::new();
        let all = entries;
        if all.len() > FEW {
            let own = all.partition_point(|entry| *entry.spelling < *spelling);
            let around = all
                .iter()
                .enumerate()
                .skip(own.saturating_sub(MAX_WITH_ONE_BIRTH / 2));
            let ours = LetterPairs::of(spelling);
            let ranked = around
                .take(MAX_WITH_ONE_BIRTH)
                .map(|(index, entry)| (ours.overlap(entry.pairs), index));
            closest = best_of(FROM_A_COMMON_DATE, ranked, |&index| {
                all[index].ids.iter().any(|&id| wanted(id))
            });
            entries = &[];
        }
        entries
            .iter()
            .chain(closest.into_iter().map(move |index| &all[index]))
    }

    fn with_spelling(&self, spelling: &str) -> impl Iterator<Item = &Entry<T>> {
        let entry = |position: &u32| &self.by_birth[*position as usize];
        let start = self
            .by_spelling
            .partition_point(|position| *entry(position).spelling < *spelling);
        let entries = self.by_spelling[start..]
            .iter()
            .take(MAX_WITH_ONE_SPELLING)
            .map(entry);
        entries.take_while(move |entry| *entry.spelling == *spelling)
    }
}
