//! The rules between a school's fields.

use serde_json::Value;

use super::contradiction;
use crate::catalogue::SCHOOL;
use crate::{Class, Problem, Stated, Values};

/// Each field that needs a facility, besides those named `FACILITY_functional`.
const NEEDS: [(&str, &str); 5] = [
    ("drinking_water_source", "drinking_water"),
    ("handrails", "ramps"),
    ("library_books", "library"),
    ("science_lab", "laboratories"),
    ("desktop_computers", "computers"),
];

/// Code 7 has none: it is a state government's in earlier editions, and partly aided in later ones.
fn management_of(code: &str) -> Option<&'static str> {
    Some(match code {
        "1" | "2" | "6" | "89" | "90" => "government",
        "3" => "local_body",
        "4" | "99" => "aided",
        "5" => "private",
        "91" | "92" | "93" | "94" | "95" | "96" | "101" => "central",
        "8" | "98" => "unrecognised",
        "97" | "102" => "other",
        _ => return None,
    })
}

const PRE_PRIMARY_CATEGORY: &str = "12";
/// The other categories, each with its lowest and highest class.
const CATEGORIES: [(&str, [i64; 2]); 10] = [
    ("1", [1, 5]),
    ("2", [1, 8]),
    ("3", [1, 12]),
    ("4", [6, 8]),
    ("5", [6, 12]),
    ("6", [1, 10]),
    ("7", [6, 10]),
    ("8", [9, 10]),
    ("10", [9, 12]),
    ("11", [11, 12]),
];

/// The category of a school with exactly these classes. Pre-primary classes below class 1 do not change it.
pub fn category_of([lowest, highest]: [Class; 2]) -> Option<&'static str> {
    let classes = [lowest.number().max(1), highest.number()].map(i64::from);
    if classes[1] < 1 {
        return Some(PRE_PRIMARY_CATEGORY);
    }
    let (code, _) = CATEGORIES.iter().find(|(_, range)| *range == classes)?;
    Some(code)
}

fn classes_of(category: &str) -> Option<[i64; 2]> {
    let (_, classes) = CATEGORIES.iter().find(|(code, _)| *code == category)?;
    Some(*classes)
}

fn level_of(category: &str) -> Option<&'static str> {
    if category == PRE_PRIMARY_CATEGORY {
        return Some("pre_primary");
    }
    let [_, highest] = classes_of(category)?;
    Some(Class::try_from(highest).ok()?.level().as_str())
}

/// The released fields that follow from a finer code: each with that code's field, and its value.
fn implied(profile: &Values) -> impl Iterator<Item = (&'static str, &'static str, &'static str)> {
    let management = management_of(profile.text("management_code"));
    let level = level_of(profile.text("school_category_code"));
    [
        management.map(|value| ("management", "management_code", value)),
        level.map(|value| ("school_category", "school_category_code", value)),
    ]
    .into_iter()
    .flatten()
}

/// What a write that `stated` these values also sets, in a profile that was `before` and loses `cleared`.
pub(super) fn following(before: &Values, stated: &Values, cleared: &[&str]) -> Values {
    let mut profile = before.clone();
    profile.retain(|name, _| !cleared.contains(&name.as_str()));
    profile.extend(stated.clone());

    let mut follows = Values::new();
    for (name, code, value) in implied(&profile) {
        if stated.contains_key(code) || !profile.contains_key(name) {
            follows.insert(name.into(), value.into());
        }
    }
    // A school may lack its category's last classes, so known classes change only with the category.
    let category = stated.text("school_category_code");
    if let Some([lowest, highest]) = classes_of(category) {
        let is_new = before.text("school_category_code") != category;
        let present = profile.number("lowest_class");
        if present.is_none_or(|present| is_new && present.max(1) != lowest) {
            follows.insert("lowest_class".into(), lowest.into());
        }
        if is_new || !profile.contains_key("highest_class") {
            follows.insert("highest_class".into(), highest.into());
        }
    }
    // A class that the write gives must not be refused for one that it did not give.
    let class = |name| {
        stated
            .number(name)
            .or(follows.number(name))
            .or(profile.number(name))
    };
    if let (Some(lowest), Some(highest)) = (class("lowest_class"), class("highest_class"))
        && lowest > highest
    {
        follows.retain(|name, _| !name.ends_with("_class"));
    }
    follows.retain(|name, _| !stated.contains_key(name));
    follows
}

