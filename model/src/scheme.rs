//! A scholarship scheme: its rules are data, and every child gets the reasons for its answer.

use chrono::{Days, NaiveDate};
use serde::{Deserialize, Serialize};

use crate::{Category, Class, Gender, Invalid, Month, Rupees, Scope, State, Year, coded};

coded!(Frequency { Yearly = "yearly", Monthly = "monthly" }, Invalid::new("not_a_frequency", "is not a frequency. Write yearly or monthly."));

/// It is stored as JSON in this form. A rule that is empty admits everyone.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Scheme {
    pub code: String,
    pub name: String,
    /// For one child and one period.
    pub amount: Rupees,
    pub frequency: Frequency,
    pub states: Vec<State>,
    pub categories: Vec<Category>,
    pub genders: Vec<Gender>,
    pub lowest_class: Option<Class>,
    pub highest_class: Option<Class>,
    /// Only for children with special needs.
    pub cwsn_only: bool,
    /// In per cent, over the period.
    pub least_attendance: Option<i64>,
    /// The nation or a state. Only a scope that holds it may change the scheme.
    pub owner: Scope,
}

/// What the rules ask about a child.
pub struct Applicant {
    pub state: State,
    pub category: Option<Category>,
    pub gender: Gender,
    pub class: Class,
    pub cwsn: bool,
    pub attendance: Option<i64>,
}

impl Scheme {
    pub fn parse_code(text: &str) -> Result<String, Invalid> {
        let fits = (2..=30).contains(&text.len())
            && text.starts_with(|c: char| c.is_ascii_alphabetic())
            && text
                .bytes()
                .all(|byte| byte.is_ascii_alphanumeric() || byte == b'-');
        fits.then(|| text.to_ascii_uppercase()).ok_or(Invalid::new("not_a_scheme_code", "is not a scheme's code. Write 2 to 30 letters, digits and dashes, starting with a letter."))
    }

    pub fn runs_in(&self, state: State) -> bool {
        self.owner.touches(state) && (self.states.is_empty() || self.states.contains(&state))
    }

    /// A period in its one written form, with its first and last days.
    pub fn period(&self, text: &str) -> Result<(String, (NaiveDate, NaiveDate)), Invalid> {
        Ok(match self.frequency {
            Frequency::Yearly => {
                let year: Year = text.parse()?;
                (
                    year.to_string(),
                    (year.first_day(), year.next().first_day() - Days::new(1)),
                )
            }
            Frequency::Monthly => {
                let month: Month = text.parse()?;
                (month.to_string(), (month.first_day(), month.last_day()))
            }
        })
    }

    /// The rules that the child does not meet. A value that is not on record meets no rule.
    pub fn objections(&self, child: &Applicant) -> Vec<&'static str> {
        let by_category = !self.categories.is_empty();
        let by_attendance = self.least_attendance.is_some();
        [
            ("state", !self.runs_in(child.state)),
            ("no_category", by_category && child.category.is_none()),
            (
                "category",
                by_category
                    && child
                        .category
                        .is_some_and(|own| !self.categories.contains(&own)),
            ),
            (
                "gender",
                !self.genders.is_empty() && !self.genders.contains(&child.gender),
            ),
            (
                "class",
                Some(child.class) < self.lowest_class
                    || self
                        .highest_class
                        .is_some_and(|highest| child.class > highest),
            ),
            ("cwsn", self.cwsn_only && !child.cwsn),
            ("no_attendance", by_attendance && child.attendance.is_none()),
            (
                "attendance",
                child.attendance.is_some() && child.attendance < self.least_attendance,
            ),
        ]
        .into_iter()
        .filter_map(|(rule, unmet)| unmet.then_some(rule))
        .collect()
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn each_rule_objects_alone_and_limits_are_included() {
        let child = Applicant {
            state: "UP".parse().unwrap(),
            category: Some(Category::Sc),
            gender: Gender::Female,
            class: 6.try_into().unwrap(),
            cwsn: false,
            attendance: Some(75),
        };
        let met = json!({"code": "A1", "name": "A", "amount": "1", "frequency": "yearly", "states": ["UP"], "owner": "national",
            "categories": ["SC"], "genders": ["F"], "lowest_class": 6, "highest_class": 6, "cwsn_only": false, "least_attendance": 75});
        let scheme: Scheme = serde_json::from_value(met.clone()).unwrap();
        assert_eq!(scheme.objections(&child), [""; 0]);
        for (name, value, objection) in [
            ("states", json!(["KL"]), "state"),
            ("owner", json!("state:KL"), "state"),
            ("categories", json!(["ST", "OBC"]), "category"),
            ("genders", json!(["M"]), "gender"),
            ("lowest_class", json!(7), "class"),
            ("highest_class", json!(5), "class"),
            ("cwsn_only", json!(true), "cwsn"),
            ("least_attendance", json!(76), "attendance"),
        ] {
            let mut changed = met.clone();
            changed[name] = value;
            assert_eq!(
                serde_json::from_value::<Scheme>(changed)
                    .unwrap()
                    .objections(&child),
                [objection]
            );
        }
        let unknown = Applicant {
            category: None,
            attendance: None,
            ..child
        };
        assert_eq!(
            scheme.objections(&unknown),
            ["no_category", "no_attendance"]
        );
        assert_eq!(scheme.period("2026"), scheme.period("2026-2027"));
    }
}
