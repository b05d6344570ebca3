//! Numbers that others have given a child. `Aadhaar` and `Mobile` never print or serialise whole.

use std::fmt;
use std::str::FromStr;

use crate::code::ascii;
use crate::{Invalid, as_text};

/// Exactly `N` digits, ignoring spaces and dashes.
fn digits<const N: usize>(text: &str) -> Option<[u8; N]> {
    let mut typed = text.bytes().filter(|byte| !matches!(byte, b' ' | b'-'));
    let mut digits = [0; N];
    for digit in &mut digits {
        *digit = typed.next().filter(u8::is_ascii_digit)?;
    }
    typed.next().is_none().then_some(digits)
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Aadhaar([u8; 12]);

impl Aadhaar {
    /// The whole number, for the keyed digest and nothing else.
    pub fn expose(&self) -> &str {
        ascii(&self.0)
    }

    pub fn last_four(&self) -> u16 {
        self.0[8..]
            .iter()
            .fold(0, |sum, digit| sum * 10 + u16::from(digit - b'0'))
    }

    /// The only form in which an Aadhaar number is shown.
    pub fn mask(last_four: u16) -> String {
        format!("XXXX-XXXX-{last_four:04}")
    }
}

/// Verhoeff's checksum: a product in the dihedral group of order 10, which is 0 for a valid number.
fn verhoeff(digits: &[u8]) -> u8 {
    const STEP: [u8; 10] = [1, 5, 7, 6, 2, 8, 3, 0, 9, 4];
    digits
        .iter()
        .rev()
        .enumerate()
        .fold(0, |product, (position, digit)| {
            let moved = (0..position % 8).fold(digit - b'0', |value, _| STEP[usize::from(value)]);
            let turn = if product < 5 {
                product + moved
            } else {
                product + 10 - moved
            };
            turn % 5 + if (product < 5) == (moved < 5) { 0 } else { 5 }
        })
}

impl FromStr for Aadhaar {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let digits = digits(text).ok_or(Invalid::new(
            "not_an_aadhaar_number",
            "is not an Aadhaar number. Write all 12 digits.",
        ))?;
        let palindrome = digits.iter().eq(digits.iter().rev());
        if digits[0] < b'2' || palindrome || verhoeff(&digits) != 0 {
            return Err(Invalid::new(
                "not_a_valid_aadhaar_number",
                "is not a valid Aadhaar number. Compare it with the card.",
            ));
        }
        Ok(Self(digits))
    }
}

impl fmt::Debug for Aadhaar {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&Self::mask(self.last_four()))
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Mobile([u8; 10]);

impl Mobile {
    /// The whole number, for encryption and for a caller who may see it.
    pub fn expose(&self) -> &str {
        ascii(&self.0)
    }

    pub fn masked(&self) -> String {
        format!("XXXXXX{}", ascii(&self.0[6..]))
    }
}

impl FromStr for Mobile {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        ["", "+91", "91", "0", "0091"]
            .iter()
            .find_map(|prefix| digits::<10>(text.strip_prefix(prefix)?))
            .filter(|digits| digits[0] >= b'6')
            .map(Self)
            .ok_or(Invalid::new(
                "not_a_mobile_number",
                "is not a mobile number. Write 10 digits, starting with 6 to 9.",
            ))
    }
}

impl fmt::Debug for Mobile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.masked())
    }
}

macro_rules! public_number {
    ($(#[$doc:meta])* $name:ident, $length:literal, $invalid:expr) => {
        $(#[$doc])*
        #[derive(Clone, Copy, PartialEq, Eq, Hash)]
        pub struct $name([u8; $length]);

        impl $name {
            pub fn as_str(&self) -> &str {
                ascii(&self.0)
            }
        }

        impl FromStr for $name {
            type Err = Invalid;

            fn from_str(text: &str) -> Result<Self, Invalid> {
                // One digit repeated is a placeholder, which would tie strangers together.
                digits::<$length>(text)
                    .filter(|digits| digits.iter().any(|digit| *digit != digits[0]))
                    .map(Self)
                    .ok_or($invalid)
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(self.as_str())
            }
        }

        as_text!($name);
    };
}

public_number!(
    /// The 11-digit PEN that UDISE+ has given a child.
    UdisePen,
    11,
    Invalid::new("not_a_udise_pen", "is not a UDISE+ PEN. Write all 11 digits.")
);
public_number!(
    /// The 12-digit id in the Automated Permanent Academic Account Registry.
    ApaarId,
    12,
    Invalid::new("not_an_apaar_id", "is not an APAAR id. Write all 12 digits.")
);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn aadhaar_takes_exactly_one_check_digit() {
        for valid in ["999900000016", "9999 0000 0102", "9999-0000-0118"] {
            let passing: Vec<String> = (0..10)
                .map(|last| format!("{}{last}", &valid[..valid.len() - 1]))
                .filter(|text| text.parse::<Aadhaar>().is_ok())
                .collect();
            assert_eq!(passing, [valid]);
        }
        assert!("999999999999".parse::<Aadhaar>().is_err());
    }

    #[test]
    fn secrets_print_masked() {
        let aadhaar: Aadhaar = "999900000016".parse().unwrap();
        let mobile: Mobile = "+91 90000 00012".parse().unwrap();
        assert_eq!(
            format!("{aadhaar:?} {mobile:?}"),
            "XXXX-XXXX-0016 XXXXXX0012"
        );
    }

    #[test]
    fn a_mobile_number_may_itself_start_with_91() {
        assert_eq!(
            "9100000001".parse::<Mobile>().unwrap().expose(),
            "9100000001"
        );
        assert_eq!(
            "919100000001".parse::<Mobile>().unwrap().expose(),
            "9100000001"
        );
    }

    #[test]
    fn a_placeholder_is_no_id() {
        assert!("00000000000".parse::<UdisePen>().is_err());
        assert!("20000000000".parse::<UdisePen>().is_ok());
    }
}
