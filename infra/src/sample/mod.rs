//! Invented schools and students, for `panjika dev`, tests and benchmarks. A student's number
//! decides all its details, so the same rows come out every time.

mod services;

use std::sync::LazyLock;

use chrono::{Datelike, Days, NaiveDate};
use panjika_model::{Aadhaar, Class, SchoolCode, State, today};
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

pub use services::{presence, profiles_csv, teachers_csv};

/// The school of the examples. The sample has it, with no students yet.
pub const EXAMPLE_SCHOOL: &str = "09251234567";

pub const STUDENT_HEADER: [&str; 15] = [
    "Student Name",
    "Father's Name",
    "Mother's Name",
    "Date of Birth",
    "Gender",
    "Category",
    "UDISE Code",
    "Class",
    "Section",
    "Admission No",
    "Aadhaar No",
    "Mobile No",
    "CWSN",
    "Midday Meal",
    "Free Textbooks",
];

fn words(file: &'static str) -> Vec<&'static str> {
    file.lines()
        .filter(|line| !line.starts_with('#'))
        .flat_map(str::split_whitespace)
        .collect()
}

static GIRLS: LazyLock<Vec<&str>> = LazyLock::new(|| words(include_str!("../../data/girls.txt")));
static BOYS: LazyLock<Vec<&str>> = LazyLock::new(|| words(include_str!("../../data/boys.txt")));
static SURNAMES: LazyLock<Vec<&str>> =
    LazyLock::new(|| words(include_str!("../../data/surnames.txt")));

/// The `number`th invented school of a state. A district has up to 50.
pub fn school(state: State, number: usize) -> SchoolCode {
    let code = format!("{}{:02}9{number:06}", state.prefix(), number / 50 % 99 + 1);
    code.parse().expect("built to the format")
}

/// About `count` schools, spread over every state as the real enrolment is.
pub fn schools(count: usize) -> Vec<SchoolCode> {
    let table = words(include_str!("../../data/enrolment.txt"));
    let states: Vec<(State, usize)> = table
        .chunks(2)
        .filter_map(|pair| pair[0].parse().ok().zip(pair[1].parse().ok()))
        .collect();
    let nation: usize = states.iter().map(|(_, enrolled)| enrolled).sum();
    let of_state = |(state, enrolled): (State, usize)| {
        // So that the example school's district is not empty.
        let first = if EXAMPLE_SCHOOL.starts_with(state.prefix()) {
            22 * 50
        } else {
            0
        };
        (0..((count * enrolled + nation / 2) / nation).max(1))
            .map(move |number| school(state, first + number))
    };
    states.into_iter().flat_map(of_state).collect()
}

pub fn schools_csv(schools: impl Iterator<Item = SchoolCode>) -> String {
    let rows = schools.map(|code| format!("{code},Sample School {}\n", &code.as_str()[7..]));
    std::iter::once("UDISE Code,School Name\n".to_owned())
        .chain(rows)
        .collect()
}

/// Three times in four a listed name, the first far more often than the last; else a rare one.
fn name(random: &mut SmallRng, listed: &[&str]) -> String {
    if random.random_ratio(3, 4) {
        let place = (listed.len() as f64 + 1.0).powf(random.random::<f64>().sqrt()) - 1.0;
        return listed[(place as usize).min(listed.len() - 1)].to_owned();
    }
    const STARTS: [&str; 18] = [
        "B", "Ch", "D", "G", "H", "J", "K", "L", "M", "N", "P", "R", "S", "Sh", "T", "V", "Y", "Pr",
    ];
    const VOWELS: [&str; 6] = ["a", "a", "i", "u", "e", "o"];
    let mut name = String::new();
    for _ in 0..3 {
        let start = STARTS[random.random_range(..STARTS.len())];
        name += &if name.is_empty() {
            start.to_owned()
        } else {
            start.to_lowercase()
        };
        name += VOWELS[random.random_range(..VOWELS.len())];
    }
    name
}

/// A valid number that no other `number` below 9,000,000 gets, in the range that UIDAI keeps for tests.
pub fn aadhaar(number: usize) -> String {
    // Scattered, as real numbers are, so that benchmarks do not get an index's easiest case.
    let stem = 99_991_000_000 + number as u64 * 2_654_435_761 % 9_000_000;
    (0..10)
        .map(|check| format!("{stem}{check}"))
        .find(|text| text.parse::<Aadhaar>().is_ok())
        .unwrap_or_default()
}

/// A row under [`STUDENT_HEADER`]. No cell needs quoting in a CSV file.
pub fn student(number: usize, school: SchoolCode) -> [String; 15] {
    let mut random = SmallRng::seed_from_u64(number as u64);
    let girl = random.random_ratio(48, 100);
    let surname = name(&mut random, &SURNAMES);
    let mut full = |listed: &[&str]| format!("{} {surname}", name(&mut random, listed));
    let child = full(if girl { &GIRLS } else { &BOYS });
    let father = full(&BOYS);
    let mother = full(&GIRLS);
    let class = Class::try_from(
        random
            .random_range(1..=12i64)
            .min(random.random_range(1..=30)),
    )
    .expect("1 to 12");
    let new_year = NaiveDate::from_ymd_opt(today().year() - class.usual_age() - 1, 1, 1)
        .expect("a year near this one");
    let born = new_year + Days::new(random.random_range(0..365));
    let mut yes = |percent: u32| {
        if random.random_ratio(percent, 100) {
            "Yes"
        } else {
            "No"
        }
        .to_owned()
    };
    let cwsn = yes(1);
    let meal = yes(if class.number() <= 8 { 65 } else { 0 });
    let books = yes(60);
    let has_aadhaar = yes(80);
    [
        child,
        father,
        mother,
        format!("{:02}/{:02}/{}", born.day(), born.month(), born.year()),
        if girl { "F" } else { "M" }.into(),
        [
            "OBC", "OBC", "OBC", "OBC", "GEN", "GEN", "GEN", "SC", "SC", "ST",
        ][random.random_range(..10usize)]
        .into(),
        school.to_string(),
        class.to_string(),
        ["A", "B"][number % 2].into(),
        format!("{:05}", number + 1),
        if has_aadhaar == "Yes" && number < 9_000_000 {
            aadhaar(number)
        } else {
            String::new()
        },
        format!("9{:09}", number % 1_000_000_000),
        cwsn,
        meal,
        books,
    ]
}

/// Moves a row's birth by some years, to the 28th at the latest, which every month has.
fn born_later(row: &mut [String; 15], years: i32) {
    let born = NaiveDate::parse_from_str(&row[3], "%d/%m/%Y").expect("written by this module");
    row[3] = format!(
        "{:02}/{:02}/{}",
        born.day().min(28),
        born.month(),
        born.year() + years
    );
}

/// The student as one who was in the row's class last year.
pub fn a_year_earlier(mut row: [String; 15]) -> [String; 15] {
    born_later(&mut row, -1);
    row
}

/// The student as one who is starting school.
pub fn in_class_one(mut row: [String; 15]) -> [String; 15] {
    let class: i32 = std::mem::replace(&mut row[7], "1".into())
        .parse()
        .expect("written by this module");
    born_later(&mut row, class - 1);
    row
}

/// The students with these numbers, filling the schools evenly and in order.
pub fn students(
    numbers: std::ops::Range<usize>,
    schools: &[SchoolCode],
) -> impl Iterator<Item = [String; 15]> {
    let first = numbers.start;
    let count = numbers.len();
    numbers.map(move |number| student(number, schools[(number - first) * schools.len() / count]))
}

pub fn students_csv(rows: impl Iterator<Item = [String; 15]>) -> String {
    std::iter::once(STUDENT_HEADER.join(","))
        .chain(rows.map(|row| row.join(",")))
        .map(|line| line + "\n")
        .collect()
}
