//! Exact amounts of money.

use std::fmt;
use std::str::FromStr;

use crate::{Invalid, as_text};

/// An amount held as whole paise.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Rupees(i64);

impl Rupees {
    pub fn from_paise(paise: i64) -> Self {
        Self(paise)
    }

    pub fn paise(self) -> i64 {
        self.0
    }
}

impl FromStr for Rupees {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let (rupees, paise) = text.split_once('.').unwrap_or((text, ""));
        let paise = paise.trim_end_matches('0');
        let digits = format!("{rupees}{paise:0<2}");
        let fits = (1..=7).contains(&rupees.len()) && paise.len() <= 2;
        match digits.parse() {
            Ok(paise) if fits && digits.bytes().all(|byte| byte.is_ascii_digit()) => {
                Ok(Self(paise))
            }
            _ => Err(Invalid::new(
                "not_an_amount",
                "is not an amount. Write rupees below one crore, such as 1500.50.",
            )),
        }
    }
}

impl fmt::Display for Rupees {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{:02}", self.0 / 100, self.0 % 100)
    }
}

as_text!(Rupees);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn amounts_are_exact_and_never_rounded() {
        for (text, shown) in [("1500", "1500.00"), ("0.1", "0.10"), ("19.990", "19.99")] {
            assert_eq!(text.parse::<Rupees>().unwrap().to_string(), shown);
        }
        for text in ["1.005", "-5", "+5", "", ".", "1e3", "10000000"] {
            assert!(text.parse::<Rupees>().is_err(), "{text}");
        }
    }
}
