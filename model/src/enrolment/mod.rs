//! A child in a school and class for a year.
//!
//! A student's record holds their latest enrolment. Earlier ones are [`Enrolment`]s.

mod leave;
pub mod merge;
mod roster;
#[cfg(test)]
mod tests;
mod undo;

use chrono::NaiveDate;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::catalogue::STUDENT;
use crate::{
    Category, Class, DistrictCode, Field, FieldChange, FieldValue, Gender, Group, LeavingReason,
    Outcome, Owner, Passage, Pen, Previous, Problem, RowOutcome, Rupees, SchoolCode, SchoolMap,
    Status, Student, StudentFields, Values, Year,
};

pub use roster::{Listing, Weight};
pub use undo::{Replaced, Written};

/// An enrolment that is over.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Enrolment {
    pub pen: Pen,
    pub year: Year,
    pub school: SchoolCode,
    pub district: DistrictCode,
    pub class: Class,
    pub gender: Gender,
    pub category: Option<Category>,
    pub cwsn: bool,
    pub midday_meal: bool,
    pub free_textbooks: bool,
    pub uniform_received: bool,
    pub has_aadhaar: bool,
    pub scholarship_amount: Rupees,
    pub repeater: bool,
    pub outcome: Passage,
    /// The record's last version in this enrolment.
    pub data_version: i32,
    /// Format 1 kept no dates.
    pub started_on: Option<NaiveDate>,
    pub ended_on: Option<NaiveDate>,
    /// `None` when it ran to the end of the year.
    pub end_reason: Option<LeavingReason>,
    /// The fields that are not the person's, the built-in ones as text. `None` for a year that
    /// format 1 closed, and after an erasure.
    pub fields: Option<Values>,
}

impl Enrolment {
    /// A record's latest enrolment. It ends on the date of leaving, or else with its year.
    pub fn of(student: &Student, outcome: Passage) -> Self {
        let year = student.academic_year;
        let last_day = year.next().first_day().pred_opt();
        let left_on = student.left_on.filter(|date| Year::of(*date) <= year);
        Self {
            pen: student.pen,
            year,
            school: student.school_udise_code,
            district: student.district_code,
            class: student.current_class,
            gender: student.gender,
            category: student.category,
            cwsn: student.cwsn == Some(true),
            midday_meal: student.midday_meal == Some(true),
            free_textbooks: student.free_textbooks == Some(true),
            uniform_received: student.uniform_received == Some(true),
            has_aadhaar: student.aadhaar.is_some(),
            scholarship_amount: student.scholarship_amount.unwrap_or_default(),
            repeater: student.is_repeater(),
            outcome,
            data_version: student.data_version,
            started_on: student.enrolled_from(),
            ended_on: left_on.or(last_day),
            end_reason: student.leaving_reason,
            fields: Some(Self::fields_of(student)),
        }
    }

    pub fn fields_of(student: &Student) -> Values {
        let own = student
            .values()
            .filter(|(field, _)| field.owner != Owner::Person);
        let kept = |(field, value): (&Field, Option<FieldValue<'_>>)| {
            let value = match field.group {
                Group::State => value?.to_json(),
                _ => value?.to_string().into(),
            };
            Some((field.name.into(), value))
        };
        own.filter_map(kept).collect()
    }

    /// A record as this enrolment knew the child: in its school and year, with its values.
    pub fn view(&self, person: &Student) -> Student {
        let mut stated = StudentFields::default();
        for field in STUDENT.iter().filter(|field| field.owner != Owner::Person) {
            let text = self
                .fields
                .as_ref()
                .and_then(|fields| fields.get(field.name)?.as_str());
            // What `fields_of` wrote reads back.
            let _ = stated.set(field, text.and_then(|text| field.shape.parse(text).ok()));
        }
        if let Some(fields) = &self.fields {
            stated.state_values.extend_from(fields, Owner::Year);
        }
        let mut student = person.clone();
        student.copy_from(&stated, |field, _, _| field.owner != Owner::Person);
        student.academic_year = self.year;
        student.school_udise_code = self.school;
        student.district_code = self.district;
        student.current_class = self.class;
        student.gender = self.gender;
        student.category = self.category;
        if self.cwsn != (person.cwsn == Some(true)) {
            student.cwsn = Some(self.cwsn);
        }
        student.started_on = self.started_on;
        student.previous = self.repeater.then_some(Previous {
            year: self.year.previous(),
            ..self.as_previous()
        });
        student
    }

    pub fn as_previous(&self) -> Previous {
        Previous {
            year: self.year,
            class: self.class,
            school: self.school,
            district: self.district,
        }
    }

