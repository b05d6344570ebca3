//! Finding the few teachers that a row is worth comparing with, however many share a birth date.

use std::collections::{HashMap, HashSet};

use panjika_model::evidence::{FEW, Sketch, best_of};
use panjika_model::{SchoolCode, Stated, Values};

use super::scoring::person;

/// What teachers are found by. Each value is as a row has it.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) enum By {
    School(SchoolCode),
    CodeAtSchool(String, SchoolCode),
    Birth(String),
    /// At their present school, or an earlier one.
    BirthAtSchool(String, SchoolCode),
    BirthAndCode(String, String),
}

/// Spreadsheets drop leading zeros.
pub(super) fn employee_code(values: &Values) -> Option<String> {
    let code = values.get("employee_code")?.as_str()?;
    Some(code.trim_start_matches('0').to_ascii_uppercase())
}

pub(super) fn birth(values: &Values) -> String {
    values.text("date_of_birth").into()
}

/// A teacher stays findable by the values that they had before.
#[derive(Default)]
pub(super) struct Index {
    /// Each one's key, and present details.
    teachers: Vec<(String, Sketch)>,
    by_key: HashMap<String, usize>,
    lists: HashMap<By, Vec<usize>>,
    listed: HashSet<(By, usize)>,
}

impl Index {
    pub(super) fn add(&mut self, key: &str, school: SchoolCode, values: &Values) {
        let teacher = (key.to_owned(), Sketch::of(&person(values)));
        let position = *self.by_key.entry(key.into()).or_insert(self.teachers.len());
        match self.teachers.get_mut(position) {
            Some(known) => *known = teacher,
            None => self.teachers.push(teacher),
        }
        let mut lists = vec![By::School(school), By::Birth(birth(values))];
        let postings = values.list("postings").iter();
        let earlier =
            postings.filter_map(|posting| posting["school_udise_code"].as_str()?.parse().ok());
        lists.extend(
            earlier
                .chain([school])
                .map(|school| By::BirthAtSchool(birth(values), school)),
        );
        if let Some(code) = employee_code(values) {
            lists.push(By::CodeAtSchool(code.clone(), school));
            lists.push(By::BirthAndCode(birth(values), code));
        }
        for by in lists {
            if self.listed.insert((by.clone(), position)) {
                self.lists.entry(by).or_default().push(position);
            }
        }
    }

    /// The keys of those who are `wanted`: all of a short list, or the `count` closest to the row.
    pub(super) fn likeliest(
        &self,
        by: &By,
        row: &Values,
        count: usize,
        wanted: impl Fn(&str) -> bool,
    ) -> Vec<&str> {
        let list = self.lists.get(by).map_or(&[][..], Vec::as_slice);
        let teachers = list.iter().map(|&position| &self.teachers[position]);
        if list.len() <= FEW {
            let keys = teachers.map(|(key, _)| key.as_str());
            return keys.filter(|key| wanted(key)).collect();
        }
        let row = Sketch::of(&person(row));
        let ranked = teachers.map(|(key, sketch)| (row.closeness(sketch), key.as_str()));
        best_of(count, ranked, |key| wanted(key))
    }
}
