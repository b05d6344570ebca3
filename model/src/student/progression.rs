//! What the end of a year does to a child's record.

use std::collections::HashMap;

use crate::{
    Class, Enrolment, Owner, Passage, Pen, Previous, Problem, Schooling, Status, Student, Year,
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
    /// Keeps those of a school's records whose year this closes, and says what becomes of each.
    /// `closed` has the outcome of each child whose year is closed already.
    pub fn plan(
        &self,
        students: &mut Vec<Student>,
        closed: &HashMap<Pen, (Passage, i32)>,
    ) -> Result<Vec<Passed>, Vec<Problem>> {
        students.retain(|student| {
            student.status == Status::Active
                && student.academic_year == self.year
                && self
                    .class
                    .is_none_or(|class| class == student.current_class)
        });
        let problems = not_due(self, students, closed);
        if !problems.is_empty() {
            return Err(problems);
        }
        let outcome = |student: &Student| self.outcomes.get(&student.pen).copied().or(self.default);
        students.retain(|student| outcome(student).is_some());
        let plan = |student: &Student| {
            Some(Passed::new(
                student,
                student.current_class,
                outcome(student)?,
            ))
        };
        Ok(students.iter().filter_map(plan).collect())
    }
}

/// An error for each named child that this progression cannot reach. The same outcome again is none.
fn not_due(
    progression: &Progression,
    due: &[Student],
    closed: &HashMap<Pen, (Passage, i32)>,
) -> Vec<Problem> {
    let mut named: Vec<_> = progression
        .outcomes
        .iter()
        .filter(|(pen, _)| due.iter().all(|student| student.pen != **pen))
        .collect();
    named.sort();
    let problem = |(pen, wanted): (&Pen, &Passage)| match closed.get(pen) {
        Some((done, _))
            if done == wanted || (*done, *wanted) == (Passage::PassedOut, Passage::Promoted) =>
        {
            None
        }
        Some((done, _)) => Some(message!(
            already_marked,
            "{pen} is already marked {done}. Undo the progression first.",
            pen,
            done
        )),
        None => Some(message!(
            not_in_progression,
            "{pen} is not enrolled in this school and class in {year}. Check the PEN and the year.",
            pen,
            year = progression.year
        )),
    };
    named
        .into_iter()
        .filter_map(problem)
        .map(|message| Problem::error("not_due", message).on("outcomes"))
        .collect()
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

    /// Reopens the last closed year. `before` is the version in which it was last open.
    pub fn undo_progress(&mut self, before: Option<&Student>) {
        if let Some(closed) = self.previous {
            if let Some(before) = before.filter(|_| self.academic_year != closed.year) {
                for owner in [Owner::Year, Owner::Enrolment] {
                    self.replace_owned(owner, &before.fields());
                }
                self.started_on = before.started_on;
            }
            self.academic_year = closed.year;
            self.current_class = closed.class;
        }
        self.status = Status::Active;
        self.previous = before.and_then(|before| before.previous);
    }
}

impl Schooling {
    /// Closes the record's open year, which stays counted as a past enrolment.
    pub fn pass(&mut self, passed: &Passed) {
        let closed = Enrolment::of(&self.student, passed.outcome);
        self.set_closed(closed.year, Some(closed));
        self.student.progress(passed);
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
            let mut student = before.clone();
            student.progress(&Passed::new(&before, before.current_class, outcome));
            assert_eq!(
                format!(
                    "{} {} {}",
                    student.status.as_str(),
                    student.current_class,
                    student.academic_year
                ),
                expected
            );
            student.undo_progress(Some(&before));
            assert_eq!(student, before);
        }
    }
}
