//! A child leaves a school.
//!
//! While the year is running, a leaver is not counted. Once it is over, or the school has closed it,
//! it counts them as a past enrolment. A certified year keeps the figures that it has.

use chrono::NaiveDate;

use super::{Enrolment, Schooling};
use crate::{
    Field, LeavingReason, Owner, Passage, Problem, SchoolMap, Shape, Status, Student,
    StudentFields, Year, message,
};

/// The fields that go back when a child returns to an earlier year of the same school.
fn is_of_year(field: &Field) -> bool {
    matches!(field.owner, Owner::Year | Owner::Enrolment)
        || field.shape == Shape::Class
        || field.name == "section"
}

impl Student {
    /// Whether the child left before the record's year began, so that they were never in it.
    pub fn left_before_year(&self) -> bool {
        self.left_on
            .is_some_and(|date| date < self.academic_year.first_day())
    }

    /// The outcome of the year for a child who is out of school.
    pub fn leavers_outcome(&self) -> Passage {
        match self.status {
            Status::PassedOut => Passage::PassedOut,
            _ => Passage::Left,
        }
    }
}

fn before_joining(date: NaiveDate, joined: NaiveDate) -> Problem {
    let message = message!(
        leaving_before_joining,
        "{date} is before {joined}, when this enrolment began. Give that day or a later one, or correct the date of admission.",
        date,
        joined
    );
    Problem::error("bad_date", message).on("left_on")
}

impl Schooling {
    /// Records a leaving, or corrects one. A `reason` of `None` leaves a stored one as it is.
    ///
    /// A date in last year takes back the year that the child was promoted into. With a date after
    /// the record's year, the child stays in that year: the school never enrolled them for the next.
    pub fn leave(
        &mut self,
        left_on: NaiveDate,
        reason: Option<LeavingReason>,
        schools: &SchoolMap,
        today: NaiveDate,
    ) -> Result<(), Problem> {
        let reason = reason.or(self.student.leaving_reason);
        let status = match (self.student.status, reason) {
            (Status::Released, _) => Status::Released,
            (_, Some(LeavingReason::Completed)) | (Status::PassedOut, None) => Status::PassedOut,
            _ => Status::Left,
        };
        self.end_as(status, (left_on, reason), schools, today)
    }

    /// As [`Self::leave`], where a later date also gives back a year that the first date took.
    /// `history` is the record's versions. After an error the value must be dropped.
    pub fn correct_leaving(
        &mut self,
        left_on: NaiveDate,
        reason: Option<LeavingReason>,
        schools: &SchoolMap,
        history: &[Student],
        today: NaiveDate,
    ) -> Result<(), Problem> {
        let before = self.clone();
        let student = &before.student;
        if student.left_on.is_some_and(|was| was != left_on)
            && Year::of(left_on) > student.academic_year
        {
            self.restore_promotion(history);
        }
        self.leave(left_on, reason.or(student.leaving_reason), schools, today)?;
        self.ensure_uncertified(&before, schools)
    }

    /// Lets the child go, for another school to admit.
    pub fn release(
        &mut self,
        left_on: NaiveDate,
        reason: LeavingReason,
        schools: &SchoolMap,
        today: NaiveDate,
    ) -> Result<(), Problem> {
        self.end_as(Status::Released, (left_on, Some(reason)), schools, today)
    }

    fn end_as(
        &mut self,
        status: Status,
        (left_on, reason): (NaiveDate, Option<LeavingReason>),
        schools: &SchoolMap,
        today: NaiveDate,
    ) -> Result<(), Problem> {
        if !self.student.status.is_live() {
            return Err(self.student.not_enrolled());
        }
        let mut after = self.clone();
        let was_enrolled = self.student.status == Status::Active;
        if was_enrolled || self.student.left_on != Some(left_on) {
            StudentFields::check_leaving_date(left_on, Some(self.student.date_of_birth), today)?;
            // A release dated today keeps a promotion that the school has already made.
            if status != Status::Released || left_on < today {
                after.go_back_to(left_on, today)?;
            }
        }
        after.student.status = status;
        after.student.left_on = Some(left_on);
        after.student.leaving_reason = reason;
        let year = after.student.academic_year;
        if after.closed_year(year).is_some() {
            after.note_leaving();
        } else if year < Year::of(today) && (was_enrolled || !after.is_certified(schools)) {
            after.close_as_leaver();
        }
        after.ensure_uncertified(self, schools)?;
        *self = after;
        Ok(())
    }

    /// Refuses a change from `before` that alters certified figures, or enrols a child in a closed school.
    pub fn ensure_permitted(&self, before: &Self, schools: &SchoolMap) -> Result<(), Problem> {
        let is_back =
            self.student.status == Status::Active && before.student.status != Status::Active;
        if let Some(school) = schools
            .get(&self.student.school_udise_code)
            .filter(|_| is_back)
        {
            school.ensure_open()?;
        }
        self.ensure_uncertified(before, schools)
    }

