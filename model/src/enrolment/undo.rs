//! Taking back what an upload did to a child.

use serde::{Deserialize, Serialize};

use super::{Enrolment, Schooling};
use crate::{Field, Owner, Previous, Shape, Status, Student, Year};

/// What a row did to a child's earlier enrolments. What it did to the record is in the history.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Replaced {
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    closed: Vec<ReplacedYear>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    ended_added: Vec<Enrolment>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    ended_removed: Vec<Enrolment>,
}

#[derive(Debug, Serialize, Deserialize)]
struct ReplacedYear {
    year: Year,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    was: Option<Enrolment>,
    /// The [`fingerprint`] of what the row left there.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    left: Option<u32>,
}

/// Tells whether an enrolment has been edited. A school's new code or district is no edit.
fn fingerprint(enrolment: &Enrolment) -> u32 {
    let mut fields = Vec::from_iter(enrolment.fields.iter().flatten());
    fields.sort_by_key(|(name, _)| *name);
    let facts = (
        enrolment.class,
        enrolment.gender,
        enrolment.category,
        enrolment.cwsn,
        fields,
    );
    // FNV-1a, because the result is stored and the standard hasher may change between releases.
    let bytes = serde_json::to_vec(&facts).unwrap_or_default();
    bytes.into_iter().fold(0x811c_9dc5, |hash, byte| {
        (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193)
    })
}

impl Replaced {
    pub(super) fn between(before: &Schooling, after: &Schooling) -> Self {
        let mut years = Vec::from_iter(
            before
                .closed
                .iter()
                .chain(&after.closed)
                .map(|closed| closed.year),
        );
        years.sort_unstable();
        years.dedup();
        let replaced = |year| {
            let (was, is) = (before.closed_year(year), after.closed_year(year));
            (was != is).then(|| ReplacedYear {
                year,
                was: was.cloned(),
                left: is.map(fingerprint),
            })
        };
        let only_in = |one: &Schooling, other: &Schooling| {
            Vec::from_iter(
                one.ended
                    .iter()
                    .filter(|ended| !other.ended.contains(ended))
                    .cloned(),
            )
        };
        Self {
            closed: years.into_iter().filter_map(replaced).collect(),
            ended_added: only_in(after, before),
            ended_removed: only_in(before, after),
        }
    }

    fn is_empty(&self) -> bool {
        self.closed.is_empty() && self.ended_added.is_empty() && self.ended_removed.is_empty()
    }

    pub(super) fn into_json(self) -> Option<serde_json::Value> {
        (!self.is_empty()).then(|| serde_json::json!(self))
    }

    /// Adds what a later row did to the same child.
    pub fn then(&mut self, later: Self) {
        for year in later.closed {
            match self
                .closed
                .iter_mut()
                .find(|earlier| earlier.year == year.year)
            {
                Some(earlier) => earlier.left = year.left,
                None => self.closed.push(year),
            }
        }
        self.ended_added.extend(later.ended_added);
        self.ended_removed.extend(later.ended_removed);
    }
}

/// What a row wrote.
pub struct Written<'a> {
    /// The record before and after it. They are one version if it changed only an earlier year.
    pub before: &'a Student,
    pub after: &'a Student,
    pub replaced: &'a Replaced,
}

/// Where a record is enrolled.
fn seat(student: &Student) -> (Status, crate::SchoolCode, Year) {
    (
        student.status,
        student.school_udise_code,
        student.academic_year,
    )
}

pub(super) fn is_of_enrolment(field: &Field) -> bool {
    field.owner != Owner::Person || matches!(field.shape, Shape::Class | Shape::School)
}

impl Schooling {
    /// Takes back what a row wrote, but for what has been edited since, which it returns in words.
    /// `taken` says whether another record now has the id that a field would go back to.
    pub fn undo(
        &mut self,
        written: Written<'_>,
        taken: impl Fn(&Field) -> bool,
    ) -> Vec<&'static str> {
        let Written { before, after, .. } = written;
        let now = self.student.clone();
        let since: Vec<&Field> = after.differences(&now).collect();
        let is_edited = |field: &Field| since.iter().any(|edited| edited.name == field.name);
        let is_back = |field: &Field| {
            (now.academic_year == before.academic_year || !is_of_enrolment(field))
                && before
                    .differences(&now)
                    .all(|other| other.name != field.name)
        };

        let moved = seat(before) != seat(after);
        let years_fit = written
            .replaced
            .closed
            .iter()
            .all(|year| self.closed_year(year.year).map(fingerprint) == year.left);
        // The record cannot go back to before a year that has been filled in since.
        let is_rows = |year: Year| {
            written
                .replaced
                .closed
                .iter()
                .any(|closed| closed.year == year)
        };
        let has_later_year = self
            .closed
            .iter()
            .any(|closed| closed.year > before.academic_year && !is_rows(closed.year));
        // A new enrolment is taken back whole or not at all.
        let enrolment_fits = seat(&now) == seat(after)
            && years_fit
            && !(moved && (has_later_year || since.iter().any(|field| is_of_enrolment(field))));
        let years_are_back = written.replaced.closed.iter().all(|year| {
            self.closed_year(year.year).map(fingerprint) == year.was.as_ref().map(fingerprint)
        });

        let mut kept = Vec::new();
        let mut undone = Vec::new();
        for field in before.differences(after).filter(|field| !is_back(field)) {
            if is_edited(field) || taken(field) || (is_of_enrolment(field) && !enrolment_fits) {
                kept.push(field.words);
            } else {
                undone.push(field.name);
            }
        }
        self.student
            .take_fields(before, |field| undone.contains(&field.name));
        if years_fit && (enrolment_fits || !moved) {
            self.put_back(written);
        } else if !years_are_back || (moved && seat(&now) != seat(before)) {
            kept.push("enrolment");
        }
        kept
    }

    fn put_back(
        &mut self,
        Written {
            before,
            after,
            replaced,
        }: Written<'_>,
    ) {
        for year in &replaced.closed {
            let mut was = year.was.clone();
            if let Some((was, is)) = was.as_mut().zip(self.closed_year(year.year))
                && was.school == is.school
            {
                was.district = is.district;
            }
            self.set_closed(year.year, was);
        }
        self.ended
            .retain(|ended| !replaced.ended_added.contains(ended));
        self.ended.extend(replaced.ended_removed.iter().cloned());
        let student = &mut self.student;
        if seat(student) == seat(after) {
            if before.school_udise_code != after.school_udise_code {
                student.school_udise_code = before.school_udise_code;
                student.district_code = before.district_code;
            }
            student.status = before.status;
            student.academic_year = before.academic_year;
            student.started_on = before.started_on;
            if before.previous != after.previous {
                student.previous = before.previous;
            }
        }
        self.point_to_last_closed_year();
    }

    /// Other uploads may have added or removed closed years since the version that an undo restores.
    fn point_to_last_closed_year(&mut self) {
        let state = self.student.school_udise_code.state();
        let stands = |previous: &Previous| {
            previous.school.state() != state || self.closed_year(previous.year).is_some()
        };
        let last = self.closed.last().map(Enrolment::as_previous);
        let known = last.into_iter().chain(self.student.previous.filter(stands));
        self.student.previous = known.max_by_key(|previous| previous.year);
    }

    /// Takes back the creation of a record. Its PEN stays taken, and its other ids are freed.
    pub fn undo_creation(&mut self) {
        self.closed.clear();
        self.ended.clear();
        let student = &mut self.student;
        student.status = Status::Archived;
        student.undone = true;
        student.previous = None;
        student.clear(&["aadhaar", "udise_pen", "apaar_id", "state_student_id"]);
    }
}