/// A flag counts as 0 or 1, and a coded value as 1.
fn amount(value: &Value) -> i64 {
    value.as_i64().unwrap_or(i64::from(*value != false))
}

/// A warning for each value that another one rules out. A field that is not reported rules out nothing.
pub fn contradictions(profile: &Values) -> Vec<Problem> {
    let amount = |name: &str| profile.get(name).map(amount);
    let mut pairs = Vec::new();
    for (name, code, value) in implied(profile) {
        if profile.get(name).is_some_and(|given| given != value) {
            pairs.push((name, code));
        }
    }
    if let Some([lowest, highest]) = classes_of(profile.text("school_category_code")) {
        let is_outside = |name: &&str| {
            let class = profile.number(name);
            class.is_some_and(|class| !(lowest..=highest).contains(&class.max(1)))
        };
        let outside = ["lowest_class", "highest_class"]
            .into_iter()
            .filter(is_outside);
        pairs.extend(outside.map(|name| (name, "school_category_code")));
    }
    for field in SCHOOL {
        if let Some(facility) = field.name.strip_suffix("_functional")
            && let (Some(functional), Some(available)) = (amount(field.name), amount(facility))
            && functional > available
        {
            pairs.push((field.name, facility));
        }
    }
    for (name, facility) in NEEDS {
        if amount(name) > Some(0) && amount(facility) == Some(0) {
            pairs.push((name, facility));
        }
    }
    let warn = |(name, other)| contradiction(SCHOOL, name, other);
    pairs.into_iter().map(warn).collect()
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn values(json: Value) -> Values {
        serde_json::from_value(json).unwrap()
    }

    #[test]
    fn released_fields_follow_a_code_unless_the_write_gives_them() {
        for (before, stated, expected) in [
            (
                json!({"management": "aided"}),
                json!({"management_code": "92"}),
                json!({"management": "central"}),
            ),
            (
                json!({}),
                json!({"management_code": "92", "management": "aided"}),
                json!({}),
            ),
            (json!({}), json!({"management_code": "7"}), json!({})),
            (
                json!({"management_code": "5"}),
                json!({}),
                json!({"management": "private"}),
            ),
            (
                json!({}),
                json!({"school_category_code": "12"}),
                json!({"school_category": "pre_primary"}),
            ),
            (
                json!({"lowest_class": -2, "highest_class": 5}),
                json!({"school_category_code": "2"}),
                json!({"school_category": "upper_primary", "highest_class": 8}),
            ),
            (
                json!({"school_category_code": "2", "lowest_class": 1, "highest_class": 7}),
                json!({"school_category_code": "2"}),
                json!({"school_category": "upper_primary"}),
            ),
            (
                json!({}),
                json!({"school_category_code": "1", "lowest_class": 6}),
                json!({"school_category": "primary"}),
            ),
        ] {
            let follows = following(&values(before), &values(stated.clone()), &[]);
            assert_eq!(json!(follows), expected, "{stated}");
        }
    }

    #[test]
    fn only_reported_values_contradict() {
        for (profile, expected) in [
            (
                json!({"electricity": false, "electricity_functional": true}),
                "electricity_functional",
            ),
            (
                json!({"electricity": true, "electricity_functional": false}),
                "",
            ),
            (
                json!({"electricity_functional": true, "handrails": true}),
                "",
            ),
            (
                json!({"laptops": 2, "laptops_functional": 3}),
                "laptops_functional",
            ),
            (
                json!({"library": false, "library_books": 40}),
                "library_books",
            ),
            (json!({"library": true, "library_books": 40}), ""),
            (
                json!({"management": "private", "management_code": "1"}),
                "management",
            ),
            (json!({"management": "aided", "management_code": "7"}), ""),
            (
                json!({"school_category_code": "1", "lowest_class": -2, "highest_class": 8}),
                "highest_class",
            ),
        ] {
            let found = contradictions(&values(profile.clone()));
            let found: String = found.into_iter().filter_map(|it| it.field).collect();
            assert_eq!(found, expected, "{profile}");
        }
    }

    #[test]
    fn every_rule_names_fields_of_the_catalogue() {
        let functional = SCHOOL
            .iter()
            .filter_map(|field| field.name.strip_suffix("_functional"));
        for name in functional.chain(NEEDS.into_iter().flat_map(<[_; 2]>::from)) {
            assert!(SCHOOL.iter().any(|field| field.name == name), "{name}");
        }
    }
}
