//! The codes of schools, clusters, blocks and districts. All are text, and all start with a known state.

use std::fmt;
use std::str::FromStr;

use crate::{Invalid, State, as_text};

/// An 11-character UDISE code: two digits for the state, two for the district, then digits or letters.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SchoolCode {
    text: [u8; 11],
    state: State,
}

/// Four digits, of which the first two are the state's.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct DistrictCode {
    text: [u8; 4],
    state: State,
}

/// Six characters as UDISE gives them, or eight where the register had to make a code.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct BlockCode {
    text: [u8; 8],
    length: u8,
    state: State,
}

/// Ten characters.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ClusterCode {
    text: [u8; 10],
    state: State,
}

impl BlockCode {
    pub fn as_str(&self) -> &str {
        ascii(&self.text[..self.length.into()])
    }

    pub fn state(self) -> State {
        self.state
    }
}

impl ClusterCode {
    pub fn as_str(&self) -> &str {
        ascii(&self.text)
    }

    pub fn state(self) -> State {
        self.state
    }
}

pub(crate) fn ascii(bytes: &[u8]) -> &str {
    str::from_utf8(bytes).expect("checked to be ASCII when parsed")
}

impl SchoolCode {
    pub fn as_str(&self) -> &str {
        ascii(&self.text)
    }

    pub fn state(self) -> State {
        self.state
    }

    /// Only a default: after a district is split, its schools keep their old prefix.
    pub fn default_district(self) -> DistrictCode {
        let [a, b, c, d, ..] = self.text;
        DistrictCode {
            text: [a, b, c, d],
            state: self.state,
        }
    }
}

impl DistrictCode {
    pub fn as_str(&self) -> &str {
        ascii(&self.text)
    }

    pub fn state(self) -> State {
        self.state
    }
}

fn state_of(digits: &[u8]) -> Result<State, Invalid> {
    State::from_prefix(ascii(&digits[..2])).ok_or(Invalid::new(
        "starts_with_no_state_code",
        "starts with no state's code. The first two digits run from 01 to 38.",
    ))
}

impl FromStr for SchoolCode {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let mut text = <[u8; 11]>::try_from(text.as_bytes())
            .ok()
            .filter(|code| code[..4].iter().all(u8::is_ascii_digit))
            .filter(|code| code.iter().all(u8::is_ascii_alphanumeric))
            .ok_or(Invalid::new(
                "not_a_school_code",
                "is not a school code. Write all 11 characters, such as 09251234567.",
            ))?;
        text.make_ascii_uppercase();
        Ok(Self {
            text,
            state: state_of(&text)?,
        })
    }
}

impl FromStr for DistrictCode {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let text = <[u8; 4]>::try_from(text.as_bytes())
            .ok()
            .filter(|code| code.iter().all(u8::is_ascii_digit))
            .ok_or(Invalid::new(
                "not_a_district_code",
                "is not a district code. Write four digits, such as 0925.",
            ))?;
        Ok(Self {
            text,
            state: state_of(&text)?,
        })
    }
}

/// Four digits, and then digits or letters, in one of `lengths`.
fn is_code(text: &str, lengths: &[usize]) -> bool {
    let code = text.as_bytes();
    lengths.contains(&code.len())
        && code[..4].iter().all(u8::is_ascii_digit)
        && code.iter().all(u8::is_ascii_alphanumeric)
}

fn padded<const N: usize>(code: &str) -> [u8; N] {
    let mut text = [0; N];
    text[..code.len()].copy_from_slice(code.as_bytes());
    text.make_ascii_uppercase();
    text
}

impl FromStr for BlockCode {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        if !is_code(text, &[6, 8]) {
            return Err(Invalid::new(
                "not_a_block_code",
                "is not a block code. Write its 6 or 8 characters, such as 092501.",
            ));
        }
        Ok(Self {
            text: padded(text),
            length: text.len() as u8,
            state: state_of(text.as_bytes())?,
        })
    }
}

impl FromStr for ClusterCode {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        if !is_code(text, &[10]) {
            return Err(Invalid::new(
                "not_a_cluster_code",
                "is not a cluster code. Write its 10 characters, such as 0925010001.",
            ));
        }
        Ok(Self {
            text: padded(text),
            state: state_of(text.as_bytes())?,
        })
    }
}

impl fmt::Display for BlockCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

impl fmt::Display for ClusterCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

impl fmt::Display for SchoolCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

impl fmt::Display for DistrictCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

as_text!(SchoolCode, ClusterCode, BlockCode, DistrictCode);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_code_with_letters_has_a_state_and_a_default_district() {
        let code: SchoolCode = "070509nd402".parse().unwrap();
        assert_eq!(code.as_str(), "070509ND402");
        assert_eq!(code.state().as_str(), "DL");
        assert_eq!(code.default_district().as_str(), "0705");
    }

    #[test]
    fn there_is_no_default_state() {
        for text in [
            "99251234567",
            "00251234567",
            "9251234567",
            "AB251234567",
            "0925१234",
        ] {
            assert!(text.parse::<SchoolCode>().is_err(), "{text}");
        }
    }
}
