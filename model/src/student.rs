//! What a file or a request says about a child, and the rules that hold for it.

use chrono::{DateTime, Datelike, NaiveDate, TimeDelta, Utc};

use crate::{Aadhaar, ApaarId, Class, Mobile, Pen, Problem, Rupees, SchoolCode, UdisePen, coded};

/// The date in India.
pub fn today() -> NaiveDate {
    day_of(Utc::now())
}

/// The date in India at a moment.
pub fn day_of(moment: DateTime<Utc>) -> NaiveDate {
    (moment + TimeDelta::minutes(330)).date_naive()
}

coded!(Gender { Male = "M", Female = "F", Other = "O" }, "is not a gender. Write M, F or O.");
coded!(
    Category { General = "GEN", Sc = "SC", St = "ST", Obc = "OBC" },
    "is not a category. Write GEN, SC, ST or OBC."
);

coded!(
    Passage { Promoted = "promoted", Repeating = "repeating", PassedOut = "passed_out", Left = "left" },
    "is not an outcome of the year. Write promoted, repeating, passed_out or left."
);

coded!(
    Purpose { Record = "record", Aadhaar = "aadhaar", Contact = "contact", Benefits = "benefits" },
    "is not a purpose of consent. Write record, aadhaar, contact or benefits."
);
coded!(
    Giver { Father = "father", Mother = "mother", Guardian = "guardian", Student = "student" },
    "is not someone who can consent. Write father, mother, guardian or student."
);

/// `None` means "not stated".
#[derive(Clone, Debug, Default, PartialEq)]
pub struct StudentFields {
    pub pen: Option<Pen>,
    pub udise_pen: Option<UdisePen>,
    pub apaar_id: Option<ApaarId>,
    pub full_name: Option<String>,
    pub father_name: Option<String>,
    pub mother_name: Option<String>,
    pub guardian_name: Option<String>,
    pub date_of_birth: Option<NaiveDate>,
    pub enrollment_date: Option<NaiveDate>,
    pub gender: Option<Gender>,
    pub category: Option<Category>,
    pub school_udise_code: Option<SchoolCode>,
    pub current_class: Option<Class>,
    pub section: Option<String>,
    pub admission_number: Option<String>,
    pub aadhaar: Option<Aadhaar>,
    pub mobile: Option<Mobile>,
    pub cwsn: Option<bool>,
    pub midday_meal: Option<bool>,
    pub free_textbooks: Option<bool>,
    pub uniform_received: Option<bool>,
    pub scholarship_amount: Option<Rupees>,
}

impl StudentFields {
    /// An error for each field that a new student needs and these lack.
    pub fn missing(&self) -> Vec<Problem> {
        [
            ("full_name", "name", self.full_name.is_none()),
            (
                "date_of_birth",
                "date of birth",
                self.date_of_birth.is_none(),
            ),
            ("gender", "gender", self.gender.is_none()),
            (
                "school_udise_code",
                "school code",
                self.school_udise_code.is_none(),
            ),
            ("current_class", "class", self.current_class.is_none()),
        ]
        .into_iter()
        .filter(|(_, _, absent)| *absent)
        .map(|(field, words, _)| {
            Problem::error(
                "required",
                format!("A student needs a {words}. Fill it in."),
            )
            .on(field)
        })
        .collect()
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
            let message = format!(
                "{date} is before the birth or over a year ahead. Correct the date of admission."
            );
            problems.push(Problem::warning("bad_date", message).on("enrollment_date"));
        }
        self.clear_copied_secrets(&mut problems);
        problems
    }

    /// These fields are stored in the clear, so none may repeat the Aadhaar or mobile number.
    fn clear_copied_secrets(&mut self, problems: &mut Vec<Problem>) {
        let secrets = [
            self.aadhaar.as_ref().map(Aadhaar::expose),
            self.mobile.as_ref().map(Mobile::expose),
        ];
        let copied = |text: &str| {
            text.len() >= 10 && {
                let bare = text.replace([' ', '-'], "");
                secrets.iter().flatten().any(|secret| bare.contains(secret))
            }
        };
        for (field, cleared) in [
            (
                "admission_number",
                self.admission_number.take_if(|text| copied(text)).is_some(),
            ),
            (
                "section",
                self.section.take_if(|text| copied(text)).is_some(),
            ),
            (
                "apaar_id",
                self.apaar_id.take_if(|id| copied(id.as_str())).is_some(),
            ),
        ] {
            if cleared {
                let message =
                    "This repeats the Aadhaar or mobile number. Write the field's own value.";
                problems.push(Problem::warning("misplaced_secret", message).on(field));
            }
        }
    }
}

fn review_age(born: NaiveDate, class: Option<Class>, today: NaiveDate) -> Option<Problem> {
    let problem = match today.years_since(born) {
        None => Problem::error(
            "bad_date",
            format!("{born} is in the future. Correct the date of birth."),
        ),
        Some(100..) => Problem::error(
            "bad_date",
            format!(
                "{} is too long ago. Correct the year of birth.",
                born.year()
            ),
        ),
        Some(age) => {
            let class =
                class.filter(|class| !(-2..=5).contains(&(age as i32 - class.usual_age())))?;
            let message = format!(
                "Age {age} is unusual for class {class}. Check the date of birth and the class."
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
            let (date_of_birth, current_class) = (born.parse().ok(), Class::try_from(6).ok());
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
