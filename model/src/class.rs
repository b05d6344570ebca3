//! Classes, and the levels of schooling that they form.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::Invalid;

/// -3 (nursery), -2 (LKG), -1 (UKG), or 1 to 12.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "i64", into = "i64")]
pub struct Class(i8);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Level {
    PrePrimary,
    Primary,
    UpperPrimary,
    Secondary,
    HigherSecondary,
}

impl Class {
    pub fn all() -> impl Iterator<Item = Class> {
        (-3..=12).filter(|&number| number != 0).map(Class)
    }

    pub fn number(self) -> i16 {
        self.0.into()
    }

    /// `None` after class 12. There is no class 0, so -1 leads to 1.
    pub fn next(self) -> Option<Self> {
        Self::all().find(|class| *class > self)
    }

    pub fn level(self) -> Level {
        match self.0 {
            ..=0 => Level::PrePrimary,
            1..=5 => Level::Primary,
            6..=8 => Level::UpperPrimary,
            9..=10 => Level::Secondary,
            _ => Level::HigherSecondary,
        }
    }

    /// The age at which a child who started class 1 at six begins this class.
    pub fn usual_age(self) -> i32 {
        i32::from(self.0) + if self.0 < 0 { 6 } else { 5 }
    }
}

impl Level {
    pub const ALL: [Self; 5] = [
        Self::PrePrimary,
        Self::Primary,
        Self::UpperPrimary,
        Self::Secondary,
        Self::HigherSecondary,
    ];

    pub fn classes(self) -> impl Iterator<Item = Class> {
        Class::all().filter(move |class| class.level() == self)
    }

    pub fn as_str(self) -> &'static str {
        match self {
            Self::PrePrimary => "pre_primary",
            Self::Primary => "primary",
            Self::UpperPrimary => "upper_primary",
            Self::Secondary => "secondary",
            Self::HigherSecondary => "higher_secondary",
        }
    }
}

impl std::str::FromStr for Level {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let word = text.to_lowercase().replace([' ', '-'], "_");
        Self::ALL.into_iter().find(|level| level.as_str() == word).ok_or(Invalid::new("not_a_level", "is not a level. Write pre_primary, primary, upper_primary, secondary or higher_secondary."))
    }
}

impl TryFrom<i64> for Class {
    type Error = Invalid;

    fn try_from(number: i64) -> Result<Self, Invalid> {
        match number {
            -3..=-1 | 1..=12 => Ok(Self(number as i8)),
            _ => Err(Invalid::new(
                "not_a_class",
                "is not a class. Write 1 to 12, or -3 (nursery), -2 (LKG) or -1 (UKG).",
            )),
        }
    }
}

impl From<Class> for i64 {
    fn from(class: Class) -> i64 {
        class.0.into()
    }
}

impl fmt::Display for Class {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
