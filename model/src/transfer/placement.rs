//! The year and the class in which a transfer puts a child.
//!
//! It lands in the year of its date. Earlier years keep the child at the old school, and a year
//! counts only the child's last enrolment in it.

use chrono::{Datelike, NaiveDate};

use super::admit;
use crate::{
    Class, DistrictCode, Enrolment, LeavingReason, Passage, Passed, Problem, School, SchoolCode,
    SchoolMap, Schooling, Status, Student, StudentFields, Year, message,
};

/// What the two schools have said about a transfer.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Terms {
    /// Today, unless given.
    pub date: Option<NaiveDate>,
    /// The class that the child joins.
    pub class: Option<Class>,
    pub reason: Option<LeavingReason>,
    /// The year of the roster that asked for the child.
    pub year: Option<Year>,
}

impl Terms {
    /// These, with what they leave unsaid taken from `earlier`.
    pub fn or(self, earlier: Self) -> Self {
        Self {
            date: self.date.or(earlier.date),
            class: self.class.or(earlier.class),
            reason: self.reason.or(earlier.reason),
            year: self.year.or(earlier.year.filter(|_| self.date.is_none())),
        }
    }

    /// What can be refused in a request without telling the new school anything of the child.
    pub fn check_request(
        &self,
        school: &School,
        to: NewSchool,
        today: NaiveDate,
    ) -> Result<(), Problem> {
        let date = self.day(today);
        StudentFields::check_leaving_date(date, None, today)?;
        let open_year = to.open_year.filter(|_| date == today);
        school.admits(open_year.map_or(Year::of(date), |open| open.max(Year::of(date))))
    }

    pub fn day(&self, today: NaiveDate) -> NaiveDate {
        let last_day = self
            .year
            .and_then(|year| year.next().first_day().pred_opt());
        self.date
            .unwrap_or(last_day.map_or(today, |last_day| last_day.min(today)))
    }
}

#[derive(Clone, Copy, Debug)]
pub struct NewSchool {
    pub code: SchoolCode,
    /// The year that its children have reached. `None` if it has never had any.
    pub open_year: Option<Year>,
}

/// How the child joins the new school.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Arrival {
    pub year: Year,
    pub class: Class,
    /// `None` when the child's enrolment goes on unbroken.
    pub date: Option<NaiveDate>,
    /// Set when the new school has closed `year`, so that the child goes on to the next with the others.
    pub next_class: Option<Class>,
}

impl Arrival {
    /// The years whose figures it changes at the new school.
    pub fn years(&self) -> impl Iterator<Item = Year> + use<> {
        [self.year]
            .into_iter()
            .chain(self.next_class.map(|_| self.year.next()))
    }
}

impl Student {
    /// Whether the next class is the obvious one in a later year.
    fn has_finished_class(&self) -> bool {
        let is_early = |date: NaiveDate| Year::of(date) == self.academic_year && date.month() != 3;
        match (self.status, self.left_on) {
            // The school's progression said so, in place of promoting the child.
            (Status::Left, None) => false,
            (_, Some(date)) => {
                !(self.leaving_reason == Some(LeavingReason::DroppedOut) && is_early(date))
            }
            (_, None) => true,
        }
    }

    fn class_in(&self, year: Year) -> Result<Class, Problem> {
        if year == self.academic_year || !self.has_finished_class() {
            return Ok(self.current_class);
        }
        self.current_class.next().ok_or_else(|| {
            let message = message!(
                no_class_after_12,
                "The child has passed out of class 12. Give the class."
            );
            Problem::error("required", message).on("current_class")
        })
    }
}

impl Schooling {
    /// Ends the child's time at the old school, which `schools` holds. The record then waits for
    /// [`Self::arrive`]. `history` is its versions. After an error the value must be dropped.
    pub fn depart(
        &mut self,
        terms: Terms,
        to: NewSchool,
        schools: &SchoolMap,
        history: &[Student],
        today: NaiveDate,
    ) -> Result<Arrival, Problem> {
        let date = terms.day(today);
        let year = self.year_of_arrival(terms, to, today);
        self.leave_for(year, (date, terms.reason), today)?;

        let present_class = self.student.current_class;
        let goes_on = to.open_year > Some(year) && year == Year::of(date);
        // A school that has closed the year names the class that the child is in now.
        let later_class = terms.class.filter(|class| {
            goes_on && year == self.student.academic_year && *class > present_class
        });
        let class = match terms.class.filter(|_| later_class.is_none()) {
            Some(chosen) => chosen,
            None => self.student.class_in(year)?,
        };
        if year > self.student.academic_year {
            self.finish_year((year, class), date, schools);
        }
        let never_left =
            to.code == self.student.school_udise_code && self.student.left_on >= Some(date);
        if year == self.student.academic_year {
            if !never_left && !self.student.left_before_year() {
                let ended = self.closed_year(year).cloned();
                self.ended
                    .push(ended.unwrap_or_else(|| Enrolment::of(&self.student, Passage::Left)));
            }
            self.reopen_year(history);
        }
        Ok(Arrival {
            year,
            class,
            date: (!never_left).then_some(date),
            next_class: later_class.or(class.next()).filter(|_| goes_on),
        })
    }

