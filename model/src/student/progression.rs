//! What the end of a year does to a child's record.

use crate::{Class, Owner, Passage, Pen, Previous, Status, Student};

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
                self.replace_owned(Owner::Year, &before.fields());
            }
            self.academic_year = closed.year;
            self.current_class = closed.class;
        }
        self.status = Status::Active;
        self.previous = before.and_then(|before| before.previous);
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
