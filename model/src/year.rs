//! The academic year, which runs from April to March.

use std::fmt;
use std::str::FromStr;

use chrono::{Datelike, NaiveDate};

use crate::{Invalid, as_text, today};

/// Held as the calendar year in which it starts, and written as `2026-27`.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Year(i16);

impl Year {
    pub fn starting(year: i16) -> Self {
        Self(year)
    }

    pub fn of(date: NaiveDate) -> Self {
        Self(date.year() as i16 - i16::from(date.month() < 4))
    }

    pub fn current() -> Self {
        Self::of(today())
    }

    pub fn start(self) -> i16 {
        self.0
    }

    pub fn first_day(self) -> NaiveDate {
        NaiveDate::from_ymd_opt(self.0.into(), 4, 1).expect("every year has an April")
    }

    pub fn last_day(self) -> NaiveDate {
        self.next().first_day() - chrono::Days::new(1)
    }

    pub fn next(self) -> Self {
        Self(self.0 + 1)
    }

    pub fn previous(self) -> Self {
        Self(self.0 - 1)
    }
}

const NO_YEAR: Invalid = Invalid::new(
    "not_an_academic_year",
    "is not an academic year. Write it as 2026-27.",
);

impl TryFrom<i32> for Year {
    type Error = Invalid;

    /// Takes the calendar year in which it starts.
    fn try_from(start: i32) -> Result<Self, Invalid> {
        (1990..2200)
            .contains(&start)
            .then_some(Self(start as i16))
            .ok_or(NO_YEAR)
    }
}

impl FromStr for Year {
    type Err = Invalid;

    /// Takes `2026-27`, `2026-2027` and `2026`.
    fn from_str(text: &str) -> Result<Self, Invalid> {
        let (start, end) = text
            .split_once(['-', '–', '/'])
            .map_or((text, None), |(start, end)| (start, Some(end)));
        let ends_well = |start: &i16| {
            end.is_none_or(|end| {
                end.parse()
                    .is_ok_and(|end: i16| end == start + 1 || end == (start + 1) % 100)
            })
        };
        let start = start.parse().map_err(|_| NO_YEAR);
        let year = start.and_then(|start: i32| Self::try_from(start))?;
        ends_well(&year.0).then_some(year).ok_or(NO_YEAR)
    }
}

impl fmt::Display for Year {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{:02}", self.0, (self.0 + 1) % 100)
    }
}

as_text!(Year);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_year_turns_in_april_and_its_two_halves_must_agree() {
        assert_eq!(
            Year::of("2027-03-31".parse().unwrap()).to_string(),
            "2026-27"
        );
        assert_eq!(
            Year::of("2027-04-01".parse().unwrap()).to_string(),
            "2027-28"
        );
        assert_eq!(
            ["2026", "2026-27", "2026-2027"].map(str::parse),
            [Ok(Year(2026)); 3]
        );
        assert!("2026-28".parse::<Year>().is_err());
    }
}