    /// The year of the date, or the next if that one is finished for the child. A transfer dated
    /// today comes after any closing of the present year, at either school.
    fn year_of_arrival(&self, terms: Terms, to: NewSchool, today: NaiveDate) -> Year {
        let student = &self.student;
        let date = terms.day(today);
        let dated = Year::of(date);
        let is_closed = student.academic_year > dated
            || self.closed_year(dated).is_some()
            || to.open_year > Some(dated);
        let has_finished = student.status == Status::PassedOut && student.academic_year == dated;
        let left_after_promotion = student.left_before_year()
            && student.left_on <= Some(date)
            && student.academic_year > dated;
        if (date == today && is_closed && terms.year.is_none())
            || has_finished
            || left_after_promotion
            || terms.year > Some(dated)
        {
            dated.next()
        } else {
            dated
        }
    }

    /// Gives the record its date of leaving, for a child who will join another school in `year`.
    fn leave_for(
        &mut self,
        year: Year,
        (date, reason): (NaiveDate, Option<LeavingReason>),
        today: NaiveDate,
    ) -> Result<(), Problem> {
        let student = &self.student;
        StudentFields::check_leaving_date(date, Some(student.date_of_birth), today)?;
        if student.leaving_reason == Some(LeavingReason::Died) {
            let message = message!(
                recorded_as_died,
                "The old school has recorded that this child died. If that is wrong, it must take the leaving back first."
            );
            return Err(Problem::error("not_enrolled", message));
        }
        let was_enrolled = student.status == Status::Active;
        match student.left_on {
            Some(left_on) if left_on <= date => return Ok(()),
            Some(left_on) if student.status != Status::Released => {
                let message = message!(
                    joining_before_leaving,
                    "The child left the old school on {left_on}. Give that day or a later one, or have that school correct it.",
                    left_on
                );
                return Err(Problem::error("bad_date", message).on("left_on"));
            }
            None if !was_enrolled && year > student.academic_year => return Ok(()),
            _ => {}
        }
        if year <= Year::of(date) {
            self.go_back_to(date, today)?;
        } else if date < today {
            // The date is only checked, since the child keeps the later year.
            self.clone().go_back_to(date, today)?;
        }
        let student = &mut self.student;
        student.left_on = Some(date);
        student.leaving_reason = reason
            .or(student.leaving_reason)
            .or(Some(LeavingReason::Transferred));
        self.note_leaving();
        Ok(())
    }

    /// Leaves the record's year counted at the old school. A child who was still there when it ended
    /// goes on to the next as the school's own progression would have taken them.
    fn finish_year(&mut self, (year, class): (Year, Class), date: NaiveDate, schools: &SchoolMap) {
        let last = self.student.academic_year;
        let is_counted = self.student.status == Status::Active || self.closed_year(last).is_some();
        if !is_counted && self.is_certified(schools) {
            return self.ended.push(Enrolment::of(&self.student, Passage::Left));
        }
        self.close_as_leaver();
        let Student {
            left_on,
            leaving_reason,
            status,
            ..
        } = self.student;
        let stayed = left_on.is_some_and(|left_on| Year::of(left_on) > last || left_on == date);
        if stayed && year == last.next() && status != Status::PassedOut {
            self.note_passage(class);
            self.student.enter_year(year);
            self.student.current_class = class;
            self.student.left_on = left_on;
            self.student.leaving_reason = leaving_reason;
        }
    }

