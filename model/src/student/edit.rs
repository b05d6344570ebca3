//! The rules for a request that creates or edits one student.

use chrono::NaiveDate;

use crate::{
    CodeList, Enrolment, Items, Problem, SchoolMap, Schooling, Severity, Status, StoredAadhaar,
    Student, StudentFields, message,
};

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
    /// Keeps the list of benefits and its two flags in agreement. A form sends every field, so the
    /// one that is as it was gives way. A flag alone starts no list, which would deny the rest.
    fn follow_edited_benefits(&mut self, before: &StudentFields) {
        let is_list_edited = self.benefits != before.benefits;
        let mut listed = Vec::from_iter(self.benefits.iter().flat_map(Items::iter));
        for (word, flag, was) in [
            ("textbooks", &mut self.free_textbooks, before.free_textbooks),
            (
                "uniforms",
                &mut self.uniform_received,
                before.uniform_received,
            ),
        ] {
            match *flag {
                Some(is_received) if *flag != was => {
                    listed.retain(|item| *item != word);
                    listed.extend(is_received.then_some(word));
                }
                _ if is_list_edited => *flag = Some(listed.contains(&word)),
                _ => {}
            }
        }
        if self.benefits.is_some() {
            self.benefits = Items::of(const { CodeList::named("benefits") }, &listed);
        }
    }

    fn edit(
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
        let before = self.fields();
        self.clear(&edit.clear);
        self.overwrite(&edit.set, aadhaar);
        self.follow_edited_benefits(&before);
        StudentFields {
            aadhaar: edit.set.aadhaar,
            state_values: edit.set.state_values.clone(),
            ..self.fields()
        }
        .review_request(today)
    }
}

impl Schooling {
    /// `aadhaar` is the stored form of the number in `edit`. Giving `left_on` records a leaving or
    /// corrects one, and emptying it takes one back. `history` is the versions of a leaver's record.
    pub fn edit(
        &mut self,
        (edit, aadhaar): (&Edit, Option<StoredAadhaar>),
        schools: &SchoolMap,
        history: &[Student],
        today: NaiveDate,
    ) -> Result<(), Vec<Problem>> {
        let before = self.student.clone();
        let mut edited = before.clone();
        edited.edit(edit, aadhaar, today)?;
        let Student {
            left_on,
            leaving_reason,
            ..
        } = edited;
        let changed = Vec::from_iter(before.differences(&edited).map(|field| field.name));
        let is_leaving = |name: &str| matches!(name, "left_on" | "leaving_reason");

        if before.left_on.is_some() && left_on.is_none() {
            self.take_back_leaving(history);
        }
        self.student.take_fields(&edited, |field| {
            changed.contains(&field.name) && !is_leaving(field.name)
        });
        match left_on {
            _ if !changed.iter().any(|name| is_leaving(name)) => {}
            None if before.left_on.is_some() => {}
            None if before.status == Status::Active => {
                let message = message!(
                    leaving_needs_date,
                    "A reason for leaving needs a date. Give the child's last day as left_on."
                );
                return Err(vec![Problem::error("required", message).on("left_on")]);
            }
            None => self.student.leaving_reason = leaving_reason,
            Some(date) => {
                self.student.leaving_reason = leaving_reason;
                self.correct_leaving(date, leaving_reason, schools, history, today)
                    .map_err(|problem| vec![problem])?;
                // A change of year must not lose what the same request set.
                self.student
                    .take_fields(&edited, |field| changed.contains(&field.name));
            }
        }
        if !changed.is_empty() {
            self.revise_leavers_year(&changed, schools);
        }
        Ok(())
    }

