//! A calendar month.

use std::fmt;
use std::str::FromStr;

use chrono::{Datelike, Days, NaiveDate};

use crate::{Invalid, as_text, today};

/// Written as `2026-12`.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Month(NaiveDate);

impl Month {
    pub fn of(date: NaiveDate) -> Self {
        Self(date - Days::new(date.day0().into()))
    }

    pub fn current() -> Self {
        Self::of(today())
    }

    pub fn first_day(self) -> NaiveDate {
        self.0
    }

    pub fn last_day(self) -> NaiveDate {
        self.0 + Days::new(u64::from(self.0.num_days_in_month()) - 1)
    }

    pub fn day(self, number: u32) -> Option<NaiveDate> {
        self.0.with_day(number)
    }
}

impl FromStr for Month {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let first = format!("{text}-01").parse::<NaiveDate>().ok();
        first
            .filter(|first| (1990..2200).contains(&first.year()))
            .map(Self)
            .ok_or(Invalid::new(
                "not_a_month",
                "is not a month. Write it as 2026-12.",
            ))
    }
}

impl fmt::Display for Month {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{:02}", self.0.year(), self.0.month())
    }
}

as_text!(Month);
