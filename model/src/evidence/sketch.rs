//! Choosing whom to compare in full, when very many people share a name or a birth date.
//!
//! A sketch holds a person's details as a few numbers. Two are compared without reading any text.

use std::hash::{DefaultHasher, Hash, Hasher};

use chrono::NaiveDate;

use super::Person;
use crate::Gender;
use crate::name::{Name, is_placeholder};

/// Up to this many people with one key are all compared with a row. More are a crowd.
pub const FEW: usize = 12;

/// How many of a crowd are compared with a row.
pub const FROM_A_CROWD: usize = 3;

/// One bit for each pair of neighbouring letters in a spelling. A typo changes two or three.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct LetterPairs(u128);

impl LetterPairs {
    pub(super) fn of(spelling: &str) -> Self {
        let mut bits = 0;
        let mut last = b' ';
        for byte in spelling.bytes().chain([b' ']) {
            bits |= 1 << (u32::from_be_bytes([0, 0, last, byte]).wrapping_mul(0x9e37_79b1) >> 25);
            last = byte;
        }
        Self(bits)
    }

    /// The percentage of the pairs in either that are in both.
    pub(super) fn overlap(self, other: Self) -> i32 {
        (100 * (self.0 & other.0).count_ones() / (self.0 | other.0).count_ones()) as i32
    }
}

fn hash(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}

#[derive(Clone)]
pub struct Sketch {
    /// The person's, the father's and the mother's, each with a hash of its spelling.
    names: [Option<(u64, LetterPairs)>; 3],
    /// Hashes of the school's number and of each id.
    numbers: [Option<u64>; 5],
    born: Option<NaiveDate>,
    gender: Option<Gender>,
    class: Option<i16>,
    year: Option<i16>,
    section: Option<u64>,
}

/// Greater for the likelier match. Those with no detail that differs come before all others.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Closeness {
    pub fits: bool,
    /// Roughly hundredths of the points of a full comparison.
    points: i32,
}

impl Closeness {
    fn add<T: PartialEq>(&mut self, ours: Option<T>, theirs: Option<T>, same: i32, other: i32) {
        if let (Some(ours), Some(theirs)) = (ours, theirs) {
            self.fits &= ours == theirs;
            self.points += if ours == theirs { same } else { other };
        }
    }
}

impl Sketch {
    pub fn of(person: &Person<'_>) -> Self {
        let name = |name: Option<&str>| {
            let spelling = Name::new(name.filter(|name| !is_placeholder(name))?).spelling();
            Some((hash(&spelling), LetterPairs::of(&spelling)))
        };
        let label = |label: &str| hash(label.trim_start_matches('0').to_ascii_uppercase());
        Self {
            names: [person.name, person.father, person.mother].map(name),
            numbers: [
                person.known_number().map(label),
                person.aadhaar.map(|aadhaar| hash(aadhaar.digest)),
                person.udise_pen.map(hash),
                person.state_id.map(hash),
                person.apaar_id.map(hash),
            ],
            born: person.born,
            gender: person.gender,
            class: person.class.map(|class| class.number()),
            year: person.year.map(|year| year.start()),
            section: person.section.map(label),
        }
    }

    pub fn closeness(&self, record: &Self) -> Closeness {
        // The points for the same name, and for one with nothing in common.
        const NAME_POINTS: [(i32, i32); 3] = [(1000, -800), (300, -700), (300, -700)];
        let mut closeness = Closeness {
            fits: true,
            points: 0,
        };
        for (index, (same, other)) in NAME_POINTS.into_iter().enumerate() {
            if let (Some(ours), Some(theirs)) = (self.names[index], record.names[index]) {
                let near = other + (same - other) * ours.1.overlap(theirs.1) / 101;
                closeness.add(Some(ours.0), Some(theirs.0), same, near);
            }
        }
        for (ours, theirs) in self.numbers.iter().zip(&record.numbers) {
            closeness.add(*ours, *theirs, 900, -800);
        }
        closeness.add(self.born, record.born, 700, -100);
        closeness.add(self.gender, record.gender, 0, -400);
        let years = self
            .year
            .zip(record.year)
            .map_or(0, |(ours, theirs)| ours - theirs);
        let expected = record.class.map(|class| class + years);
        closeness.points += 100 * i32::from(self.class.is_some() && self.class == expected);
        closeness.points +=
            50 * i32::from(self.section.is_some() && self.section == record.section);
        closeness
    }
}

/// The `count` different items of the greatest rank, the best first, of those that are `wanted`.
/// That is asked only of an item that would be among them.
pub fn best_of<T: PartialEq, R: Ord>(
    count: usize,
    ranked: impl Iterator<Item = (R, T)>,
    wanted: impl Fn(&T) -> bool,
) -> Vec<T> {
    let mut best: Vec<(R, T)> = Vec::with_capacity(count + 1);
    for (rank, item) in ranked {
        let is_among_best = best.get(count - 1).is_none_or(|last| rank > last.0);
        if is_among_best && best.iter().all(|other| other.1 != item) && wanted(&item) {
            let position = best.partition_point(|other| other.0 >= rank);
            best.insert(position, (rank, item));
            best.truncate(count);
        }
    }
    best.into_iter().map(|(_, item)| item).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_exact_fit_comes_first_and_then_a_typo() {
        let sketch = |father, mother| {
            Sketch::of(&Person {
                name: Some("Asha Devi"),
                father,
                mother,
                ..Person::default()
            })
        };
        let records = [
            sketch(Some("Suresh Yadav"), Some("Gita")),
            sketch(Some("Mohan Lall Verma"), Some("Gita")),
            sketch(Some("-do-"), None),
            sketch(Some("Mohan Singh"), Some("Gita")),
            sketch(Some("Shri Mohan Lal"), Some("GITA")),
        ];
        let row = sketch(Some("Mohan Lal"), Some("Gita"));
        let ranked = || records.iter().map(|record| row.closeness(record)).zip(0..);
        assert_eq!(best_of(3, ranked().chain(ranked()), |_| true), [4, 2, 1]);
        assert_eq!(best_of(2, ranked(), |index| *index != 2), [4, 1]);
    }
}
