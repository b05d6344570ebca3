//! Applying each row to the child that it is about. No I/O.

use panjika_model::name::NameKeys;
use panjika_model::{
    Outcome, Pen, Problem, RowOutcome, School, SchoolMap, Severity, Stamp, Status, Student, Year,
    message,
};

use super::candidates::Record;
use super::identify::{Identity, identify, unknown_pen};
use super::{Candidates, Claims, KeyedRow, Progress};
use crate::student::Revision;

#[derive(Default)]
pub(super) enum Stored {
    No,
    #[default]
    AsIs,
    As(Box<Student>),
}

/// What the rows are applied under.
pub(crate) struct Setting<'a> {
    schools: &'a SchoolMap,
    /// The year of new children whose rows name none.
    year: Option<Year>,
    stamp: Stamp<'a>,
}

impl<'a> Setting<'a> {
    pub(crate) fn new(schools: &'a SchoolMap, year: Option<Year>, stamp: Stamp<'a>) -> Self {
        Self {
            schools,
            year,
            stamp,
        }
    }
}

impl Candidates {
    /// Decides every row, and changes the candidates to match. Outcomes are in the rows' order.
    pub(crate) fn settle(
        &mut self,
        entries: &[KeyedRow<'_>],
        setting: &Setting<'_>,
        progress: &Progress,
        pens: &mut dyn Iterator<Item = Pen>,
    ) -> Vec<RowOutcome> {
        let Setting { schools, stamp, .. } = *setting;
        let year = setting.year.unwrap_or_else(Year::current);
        let order = self.order(entries, progress);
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
                Identity::Doubtful(positions) => return Ok(self.held(&positions)),
            };
        if self.has_departed(entry, school.udise_code) {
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
            claims: Claims::default(),
        });
        let record = self.records.last_mut().expect("just added");
        record.claims.add(entry.year, entry.row);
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
        if let Some(first) = record.claims.of(entry.year) {
            // If the later row won, each upload of the file would change the record twice.
            revised.fill_blanks(entry.fields, entry.aadhaar);
            let message = message!(
                same_child_as_earlier_row,
                "This is the same child as in row {first}. Where the two differ, that row's values are kept.",
                first
            );
            problems.push(Problem::warning("repeated_row", message));
        } else {
            record.claims.add(entry.year, entry.row);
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

    fn held(&self, positions: &[usize]) -> RowOutcome {
        let message = message!(
            doubtful_match,
            "This may be a child who is already registered, so nothing was saved. Say whether it is the same child or a new one."
        );
        RowOutcome {
            candidates: positions
                .iter()
                .map(|&position| self.records[position].student.pen)
                .collect(),
            ..RowOutcome::rejected(vec![Problem::error("doubtful_match", message)])
        }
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
