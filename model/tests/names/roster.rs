//! A seeded roster of 400 children with no ids, and the same roster sent again with 150 corrections,
//! 30 new twins, 30 other new children and 20 left out. The registry's tests use it too.

use std::path::Path;

use chrono::{Datelike, Months, NaiveDate, TimeDelta};
use panjika_model::{Class, Gender, StudentFields};

const CHILDREN: usize = 400;
const CORRECTED: usize = 150;
const TWINS: usize = 30;
const NEWCOMERS: usize = 30;
const LEFT_OUT: usize = 20;

/// Names that twins are given together. Model-made.
const GIRL_TWINS: &str = "Asha Usha, Riya Siya, Anita Ankita, Sita Gita, Rina Tina, Neha Sneha, \
    Sunita Sumita, Shivani Shivangi, Priya Riya, Lata Mamta, Kavya Navya, Mina Mira";
const BOY_TWINS: &str = "Ram Shyam, Anil Sunil, Ramesh Rajesh, Karan Kiran, Arun Varun, Ajay Vijay, \
    Luv Kush, Amar Amir, Rohit Mohit, Amandeep Amardeep, Arif Asif, Mahendra Narendra";

/// SplitMix64, so that a seed gives the same roster whatever the version of `rand`.
struct Random(u64);

impl Random {
    fn below(&mut self, limit: usize) -> usize {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mut mixed = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        ((mixed ^ (mixed >> 31)) % limit as u64) as usize
    }

    /// The first of the list far more often than the last.
    fn common<'a>(&mut self, list: &'a [String]) -> &'a str {
        let limit = self.below(list.len()) + 1;
        &list[self.below(limit)]
    }

    fn shuffle<T>(&mut self, items: &mut [T]) {
        for end in (1..items.len()).rev() {
            items.swap(end, self.below(end + 1));
        }
    }
}

pub(crate) struct Names {
    girls: Vec<String>,
    boys: Vec<String>,
    surnames: Vec<String>,
    /// Carnegie Mellon University's list, where `../shared` has it.
    pub(crate) rare: Vec<String>,
}

impl Names {
    pub(crate) fn read() -> Self {
        let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
        let listed = |file: &str| {
            let text = std::fs::read_to_string(root.join("infra/data").join(file)).unwrap();
            let lines = text.lines().filter(|line| !line.starts_with('#'));
            lines
                .flat_map(str::split_whitespace)
                .map(String::from)
                .collect()
        };
        let rare = root.join("../shared/data/names/cmu_indian_names.tsv");
        let rare = std::fs::read_to_string(rare).unwrap_or_default();
        let rare = rare
            .lines()
            .skip(1)
            .filter_map(|line| line.split('\t').next());
        let is_word = |name: &&str| name.len() > 2 && name.bytes().all(|c| c.is_ascii_alphabetic());
        Self {
            girls: listed("girls.txt"),
            boys: listed("boys.txt"),
            surnames: listed("surnames.txt"),
            rare: rare.filter(is_word).map(String::from).collect(),
        }
    }

    fn pick(&self, random: &mut Random, list: &[String], rare_in_ten: usize) -> String {
        if !self.rare.is_empty() && random.below(10) < rare_in_ten {
            self.rare[random.below(self.rare.len())].clone()
        } else {
            random.common(list).into()
        }
    }

    fn given(&self, random: &mut Random, girl: bool) -> String {
        self.pick(random, if girl { &self.girls } else { &self.boys }, 4)
    }

    fn child(&self, random: &mut Random) -> StudentFields {
        let girl = random.below(2) == 0;
        let surname = self.pick(random, &self.surnames, 2);
        let class = 1 + random.below(8) as i32;
        // One child in twenty has no surname, and one in twenty the birth date that stands for "unknown".
        let day = if random.below(20) == 0 {
            1
        } else {
            1 + random.below(365)
        };
        let given = self.given(random, girl);
        StudentFields {
            full_name: Some(if random.below(20) == 0 {
                given
            } else {
                format!("{given} {surname}")
            }),
            father_name: Some(format!("{} {surname}", self.given(random, false))),
            mother_name: Some(format!("{} Devi", self.given(random, true))),
            date_of_birth: NaiveDate::from_yo_opt(2020 - class, day as u32),
            gender: Some(if girl { Gender::Female } else { Gender::Male }),
            current_class: Class::try_from(i64::from(class)).ok(),
            ..StudentFields::default()
        }
    }
}

fn is_girl(child: &StudentFields) -> bool {
    child.gender == Some(Gender::Female)
}

fn words(child: &StudentFields) -> Vec<String> {
    let name = child.full_name.as_deref().unwrap();
    name.split(' ').map(String::from).collect()
}

fn with_given_name(child: &StudentFields, given: &str) -> StudentFields {
    let mut words = words(child);
    words[0] = given.into();
    StudentFields {
        full_name: Some(words.join(" ")),
        ..child.clone()
    }
}

/// Any letter is dropped, added, changed or swapped with the next.
fn typo(random: &mut Random, word: &str) -> String {
    let mut letters = word.to_lowercase().into_bytes();
    let at = random.below(letters.len());
    let letter = b'a' + random.below(26) as u8;
    match random.below(4) {
        0 if letters.len() > 3 => drop(letters.remove(at)),
        1 => letters.insert(at + 1, letter),
        2 if at + 1 < letters.len() => letters.swap(at, at + 1),
        _ => letters[at] = letter,
    }
    letters[0].make_ascii_uppercase();
    String::from_utf8(letters).unwrap()
}

