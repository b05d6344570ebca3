//! Scoring rows against teachers, by the judgement that students' rows get.

use std::collections::HashMap;

use panjika_model::evidence::{
    Decision, Evidence, Judgement, Link, Person, Verdict, assign, judge,
};
use panjika_model::{Stated, Values};
use panjika_registry::RecordRow;
use uuid::Uuid;

use crate::record::Record;

#[derive(PartialEq, Eq)]
pub(super) enum Scored {
    Same(String),
    /// The likeliest teacher first.
    Doubtful(Vec<String>),
    New,
}

pub(super) fn person(values: &Values) -> Person<'_> {
    let stated = |name| values.get(name).and_then(|value| value.as_str());
    Person {
        name: stated("full_name"),
        born: values.parsed("date_of_birth"),
        gender: values.parsed("gender"),
        number: stated("employee_code"),
        ..Person::default()
    }
}

fn judgement(row: &Values, teacher: &Record) -> Judgement {
    let record = person(&teacher.values);
    let judgement = judge(&person(row), &record);
    let uncoded = Person {
        number: None,
        ..person(row)
    };
    // Codes get replaced, so another code alone does not make another teacher.
    let is_recoded = || judge(&uncoded, &record).verdict == Verdict::Same;
    // Nor does another birth date: a staff is small, and has no parents' names to go by.
    let is_redated = || {
        let undated = Person {
            born: None,
            ..person(row)
        };
        Evidence::new(&undated, &record).is_exact()
    };
    if judgement.verdict == Verdict::New && (is_recoded() || is_redated()) {
        return Judgement {
            verdict: Verdict::Doubtful,
            ..judgement
        };
    }
    judgement
}

pub(super) fn is_same(row: &Values, teacher: &Record) -> bool {
    judgement(row, teacher).verdict == Verdict::Same
}

/// Gives each teacher to at most one row. `candidates` has each row's own.
pub(super) fn score(
    rows: &[RecordRow<'_>],
    candidates: &[Vec<&Record>],
    upload: Option<Uuid>,
) -> Vec<Scored> {
    let mut keys = Vec::new();
    let mut numbers = HashMap::new();
    let mut links = Vec::new();
    for (index, (row, teachers)) in rows.iter().zip(candidates).enumerate() {
        for teacher in teachers {
            let mut judgement = judgement(row.values, teacher);
            // A request is no list of the staff, so it cannot show that nobody else is this teacher.
            let is_unsure = match upload {
                None => row.values.get("date_of_birth") != teacher.values.get("date_of_birth"),
                // An earlier chunk of this file had a row for the teacher.
                Some(_) => teacher.upload_id == upload,
            };
            if is_unsure {
                judgement.verdict = judgement.verdict.min(Verdict::Doubtful);
            }
            let record = *numbers.entry(&teacher.key).or_insert_with(|| {
                keys.push(&teacher.key);
                keys.len() - 1
            });
            links.push(Link {
                row: index,
                record,
                judgement,
            });
        }
    }
    let key = |record: usize| keys[record].clone();
    let scored = |decision| match decision {
        Decision::Same(record) => Scored::Same(key(record)),
        Decision::Doubtful(records) => Scored::Doubtful(records.into_iter().map(key).collect()),
        Decision::Outdone | Decision::New => Scored::New,
    };
    assign(links, rows.len()).into_iter().map(scored).collect()
}
