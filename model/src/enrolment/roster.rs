//! What a row of a roster does to the child that it is about. It changes one year: the one that is
//! named for it, or else the child's open year.

use super::undo::is_of_enrolment;
use super::{Enrolment, Schooling};
use crate::name::is_shortened;
use crate::{
    Class, Field, FieldValue, Owner, Passage, Problem, School, SchoolMap, Shape, Status,
    StoredAadhaar, Student, StudentFields, Year, message, today,
};

/// A row, and how far it is believed.
#[derive(Clone, Copy)]
pub struct Listing<'a> {
    pub fields: &'a StudentFields,
    pub aadhaar: Option<StoredAadhaar>,
    pub school: &'a School,
    /// The year that is named for the row.
    pub year: Option<Year>,
    pub weight: Weight,
    /// The fields that someone has edited since the row was previewed. They stay.
    pub edited: &'a [&'static str],
    /// The child has been enrolled in another state.
    pub has_crossed_states: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Weight {
    /// An earlier row of the file was about the child, so this one only fills blanks. If the later
    /// row won, each upload of the file would change the record twice.
    Repeat,
    Ordinary,
    /// It has our PEN, or corrects what the same upload wrote, so it may shorten a name.
    Deliberate,
}

impl Listing<'_> {
    /// Whether the row says only what the record says already. Most rows of a second upload do.
    pub fn restates(&self, student: &Student) -> bool {
        let agrees = |(field, stored, given): (&Field, _, Option<FieldValue<'_>>)| {
            given.is_none() || given == stored || field.shape == Shape::Aadhaar
        };
        student.status == Status::Active
            && student.school_udise_code == self.school.udise_code
            && self.year.is_none_or(|year| year == student.academic_year)
            && (self.aadhaar.is_none() || self.aadhaar == student.aadhaar)
            && student.beside_row(self.fields).all(agrees)
    }

    /// Whether the row takes the child from another school into its year. That is a later year's
    /// row, also when the old school's progression has merely carried the child into that year.
    pub fn moves(&self, student: &Student) -> bool {
        let was_carried = student.status == Status::Active
            && student.previous.is_some_and(|previous| {
                previous.school == student.school_udise_code
                    && previous.year.next() == student.academic_year
            });
        student.school_udise_code != self.school.udise_code
            && student.status.is_live()
            && self.fields.current_class.is_some()
            && self.year.is_some_and(|year| {
                year > student.academic_year || (year == student.academic_year && was_carried)
            })
    }

    /// Writes the `allowed` fields, and says whether the row differs in any other.
    fn write(
        &self,
        student: &mut Student,
        allowed: impl Fn(&Field) -> bool,
        warnings: &mut Vec<Problem>,
    ) -> bool {
        let mut given = student.clone();
        if self.weight == Weight::Repeat {
            given.fill_blanks(self.fields, self.aadhaar);
        } else {
            given.overwrite(self.fields, self.aadhaar);
        }
        let mut taken = Vec::new();
        let mut differs = false;
        for (field, stored, value) in student.beside(&given) {
            if stored == value || is_of_leaving(field) || lacks_only_zeros(field, &value, &stored) {
                continue;
            }
            if !field.applies_in(self.school.udise_code.state()) {
                warnings
                    .push(Problem::warning("other_state", field.of_another_state()).on(field.name));
            } else if !allowed(field) {
                differs = true;
            } else if self.edited.contains(&field.name) {
                warnings.push(edited_since_preview(field));
            } else {
                let shortened = is_shorter_name(field, &value, &stored);
                let is_taken = !shortened || self.weight == Weight::Deliberate;
                warnings.extend(shortened.then(|| shorter_name(field, is_taken)));
                taken.extend(is_taken.then_some(field.name));
            }
        }
        student.take_fields(&given, |field| taken.contains(&field.name));
        differs
    }
}

fn is_of_leaving(field: &Field) -> bool {
    matches!(field.name, "left_on" | "leaving_reason")
}

fn texts<'a>(
    given: &'a Option<FieldValue<'_>>,
    stored: &'a Option<FieldValue<'_>>,
) -> Option<(&'a str, &'a str)> {
    match (given, stored) {
        (Some(FieldValue::Text(given)), Some(FieldValue::Text(stored))) => Some((given, stored)),
        _ => None,
    }
}

