//! Number formats that make a whole number into an id, such as `0000` and `"ADM-"000`.
//!
//! Formats of quantities, with decimals, digit groups, a currency or a unit, change no value.

use super::Cell;

const MAX_CODE_BYTES: usize = 80;

#[derive(Clone, Debug, PartialEq)]
enum Piece {
    /// `0`: a digit, or a zero where the number has none.
    Padded,
    /// `#`: a digit, or nothing.
    Optional,
    Literal(char),
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct IdFormat(Vec<Piece>);

impl IdFormat {
    /// `None` for any other format, and for one that shows a number as it is.
    pub(super) fn parse(code: &str) -> Option<Self> {
        let mut pieces = Vec::new();
        let mut chars = code.chars().take(MAX_CODE_BYTES);
        while let Some(c) = chars.next() {
            match c {
                // The rest is for negative numbers and text.
                ';' => break,
                '0' => pieces.push(Piece::Padded),
                '#' => pieces.push(Piece::Optional),
                '"' => pieces.extend(chars.by_ref().take_while(|c| *c != '"').map(Piece::Literal)),
                '\\' => pieces.push(Piece::Literal(chars.next()?)),
                '-' | '/' | '+' | '(' | ')' | ' ' | '1'..='9' => pieces.push(Piece::Literal(c)),
                // Blank space as wide as the next character.
                '_' => drop(chars.next()),
                // A colour or a locale, but not a condition.
                '[' => {
                    let inside = String::from_iter(chars.by_ref().take_while(|c| *c != ']'));
                    if inside.starts_with(['<', '>', '=']) {
                        return None;
                    }
                }
                _ => return None,
            }
        }
        let has_digit = pieces
            .iter()
            .any(|piece| !matches!(piece, Piece::Literal(_)));
        (has_digit && pieces.len() > 1).then_some(Self(pieces))
    }

    fn show(&self, number: u64) -> String {
        let mut digits = Vec::from_iter(number.to_string().chars());
        let first = self
            .0
            .iter()
            .position(|piece| !matches!(piece, Piece::Literal(_)));
        let mut reversed = Vec::new();
        for (index, piece) in self.0.iter().enumerate().rev() {
            match piece {
                Piece::Padded => reversed.push(digits.pop().unwrap_or('0')),
                Piece::Optional => reversed.extend(digits.pop()),
                Piece::Literal(c) => reversed.push(*c),
            }
            if Some(index) == first {
                reversed.extend(digits.drain(..).rev());
            }
        }
        reversed.into_iter().rev().collect()
    }

    /// The text that the number is shown as, if that says more than the number.
    pub(super) fn apply(&self, number: f64) -> Option<String> {
        Some(self.show(number as u64)).filter(|shown| is_id(number, shown))
    }

    pub(super) fn cell<'a>(&self, cell: Cell<'a>) -> Cell<'a> {
        match cell {
            Cell::Number(number) => self.apply(number).map_or(cell, Cell::owned),
            other => other,
        }
    }
}

/// Whether a number is shown with zeros or a prefix that are part of it.
pub(super) fn is_id(number: f64, shown: &str) -> bool {
    let Some(start) = shown.find(|c: char| c.is_ascii_digit()) else {
        return false;
    };
    let (prefix, rest) = shown.split_at(start);
    let digits = String::from_iter(rest.chars().filter(char::is_ascii_digit));
    let written = (number as u64).to_string();
    let unit = prefix.trim_matches([' ', '.']).to_lowercase();
    let is_money = matches!(unit.as_str(), "rs" | "inr" | "₹" | "$" | "रु");
    // Digits that are only spaced out, as in an Aadhaar number, are the same number.
    let is_same = unit.is_empty() && rest.replace(' ', "") == written;
    (1.0..1e15).contains(&number)
        && number.fract() == 0.0
        && digits.contains(&written)
        && !is_money
        && !is_same
        && !rest.contains(['.', ',', '%', ':'])
        && rest.trim_end().ends_with(|c: char| c.is_ascii_digit())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn shown(code: &str, number: f64) -> Option<String> {
        IdFormat::parse(code)?.apply(number)
    }

    #[test]
    fn zeros_and_prefixes_are_shown() {
        for (code, number, expected) in [
            ("0000", 100.0, "0100"),
            ("\"ADM-\"000", 7.0, "ADM-007"),
            ("\\A0", 12.0, "A12"),
            ("000\"/2020\"", 45.0, "045/2020"),
            ("00\\-00\\-0000", 5_032_014.0, "05-03-2014"),
            ("[Blue]00000;@", 42.0, "00042"),
        ] {
            assert_eq!(shown(code, number).as_deref(), Some(expected), "{code}");
        }
    }

    #[test]
    fn a_quantity_stays_a_number() {
        for code in [
            "General",
            "0",
            "000",
            "0.00",
            "#,##0",
            "0%",
            "0.00E+00",
            "@",
            "dd/mm/yyyy",
            "0_)",
            "\"Rs. \"0",
            "0\" Nos\"",
            "[$₹-4009]0",
            "00 00",
        ] {
            assert_eq!(shown(code, 1500.0), None, "{code}");
        }
        assert_eq!(shown("0000", 1.5), None);
        assert_eq!(shown("0000", -2.0), None);
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn no_format_loses_a_digit(code in "[0#\"\\\\A /_;\\[\\]-]{0,12}", number in 1..1_000_000u32) {
            if let Some(shown) = shown(&code, number.into()) {
                let digits = String::from_iter(shown.chars().filter(char::is_ascii_digit));
                prop_assert!(digits.contains(&number.to_string()));
            }
        }
    }
}
