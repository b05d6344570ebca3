use std::collections::{HashMap, HashSet};
use std::hash::Hash;
use std::ops::RangeInclusive;
use std::sync::LazyLock;

use panjika_model::{Aadhaar, Year};

use super::*;

const NAME: usize = 0;
const FATHER: usize = 1;
const MOTHER: usize = 2;
const BORN: usize = 3;
const SCHOOL: usize = 6;
const CLASS: usize = 7;
const AADHAAR: usize = 10;
const MOBILE: usize = 11;

static SCHOOLS: LazyLock<Vec<School>> = LazyLock::new(|| schools(1, invented_listings(1, 40_000)));
static ROWS: LazyLock<Vec<Row>> = LazyLock::new(|| roster(&SCHOOLS[..250], 0));

#[track_caller]
fn assert_share<T>(items: &[T], percents: RangeInclusive<f64>, mut test: impl FnMut(&T) -> bool) {
    let share = 100.0 * items.iter().filter(|item| test(item)).count() as f64 / items.len() as f64;
    assert!(percents.contains(&share), "{share}% is not in {percents:?}");
}

fn counts<K: Hash + Eq>(keys: impl Iterator<Item = K>) -> HashMap<K, usize> {
    let mut counts = HashMap::new();
    for key in keys {
        *counts.entry(key).or_default() += 1;
    }
    counts
}

fn class(row: &Row) -> i16 {
    row.cells[CLASS].parse().unwrap()
}

#[test]
fn a_seed_decides_everything_and_a_school_needs_no_other() {
    let of_seed = |seed| roster(&schools(seed, invented_listings(1, 75))[..3], 0);
    assert_eq!(of_seed(1), of_seed(1));
    assert_ne!(of_seed(1), of_seed(2));
    let second = roster(&SCHOOLS[1..2], 0);
    assert_eq!(second, ROWS[SCHOOLS[0].size..][..SCHOOLS[1].size]);
}

#[test]
fn sizes_are_within_five_points_of_the_published_ones() {
    // Uttar Pradesh in table 2.3 of the UDISE+ report of 2023-24.
    for (sizes, published) in [
        (0..=50, 23.6),
        (51..=100, 28.5),
        (101..=200, 27.7),
        (201..=500, 14.9),
        (501..=usize::MAX, 5.2),
    ] {
        assert_share(&SCHOOLS, published - 5.0..=published + 5.0, |school| {
            sizes.contains(&school.size)
        });
    }
    assert!(SCHOOLS.iter().any(|school| school.size > 4000));
    let children: usize = SCHOOLS.iter().map(|school| school.size).sum();
    let in_the_real_list = children * 238_000 / SCHOOLS.len();
    assert!((41_000_000..43_000_000).contains(&in_the_real_list));
}

#[test]
fn a_school_has_its_own_size_and_classes() {
    let mut rows = &ROWS[..];
    for school in &SCHOOLS[..250] {
        for row in rows.split_off(..school.size).unwrap() {
            assert_eq!(row.cells[SCHOOL], school.listing.code.as_str());
            assert!(school.classes.contains(&class(row)));
        }
    }
    assert!(rows.is_empty());
    assert_share(&ROWS, 40.0..=65.0, |row| class(row) <= 5);
}

#[test]
fn names_are_skewed_and_varied() {
    let has = |row: &Row, cell: usize, word: &str| {
        let mut words = row.cells[cell].split(' ');
        words.any(|own| own.eq_ignore_ascii_case(word))
    };
    assert_share(&ROWS, 15.0..=25.0, |row| has(row, NAME, "Kumar"));
    assert_share(&ROWS, 40.0..=55.0, |row| has(row, MOTHER, "Devi"));
    assert_share(&ROWS, 1.0..=4.0, |row| row.cells[NAME].find(' ') == Some(1));
    assert_share(&ROWS, 20.0..=40.0, |row| !row.cells[NAME].contains(' '));
    let names = counts(ROWS.iter().map(|row| row.cells[NAME].to_lowercase()));
    assert!(names["r kumar"] > 10);
    assert!(names.len() > ROWS.len() / 3, "{} names", names.len());
    assert!(*names.values().max().unwrap() > ROWS.len() / 400);
}