/// Excel drops leading zeros, so 101 over a stored 0101 is not a correction.
fn lacks_only_zeros(
    field: &Field,
    given: &Option<FieldValue<'_>>,
    stored: &Option<FieldValue<'_>>,
) -> bool {
    matches!(field.name, "admission_number" | "state_student_id")
        && texts(given, stored)
            .is_some_and(|(given, stored)| stored.trim_start_matches('0') == given)
}

fn is_shorter_name(
    field: &Field,
    given: &Option<FieldValue<'_>>,
    stored: &Option<FieldValue<'_>>,
) -> bool {
    field.shape == Shape::Person
        && texts(given, stored).is_some_and(|(given, stored)| is_shortened(given, stored))
}

fn shorter_name(field: &Field, is_taken: bool) -> Problem {
    let message = if is_taken {
        message!(
            shorter_name_taken,
            "This {field} is shorter than the one that it replaces. Check that no part is missing.",
            field = field.words
        )
    } else {
        message!(
            fuller_name_kept,
            "The record has a fuller {field}, which is kept. To shorten it, edit the record.",
            field = field.words
        )
    };
    Problem::warning("shorter_name", message).on(field.name)
}

fn edited_since_preview(field: &Field) -> Problem {
    let message = message!(
        edited_since_preview,
        "Someone has changed the {field} since the preview, and their value is kept. Send the file again if yours is right.",
        field = field.words
    );
    Problem::warning("edited_since_preview", message).on(field.name)
}

fn at_another_school(year: Year) -> Problem {
    let message = message!(
        other_school_in_that_year,
        "In {year} this child is counted at another school. Check the row's year and school, or ask for a transfer.",
        year
    );
    Problem::error("enrolled_elsewhere", message)
}

/// The outcome of a year in `class` that was followed by one in `next`.
fn passage(class: Class, next: Class) -> Passage {
    if next > class {
        Passage::Promoted
    } else {
        Passage::Repeating
    }
}

impl Student {
    /// The fields that a row for `year` must leave, because they were edited after `seen` was
    /// previewed. With no `seen` the preview found no record, so all of this one is newer.
    pub fn edited_since(&self, seen: Option<&Student>, year: Option<Year>) -> Vec<&'static str> {
        let stated = self
            .values()
            .filter_map(|(field, value)| value.map(|_| field));
        let edited: Vec<&Field> = match seen {
            None => stated.collect(),
            Some(seen) if seen.academic_year == self.academic_year => {
                seen.differences(self).collect()
            }
            // What a progression did is no edit.
            Some(seen) => {
                let mut promoted = seen.clone();
                promoted.enter_year(self.academic_year);
                promoted.current_class = seen.current_class.next().unwrap_or(seen.current_class);
                promoted.differences(self).collect()
            }
        };
        let is_rows_year = year.is_none_or(|year| year == self.academic_year);
        let edited = edited
            .into_iter()
            .filter(|field| is_rows_year || !is_of_enrolment(field));
        edited.map(|field| field.name).collect()
    }
}

impl Schooling {
    /// Applies a row, and gives its warnings. The caller has checked that it may move the child.
    /// After an error the value must be dropped.
    pub fn take_row(
        &mut self,
        row: Listing<'_>,
        schools: &SchoolMap,
    ) -> Result<Vec<Problem>, Problem> {
        if !self.student.status.is_live() {
            return Err(self.student.not_enrolled());
        }
        let mut warnings = Vec::new();
        let latest = self.student.academic_year;
        let is_here = self.student.school_udise_code == row.school.udise_code;
        match (row.year, row.fields.current_class) {
            (Some(year), _) if year < latest => {
                self.correct_earlier_year(row, year, &mut warnings)?;
                return Ok(warnings);
            }
            (Some(year), Some(class)) if year > latest || row.moves(&self.student) => {
                self.enrol(row, (year, class), schools, &mut warnings)?;
            }
            _ if !is_here => return Err(at_another_school(latest)),
            _ => self.correct_latest_year(row, &mut warnings)?,
        }
        if row
            .year
            .is_none_or(|year| year == self.student.academic_year)
        {
            self.take_leaving(row, schools, &mut warnings)?;
        }
        Ok(warnings)
    }

