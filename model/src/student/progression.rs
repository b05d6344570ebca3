//! What the end of a year does to a child's record.

use std::collections::HashMap;

use crate::{
    Class, Enrolment, Passage, Pen, Previous, Problem, School, Schooling, Status, Student, Year,
    message,
};

pub struct Progression {
    pub year: Year,
    /// Only this class, if given.
    pub class: Option<Class>,
    /// For the children who are not in `outcomes`. With none, they stay as they are.
    pub default: Option<Passage>,
    pub outcomes: HashMap<Pen, Passage>,
    pub dry_run: bool,
}

impl Progression {
    fn covers(&self, student: &Student) -> bool {
        student.academic_year == self.year
            && self
                .class
                .is_none_or(|class| class == student.current_class)
    }

    /// Closes the year for those of a school's `children` whom this reaches, and says what becomes of
    /// each. Once it is closed for all of them, the year counts its leavers too, unless it is certified.
    pub fn apply(&self, children: &mut [Schooling], school: &School) -> Vec<Passed> {
        let is_due = |student: &Student| student.status == Status::Active && self.covers(student);
        let mut passed = Vec::new();
        for child in children.iter_mut().filter(|child| is_due(&child.student)) {
            let student = &child.student;
            if let Some(outcome) = self.outcomes.get(&student.pen).copied().or(self.default) {
                let plan = Passed::new(student, student.current_class, outcome);
                child.pass(&plan);
                passed.push(plan);
            }
        }
        let is_finished = !children.iter().any(|child| is_due(&child.student));
        if is_finished && !school.certified.contains(&self.year) {
            let has_left =
                |student: &Student| student.status.is_out_of_school() && self.covers(student);
            for child in children.iter_mut().filter(|child| has_left(&child.student)) {
                child.close_as_leaver();
            }
        }
        passed
    }

    /// An error for each named child that this cannot reach. The same outcome again is none.
    /// `closed` has the outcome of each child whose year the school has closed already.
    pub fn check(
        &self,
        students: &[Student],
        closed: &HashMap<Pen, Passage>,
    ) -> Result<(), Vec<Problem>> {
        let students: HashMap<Pen, &Student> = students
            .iter()
            .filter(|student| self.covers(student))
            .map(|student| (student.pen, student))
            .collect();
        let mut named = Vec::from_iter(&self.outcomes);
        named.sort();
        let problem = |(pen, wanted): (&Pen, &Passage)| {
            let is_same = |done: Passage| {
                done == *wanted || (done, *wanted) == (Passage::PassedOut, Passage::Promoted)
            };
            let has_left =
                |student: &Student| student.status == Status::Released || student.left_on.is_some();
            let message = match (students.get(pen), closed.get(pen)) {
                (Some(student), _) if student.status == Status::Active => return None,
                (_, Some(done)) if is_same(*done) => return None,
                (Some(student), _) if has_left(student) && is_same(student.leavers_outcome()) => {
                    return None;
                }
                (Some(student), _) if has_left(student) => {
                    message!(
                        leaver_in_progression,
                        "{pen} has left the school. Leave them out, or take the leaving back first.",
                        pen
                    )
                }
                (_, Some(done)) => message!(
                    already_marked,
                    "{pen} is already marked {done}. Undo the progression first. If they have been transferred since, leave them out: their new school can change the class.",
                    pen,
                    done
                ),
                (_, None) => message!(
                    not_in_progression,
                    "{pen} is not enrolled in this school and class in {year}. Check the PEN and the year.",
                    pen,
                    year = self.year
                ),
            };
            Some(Problem::error("not_due", message).on("outcomes"))
        };
        let problems = Vec::from_iter(named.into_iter().filter_map(problem));
        if problems.is_empty() {
            Ok(())
        } else {
            Err(problems)
        }
    }
}

/// What a progression does, or its undoing takes back, for one child.
pub struct Passed {
    pub pen: Pen,
    pub full_name: String,
    pub outcome: Passage,
    pub class: Class,
    /// `None` for a child who goes out of the school.
    pub next_class: Option<Class>,
}

impl Passed {
    pub fn new(student: &Student, class: Class, outcome: Passage) -> Self {
        let next_class = match outcome {
            Passage::Promoted => class.next(),
            Passage::Repeating => Some(class),
            Passage::PassedOut | Passage::Left => None,
        };
        let outcome = if outcome == Passage::Promoted && next_class.is_none() {
            Passage::PassedOut
        } else {
            outcome
        };
        Self {
            pen: student.pen,
            full_name: student.full_name.clone(),
            outcome,
            class,
            next_class,
        }
    }