/// Makes the two writings of a child differ by one ordinary correction.
fn correct(random: &mut Random, first: &mut StudentFields, second: &mut StudentFields) {
    let mut words = words(first);
    let born = first.date_of_birth.unwrap();
    match random.below(6) {
        0 | 1 => {
            let at = random.below(words.len());
            words[at] = typo(random, &words[at]);
            first.full_name = Some(words.join(" "));
        }
        2 if words.len() > 1 => {
            words[1].truncate(1);
            second.full_name = Some(words.join(" "));
        }
        2 | 3 => {
            let father = first.father_name.as_deref().unwrap().split(' ').next();
            let usual = if is_girl(first) { "Kumari" } else { "Kumar" };
            words.insert(1, [usual, father.unwrap()][random.below(2)].into());
            second.full_name = Some(words.join(" "));
        }
        4 => second.date_of_birth = Some(born + TimeDelta::days([-1, 1][random.below(2)])),
        _ => {
            let swapped = NaiveDate::from_ymd_opt(born.year(), born.day(), born.month());
            second.date_of_birth = match random.below(4) {
                0 if swapped.is_some_and(|swapped| swapped != born) => swapped,
                1 => Some(born + Months::new(1)),
                2 => Some(born - Months::new(12)),
                _ => Some(born + Months::new(12)),
            };
        }
    }
}

pub(crate) struct Rosters {
    pub(crate) first: Vec<StudentFields>,
    /// Each with the child's position in `first`, if they are there.
    pub(crate) second: Vec<(StudentFields, Option<usize>)>,
}

/// What became of a row of the second roster.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Fate {
    /// The child at this position of the first roster.
    Known(usize),
    Created,
    Held,
}

#[derive(Debug, Default, PartialEq)]
pub(crate) struct Tally {
    pub(crate) rosters: usize,
    pub(crate) doubled: usize,
    pub(crate) taken: usize,
    pub(crate) held: usize,
    pub(crate) most_held: usize,
}

impl Rosters {
    pub(crate) fn new(names: &Names, seed: u64, parents: bool) -> Self {
        let random = &mut Random(seed);
        let mut children: Vec<StudentFields> = Vec::new();
        while children.len() < CHILDREN + NEWCOMERS {
            let mut child = names.child(random);
            // One in five is the brother or sister of the child before.
            if let Some(elder) = children.last().filter(|_| random.below(5) == 0) {
                child.full_name = with_given_name(elder, &words(&child)[0]).full_name;
                child.father_name.clone_from(&elder.father_name);
                child.mother_name.clone_from(&elder.mother_name);
            }
            let is_same = |other: &StudentFields| {
                other.full_name == child.full_name
                    && (other.date_of_birth == child.date_of_birth
                        || other.father_name == child.father_name)
            };
            if !children.iter().any(is_same) {
                children.push(child);
            }
        }
        random.shuffle(&mut children);
        let mut new = children.split_off(CHILDREN);
        // Half of the twins have names that go together.
        for (index, sibling) in children.iter_mut().take(TWINS).enumerate() {
            let pairs = if is_girl(sibling) {
                GIRL_TWINS
            } else {
                BOY_TWINS
            };
            let pairs = Vec::from_iter(pairs.split(", ").filter_map(|pair| pair.split_once(' ')));
            let (elder, younger) = pairs[random.below(pairs.len())];
            let mut given = younger.to_owned();
            if index % 2 == 0 {
                *sibling = with_given_name(sibling, elder);
            }
            while given == words(sibling)[0] || index % 2 == 1 && given == younger {
                given = names.given(random, is_girl(sibling));
            }
            new.push(with_given_name(sibling, &given));
        }
        random.shuffle(&mut children);
        let mut second = Vec::from_iter(new.into_iter().map(|child| (child, None)));
        for (index, child) in children.iter_mut().enumerate().skip(LEFT_OUT) {
            let mut again = child.clone();
            if index < LEFT_OUT + CORRECTED {
                correct(random, child, &mut again);
            }
            second.push((again, Some(index)));
        }
        random.shuffle(&mut second);
        if !parents {
            for child in children
                .iter_mut()
                .chain(second.iter_mut().map(|(child, _)| child))
            {
                child.father_name = None;
                child.mother_name = None;
            }
        }
        Self {
            first: children,
            second,
        }
    }
}

impl Tally {
    /// Counts the fates of a second roster's rows, and prints the wrong ones.
    pub(crate) fn add(&mut self, rosters: &Rosters, fates: &[Fate]) {
        let show =
            |child: &StudentFields| format!("{:?} {:?}", child.full_name, child.date_of_birth);
        for ((row, truth), fate) in rosters.second.iter().zip(fates) {
            match (*fate, *truth) {
                (Fate::Known(child), _) if *truth != Some(child) => {
                    println!("{} took {}", show(row), show(&rosters.first[child]));
                    self.taken += 1;
                }
                (Fate::Created, Some(child)) => {
                    println!("{} doubled {}", show(row), show(&rosters.first[child]));
                    self.doubled += 1;
                }
                _ => {}
            }
        }
        let held = fates.iter().filter(|fate| **fate == Fate::Held).count();
        self.rosters += 1;
        self.held += held;
        self.most_held = self.most_held.max(held);
    }

    /// Under 1% of corrections double a child, no row takes another's record, and at most one row
    /// in eleven of any roster is held.
    pub(crate) fn meets_the_targets(&self) -> bool {
        let rows = CHILDREN - LEFT_OUT + TWINS + NEWCOMERS;
        self.doubled * 100 < self.rosters * CORRECTED
            && self.taken == 0
            && self.most_held * 11 <= rows
    }
}
