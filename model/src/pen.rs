//! The Permanent Education Number: `ST-YYYY-XXXXXXXX`, seven hex digits of serial and one of check.

use std::fmt;
use std::str::FromStr;

use crate::code::ascii;
use crate::{Invalid, State, as_text};

const MALFORMED: Invalid = Invalid::new(
    "not_a_pen",
    "is not a PEN. A PEN looks like UP-2026-1A2B3C4D.",
);

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Pen {
    text: [u8; 16],
    state: State,
}

impl Pen {
    /// How many serials a state has in a year.
    pub const SERIALS: u32 = 1 << 28;

    /// The error for text that has a PEN's shape and the wrong check digit.
    pub const MISTYPED: Invalid = Invalid::new(
        "mistyped_pen",
        "looks mistyped: its check digit does not match. Compare it with the original.",
    );

    pub fn new(state: State, year: u16, serial: u32) -> Self {
        assert!(year <= 9999 && serial < Self::SERIALS);
        let mut text = *b"ST-YYYY-XXXXXXXX";
        text[..2].copy_from_slice(state.as_str().as_bytes());
        write_digits(&mut text[3..7], year.into(), 10);
        write_digits(&mut text[8..15], serial, 16);
        let check = check_digit(&text[..15]);
        write_digits(&mut text[15..], check, 16);
        Self { text, state }
    }

    /// The state that issued it, whose shard always has a row for it.
    pub fn state(self) -> State {
        self.state
    }

    pub fn year(self) -> u16 {
        self.text[3..7]
            .iter()
            .fold(0, |year, digit| year * 10 + u16::from(digit - b'0'))
    }

    pub fn as_str(&self) -> &str {
        ascii(&self.text)
    }
}

fn write_digits(positions: &mut [u8], mut value: u32, base: u32) {
    for position in positions.iter_mut().rev() {
        *position = b"0123456789ABCDEF"[(value % base) as usize];
        value /= base;
    }
}

/// Evaluates the characters as a polynomial over GF(16). Neighbouring positions get different
/// non-zero weights, so every slip of one digit and every adjacent swap changes the result.
fn check_digit(text: &[u8]) -> u32 {
    let values = text
        .iter()
        .filter_map(|&byte| char::from(byte).to_digit(36));
    values.fold(0, |sum, value| {
        let doubled = (sum ^ (value % 16)) << 1;
        if doubled & 0x10 == 0 {
            doubled
        } else {
            doubled ^ 0x13
        }
    })
}

impl FromStr for Pen {
    type Err = Invalid;

    /// Takes any letter case, with or without dashes and spaces.
    fn from_str(text: &str) -> Result<Self, Invalid> {
        let mut typed = text
            .chars()
            .filter(|&c| !matches!(c, '-' | '‐'..='—') && !c.is_whitespace());
        let mut bare = [0; 14];
        for position in &mut bare {
            *position = typed
                .next()
                .filter(char::is_ascii_alphanumeric)
                .ok_or(MALFORMED)? as u8;
        }
        let bare = ascii(&bare);
        let (None, Some(state), Ok(year), Ok(digits)) = (
            typed.next(),
            State::from_letters(&bare[..2]),
            bare[2..6].parse(),
            u32::from_str_radix(&bare[6..], 16),
        ) else {
            return Err(MALFORMED);
        };
        let pen = Self::new(state, year, digits >> 4);
        if check_digit(&pen.text[..15]) == digits % 16 {
            Ok(pen)
        } else {
            Err(Self::MISTYPED)
        }
    }
}

impl fmt::Display for Pen {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

as_text!(Pen);

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn pens() -> impl Strategy<Value = Pen> {
        (0..State::COUNT, 2000..2100u16, 0..Pen::SERIALS).prop_map(|(state, year, serial)| {
            Pen::new(State::from_index(state).unwrap(), year, serial)
        })
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn reads_back_however_it_is_typed(pen in pens()) {
            prop_assert_eq!(pen.as_str().parse(), Ok(pen));
            prop_assert_eq!(pen.as_str().to_lowercase().replace('-', "").parse(), Ok(pen));
        }

        #[test]
        fn every_slip_and_adjacent_swap_of_digits_is_caught(pen in pens()) {
            let bare = pen.as_str().replace('-', "").into_bytes();
            for position in 2..bare.len() {
                let slips = b"0123456789ABCDEF".map(|digit| {
                    let mut typed = bare.clone();
                    typed[position] = digit;
                    typed
                });
                let mut swapped = bare.clone();
                swapped.swap(position - 1, position);
                for typed in slips.iter().chain([&swapped]).filter(|typed| **typed != bare) {
                    prop_assert!(ascii(typed).parse::<Pen>().is_err());
                }
            }
        }

        #[test]
        fn other_text_is_refused(text in "\\PC{0,20}") {
            prop_assert!(text.parse::<Pen>().is_err());
        }
    }
}
