//! A family's names: a few very common ones, a long tail, and the forms that registers use.

use std::sync::LazyLock;

use rand::RngExt;
use rand::rngs::SmallRng;

use super::{percent, weighted};

type List = LazyLock<Vec<&'static str>>;

fn section(name: &str) -> Vec<&'static str> {
    let heading = format!("[{name}]");
    let lines = include_str!("../../data/realistic/names.txt").lines();
    lines
        .skip_while(|line| *line != heading)
        .skip(1)
        .take_while(|line| !line.is_empty())
        .flat_map(str::split_whitespace)
        .collect()
}

static BOYS: List = List::new(|| section("boys"));
static GIRLS: List = List::new(|| section("girls"));
static FATHERS: List = List::new(|| section("fathers"));
static MOTHERS: List = List::new(|| section("mothers"));
static MUSLIM_MEN: List = List::new(|| section("muslim men"));
static MUSLIM_WOMEN: List = List::new(|| section("muslim women"));
static SURNAMES: List = List::new(|| section("surnames"));
static MUSLIM_SURNAMES: List = List::new(|| section("muslim surnames"));
static STEMS: List = List::new(|| section("stems"));
static MALE_ENDINGS: List = List::new(|| section("male endings"));
static FEMALE_ENDINGS: List = List::new(|| section("female endings"));

/// The ways in which one name is spelled by different clerks.
const RESPELLINGS: [(&str, &str); 8] = [
    ("ee", "i"),
    ("i", "ee"),
    ("oo", "u"),
    ("u", "oo"),
    ("sh", "s"),
    ("v", "w"),
    ("a", "aa"),
    ("z", "j"),
];

#[derive(Clone, Copy)]
pub(super) enum Person {
    Boy,
    Girl,
    Father,
    Mother,
}

#[derive(Clone, Copy)]
enum Form {
    GivenAlone,
    WithSurname,
    /// Kumar, Devi and the like, in place of a surname.
    With(&'static str),
    WithBoth(&'static str),
    After(&'static str),
    /// Such as "R Kumar".
    InitialWith(&'static str),
    InitialWithSurname,
}

pub(super) struct Naming {
    muslim: bool,
    surname: &'static str,
}

/// The word at rank `r` comes in proportion to 1 / (`r` + `flatness`).
fn skewed(random: &mut SmallRng, list: &[&'static str], flatness: f64) -> &'static str {
    let span = 1.0 + list.len() as f64 / flatness;
    let rank = flatness * (span.powf(random.random()) - 1.0);
    list[(rank as usize).min(list.len() - 1)]
}

impl Naming {
    pub(super) fn new(random: &mut SmallRng) -> Self {
        let muslim = percent(random, 17);
        let surnames = if muslim { &MUSLIM_SURNAMES } else { &SURNAMES };
        Self {
            muslim,
            surname: skewed(random, surnames, 1.5),
        }
    }

    pub(super) fn given(&self, random: &mut SmallRng, person: Person) -> String {
        let (listed, muslim, endings) = match person {
            Person::Boy => (&BOYS, &MUSLIM_MEN, &MALE_ENDINGS),
            Person::Father => (&FATHERS, &MUSLIM_MEN, &MALE_ENDINGS),
            Person::Girl => (&GIRLS, &MUSLIM_WOMEN, &FEMALE_ENDINGS),
            Person::Mother => (&MOTHERS, &MUSLIM_WOMEN, &FEMALE_ENDINGS),
        };
        let name = if self.muslim {
            skewed(random, muslim, 12.0).to_owned()
        } else if percent(random, 65) {
            skewed(random, listed, 12.0).to_owned()
        } else {
            let stem = STEMS[random.random_range(..STEMS.len())];
            [stem, skewed(random, endings, 6.0)].concat()
        };
        if percent(random, 20) {
            let (usual, other) = RESPELLINGS[random.random_range(..RESPELLINGS.len())];
            name.replacen(usual, other, 1)
        } else {
            name
        }
    }

    pub(super) fn full(&self, random: &mut SmallRng, person: Person, given: &str) -> String {
        let surname = self.surname;
        let initial = &given[..1];
        match weighted(random, self.forms(person)) {
            Form::GivenAlone => given.to_owned(),
            Form::WithSurname => [given, surname].join(" "),
            Form::With(word) => [given, word].join(" "),
            Form::WithBoth(word) => [given, word, surname].join(" "),
            Form::After(word) => [word, given].join(" "),
            Form::InitialWith(word) => [initial, word].join(" "),
            Form::InitialWithSurname => [initial, surname].join(" "),
        }
    }

    fn forms(&self, person: Person) -> &'static [(Form, u32)] {
        use Form::*;
        match (person, self.muslim) {
            (Person::Boy | Person::Father, false) => &[
                (With("Kumar"), 34),
                (WithSurname, 30),
                (GivenAlone, 20),
                (WithBoth("Kumar"), 10),
                (WithBoth("Pratap"), 2),
                (InitialWith("Kumar"), 2),
                (InitialWithSurname, 2),
            ],
            (Person::Girl, false) => &[
                (GivenAlone, 36),
                (WithSurname, 34),
                (With("Kumari"), 14),
                (With("Devi"), 10),
                (After("Km"), 4),
                (InitialWithSurname, 2),
            ],
            (Person::Mother, false) => &[(With("Devi"), 60), (GivenAlone, 28), (WithSurname, 12)],
            (Person::Boy | Person::Father, true) => &[
                (WithSurname, 38),
                (After("Mohd"), 27),
                (GivenAlone, 23),
                (After("Mohammad"), 12),
            ],
            (Person::Girl | Person::Mother, true) => &[
                (GivenAlone, 45),
                (With("Bano"), 18),
                (With("Khatoon"), 15),
                (WithSurname, 14),
                (With("Begum"), 8),
            ],
        }
    }
}