    /// Enrols the child at the new school. `recode` says that the whole school is changing its code.
    pub fn arrive(&mut self, school: (SchoolCode, DistrictCode), arrival: Arrival, recode: bool) {
        admit(
            &mut self.student,
            school,
            (arrival.year, arrival.class),
            recode,
        );
        if let Some(date) = arrival.date.filter(|_| !recode) {
            self.student.started_on = Some(date.max(arrival.year.first_day()));
        }
        if let Some(next_class) = arrival.next_class {
            let passed = Passed::new(&self.student, arrival.class, Passage::Promoted);
            self.pass(&Passed {
                next_class: Some(next_class),
                ..passed
            });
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

    /// Moves a child in class 5 of 2025-26. `facts` are words: how often the `old` school has
    /// promoted them, the year that the `new` one has reached, the `date` and the `class`.
    fn moved(facts: &str, released_first: bool) -> Result<Schooling, Problem> {
        let fact = |name: &str| {
            facts
                .split(' ')
                .find_map(|fact| fact.strip_prefix(name)?.strip_prefix('='))
        };
        let mut child = Schooling::example(fact("old").map_or(0, |times| times.parse().unwrap()));
        let history = [child.student.clone()];
        let schools = child.example_schools(&[]);
        let terms = Terms {
            date: fact("date").map(day),
            class: fact("class").map(|class| class.parse::<i64>().unwrap().try_into().unwrap()),
            ..Terms::default()
        };
        let to = NewSchool {
            code: "09251234568".parse().unwrap(),
            open_year: fact("new").map(|year| year.parse().unwrap()),
        };
        if released_first {
            child.release(
                terms.day(day(TODAY)),
                LeavingReason::Transferred,
                &schools,
                day(TODAY),
            )?;
        }
        let arrival = child.depart(terms, to, &schools, &history, day(TODAY))?;
        child.arrive((to.code, to.code.default_district()), arrival, false);
        Ok(child)
    }

    #[test]
    fn a_transfer_lands_in_its_year_whether_or_not_the_child_was_released_first() {
        let last_year = "active 2026-27 6; 2025-26 5 promoted";
        let this_year_too = "active 2027-28 7; 2025-26 5 promoted; 2026-27 6 promoted";
        for (facts, expected, closed_at_new_school) in [
            ("", last_year, 0),
            ("new=2025", last_year, 0),
            ("new=2026", last_year, 0),
            ("old=1 new=2025", last_year, 0),
            ("new=2026 class=6", last_year, 0),
            ("class=5", "active 2026-27 5; 2025-26 5 repeating", 0),
            ("old=2 new=2026", this_year_too, 0),
            ("old=1 new=2027", this_year_too, 0),
            ("old=2 new=2027", this_year_too, 0),
            ("old=2 new=2026 date=2026-10-01", last_year, 0),
            ("new=2025 date=2026-01-10", "active 2025-26 5", 0),
            ("old=1 new=2025 date=2026-01-10", "active 2025-26 5", 0),
            ("new=2026 date=2026-01-10", last_year, 1),
            ("old=1 new=2026 date=2026-01-10", last_year, 1),
            ("new=2026 date=2026-01-10 class=5", last_year, 1),
            ("new=2026 date=2026-01-10 class=6", last_year, 1),
        ] {
            let child = moved(facts, false).unwrap();
            assert_eq!(child.in_words(), expected, "{facts}");
            let at_new_school = child
                .closed
                .iter()
                .filter(|closed| closed.school == child.student.school_udise_code);
            assert_eq!(at_new_school.count(), closed_at_new_school, "{facts}");
            assert_eq!(moved(facts, true).unwrap(), child, "{facts}");
        }
    }

    #[test]
    fn it_is_the_same_whether_or_not_the_old_school_has_closed_last_year() {
        for facts in [
            "new=2026",
            "new=2026 date=2026-06-10",
            "new=2025 date=2026-01-10",
        ] {
            assert_eq!(
                moved(facts, false),
                moved(&format!("old=1 {facts}"), false),
                "{facts}"
            );
        }
    }

    #[test]
    fn a_day_on_which_the_child_was_not_at_the_old_school_is_refused() {
        for facts in [
            "date=2026-12-02",
            "date=2025-03-01",
            "old=2 date=2026-01-10",
        ] {
            let problem = moved(facts, false).unwrap_err();
            assert_eq!(
                (problem.code.as_str(), problem.field.as_deref()),
                ("bad_date", Some("left_on")),
                "{facts}"
            );
        }
    }

    #[test]
    fn the_class_follows_from_how_the_child_left() {
        for (status, left_on, reason, expected) in [
            (Status::Released, None, None, 6),
            (Status::PassedOut, None, None, 6),
            (Status::Left, None, None, 5),
            (
                Status::Left,
                Some("2025-10-01"),
                Some(LeavingReason::Migrated),
                6,
            ),
            (
                Status::Left,
                Some("2025-10-01"),
                Some(LeavingReason::DroppedOut),
                5,
            ),
            (
                Status::Left,
                Some("2026-03-31"),
                Some(LeavingReason::DroppedOut),
                6,
            ),
        ] {
            let student = Student {
                left_on: left_on.map(day),
                leaving_reason: reason,
                ..Student::example(status)
            };
            let class = student.class_in(Year::starting(2026)).unwrap();
            assert_eq!(
                class.number(),
                expected,
                "{status:?} {left_on:?} {reason:?}"
            );
        }
    }
}
