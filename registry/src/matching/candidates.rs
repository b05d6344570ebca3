//! The records that a chunk's rows could be about, as the rows leave them.

use chrono::NaiveDate;
use foldhash::HashMap;
use panjika_access::AadhaarDigest;
use panjika_model::name::NameKeys;
use panjika_model::{
    Outcome, Pen, Problem, RowOutcome, School, SchoolCode, SchoolMap, Severity, Stamp, Status,
    Student, UdisePen, Year, message,
};

use super::hash_index::HashIndex;
use super::identify::{Identity, identify, unknown_pen};
use super::{Admission, KeyedRow, Progress};
use crate::student::Revision;

/// An admission number that more children have is no evidence.
const MAX_WITH_ONE_NUMBER: usize = 20;

pub(super) struct Record {
    pub(super) student: Student,
    /// Of its present name.
    name: NameKeys,
    stored: Stored,
    /// The row of this file that is about the child.
    pub(super) claim: Option<u32>,
}

enum Stored {
    No,
    AsIs,
    As(Box<Student>),
}

#[derive(Default)]
pub(crate) struct Candidates {
    pub(super) records: Vec<Record>,
    pub(super) by_pen: HashMap<Pen, usize>,
    pub(super) by_udise_pen: HashMap<UdisePen, usize>,
    pub(super) by_aadhaar: HashMap<AadhaarDigest, usize>,
    by_admission: HashIndex<usize>,
    /// By school and spelling, each with its birth date.
    by_name: HashIndex<(NaiveDate, u32)>,
    /// The children who have been transferred out of each school.
    departed: HashMap<SchoolCode, Candidates>,
}

impl Candidates {
    fn reserve(&mut self, records: usize) {
        self.records.reserve(records);
        self.by_pen.reserve(records);
        self.by_aadhaar.reserve(records);
        self.by_admission.reserve(records);
        self.by_name.reserve(records);
    }

    pub(crate) fn add_stored(&mut self, students: Vec<Student>) {
        self.reserve(students.len());
        for student in students {
            if !self.by_pen.contains_key(&student.pen) {
                self.records.push(Record {
                    name: NameKeys::of(&student.full_name),
                    student,
                    stored: Stored::AsIs,
                    claim: None,
                });
                self.index(self.records.len() - 1);
            }
        }
    }

    pub(crate) fn add_departed(&mut self, students: Vec<Student>) {
        for student in students {
            self.departed
                .entry(student.school_udise_code)
                .or_default()
                .add_stored(vec![student]);
        }
    }

    /// Makes a record findable by its present values. Old values stay findable, so that an id is
    /// not passed from one child to another within a chunk.
    fn index(&mut self, position: usize) {
        let Record { student, name, .. } = &self.records[position];
        let school = student.school_udise_code;
        self.by_pen.insert(student.pen, position);
        self.by_udise_pen
            .extend(student.udise_pen.map(|id| (id, position)));
        self.by_aadhaar
            .extend(student.aadhaar.map(|aadhaar| (aadhaar.digest, position)));
        if let Some(number) = &student.admission_number {
            self.by_admission
                .add(Admission::new(school, number), position);
        }
        self.by_name.add(
            (school, name.spelling()),
            (student.date_of_birth, position as u32),
        );
    }

    pub(super) fn same_admission(&self, entry: &KeyedRow<'_>) -> impl Iterator<Item = usize> {
        let positions = self.by_admission.of(entry.admission);
        positions.iter().take(MAX_WITH_ONE_NUMBER).copied()
    }

    /// The school's records with the row's name and, if it has one, its birth date.
    pub(super) fn namesakes(&self, entry: &KeyedRow<'_>) -> impl Iterator<Item = usize> {
        let born = entry.fields.date_of_birth;
        self.by_name
            .of(entry.school.zip(entry.spelling))
            .iter()
            .filter(move |other| born.is_none_or(|born| born == other.0))
            .map(|other| other.1 as usize)
    }