    /// All that certification freezes.
    fn counted(self) -> Self {
        Self {
            outcome: Passage::Left,
            data_version: 0,
            started_on: None,
            ended_on: None,
            end_reason: None,
            fields: None,
            ..self
        }
    }
}

/// A child's record, with those of their earlier enrolments that its shard holds.
#[derive(Clone, Debug, PartialEq)]
pub struct Schooling {
    pub student: Student,
    /// The enrolment that each closed year counts.
    pub closed: Vec<Enrolment>,
    /// Those that a later enrolment of the same year followed. No figure counts them.
    pub ended: Vec<Enrolment>,
}

impl Schooling {
    pub fn new(student: Student) -> Self {
        Self {
            student,
            closed: Vec::new(),
            ended: Vec::new(),
        }
    }

    pub fn closed_year(&self, year: Year) -> Option<&Enrolment> {
        self.closed.iter().find(|closed| closed.year == year)
    }

    /// Sets or removes the enrolment that a closed year counts.
    pub fn set_closed(&mut self, year: Year, enrolment: Option<Enrolment>) {
        self.closed.retain(|closed| closed.year != year);
        self.closed.extend(enrolment);
        self.closed.sort_by_key(|closed| closed.year);
    }

    /// What the child adds to a year's figures.
    fn counted_in(&self, year: Year) -> Option<Enrolment> {
        let student = &self.student;
        let enrolment = if student.status == Status::Active && student.academic_year == year {
            Some(Enrolment::of(student, Passage::Left))
        } else {
            self.closed_year(year).cloned()
        };
        enrolment.map(Enrolment::counted)
    }

    /// Refuses a change from `before` that would alter the certified figures of one of `schools`.
    pub fn ensure_uncertified(&self, before: &Self, schools: &SchoolMap) -> Result<(), Problem> {
        let sides = [before, self];
        let places = sides.into_iter().flat_map(|side| {
            let latest = (side.student.school_udise_code, side.student.academic_year);
            side.closed
                .iter()
                .map(|closed| (closed.school, closed.year))
                .chain([latest])
        });
        for (code, year) in places {
            let Some(school) = schools
                .get(&code)
                .filter(|school| school.certified.contains(&year))
            else {
                continue;
            };
            let [was, is] = sides.map(|side| {
                side.counted_in(year)
                    .filter(|counted| counted.school == code)
            });
            if was != is {
                school.ensure_uncertified(year)?;
            }
        }
        Ok(())
    }

    /// The outcome of a row that changed `before` into this, with its changes and what an undo needs.
    pub fn outcome_since(&self, before: &Self) -> RowOutcome {
        let outcome = if self == before {
            Outcome::Unchanged
        } else {
            Outcome::Updated
        };
        let mut changes = changes(&before.student, &self.student);
        if changes.is_empty() {
            changes = self.changes_to_closed_years(before);
        }
        RowOutcome {
            year: Some(self.student.academic_year),
            changes,
            seen: Some(before.student.data_version),
            replaced: undo::Replaced::between(before, self).into_json(),
            ..RowOutcome::of_student(outcome, self.student.pen, Vec::new())
        }
    }

    fn changes_to_closed_years(&self, before: &Self) -> Vec<FieldChange> {
        let year_change = |from: Option<Year>, to: Option<Year>| FieldChange {
            field: "academic_year".into(),
            from: serde_json::json!(from),
            to: serde_json::json!(to),
        };
        let mut found = Vec::new();
        for closed in &self.closed {
            match before.closed_year(closed.year) {
                Some(was) if was == closed => {}
                Some(was) => found.extend(changes(
                    &was.view(&self.student),
                    &closed.view(&self.student),
                )),
                None => found.push(year_change(None, Some(closed.year))),
            }
        }
        let removed = before
            .closed
            .iter()
            .filter(|was| self.closed_year(was.year).is_none());
        found.extend(removed.map(|was| year_change(Some(was.year), None)));
        found
    }
}

/// What differs between two versions of a record.
pub(crate) fn changes(before: &Student, after: &Student) -> Vec<FieldChange> {
    let change = |field: &str, from: Value, to: Value| FieldChange {
        field: field.into(),
        from,
        to,
    };
    let mut changes = Vec::new();
    if before == after {
        return changes;
    }
    if before.academic_year != after.academic_year {
        let [from, to] = [before, after].map(|side| side.academic_year.to_string().into());
        changes.push(change("academic_year", from, to));
    }
    if before.status != after.status {
        let [from, to] = [before, after].map(|side| side.status.as_str().into());
        changes.push(change("status", from, to));
    }
    for (field, from, to) in before.beside(after) {
        if from != to {
            let [from, to] =
                [from, to].map(|value| value.map_or(Value::Null, |value| value.to_json()));
            changes.push(change(field.name, from, to));
        }
    }
    changes
}
