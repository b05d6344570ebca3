//! Two records become one child, whom each year counts once.

use super::{Enrolment, Schooling};
use crate::{
    Owner, Passage, Pen, Problem, SchoolCode, SchoolMap, Shape, Status, Student, Year, message,
};

/// What a merge does with a year that the dropped record has closed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DroppedYear {
    /// It goes on being counted under the dropped PEN.
    Stays,
    /// The kept record counts that year too.
    SetAside,
    /// It becomes the kept record's, which is at the same school.
    HandedOver,
}

/// What the kept record adds to the figures.
pub struct Kept {
    pub pen: Pen,
    pub school: SchoolCode,
    pub year: Year,
    pub is_enrolled: bool,
    /// In any state, and under any PEN that has been merged into it.
    pub closed_years: Vec<Year>,
}

impl Kept {
    pub fn new(student: &Student, closed_years: Vec<Year>) -> Self {
        Self {
            pen: student.pen,
            school: student.school_udise_code,
            year: student.academic_year,
            is_enrolled: student.status == Status::Active,
            closed_years,
        }
    }

    /// Whether it is counted in a year, or will be.
    fn has(&self, year: Year) -> bool {
        year == self.year
            || (self.is_enrolled && year > self.year)
            || self.closed_years.contains(&year)
    }

    pub fn fate_of(&self, closed: &Enrolment, is_certified: bool) -> DroppedYear {
        match closed.year {
            _ if is_certified => DroppedYear::Stays,
            year if self.has(year) => DroppedYear::SetAside,
            year if year < self.year && closed.school == self.school => DroppedYear::HandedOver,
            _ => DroppedYear::Stays,
        }
    }
}

impl Schooling {
    /// Drops this record in favour of `kept`, which takes over its enrolment if that is the later one.
    /// An earlier one becomes a closed year. `schools` holds those of this state. After an error both
    /// values must be dropped.
    pub fn merge_into(
        &mut self,
        kept: &mut Self,
        schools: &SchoolMap,
        present: Year,
    ) -> Result<(), Problem> {
        self.student.may_merge_into(&kept.student)?;
        let student = &self.student;
        let year = student.academic_year;
        let is_enrolled = student.status == Status::Active;
        let is_open = self.closed_year(year).is_none() && !student.left_before_year();
        let is_certified = self.is_certified(schools);
        if is_open && year > kept.student.academic_year {
            let is_near =
                student.school_udise_code.state() == kept.student.school_udise_code.state();
            if is_enrolled && is_near {
                kept.take_over(student);
            } else if is_enrolled || kept.student.status != Status::Active {
                let message = message!(
                    keep_later,
                    "Only {pen} has reached {year}, so keep that one. The other PEN will lead to it.",
                    pen = student.pen,
                    year
                );
                return Err(Problem::error("keep_enrolled", message));
            }
        } else if is_open {
            let is_earlier = year < kept.student.academic_year;
            let stays_counted = if is_certified {
                is_enrolled && (is_earlier || year < present)
            } else {
                is_earlier
            };
            if stays_counted {
                let outcome = if is_enrolled {
                    Passage::Promoted
                } else {
                    student.leavers_outcome()
                };
                self.set_closed(year, Some(Enrolment::of(student, outcome)));
            }
        }
        self.student.status = Status::Merged;
        self.student.merged_into = Some(kept.student.pen);
        Ok(())
    }

    /// Closes the record's year, and goes on as `later` was enrolled.
    fn take_over(&mut self, later: &Student) {
        let repeats = self.student.current_class == later.current_class;
        let closed = Enrolment::of(
            &self.student,
            if repeats {
                Passage::Repeating
            } else {
                Passage::Promoted
            },
        );
        self.student.previous = Some(closed.as_previous());
        self.set_closed(closed.year, Some(closed));
        self.sit_as(later);
    }

    /// Gives the record another's school, year, class and what goes with them.
    fn sit_as(&mut self, other: &Student) {
        let student = &mut self.student;
        student.take_fields(other, |field| {
            field.owner != Owner::Person || field.shape == Shape::Class
        });
        student.school_udise_code = other.school_udise_code;
        student.district_code = other.district_code;
        student.academic_year = other.academic_year;
        student.started_on = other.started_on;
    }

    /// Whether a merged record's own year was closed by its merge, and so opens when that is undone.
    pub fn was_open_until_merged(student: &Student) -> bool {
        student
            .previous
            .is_none_or(|previous| previous.year < student.academic_year)
    }

    /// Makes a merged record a child of its own again, with the status that it had.
    pub fn unmerge(&mut self, status: Status) {
        if Self::was_open_until_merged(&self.student) {
            self.set_closed(self.student.academic_year, None);
        }
        self.student.status = status;
        self.student.merged_into = None;
    }

    /// Gives back the enrolment that a kept record took over, unless the child has moved on from it.
    /// The versions are the record's just before and just after the merge.
    pub fn hand_back(&mut self, before: &Student, after: &Student) {
        let seat = |student: &Student| {
            (
                student.status,
                student.school_udise_code,
                student.academic_year,
            )
        };
        if seat(&self.student) != seat(after) || before.academic_year == after.academic_year {
            return;
        }
        let Some(closed) = self.closed_year(before.academic_year).cloned() else {
            return;
        };
        self.sit_as(&closed.view(before));
        self.student.previous = before.previous;
        self.set_closed(closed.year, None);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_kept_record_ends_in_the_later_year_and_undoing_is_exact() {
        for (promotions, certified, expected) in [
            ([0, 0], &[][..], ["merged 2025-26 5", "active 2025-26 5"]),
            (
                [0, 0],
                &[2025],
                ["merged 2025-26 5; 2025-26 5 promoted", "active 2025-26 5"],
            ),
            (
                [0, 1],
                &[],
                [
                    "merged 2025-26 5; 2025-26 5 promoted",
                    "active 2026-27 6; 2025-26 5 promoted",
                ],
            ),
            (
                [1, 0],
                &[],
                [
                    "merged 2026-27 6; 2025-26 5 promoted",
                    "active 2026-27 6; 2025-26 5 promoted",
                ],
            ),
        ] {
            let before = promotions.map(Schooling::example);
            let [mut dropped, mut kept] = before.clone();
            let schools = dropped.example_schools(certified);
            dropped
                .merge_into(&mut kept, &schools, Year::starting(2026))
                .unwrap();
            assert_eq!([dropped.in_words(), kept.in_words()], expected);
            dropped.unmerge(Status::Active);
            kept.hand_back(&before[1].student, &kept.student.clone());
            assert_eq!([dropped, kept], before, "{promotions:?}");
        }
    }

    #[test]
    fn a_dropped_year_is_counted_unless_the_kept_record_counts_it() {
        let child = Schooling::example(1);
        let elsewhere: SchoolCode = "09251234568".parse().unwrap();
        let here = child.student.school_udise_code;
        for (closed_years, school, is_certified, expected) in [
            (vec![2025], here, false, DroppedYear::SetAside),
            (vec![2025], here, true, DroppedYear::Stays),
            (vec![], here, false, DroppedYear::HandedOver),
            (vec![], elsewhere, false, DroppedYear::Stays),
        ] {
            let kept = Kept {
                school,
                ..Kept::new(
                    &child.student,
                    closed_years.into_iter().map(Year::starting).collect(),
                )
            };
            assert_eq!(kept.fate_of(&child.closed[0], is_certified), expected);
        }
    }
}
