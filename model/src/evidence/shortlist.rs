//! The few people of a school who are worth comparing with a row, however large the school is.

use std::cmp::Reverse;

use chrono::NaiveDate;

use super::birth;

/// A row is compared with no more people than this.
const LONGEST: usize = 12;

/// No more are looked at for one birth date or one spelling.
const MAX_WITH_ONE_KEY: usize = 500;

struct Entry<T> {
    born: NaiveDate,
    letters: u32,
    spelling: Box<str>,
    id: T,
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
        let entry = |(id, spelling, born): (T, &str, NaiveDate)| Entry {
            born,
            letters: letters(spelling),
            spelling: spelling.into(),
            id,
        };
        let mut by_birth = Vec::from_iter(people.into_iter().map(entry));
        by_birth.sort_by(|a, b| (a.born, &a.spelling).cmp(&(b.born, &b.spelling)));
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
        for entry in born.into_iter().flat_map(|born| self.born_on(born)) {
            if lacking(entry) <= 2 || shared_words(entry) > 0 {
                found.push((1 + lacking(entry), entry));
            }
        }
        for slip in born.into_iter().flat_map(birth::slips) {
            let alike = self.born_on(slip).filter(|entry| lacking(entry) <= 1);
            found.extend(alike.map(|entry| (3 + lacking(entry), entry)));
        }
        found.sort_by_cached_key(|(distance, entry)| {
            (
                *distance,
                Reverse(shared_words(entry)),
                (ours ^ entry.letters).count_ones(),
            )
        });
        let mut ids = Vec::new();
        for (_, entry) in found {
            if ids.len() < LONGEST && !ids.contains(&entry.id) {
                ids.push(entry.id);
            }
        }
        ids
    }

    fn born_on(&self, date: NaiveDate) -> impl Iterator<Item = &Entry<T>> {
        let start = self.by_birth.partition_point(|entry| entry.born < date);
        let entries = self.by_birth[start..].iter().take(MAX_WITH_ONE_KEY);
        entries.take_while(move |entry| entry.born == date)
    }

    fn with_spelling(&self, spelling: &str) -> impl Iterator<Item = &Entry<T>> {
        let entry = |position: &u32| &self.by_birth[*position as usize];
        let start = self
            .by_spelling
            .partition_point(|position| *entry(position).spelling < *spelling);
        let entries = self.by_spelling[start..]
            .iter()
            .take(MAX_WITH_ONE_KEY)
            .map(entry);
        entries.take_while(move |entry| *entry.spelling == *spelling)
    }
}