    pub fn status(&self) -> Status {
        match self.outcome {
            Passage::Promoted | Passage::Repeating => Status::Active,
            Passage::PassedOut => Status::PassedOut,
            Passage::Left => Status::Left,
        }
    }
}

impl Student {
    /// Closes the record's open year.
    pub fn progress(&mut self, passed: &Passed) {
        self.previous = Some(Previous {
            year: self.academic_year,
            class: passed.class,
            school: self.school_udise_code,
            district: self.district_code,
        });
        self.status = passed.status();
        if let Some(class) = passed.next_class {
            self.current_class = class;
            self.enter_year(self.academic_year.next());
        }
    }
}

impl Schooling {
    /// Closes the record's open year, which stays counted as a past enrolment.
    pub fn pass(&mut self, passed: &Passed) {
        let closed = Enrolment::of(&self.student, passed.outcome);
        self.set_closed(closed.year, Some(closed));
        self.student.progress(passed);
    }

    /// Reopens the last closed year, if the child is still as its progression left them. `history`
    /// has the version in which it was last open. A leaver stays one, and gives `None`.
    pub fn undo_progression(&mut self, history: &[Student], present: Year) -> Option<Passed> {
        let student = &self.student;
        let year = student.previous?.year;
        let closed = self
            .closed_year(year)
            .filter(|closed| closed.school == student.school_udise_code)?
            .clone();
        if student.status == Status::Released || student.left_on.is_some() {
            // A year that is over counts its dated leavers whether or not the school has closed it.
            let is_by_progression = student.left_on.is_none() || year >= present;
            if is_by_progression
                && student.status.is_out_of_school()
                && student.academic_year == year
            {
                self.reopen_year(history);
            }
            return None;
        }
        let passed = Passed::new(student, closed.class, closed.outcome);
        let has_moved = self.ended.iter().any(|ended| ended.year > year);
        if student.status != passed.status() || student.academic_year > year.next() || has_moved {
            return None;
        }
        if student.academic_year != year {
            self.return_to(&closed);
        }
        self.reopen_year(history);
        self.student.status = Status::Active;
        self.student.leaving_reason = None;
        Some(passed)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_outcome_leads_to_its_class_and_status_and_can_be_undone() {
        for (class, outcome, expected) in [
            (5, Passage::Promoted, "active 6 2026-27"),
            (-1, Passage::Promoted, "active 1 2026-27"),
            (12, Passage::Promoted, "passed_out 12 2025-26"),
            (5, Passage::Repeating, "active 5 2026-27"),
            (5, Passage::PassedOut, "passed_out 5 2025-26"),
            (5, Passage::Left, "left 5 2025-26"),
        ] {
            let before = Student {
                current_class: class.try_into().unwrap(),
                ..Student::example(Status::Active)
            };
            let mut child = Schooling::new(before.clone());
            child.pass(&Passed::new(&before, before.current_class, outcome));
            let student = &child.student;
            assert_eq!(
                format!(
                    "{} {} {}",
                    student.status.as_str(),
                    student.current_class,
                    student.academic_year
                ),
                expected
            );
            assert!(
                child
                    .undo_progression(std::slice::from_ref(&before), Year::starting(2026))
                    .is_some()
            );
            assert_eq!(child, Schooling::new(before));
        }
    }

    #[test]
    fn closing_the_year_counts_its_leavers_until_it_is_undone() {
        for (default, certified, expected) in [
            (
                Some(Passage::Promoted),
                &[][..],
                "released 2025-26 5; 2025-26 5 left",
            ),
            (Some(Passage::Promoted), &[2025], "released 2025-26 5"),
            (None, &[], "released 2025-26 5"),
        ] {
            let before = [Status::Active, Status::Released]
                .map(|status| Schooling::new(Student::example(status)));
            let schools = before[0].example_schools(certified);
            let year = Year::starting(2025);
            let progression = Progression {
                year,
                class: None,
                default,
                outcomes: HashMap::new(),
                dry_run: false,
            };
            let mut children = before.clone();
            progression.apply(
                &mut children,
                &schools[&before[0].student.school_udise_code],
            );
            assert_eq!(children[1].in_words(), expected);
            for child in &mut children {
                child.undo_progression(&[], year.next());
            }
            assert_eq!(children, before);
        }
    }
}