#[test]
fn many_birthdays_are_placeholders() {
    let born_on = |day: &'static str| move |row: &Row| row.cells[BORN].starts_with(day);
    assert_share(&ROWS, 8.0..=18.0, born_on("01/01/"));
    assert_share(&ROWS, 3.0..=8.0, born_on("01/07/"));
    assert_share(&ROWS, 0.1..=0.4, born_on("17/09/"));
}

#[test]
fn children_have_siblings_and_twins() {
    let family = |row: &Row| [SCHOOL, FATHER, MOTHER, MOBILE].map(|cell| row.cells[cell].clone());
    let birth = |row: &Row| (family(row), row.cells[BORN].clone());
    let families = counts(ROWS.iter().map(family));
    assert_share(&ROWS, 45.0..=60.0, |row| families[&family(row)] > 1);
    let births = counts(ROWS.iter().map(birth));
    assert_share(&ROWS, 1.5..=4.0, |row| births[&birth(row)] > 1);
}

#[test]
fn rows_are_in_no_order() {
    let pairs = Vec::from_iter(ROWS.windows(2));
    assert_share(&pairs, 45.0..=55.0, |pair| {
        pair[0].cells[NAME] < pair[1].cells[NAME]
    });
    assert_share(&pairs, 0.0..=3.0, |pair| {
        pair[0].cells[FATHER] == pair[1].cells[FATHER]
    });
    let mixed = shuffled(1, ROWS.clone());
    assert_share(&Vec::from_iter(mixed.windows(2)), 0.0..=3.0, |pair| {
        pair[0].cells[SCHOOL] == pair[1].cells[SCHOOL]
    });
}

#[test]
fn aadhaar_numbers_are_valid_and_no_two_children_share_one() {
    assert_share(&ROWS, 76.0..=80.0, |row| {
        row.cells[AADHAAR].parse::<Aadhaar>().is_ok()
    });
    let everyone = SCHOOLS[..100]
        .iter()
        .flat_map(|school| children::children(school, PAST_YEARS));
    let mut numbers = counts(everyone.map(|child| child.aadhaar));
    numbers.remove("");
    assert!(numbers.values().all(|&children| children == 1));
}

#[test]
fn each_year_follows_from_the_one_before() {
    for years_ago in 1..=PAST_YEARS {
        let [earlier, later] = [years_ago, years_ago - 1].map(|ago| {
            let mut rows = roster(&SCHOOLS[..100], ago);
            rows.retain(|row| !row.cells[AADHAAR].is_empty());
            rows
        });
        let later: HashMap<_, _> = later.iter().map(|row| (&row.cells[AADHAAR], row)).collect();
        let next = |row: &Row| later.get(&row.cells[AADHAAR]);
        for row in &earlier {
            assert_eq!(next(row).is_none(), row.leaving_reason.is_some());
            assert!(next(row).is_none_or(|next| next.cells[..=BORN] == row.cells[..=BORN]));
        }
        assert_share(&earlier, 10.0..=25.0, |row| row.leaving_reason.is_some());
        assert_share(&earlier, 70.0..=90.0, |row| {
            next(row).is_some_and(|next| class(next) == class(row) + 1)
        });
        assert_share(&earlier, 0.1..=3.0, |row| {
            next(row).is_some_and(|next| class(next) == class(row))
        });
        assert_share(&earlier, 1.0..=12.0, |row| {
            next(row).is_some_and(|next| next.cells[SCHOOL] != row.cells[SCHOOL])
        });
    }
}

#[test]
fn every_line_of_a_file_has_a_cell_for_each_header() {
    for (years_ago, year, cells) in [
        (0, Year::current(), 15),
        (1, Year::current().previous(), 17),
    ] {
        let file = roster_csv(&roster(&SCHOOLS[..5], years_ago), year);
        assert!(file.lines().all(|line| line.split(',').count() == cells));
    }
}

#[test]
fn a_fifth_of_schools_are_visited_with_every_kind_of_transfer() {
    let visits = visits(&SCHOOLS[..1000]);
    assert!((150..250).contains(&visits.len()));
    let kinds = visits
        .iter()
        .map(|visit| std::mem::discriminant(&visit.transfer));
    assert_eq!(HashSet::<_>::from_iter(kinds).len(), 3);
}

#[test]
fn schools_are_taken_until_they_have_enough_children() {
    let mut rest = &SCHOOLS[..3];
    assert_eq!(take_schools(&mut rest, SCHOOLS[0].size + 1).len(), 2);
    assert_eq!(take_schools(&mut rest, usize::MAX).len(), 1);
    assert!(rest.is_empty());
}
