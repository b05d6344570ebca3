//! The enrolment of a school, a district, a state or the nation, broken down.

use std::collections::BTreeMap;

use chrono::{DateTime, Utc};
use panjika_model::{Category, Class, Gender, Rupees, Scope, Year};
use serde::Serialize;
use utoipa::ToSchema;

use crate::tally::{Counts, Group};

/// How current some figures are.
#[derive(Serialize, ToSchema)]
pub struct Freshness {
    /// Changes made before this time are counted, but for those of `missing_states`.
    pub as_of: DateTime<Utc>,
    /// States whose shards did not answer. They are counted as last heard from.
    pub missing_states: Vec<String>,
}

#[derive(Serialize, ToSchema)]
pub struct Enrolment {
    /// `national`, `state`, `district`, `block`, `cluster` or `school`.
    pub area: &'static str,
    pub code: Option<String>,
    /// Null for the students enrolled now, whichever year their school has reached.
    #[schema(value_type = Option<String>)]
    pub year: Option<Year>,
    /// Students enrolled.
    pub total: i64,
    // JSON writes the numbers as text.
    #[schema(value_type = BTreeMap<String, i64>)]
    pub by_class: BTreeMap<i16, i64>,
    #[schema(value_type = BTreeMap<String, BTreeMap<String, i64>>)]
    pub by_class_and_gender: BTreeMap<i16, BTreeMap<String, i64>>,
    pub by_level: BTreeMap<String, i64>,
    pub by_gender: BTreeMap<String, i64>,
    /// With `unknown` for students who have none recorded.
    pub by_category: BTreeMap<String, i64>,
    /// Children with special needs.
    pub cwsn: i64,
    pub benefits: Benefits,
    pub with_aadhaar: i64,
    /// Null when nobody is enrolled.
    pub aadhaar_percent: Option<f64>,
    #[serde(flatten)]
    pub freshness: Freshness,
}

/// How many students get each benefit.
#[derive(Serialize, ToSchema)]
pub struct Benefits {
    pub midday_meal: i64,
    pub free_textbooks: i64,
    pub uniform_received: i64,
    pub scholarship: i64,
    /// Rupees, over all of them.
    #[schema(value_type = String)]
    pub scholarship_amount: Rupees,
}

/// To two decimal places.
pub(crate) fn percent(part: i64, whole: i64) -> Option<f64> {
    (whole > 0).then(|| (part as f64 * 10_000.0 / whole as f64).round() / 100.0)
}

impl Enrolment {
    /// Every class, level, gender and category is listed, also when it has nobody.
    pub(crate) fn new(
        area: Scope,
        year: Option<Year>,
        groups: &[(Group, Counts)],
        freshness: Freshness,
    ) -> Self {
        let count = |wanted: &dyn Fn(&Group) -> bool| -> i64 {
            groups
                .iter()
                .filter(|(group, _)| wanted(group))
                .map(|(_, counts)| counts.named().students)
                .sum()
        };
        let by_gender = |class: Option<Class>| {
            let of = |gender: Gender| {
                count(&|group| {
                    group.gender == gender && class.is_none_or(|class| class == group.class)
                })
            };
            Gender::ALL
                .iter()
                .map(|&gender| (gender.to_string(), of(gender)))
                .collect()
        };
        let categories = Category::ALL.iter().copied().map(Some).chain([None]);
        let mut all = Counts::default();
        groups.iter().for_each(|(_, counts)| all.add(*counts, 1));
        let all = all.named();
        Self {
            area: area.role(),
            code: area.code().map(str::to_owned),
            year,
            total: all.students,
            by_class: Class::all()
                .map(|class| (class.number(), count(&|group| group.class == class)))
                .collect(),
            by_class_and_gender: Class::all()
                .map(|class| (class.number(), by_gender(Some(class))))
                .collect(),
            by_level: Class::all()
                .map(Class::level)
                .map(|level| {
                    (
                        level.as_str().into(),
                        count(&|group| group.class.level() == level),
                    )
                })
                .collect(),
            by_gender: by_gender(None),
            by_category: categories
                .map(|category| {
                    (
                        category.map_or("unknown", Category::as_str).into(),
                        count(&|group| group.category == category),
                    )
                })
                .collect(),
            cwsn: all.cwsn,
            benefits: Benefits {
                midday_meal: all.midday_meal,
                free_textbooks: all.free_textbooks,
                uniform_received: all.uniform_received,
                scholarship: all.with_scholarship,
                scholarship_amount: Rupees::from_paise(all.scholarship_paise),
            },
            with_aadhaar: all.with_aadhaar,
            aadhaar_percent: percent(all.with_aadhaar, all.students),
            freshness,
        }
    }
}