    /// Whether the record's year is certified at its school.
    pub fn is_certified(&self, schools: &SchoolMap) -> bool {
        let school = schools.get(&self.student.school_udise_code);
        school.is_some_and(|school| school.certified.contains(&self.student.academic_year))
    }

    /// Makes the enrolment of `date` the record's, if the school has since promoted the child out of it.
    /// Refuses an earlier day than today on which the child was not at the school.
    pub(crate) fn go_back_to(&mut self, date: NaiveDate, today: NaiveDate) -> Result<(), Problem> {
        let student = &self.student;
        let later = student.academic_year;
        let has_moved = self.ended.iter().any(|ended| ended.year == later);
        let promoted_from = self.closed_year(later.previous()).filter(|closed| {
            Year::of(date) < later && closed.school == student.school_udise_code && !has_moved
        });
        let joined = match promoted_from {
            Some(closed) => closed.started_on.unwrap_or(closed.year.first_day()),
            None => student.enrolled_from().unwrap_or(later.first_day()),
        };
        if date < joined && date < today {
            return Err(before_joining(date, joined));
        }
        if let Some(closed) = promoted_from.cloned() {
            self.set_closed(later, None);
            self.return_to(&closed);
            self.student.previous = Some(closed.as_previous());
        }
        Ok(())
    }

    /// Gives the record the year, the class and the values of one of its closed years.
    pub(crate) fn return_to(&mut self, closed: &Enrolment) {
        let then = closed.view(&self.student);
        self.student.take_fields(&then, is_of_year);
        self.student.academic_year = closed.year;
        self.student.started_on = closed.started_on;
    }

    /// Makes the year of a child who is out of school count them.
    pub fn close_as_leaver(&mut self) {
        let student = &self.student;
        if student.left_before_year() || self.closed_year(student.academic_year).is_some() {
            return;
        }
        let mut closed = Enrolment::of(student, student.leavers_outcome());
        if student.status == Status::Released && student.left_on.is_none() {
            // Format 1 kept no date of release.
            closed.ended_on = None;
        }
        self.student.previous = Some(closed.as_previous());
        self.set_closed(closed.year, Some(closed));
    }

    /// Copies a leaver's date and reason into their closed year. What it counts stays.
    pub(crate) fn note_leaving(&mut self) {
        self.note_ending(Enrolment::of(&self.student, self.student.leavers_outcome()));
    }

    /// Has the record's closed year say that the child saw it out, and went on in `next_class`.
    pub(crate) fn note_passage(&mut self, next_class: crate::Class) {
        let mut stayed = self.student.clone();
        stayed.clear(crate::catalogue::OF_LEAVING);
        let outcome = if next_class == stayed.current_class {
            Passage::Repeating
        } else {
            Passage::Promoted
        };
        self.note_ending(Enrolment::of(&stayed, outcome));
    }

    fn note_ending(&mut self, ending: Enrolment) {
        let Some(closed) = self
            .closed
            .iter_mut()
            .find(|closed| closed.year == ending.year)
        else {
            return;
        };
        closed.outcome = ending.outcome;
        closed.ended_on = ending.ended_on;
        closed.end_reason = ending.end_reason;
        if let Some((fields, stated)) = closed.fields.as_mut().zip(ending.fields) {
            for name in ["left_on", "leaving_reason"] {
                match stated.get(name) {
                    Some(value) => fields.insert(name.into(), value.clone()),
                    None => fields.remove(name),
                };
            }
        }
    }

    /// Makes the record's year an open one again. `history` has earlier versions of the record, which
    /// know of a year that was closed in another state.
    pub fn reopen_year(&mut self, history: &[Student]) {
        let year = self.student.academic_year;
        self.set_closed(year, None);
        if self
            .student
            .previous
            .is_some_and(|previous| previous.year >= year)
        {
            let mut remembered = history.iter().filter_map(|version| version.previous);
            let remembered = remembered.rfind(|previous| previous.year < year);
            let here = self
                .closed
                .iter()
                .filter(|closed| closed.year < year)
                .map(Enrolment::as_previous);
            self.student.previous = remembered
                .into_iter()
                .chain(here)
                .max_by_key(|previous| previous.year);
        }
    }

    /// Enrols a leaver again as if they had never left. `history` is the record's versions, oldest first.
    pub fn take_back_leaving(&mut self, history: &[Student]) {
        if !self.restore_promotion(history) {
            self.reopen_year(history);
        }
        self.student.clear(crate::catalogue::OF_LEAVING);
        self.student.status = Status::Active;
    }

