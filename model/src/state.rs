//! The 36 states and union territories.

use std::fmt;
use std::str::FromStr;

use crate::{Invalid, as_text};

/// Letters, UDISE prefix and name. A state's position here is its Kafka partition: only append.
const STATES: [(&str, &str, &str); State::COUNT] = [
    ("JK", "01", "Jammu and Kashmir"),
    ("HP", "02", "Himachal Pradesh"),
    ("PB", "03", "Punjab"),
    ("CH", "04", "Chandigarh"),
    ("UK", "05", "Uttarakhand"),
    ("HR", "06", "Haryana"),
    ("DL", "07", "Delhi"),
    ("RJ", "08", "Rajasthan"),
    ("UP", "09", "Uttar Pradesh"),
    ("BR", "10", "Bihar"),
    ("SK", "11", "Sikkim"),
    ("AR", "12", "Arunachal Pradesh"),
    ("NL", "13", "Nagaland"),
    ("MN", "14", "Manipur"),
    ("MZ", "15", "Mizoram"),
    ("TR", "16", "Tripura"),
    ("ML", "17", "Meghalaya"),
    ("AS", "18", "Assam"),
    ("WB", "19", "West Bengal"),
    ("JH", "20", "Jharkhand"),
    ("OD", "21", "Odisha"),
    ("CG", "22", "Chhattisgarh"),
    ("MP", "23", "Madhya Pradesh"),
    ("GJ", "24", "Gujarat"),
    ("MH", "27", "Maharashtra"),
    ("AP", "28", "Andhra Pradesh"),
    ("KA", "29", "Karnataka"),
    ("GA", "30", "Goa"),
    ("LD", "31", "Lakshadweep"),
    ("KL", "32", "Kerala"),
    ("TN", "33", "Tamil Nadu"),
    ("PY", "34", "Puducherry"),
    ("AN", "35", "Andaman and Nicobar Islands"),
    ("TS", "36", "Telangana"),
    ("LA", "37", "Ladakh"),
    ("DH", "38", "Dadra and Nagar Haveli and Daman and Diu"),
];

/// Other letters in use for a state.
const OTHER_LETTERS: [(&str, &str); 7] = [
    ("UT", "UK"),
    ("UA", "UK"),
    ("OR", "OD"),
    ("CT", "CG"),
    ("TG", "TS"),
    ("DN", "DH"),
    ("DD", "DH"),
];

/// A state or union territory. Each has one shard.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct State(u8);

impl State {
    pub const COUNT: usize = 36;

    pub fn all() -> impl ExactSizeIterator<Item = State> + Clone {
        (0..Self::COUNT as u8).map(State)
    }

    /// The state that a school or district code starts with.
    pub fn from_prefix(prefix: &str) -> Option<State> {
        let digits = |prefix: &str| {
            <[u8; 2]>::try_from(prefix.as_bytes())
                .ok()
                .map(u16::from_be_bytes)
        };
        // Daman and Diu (25) and Dadra and Nagar Haveli (26) merged; their schools kept their codes.
        let wanted = digits(if matches!(prefix, "25" | "26") {
            "38"
        } else {
            prefix
        });
        let found = STATES.binary_search_by_key(&wanted, |state| digits(state.1));
        found.ok().map(|index| State(index as u8))
    }

    pub fn from_index(index: usize) -> Option<State> {
        Self::all().nth(index)
    }

    /// A stable number below [`State::COUNT`].
    pub fn index(self) -> usize {
        self.0.into()
    }

    /// The two letters, such as `UP`.
    pub fn as_str(self) -> &'static str {
        STATES[self.index()].0
    }

    /// The two digits that start the state's school codes.
    pub fn prefix(self) -> &'static str {
        STATES[self.index()].1
    }

    /// Every prefix that leads to this state, old ones included.
    pub fn prefixes(self) -> Vec<String> {
        (1..100)
            .map(|number| format!("{number:02}"))
            .filter(|prefix| Self::from_prefix(prefix) == Some(self))
            .collect()
    }

    pub fn name(self) -> &'static str {
        STATES[self.index()].2
    }

    pub(crate) fn from_letters(letters: &str) -> Option<State> {
        Self::all().find(|state| state.as_str().eq_ignore_ascii_case(letters))
    }
}

impl FromStr for State {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let letters = OTHER_LETTERS
            .iter()
            .find(|(other, _)| other.eq_ignore_ascii_case(text))
            .map_or(text, |(_, usual)| usual);
        Self::from_letters(letters)
            .or_else(|| Self::from_prefix(text))
            .ok_or(Invalid::new(
                "not_a_state",
                "is not a state. Write its two letters, such as UP.",
            ))
    }
}

impl fmt::Display for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

as_text!(State);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_state_is_found_by_its_letters_and_its_prefix() {
        for state in State::all() {
            assert_eq!(state.as_str().to_lowercase().parse(), Ok(state));
            assert_eq!(State::from_prefix(state.prefix()), Some(state));
        }
    }

    #[test]
    fn old_codes_lead_to_the_present_state_and_unknown_ones_to_none() {
        for (old, present) in [("25", "DH"), ("26", "DH"), ("OR", "OD"), ("tg", "TS")] {
            assert_eq!(old.parse::<State>().unwrap().as_str(), present);
        }
        for unknown in ["00", "39", "9", "XX", ""] {
            assert!(unknown.parse::<State>().is_err());
        }
    }
}
