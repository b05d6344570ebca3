//! A measure, such as a height or a percentage: exact to two decimals.

use std::fmt;

use crate::Invalid;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Number {
    hundredths: i32,
}

/// The numbers that a field takes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct NumberRange {
    pub min: i32,
    pub max: i32,
    pub whole: bool,
    /// May follow the number, in lower case.
    pub units: &'static [&'static str],
    pub invalid: Invalid,
}

impl Number {
    /// To the nearest hundredth.
    pub fn near(value: f64) -> Self {
        let hundredths = (value * 100.0).round() as i32;
        Self { hundredths }
    }

    pub fn get(self) -> f64 {
        f64::from(self.hundredths) / 100.0
    }

    pub fn to_json(self) -> serde_json::Value {
        match self.hundredths % 100 {
            0 => (self.hundredths / 100).into(),
            _ => self.get().into(),
        }
    }
}

impl fmt::Display for Number {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.get().fmt(f)
    }
}

impl NumberRange {
    pub fn read(&self, text: &str) -> Result<Number, Invalid> {
        let bare = text.trim_end_matches(|c: char| !c.is_ascii_digit());
        let unit = text[bare.len()..].trim().trim_end_matches('.');
        let has_unit = || self.units.iter().any(|own| own.eq_ignore_ascii_case(unit));
        let value = bare.trim().parse::<f64>().ok().filter(|value| {
            (f64::from(self.min)..=f64::from(self.max)).contains(value)
                && (!self.whole || value.fract() == 0.0)
                && (unit.is_empty() || has_unit())
        });
        value.map(Number::near).ok_or(self.invalid)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_number_may_have_its_own_unit_and_no_other() {
        let range = NumberRange {
            min: 10,
            max: 150,
            whole: false,
            units: &["kg"],
            invalid: Invalid::new("not_a_test_weight", "is not a weight."),
        };
        for (text, read) in [
            ("18", Some("18")),
            ("18.50 KG.", Some("18.5")),
            ("66.6667", Some("66.67")),
            ("40 lb", None),
            ("9.99", None),
            ("NaN", None),
            ("", None),
        ] {
            let number = range.read(text).ok().map(|number| number.to_string());
            assert_eq!(number.as_deref(), read, "{text}");
        }
    }
}
