//! The rules that hold for what a file or a request says about a child.

use chrono::{Datelike, NaiveDate};

use crate::{
    Aadhaar, Class, Field, FieldValue, Mobile, Problem, SchoolCode, Shape, StudentFields, message,
};

impl StudentFields {
    /// An error for each field that a new student needs and these lack.
    pub fn missing(&self) -> Vec<Problem> {
        let absent = self
            .built_in()
            .filter_map(|(field, value)| (field.required && value.is_none()).then_some(field));
        let problem = |field: &Field| {
            let message = message!(
                student_needs_field,
                "A student needs a {field}. Fill it in.",
                field = field.words
            );
            Problem::error("required", message).on(field.name)
        };
        absent.chain(self.lacks).map(problem).collect()
    }

    /// Notes which of the fields that states require is lacking, for [`Self::missing`].
    pub fn require(&mut self, of_states: &[&'static Field]) {
        let state = self.school_udise_code.map(SchoolCode::state);
        self.lacks = of_states.iter().copied().find(|field| {
            field.required
                && state.is_some_and(|state| field.applies_in(state))
                && self.state_values.get(field.name).is_none()
        });
    }

    /// The rules between fields. An optional value that breaks one is cleared, with a warning.
    pub fn review(&mut self, today: NaiveDate) -> Vec<Problem> {
        let mut problems = Vec::new();
        if let Some(born) = self.date_of_birth {
            problems.extend(review_age(born, self.current_class, today));
        }
        let earliest = self.date_of_birth.or(NaiveDate::from_ymd_opt(1900, 1, 1));
        let impossible =
            |date: &mut NaiveDate| Some(*date) < earliest || (*date - today).num_days() > 366;
        if let Some(date) = self.enrollment_date.take_if(impossible) {
            let message = message!(
                impossible_admission_date,
                "{date} is before the birth or over a year ahead. Correct the date of admission.",
                date
            );
            problems.push(Problem::warning("bad_date", message).on("enrollment_date"));
        }
        let born = self.date_of_birth;
        problems.extend(
            self.left_on
                .and_then(|date| Self::check_leaving_date(date, born, today).err()),
        );
        self.clear_copied_secrets(&mut problems);
        if let Some(state) = self.school_udise_code.map(SchoolCode::state) {
            let stated = self.state_values.iter().map(|(field, _)| field);
            let foreign = stated.filter(|field| !field.applies_in(state));
            problems.extend(foreign.map(|field| {
                Problem::warning("other_state", field.of_another_state()).on(field.name)
            }));
            self.state_values.retain(|field| field.applies_in(state));
        }
        problems
    }

    /// Refuses a day on which no child of this birth date can have left a school.
    pub(crate) fn check_leaving_date(
        date: NaiveDate,
        born: Option<NaiveDate>,
        today: NaiveDate,
    ) -> Result<(), Problem> {
        let message = if date > today {
            message!(
                leaving_in_future,
                "{date} is in the future. Give the child's last day, once it has come.",
                date
            )
        } else if Some(date) < born {
            message!(
                leaving_before_birth,
                "{date} is before the child's birth. Correct the date.",
                date
            )
        } else {
            return Ok(());
        };
        Err(Problem::error("bad_date", message).on("left_on"))
    }

    /// Labels and ids are stored in the clear, so none may repeat the Aadhaar or mobile number.
    fn clear_copied_secrets(&mut self, problems: &mut Vec<Problem>) {
        let secrets = [
            self.aadhaar.as_ref().map(Aadhaar::expose),
            self.mobile.as_ref().map(Mobile::expose),
            self.alternate_mobile.as_ref().map(Mobile::expose),
        ];
        let copied = |text: &str| {
            text.len() >= 10 && {
                let bare = text.replace([' ', '-'], "");
                secrets.iter().flatten().any(|secret| bare.contains(secret))
            }
        };
        let holds_a_copy = |(field, value): (&'static Field, _)| match (field.shape, value) {
            (Shape::Label | Shape::Text | Shape::ApaarId, Some(FieldValue::Text(text)))
                if copied(&text) =>
            {
                Some(field)
            }
            _ => None,
        };
        let copies: Vec<&Field> = self.values().filter_map(holds_a_copy).collect();
        for field in copies {
            self.set(field, None).expect("any field can be emptied");
            let message = message!(
                repeats_secret,
                "This repeats the Aadhaar or mobile number. Write the field's own value."
            );
            problems.push(Problem::warning("misplaced_secret", message).on(field.name));
        }
    }
}

fn review_age(born: NaiveDate, class: Option<Class>, today: NaiveDate) -> Option<Problem> {
    let problem = match today.years_since(born) {
        None => Problem::error(
            "bad_date",
            message!(
                born_in_future,
                "{born} is in the future. Correct the date of birth.",
                born
            ),
        ),
        Some(100..) => Problem::error(
            "bad_date",
            message!(
                born_too_long_ago,
                "{year} is too long ago. Correct the year of birth.",
                year = born.year()
            ),
        ),
        Some(age) => {
            let class =
                class.filter(|class| !(-2..=5).contains(&(age as i32 - class.usual_age())))?;
            let message = message!(
                unusual_age,
                "Age {age} is unusual for class {class}. Check the date of birth and the class.",
                age,
                class
            );
            Problem::warning("unusual_age", message)
        }
    };
    Some(problem.on("date_of_birth"))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Severity;

    fn review(mut fields: StudentFields) -> (StudentFields, Vec<(String, Severity)>) {
        let problems = fields.review("2026-07-01".parse().unwrap());
        (
            fields,
            problems
                .into_iter()
                .map(|problem| (problem.code, problem.severity))
                .collect(),
        )
    }

    #[test]
    fn an_odd_age_warns_and_an_impossible_one_refuses() {
        for (born, expected) in [
            ("2015-04-03", vec![]),
            (
                "2022-04-03",
                vec![("unusual_age".into(), Severity::Warning)],
            ),
            ("2027-01-01", vec![("bad_date".into(), Severity::Error)]),
            ("1900-01-01", vec![("bad_date".into(), Severity::Error)]),
        ] {
            let date_of_birth = born.parse().ok();
            let current_class = Class::try_from(6).ok();
            assert_eq!(
                review(StudentFields {
                    date_of_birth,
                    current_class,
                    ..Default::default()
                })
                .1,
                expected
            );
        }
    }

    #[test]
    fn an_aadhaar_copied_into_a_clear_field_is_dropped() {
        let (fields, problems) = review(StudentFields {
            aadhaar: "999900000016".parse().ok(),
            admission_number: Some("9999 0000 0016".into()),
            apaar_id: "999900000016".parse().ok(),
            ..Default::default()
        });
        assert_eq!(
            (fields.admission_number, fields.apaar_id, problems.len()),
            (None, None, 2)
        );
    }
}
