//! School and district codes, whose leading zero spreadsheets drop.

use panjika_model::{DistrictCode, Invalid, SchoolCode, State};

use super::number;
use crate::read::Cell;

const DIGIT_DROPPED: Invalid = Invalid::new(
    "code_too_short",
    "has 10 characters, and with a zero in front it would be another state's school. \
     Write all 11 characters.",
);

/// The codes met so far in a file, which tell a lost leading zero from a digit dropped elsewhere.
#[derive(Clone)]
pub(crate) struct Codes {
    /// The uploader's state, when there is one.
    home: Option<State>,
    whole: [u32; State::COUNT],
    /// Ten-character codes, under the state that padding gives them.
    short: [u32; State::COUNT],
    /// Ten-character codes that make no sense unpadded.
    certainly_padded: u32,
}

/// A code's text, with the states that it names padded and as it stands.
fn interpretations(text: &str) -> (Option<SchoolCode>, Option<State>) {
    let padded = (text.len() == 10)
        .then(|| format!("0{text}").parse().ok())
        .flatten();
    (padded, text.get(..2).and_then(State::from_prefix))
}

impl Codes {
    pub(crate) fn new(home: Option<State>) -> Self {
        Self {
            home,
            whole: [0; State::COUNT],
            short: [0; State::COUNT],
            certainly_padded: 0,
        }
    }

    pub(crate) fn observe(&mut self, cell: &Cell) {
        let _ = self.school(cell, None);
    }

    /// The code, and whether it was padded. `stated` is the state of the row's district code.
    pub(crate) fn school(
        &mut self,
        cell: &Cell,
        stated: Option<State>,
    ) -> Result<(SchoolCode, bool), Invalid> {
        let mut text = number::id(cell)?;
        if text.len() > 11 {
            text = text.replace([' ', '-'], "").into();
        }
        if matches!(cell, Cell::Number(_)) && text.len() >= 10 && text.ends_with("000000") {
            return Err(number::DESTROYED);
        }
        let (Some(padded), unpadded) = interpretations(&text) else {
            let code: SchoolCode = text.parse()?;
            self.whole[code.state().index()] += 1;
            return Ok((code, false));
        };
        let state = padded.state();
        self.short[state.index()] += 1;
        self.certainly_padded += u32::from(unpadded.is_none());
        let dropped = unpadded.is_some_and(|other| match self.home.or(stated) {
            Some(known) => known == other,
            None => self.points_to(other, state),
        });
        if dropped {
            Err(DIGIT_DROPPED)
        } else {
            Ok((padded, true))
        }
    }

    /// Whether the file has schools of `other` and gives no good reason to believe in `padded`.
    fn points_to(&self, other: State, padded: State) -> bool {
        let rivals = self.whole[other.index()];
        let alike = self.short[padded.index()];
        let loses_zeros = self.certainly_padded > 0 || (alike >= 5 && alike * 5 >= rivals);
        rivals > 0 && !loses_zeros && self.whole[padded.index()] * 5 < rivals
    }
}

pub(crate) fn district(cell: &Cell) -> Result<DistrictCode, Invalid> {
    match number::id(cell)? {
        short if short.len() == 3 => format!("0{short}").parse(),
        text => text.parse(),
    }
}

/// A block's or a cluster's code has an even length, so an odd one has lost its leading zero.
pub(crate) fn subdistrict<T: std::str::FromStr<Err = Invalid>>(cell: &Cell) -> Result<T, Invalid> {
    match number::id(cell)? {
        short if short.len() % 2 == 1 => format!("0{short}").parse(),
        text => text.parse(),
    }
}

/// Whether a cell could be a school code, whatever the rest of the file says.
pub(crate) fn is_school_code(cell: &Cell) -> bool {
    Codes::new(None).school(cell, None).is_ok()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn a_short_code_is_not_padded_into_another_state() {
        let short = Cell::borrowed("3329010350");
        let mut among_its_own = Codes::new(None);
        among_its_own.observe(&Cell::borrowed("33290103501"));
        assert_eq!(among_its_own.school(&short, None), Err(DIGIT_DROPPED));
        assert_eq!(
            Codes::new("TN".parse().ok()).school(&short, None),
            Err(DIGIT_DROPPED)
        );
        let (in_punjab, padded) = Codes::new("PB".parse().ok()).school(&short, None).unwrap();
        assert_eq!((in_punjab.as_str(), padded), ("03329010350", true));
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_code_survives_being_stored_as_a_number(state in 0..State::COUNT, rest in "[0-9]{8}[1-9]") {
            let state = State::from_index(state).unwrap();
            let code = format!("{}{rest}", state.prefix());
            let number = Cell::Number(code.parse().unwrap());
            for home in [None, Some(state)] {
                prop_assert_eq!(Codes::new(home).school(&number, None).unwrap().0.to_string(), code.clone());
            }
        }

        #[test]
        fn a_dropped_digit_never_moves_a_school_to_another_state(
            state in 9..State::COUNT, rest in "[0-9]{8}",
        ) {
            let state = State::from_index(state).unwrap();
            let short = Cell::owned(format!("{}{rest}", state.prefix()));
            prop_assert!(Codes::new(Some(state)).school(&short, None).is_err());
        }
    }
}
