//! The rules for a request that creates or edits one student.

use chrono::NaiveDate;

use crate::{Problem, Severity, StoredAadhaar, Student, StudentFields, message};

/// Values to set, and the names of optional fields to empty.
pub struct Edit {
    pub set: StudentFields,
    pub clear: Vec<&'static str>,
}

impl StudentFields {
    /// Stricter than [`Self::review`]: a value that a row would drop with a warning is an error.
    pub fn review_request(&self, today: NaiveDate) -> Result<(), Vec<Problem>> {
        let mut problems = self.clone().review(today);
        problems.retain(|problem| problem.code != "unusual_age");
        for problem in &mut problems {
            problem.severity = Severity::Error;
        }
        problems.extend(self.missing());
        if problems.is_empty() {
            Ok(())
        } else {
            Err(problems)
        }
    }
}

impl Student {
    /// `aadhaar` is the stored form of the number in `edit`.
    pub fn edit(
        &mut self,
        edit: &Edit,
        aadhaar: Option<StoredAadhaar>,
        today: NaiveDate,
    ) -> Result<(), Vec<Problem>> {
        let read_only = |field, message| Err(vec![Problem::error("read_only", message).on(field)]);
        if !self.status.is_live() {
            return Err(vec![self.not_enrolled()]);
        }
        if edit.set.pen.is_some_and(|pen| pen != self.pen) {
            return read_only(
                "pen",
                message!(pen_never_changes, "A PEN never changes. Leave it out."),
            );
        }
        if edit
            .set
            .school_udise_code
            .is_some_and(|code| code != self.school_udise_code)
        {
            let message = message!(
                school_changes_by_transfer,
                "A child changes school by transfer, not by an edit."
            );
            return read_only("school_udise_code", message);
        }
        self.clear(&edit.clear);
        self.overwrite(&edit.set, aadhaar);
        StudentFields {
            aadhaar: edit.set.aadhaar,
            ..self.fields()
        }
        .review_request(today)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Status;
    use crate::catalogue::STUDENT;

    #[test]
    fn an_edit_is_taken_whole_or_refused() {
        for (status, name, text, refusal) in [
            (Status::Active, "section", "C", None),
            (Status::Left, "section", "C", None),
            (Status::Active, "current_class", "12", None),
            (Status::Archived, "section", "C", Some("archived")),
            (Status::Active, "school_udise_code", "09251234567", None),
            (
                Status::Active,
                "school_udise_code",
                "09251234568",
                Some("read_only"),
            ),
            (
                Status::Active,
                "enrollment_date",
                "2010-01-01",
                Some("bad_date"),
            ),
        ] {
            let field = STUDENT.iter().find(|field| field.name == name).unwrap();
            let mut edit = Edit {
                set: StudentFields::default(),
                clear: Vec::new(),
            };
            edit.set.set(field, field.shape.parse(text).ok()).unwrap();
            let edited = Student::example(status).edit(&edit, None, "2025-07-01".parse().unwrap());
            let code = edited.err().map(|problems| problems[0].code.clone());
            assert_eq!(code.as_deref(), refusal, "{status:?}: {name} = {text}");
        }
    }
}