    fn correct_latest_year(
        &mut self,
        row: Listing<'_>,
        warnings: &mut Vec<Problem>,
    ) -> Result<(), Problem> {
        let latest = self.student.academic_year;
        let closed = self.closed_year(latest).cloned();
        // A list of that year, or one that says who left, rightly names a child who has gone.
        let may_have_left =
            row.fields.left_on.is_some() || (row.year == Some(latest) && closed.is_some());
        if self.student.status != Status::Active && !may_have_left {
            return Err(self.student.not_enrolled());
        }
        let other_year = match row.year {
            Some(year) if year != latest => Some(Problem::warning(
                "no_class_for_year",
                message!(
                    no_class_for_later_year,
                    "The row has no class, so the child is not enrolled for {year} and that year's values are not saved. Add the class.",
                    year
                ),
            )),
            None if self.is_last_years_class(row.fields.current_class) => Some(Problem::warning(
                "last_years_class",
                message!(
                    last_years_class,
                    "The child has been promoted from this class, and stays in class {class} of {year}. To change that, name the year when uploading.",
                    class = self.student.current_class,
                    year = latest
                ),
            )),
            _ => None,
        };
        let was = self.student.clone();
        let allowed = |field: &Field| other_year.is_none() || !is_of_enrolment(field);
        if row.write(&mut self.student, allowed, warnings) {
            warnings.extend(other_year.map(|warning| warning.on("current_class")));
        }
        if let Some(closed) = closed.filter(|_| was != self.student) {
            self.set_closed(latest, Some(closed.revised(&self.student)));
        }
        if was.current_class != self.student.current_class {
            self.link_years(latest);
        }
        Ok(())
    }

    fn is_last_years_class(&self, class: Option<Class>) -> bool {
        let student = &self.student;
        student
            .previous
            .zip(class)
            .is_some_and(|(previous, class)| {
                previous.year.next() == student.academic_year
                    && class <= previous.class
                    && class < student.current_class
            })
    }

    /// Closes the child's latest year if it is open, and enrols them at the row's school.
    fn enrol(
        &mut self,
        row: Listing<'_>,
        (year, class): (Year, Class),
        schools: &SchoolMap,
        warnings: &mut Vec<Problem>,
    ) -> Result<(), Problem> {
        row.school.admits(year)?;
        let latest = self.student.academic_year;
        let was_enrolled = self.student.status == Status::Active;
        let is_here = self.student.school_udise_code == row.school.udise_code;
        if is_here && !was_enrolled {
            if self
                .student
                .left_on
                .is_some_and(|date| Year::of(date) >= year)
                && row.fields.left_on.is_none()
            {
                return Err(self.student.not_enrolled());
            }
            let message = message!(
                readmitted,
                "This child had left the school, and is enrolled again for {year}. Remove the row if they are not back.",
                year
            );
            warnings.push(Problem::warning("readmitted", message));
        }
        if year > latest && was_enrolled {
            let closed = Enrolment::of(&self.student, passage(self.student.current_class, class));
            self.student.previous = Some(closed.as_previous());
            self.set_closed(latest, Some(closed));
        } else if year > latest && !self.is_certified(schools) {
            self.close_as_leaver();
        }
        let student = &mut self.student;
        student.enter_year(year);
        if !is_here {
            for owner in [Owner::School, Owner::Enrolment] {
                student.replace_owned(owner, &StudentFields::default());
            }
            student.school_udise_code = row.school.udise_code;
            student.district_code = row.school.district_code;
        }
        student.status = Status::Active;
        if year > latest {
            student.current_class = class;
        }
        row.write(student, |_| true, warnings);
        self.link_years(year);
        Ok(())
    }