    /// Decides every row, and changes the candidates to match. Outcomes are in the rows' order.
    pub(crate) fn settle(
        &mut self,
        entries: &[KeyedRow<'_>],
        (schools, year): (&SchoolMap, Year),
        progress: &Progress,
        pens: &mut dyn Iterator<Item = Pen>,
        stamp: Stamp<'_>,
    ) -> Vec<RowOutcome> {
        for record in &mut self.records {
            record.claim = progress.rows.get(&record.student.pen).copied();
        }
        self.reserve(entries.len().saturating_sub(self.records.len()));
        // Rows that fit a record exactly go first, so that a twin's row cannot take it from them.
        let mut order: Vec<usize> = (0..entries.len()).collect();
        order.sort_by_cached_key(|&index| {
            let entry = &entries[index];
            !self
                .namesakes(entry)
                .any(|position| entry.evidence(&self.records[position].student).is_exact())
        });
        let mut outcomes = vec![RowOutcome::rejected(Vec::new()); entries.len()];
        for index in order {
            let entry = &entries[index];
            outcomes[index] = school_of(entry, schools, stamp)
                .and_then(|school| self.settle_row(entry, (school, year), pens, stamp))
                .unwrap_or_else(RowOutcome::rejected);
        }
        outcomes
    }

    fn settle_row(
        &mut self,
        entry: &KeyedRow<'_>,
        (school, year): (&School, Year),
        pens: &mut dyn Iterator<Item = Pen>,
        stamp: Stamp<'_>,
    ) -> Result<RowOutcome, Vec<Problem>> {
        let warning =
            match identify(self, entry, school.udise_code).map_err(|problem| vec![problem])? {
                Identity::Known(position) => return self.update(position, entry, school, stamp),
                Identity::New(warning) => warning,
            };
        let departed = self
            .departed
            .get(&school.udise_code)
            .map(|departed| identify(departed, entry, school.udise_code));
        if matches!(departed, Some(Ok(Identity::Known(_)))) {
            let message = message!(
                child_transferred_out,
                "This child was transferred out of the school. Remove the row, or ask for a transfer back."
            );
            return Err(vec![Problem::error("transferred", message)]);
        }
        let missing = entry.fields.missing();
        if !missing.is_empty() {
            return Err(missing);
        }
        let pen = pens.next().expect("a PEN is reserved for every row");
        let student =
            crate::student::new_student(pen, entry.fields, entry.aadhaar, (school, year), stamp)
                .ok_or(missing)?;
        school
            .permits(None, &student)
            .map_err(|problem| vec![problem])?;
        self.records.push(Record {
            name: entry
                .name
                .cloned()
                .unwrap_or_else(|| NameKeys::of(&student.full_name)),
            student,
            stored: Stored::No,
            claim: Some(entry.row),
        });
        self.index(self.records.len() - 1);
        Ok(RowOutcome::of_student(
            Outcome::Created,
            pen,
            warning.into_iter().collect(),
        ))
    }

    fn update(
        &mut self,
        position: usize,
        entry: &KeyedRow<'_>,
        school: &School,
        stamp: Stamp<'_>,
    ) -> Result<RowOutcome, Vec<Problem>> {
        let record = &mut self.records[position];
        let pen = record.student.pen;
        match record.student.status {
            Status::Active => {}
            // The school's list may still name a merged record. That is a warning, not an error.
            Status::Merged => {
                let problems = vec![Problem {
                    code: "merged".into(),
                    severity: Severity::Warning,
                    ..record.student.not_enrolled()
                }];
                return Ok(RowOutcome::of_student(Outcome::Unchanged, pen, problems));
            }
            _ => return Err(vec![record.student.not_enrolled()]),
        }
        let mut revised = record.student.clone();
        let mut problems = Vec::new();
        if let Some(first) = record.claim {
            // If the later row won, each upload of the file would change the record twice.
            revised.fill_blanks(entry.fields, entry.aadhaar);
            let message = message!(
                same_child_as_earlier_row,
                "This is the same child as in row {first}. Where the two differ, that row's values are kept.",
                first
            );
            problems.push(Problem::warning("repeated_row", message));
        } else {
            record.claim = Some(entry.row);
            revised.overwrite(entry.fields, entry.aadhaar);
            keep_leading_zeros(&record.student, &mut revised);
        }
        if revised == record.student {
            return Ok(RowOutcome::of_student(Outcome::Unchanged, pen, problems));
        }
        school
            .permits(Some(&record.student), &revised)
            .map_err(|problem| vec![problem])?;
        if revised.full_name != record.student.full_name {
            record.name = NameKeys::of(&revised.full_name);
        }
        let before = std::mem::replace(&mut record.student, revised);
        if matches!(record.stored, Stored::AsIs) {
            record.student.restamp(stamp);
            record.stored = Stored::As(Box::new(before));
        }
        self.index(position);
        Ok(RowOutcome::of_student(Outcome::Updated, pen, problems))
    }

    pub(crate) fn writes(&self) -> Vec<Revision<'_>> {
        let changed = self.records.iter().filter_map(|record| {
            let before = match &record.stored {
                Stored::AsIs => return None,
                Stored::No => None,
                Stored::As(before) => Some(&**before),
            };
            Some(Revision::named(
                before,
                &record.student,
                record.name.clone(),
            ))
        });
        changed.collect()
    }
}

/// Excel drops leading zeros, so 101 over a stored 0101 is not a correction.
fn keep_leading_zeros(stored: &Student, revised: &mut Student) {
    if stored
        .admission_number
        .as_deref()
        .map(|number| number.trim_start_matches('0'))
        == revised.admission_number.as_deref()
    {
        revised
            .admission_number
            .clone_from(&stored.admission_number);
    }
}

fn school_of<'a>(
    entry: &KeyedRow<'_>,
    schools: &'a SchoolMap,
    stamp: Stamp<'_>,
) -> Result<&'a School, Vec<Problem>> {
    let scope = stamp.caller.scope;
    let school = entry.school.and_then(|code| schools.get(&code));
    match (school, entry.fields.school_udise_code) {
        (Some(school), _) if school.is_within(scope) => Ok(school),
        // A PEN outside the scope must look like one that does not exist.
        (_, None) => Err(vec![unknown_pen()]),
        (None, Some(code)) if scope.holds_school(code, code.default_district()) => {
            let message = message!(
                school_not_registered,
                "School {code} is not registered. Check the code, or have the district register the school \
                 (it can upload with register_schools=true).",
                code
            );
            Err(vec![
                Problem::error("unknown_school", message).on("school_udise_code"),
            ])
        }
        _ => Err(RowOutcome::out_of_scope("school_udise_code").problems),
    }
}