    /// A leaver's closed year follows the `changed` fields of their record, until it is certified.
    fn revise_leavers_year(&mut self, changed: &[&str], schools: &SchoolMap) {
        let Some(closed) = self.closed_year(self.student.academic_year).cloned() else {
            return;
        };
        if self.is_certified(schools) || closed.school != self.student.school_udise_code {
            return;
        }
        let mut then = closed.view(&self.student);
        then.take_fields(&self.student, |field| changed.contains(&field.name));
        let revised = Enrolment {
            repeater: closed.repeater,
            data_version: closed.data_version,
            ended_on: closed.ended_on,
            ..Enrolment::of(&then, closed.outcome)
        };
        self.set_closed(closed.year, Some(revised));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::catalogue::STUDENT;

    fn day(text: &str) -> NaiveDate {
        text.parse().unwrap()
    }

    /// Applies edits such as `left_on=2026-01-10 section=`, and says where the child then is.
    fn after_edits(edits: &[&str]) -> String {
        let mut child = Schooling::example(1);
        let schools = child.example_schools(&[]);
        let mut history = Vec::new();
        for words in edits {
            let mut edit = Edit {
                set: StudentFields::default(),
                clear: Vec::new(),
            };
            for (name, text) in words.split(' ').filter_map(|word| word.split_once('=')) {
                let field = STUDENT.iter().find(|field| field.name == name).unwrap();
                match text {
                    "" => edit.clear.push(field.name),
                    _ => edit.set.set(field, field.shape.parse(text).ok()).unwrap(),
                }
            }
            history.push(child.student.clone());
            if let Err(problems) = child.edit((&edit, None), &schools, &history, day("2026-12-01"))
            {
                return problems[0].code.clone();
            }
        }
        child.in_words()
    }

    #[test]
    fn an_edit_records_corrects_and_takes_back_a_leaving() {
        let enrolled = "active 2026-27 6; 2025-26 5 promoted";
        let left_this_year = "left 2026-27 6; 2025-26 5 promoted";
        let left_last_year = "left 2025-26 5; 2025-26 5 left";
        for (edits, expected) in [
            (&["left_on=2026-10-01"][..], left_this_year),
            (&["left_on=2026-01-10 current_class=6"], left_last_year),
            (
                &["left_on=2026-10-01", "left_on=2026-01-10"],
                left_last_year,
            ),
            (
                &["left_on=2026-01-10", "left_on=2026-10-01"],
                left_this_year,
            ),
            (
                &["left_on=2026-01-10 leaving_reason=died", "left_on="],
                enrolled,
            ),
            (
                &["left_on=2026-01-10", "current_class=4"],
                "left 2025-26 4; 2025-26 4 left",
            ),
            (&["left_on= leaving_reason="], enrolled),
            (&["leaving_reason=migrated"], "required"),
            (&["left_on=2026-12-02"], "bad_date"),
        ] {
            assert_eq!(after_edits(edits), expected, "{edits:?}");
        }
    }

    #[test]
    fn the_list_of_benefits_and_its_flags_agree_after_an_edit() {
        let mut child = Student::example(Status::Active);
        child.clear(&["benefits", "free_textbooks", "uniform_received"]);
        for (name, text, listed, flags) in [
            ("free_textbooks", "true", "", [Some(true), None]),
            (
                "benefits",
                "uniforms",
                "uniforms",
                [Some(false), Some(true)],
            ),
            (
                "free_textbooks",
                "true",
                "textbooks, uniforms",
                [Some(true), Some(true)],
            ),
            (
                "uniform_received",
                "false",
                "textbooks",
                [Some(true), Some(false)],
            ),
            ("benefits", "", "", [Some(false), Some(false)]),
        ] {
            let field = STUDENT.iter().find(|field| field.name == name).unwrap();
            let mut edit = Edit {
                set: StudentFields::default(),
                clear: Vec::from_iter(text.is_empty().then_some(field.name)),
            };
            if !text.is_empty() {
                edit.set.set(field, field.shape.parse(text).ok()).unwrap();
            }
            child.edit(&edit, None, day("2025-07-01")).unwrap();
            let list = child.value_of("benefits").map(|list| list.to_string());
            assert_eq!(list.unwrap_or_default(), listed, "{name}={text}");
            assert_eq!([child.free_textbooks, child.uniform_received], flags);
        }
    }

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
