//! A school's children, family by family.

use chrono::NaiveDate;
use panjika_model::{Aadhaar, Year};
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

use super::names::{Naming, Person};
use super::{School, percent, weighted};

pub(super) struct Child {
    pub(super) name: String,
    pub(super) father: String,
    pub(super) mother: String,
    pub(super) born: NaiveDate,
    pub(super) girl: bool,
    pub(super) category: &'static str,
    /// How many years ago the child was last enrolled: 0 for one who still is.
    pub(super) last_year: i16,
    /// In that year.
    pub(super) class: i16,
    /// Was in the same class the year before.
    pub(super) repeated: bool,
    /// Was at another school the year before.
    pub(super) moved: bool,
    pub(super) section: &'static str,
    pub(super) admission: String,
    pub(super) aadhaar: String,
    pub(super) mobile: String,
    pub(super) cwsn: bool,
}

/// How one school keeps its register.
struct Habits {
    capitals: bool,
    /// The share of children whose birthday was made up.
    placeholder_percent: u32,
    first_admission_number: Option<usize>,
    sections: &'static [&'static str],
    /// Written for a family that has no phone.
    own_mobile: String,
}

struct Family {
    naming: Naming,
    father: String,
    mother: String,
    category: &'static str,
    mobile: String,
    given_names: Vec<String>,
}

struct Generator<'a> {
    school: &'a School,
    random: SmallRng,
    habits: Habits,
    present: Year,
    children: Vec<Child>,
}

/// Those enrolled now, and then those who left in the last `past_years`. More years change no child.
pub(super) fn children(school: &School, past_years: i16) -> Vec<Child> {
    let mut random = SmallRng::seed_from_u64(school.seed);
    let mut generator = Generator {
        habits: Habits::of(school, &mut random),
        school,
        random,
        present: Year::current(),
        children: Vec::with_capacity(school.size),
    };
    generator.add_families(school.size, 0);
    for last_year in 1..=past_years {
        generator.add_families(school.yearly_leavers(), last_year);
    }
    generator.children
}

impl Habits {
    fn of(school: &School, random: &mut SmallRng) -> Self {
        const SECTIONS: [&str; 6] = ["A", "B", "C", "D", "E", "F"];
        let sections = (school.size / school.classes.len()).div_ceil(60);
        Self {
            capitals: percent(random, 60),
            placeholder_percent: weighted(random, &[(5, 40), (20, 40), (45, 15), (80, 5)]),
            first_admission_number: percent(random, 85).then(|| random.random_range(1..3000)),
            sections: &SECTIONS[..sections.clamp(1, SECTIONS.len())],
            own_mobile: if percent(random, 30) {
                mobile(random)
            } else {
                String::new()
            },
        }
    }

    fn written(&self, mut name: String) -> String {
        if self.capitals {
            name.make_ascii_uppercase();
        }
        name
    }
}

impl Generator<'_> {
    fn add_families(&mut self, children: usize, last_year: i16) {
        let end = self.children.len() + children;
        while self.children.len() < end {
            let mut family = self.family();
            for _ in 0..weighted(&mut self.random, &[(1, 68), (2, 24), (3, 8)]) {
                let child = self.child(&mut family, last_year);
                let (born, class) = (child.born, child.class);
                self.children.push(child);
                if percent(&mut self.random, 1) {
                    let twin = self.child(&mut family, last_year);
                    self.children.push(Child {
                        born,
                        class,
                        ..twin
                    });
                }
            }
        }
        self.children.truncate(end);
    }

    fn family(&mut self) -> Family {
        let random = &mut self.random;
        let naming = Naming::new(random);
        let [father, mother] = [Person::Father, Person::Mother].map(|parent| {
            let given = naming.given(random, parent);
            self.habits.written(naming.full(random, parent, &given))
        });
        Family {
            naming,
            father,
            mother: if percent(random, 96) {
                mother
            } else {
                String::new()
            },
            category: weighted(random, &[("OBC", 57), ("SC", 23), ("GEN", 19), ("ST", 1)]),
            mobile: if percent(random, 85) {
                mobile(random)
            } else {
                self.habits.own_mobile.clone()
            },
            given_names: Vec::new(),
        }
    }

    fn child(&mut self, family: &mut Family, last_year: i16) -> Child {
        let position = self.children.len();
        let class = if last_year > 0 && percent(&mut self.random, 80) {
            *self.school.classes.end()
        } else {
            self.random.random_range(self.school.classes.clone())
        };
        let born = self.birth(class + last_year);
        let (random, habits) = (&mut self.random, &self.habits);
        let girl = percent(random, 48);
        let person = if girl { Person::Girl } else { Person::Boy };
        // With different initials, brothers and sisters differ however their names are written.
        let given = loop {
            let given = family.naming.given(random, person);
            if family
                .given_names
                .iter()
                .all(|other| other[..1] != given[..1])
            {
                break given;
            }
        };
        let name = habits.written(family.naming.full(random, person, &given));
        family.given_names.push(given);
        let has_aadhaar = percent(random, 78);
        Child {
            name,
            father: family.father.clone(),
            mother: family.mother.clone(),
            born,
            girl,
            category: family.category,
            last_year,
            class,
            repeated: percent(random, 2),
            moved: has_aadhaar && percent(random, 10),
            section: habits.sections[random.random_range(..habits.sections.len())],
            admission: habits
                .first_admission_number
                .map_or_else(String::new, |first| (first + position).to_string()),
            aadhaar: if has_aadhaar {
                aadhaar(self.school.first_child + position)
            } else {
                String::new()
            },
            mobile: family.mobile.clone(),
            cwsn: percent(random, 1),
        }
    }

    /// Of a child who would be in this class now.
    fn birth(&mut self, class: i16) -> NaiveDate {
        let random = &mut self.random;
        let age = class + 5 + weighted(random, &[(0, 58), (1, 26), (-1, 8), (2, 8)]);
        let year = i32::from(self.present.start() - age);
        let date = if percent(random, self.habits.placeholder_percent) {
            let month = weighted(random, &[(1, 60), (7, 25), (4, 10), (5, 5)]);
            NaiveDate::from_ymd_opt(year, month, 1)
        } else {
            NaiveDate::from_yo_opt(year, random.random_range(1..=365))
        };
        date.expect("a day that every year has")
    }
}

fn mobile(random: &mut SmallRng) -> String {
    random
        .random_range(6_000_000_000..10_000_000_000u64)
        .to_string()
}

/// A valid number that no other child below 100 million gets, or rarely none. A state has more
/// children than UIDAI's range for tests has numbers, so these must never be sent to a real service.
pub(super) fn aadhaar(child: usize) -> String {
    const NUMBERS: u64 = 100_000_000;
    assert!((child as u64) < NUMBERS, "too many children for one state");
    // Scattered, as real numbers are.
    let mut number = (999 * NUMBERS + child as u64 * 2_654_435_761 % NUMBERS).to_string();
    for check in '0'..='9' {
        number.push(check);
        if number.parse::<Aadhaar>().is_ok() {
            return number;
        }
        number.pop();
    }
    String::new()
}