    /// Gives back the later year, if the leaving took one back.
    fn restore_promotion(&mut self, history: &[Student]) -> bool {
        let year = self.student.academic_year;
        let enrolled = history
            .iter()
            .rfind(|version| version.status == Status::Active);
        let Some(promoted) = enrolled.filter(|version| {
            version.academic_year == year.next() && self.closed_year(year).is_some()
        }) else {
            return false;
        };
        self.note_passage(promoted.current_class);
        self.student.take_fields(promoted, is_of_year);
        self.student.academic_year = promoted.academic_year;
        self.student.started_on = promoted.started_on;
        true
    }
}

#[cfg(test)]
mod examples {
    use super::*;
    use crate::{Passed, School};

    impl Schooling {
        /// A child in class 5 of 2025-26, promoted `times`.
        pub(crate) fn example(times: usize) -> Self {
            let mut child = Self::new(Student::example(Status::Active));
            for _ in 0..times {
                let student = &child.student;
                child.pass(&Passed::new(
                    student,
                    student.current_class,
                    Passage::Promoted,
                ));
            }
            child
        }

        /// The child's school, with some years certified.
        pub(crate) fn example_schools(&self, certified: &[i16]) -> SchoolMap {
            let code = self.student.school_udise_code;
            let school = School {
                certified: certified.iter().map(|year| Year::starting(*year)).collect(),
                ..School::provisional(code, crate::now())
            };
            SchoolMap::from([(code, school)])
        }

        /// The record, and then each closed year.
        pub(crate) fn in_words(&self) -> String {
            let student = &self.student;
            let closed = self
                .closed
                .iter()
                .map(|closed| format!("; {} {} {}", closed.year, closed.class, closed.outcome));
            format!(
                "{} {} {}{}",
                student.status.as_str(),
                student.academic_year,
                student.current_class,
                String::from_iter(closed)
            )
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const TODAY: &str = "2026-12-01";

    fn day(text: &str) -> NaiveDate {
        text.parse().unwrap()
    }

    #[test]
    fn a_leaving_lands_in_its_year_and_can_be_taken_back() {
        for (promotions, certified, date, expected) in [
            (0, &[][..], "2025-10-01", "left 2025-26 5; 2025-26 5 left"),
            (0, &[], TODAY, "left 2025-26 5; 2025-26 5 left"),
            (0, &[2025], "2025-10-01", "left 2025-26 5; 2025-26 5 left"),
            (1, &[], "2025-10-01", "left 2025-26 5; 2025-26 5 left"),
            (1, &[2025], "2025-10-01", "left 2025-26 5; 2025-26 5 left"),
            (1, &[], TODAY, "left 2026-27 6; 2025-26 5 promoted"),
            (
                2,
                &[],
                TODAY,
                "left 2026-27 6; 2025-26 5 promoted; 2026-27 6 left",
            ),
            (1, &[2026], TODAY, "year_certified"),
            (1, &[2026], "2025-10-01", "year_certified"),
            (2, &[], "2025-10-01", "bad_date"),
            (0, &[], "2025-03-31", "bad_date"),
            (0, &[], "2026-12-02", "bad_date"),
        ] {
            let before = Schooling::example(promotions);
            let schools = before.example_schools(certified);
            let mut child = before.clone();
            let leave = |child: &mut Schooling| {
                child.leave(
                    day(date),
                    Some(LeavingReason::Migrated),
                    &schools,
                    day(TODAY),
                )
            };
            if let Err(problem) = leave(&mut child) {
                assert_eq!(
                    (problem.code.as_str(), &child),
                    (expected, &before),
                    "{date}"
                );
                continue;
            }
            assert_eq!(
                child.in_words(),
                expected,
                "{promotions} promotions, {date}"
            );
            let once = child.clone();
            leave(&mut child).unwrap();
            assert_eq!(child, once);
            child.take_back_leaving(std::slice::from_ref(&before.student));
            assert_eq!(child, before, "{promotions} promotions, {date}");
        }
    }

    #[test]
    fn completing_is_passing_out() {
        let mut child = Schooling::example(0);
        let schools = child.example_schools(&[]);
        for (reason, expected) in [
            (
                LeavingReason::Completed,
                "passed_out 2025-26 5; 2025-26 5 passed_out",
            ),
            (LeavingReason::DroppedOut, "left 2025-26 5; 2025-26 5 left"),
        ] {
            child
                .leave(day("2026-03-31"), Some(reason), &schools, day(TODAY))
                .unwrap();
            assert_eq!(child.in_words(), expected);
            assert_eq!(child.closed[0].end_reason, Some(reason));
        }
    }

    #[test]
    fn a_year_that_was_certified_without_a_leaver_stays_without() {
        let mut child = Schooling::example(0);
        child
            .leave(
                day("2025-10-01"),
                None,
                &child.example_schools(&[]),
                day("2025-10-01"),
            )
            .unwrap();
        child
            .leave(
                day("2025-09-01"),
                None,
                &child.example_schools(&[2025]),
                day(TODAY),
            )
            .unwrap();
        assert_eq!(child.in_words(), "left 2025-26 5");
    }
}