    /// A closed year takes the row's class and its own fields. The person's details are newer than
    /// the row, so only their blanks are filled.
    fn correct_earlier_year(
        &mut self,
        row: Listing<'_>,
        year: Year,
        warnings: &mut Vec<Problem>,
    ) -> Result<(), Problem> {
        let stored = self.closed_year(year).cloned();
        let closed = match (stored.clone(), row.fields.current_class) {
            (Some(closed), _) if closed.school != row.school.udise_code => {
                return Err(at_another_school(year));
            }
            (Some(closed), _) => closed,
            // A closed year stays with its state, which may be counting the child already.
            (None, Some(_)) if row.has_crossed_states => return Err(at_another_school(year)),
            (None, Some(class)) => self.unrecorded_year(row.school, year, class),
            (None, None) => {
                let message = message!(
                    earlier_year_needs_class,
                    "The child has no enrolment in {year}. Add the class, or check the year.",
                    year
                );
                return Err(Problem::error("required", message).on("current_class"));
            }
        };
        let was = closed.view(&self.student);
        let mut view = was.clone();
        let is_counted = |field: &Field| matches!(field.name, "gender" | "category" | "cwsn");
        row.write(
            &mut view,
            |field| is_of_enrolment(field) || is_counted(field),
            warnings,
        );
        if view != was || stored.is_none() {
            self.set_closed(year, Some(closed.revised(&view)));
            self.link_years(year);
            self.link_years(year.next());
        }
        if self.student.school_udise_code != row.school.udise_code {
            return Ok(());
        }
        let is_personal = |field: &Field| !is_of_enrolment(field) && !is_counted(field);
        let mut filled = self.student.clone();
        filled.fill_blanks(row.fields, None);
        self.student.take_fields(&filled, is_personal);
        let mut given = self.student.clone();
        given.overwrite(row.fields, row.aadhaar);
        if let Some(field) = self
            .student
            .differences(&given)
            .find(|field| is_personal(field))
        {
            let message = message!(
                earlier_year_keeps_details,
                "A row for {year} does not change the child's present {field}. To correct that, edit the record or send this year's list.",
                year,
                field = field.words
            );
            warnings.push(Problem::warning("earlier_year", message).on(field.name));
        }
        Ok(())
    }

    /// An enrolment for an earlier year of which the register knew nothing.
    fn unrecorded_year(&self, school: &School, year: Year, class: Class) -> Enrolment {
        let mut then = self.student.clone();
        then.enter_year(year);
        then.replace_owned(Owner::School, &StudentFields::default());
        then.school_udise_code = school.udise_code;
        then.district_code = school.district_code;
        then.current_class = class;
        then.previous = None;
        Enrolment::of(&then, Passage::Promoted)
    }

    /// Makes the enrolment of `year` and the closed year before it agree on who repeated.
    fn link_years(&mut self, year: Year) {
        let latest = self.student.academic_year;
        let last = self.closed.iter().rfind(|closed| closed.year < latest);
        if let Some(last) = last
            && self
                .student
                .previous
                .is_none_or(|previous| previous.year <= last.year)
        {
            self.student.previous = Some(last.as_previous());
        }
        let class = match self.closed_year(year) {
            Some(closed) => closed.class,
            None if year == latest => self.student.current_class,
            None => return,
        };
        let Some(before) = self
            .closed
            .iter_mut()
            .find(|closed| closed.year == year.previous())
        else {
            return;
        };
        if before.end_reason.is_none() {
            before.outcome = passage(before.class, class);
        }
        let repeater = before.class == class;
        if let Some(closed) = self.closed.iter_mut().find(|closed| closed.year == year) {
            closed.repeater = repeater;
        }
    }

    fn take_leaving(
        &mut self,
        row: Listing<'_>,
        schools: &SchoolMap,
        warnings: &mut Vec<Problem>,
    ) -> Result<(), Problem> {
        let student = &self.student;
        let reason = row.fields.leaving_reason.or(student.leaving_reason);
        match row.fields.left_on.or(student.left_on) {
            date if (date, reason) == (student.left_on, student.leaving_reason) => {}
            _ if row.edited.contains(&"left_on") || row.weight == Weight::Repeat => {}
            Some(date) => self.leave(date, reason, schools, today())?,
            None => {
                let message = message!(
                    reason_without_leaving_date,
                    "The row has a reason for leaving and no date, so the child stays enrolled. Add the date of leaving."
                );
                warnings.push(Problem::warning("no_leaving_date", message).on("leaving_reason"));
            }
        }
        Ok(())
    }
}

impl Enrolment {
    /// This enrolment with the values of `view`. How it ended stays.
    fn revised(self, view: &Student) -> Self {
        let given = Self::of(view, self.outcome);
        Self {
            has_aadhaar: self.has_aadhaar,
            repeater: self.repeater,
            data_version: self.data_version,
            started_on: self.started_on.and(given.started_on),
            ended_on: self.ended_on,
            end_reason: self.end_reason,
            ..given
        }
    }
}
