//! The ids of students, teachers, scholarship runs and payments. Ours name the shard to ask first.

use std::fmt;
use std::str::FromStr;

use uuid::Uuid;

use crate::{ApaarId, Invalid, Pen, State, UdisePen, as_text};

/// What a student is looked up by.
#[derive(Clone, Copy, Debug)]
pub enum Identifier {
    Pen(Pen),
    UdisePen(UdisePen),
    ApaarId(ApaarId),
}

impl std::str::FromStr for Identifier {
    type Err = Invalid;

    /// Either kind of PEN. An APAAR id may be on several records, so it names none.
    fn from_str(text: &str) -> Result<Self, Invalid> {
        text.parse()
            .map(Self::UdisePen)
            .or_else(|_| text.parse().map(Self::Pen))
    }
}

/// `T-` and a serial that is issued as a PEN is, so it is as sure to be issued once.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct TeacherId(pub Pen);

impl FromStr for TeacherId {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let malformed = Invalid::new(
            "not_a_teacher_id",
            "is not a teacher's id. One looks like T-UP-2026-1A2B3C4D.",
        );
        match text.strip_prefix(['T', 't']).ok_or(malformed)?.parse() {
            Ok(serial) => Ok(Self(serial)),
            Err(Pen::MISTYPED) => Err(Pen::MISTYPED),
            Err(_) => Err(malformed),
        }
    }
}

impl fmt::Display for TeacherId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "T-{}", self.0)
    }
}

/// Such as `UP-R3FA9C21B7`. It is random, so a restored shard does not give one out again.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct RunId {
    pub state: State,
    serial: u64,
}

impl RunId {
    pub fn random(state: State) -> Self {
        let serial = Uuid::new_v4().as_u64_pair().0 >> 28;
        Self { state, serial }
    }
}

impl FromStr for RunId {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let read = || {
            let (state, serial) = text.split_once("-R").filter(|(_, rest)| rest.len() == 9)?;
            Some(Self {
                state: State::from_letters(state)?,
                serial: u64::from_str_radix(serial, 16).ok()?,
            })
        };
        read().ok_or(Invalid::new(
            "not_a_run_id",
            "is not a run's id. Take it from the list.",
        ))
    }
}

impl fmt::Display for RunId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-R{:09X}", self.state, self.serial)
    }
}

/// One attempt at one payment, such as `UP-R3FA9C21B7-L345-A1`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Reference {
    pub run: RunId,
    pub line: i32,
    pub attempt: i64,
}

impl Reference {
    /// What all attempts at the payment share. Keys sort as their lines do.
    pub fn key(self) -> String {
        format!("{}/{:08}", self.run, self.line)
    }
}

impl FromStr for Reference {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let text = text.to_ascii_uppercase();
        let read = || {
            let (run, rest) = text.split_once("-L")?;
            let (line, attempt) = rest.split_once("-A")?;
            Some(Self {
                run: run.parse().ok()?,
                line: line.parse().ok()?,
                attempt: attempt.parse().ok()?,
            })
        };
        read().ok_or(Invalid::new(
            "not_a_payment_reference",
            "is not a payment's reference. Copy it from the payment file.",
        ))
    }
}

impl fmt::Display for Reference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-L{}-A{}", self.run, self.line, self.attempt)
    }
}

as_text!(TeacherId, RunId, Reference);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ids_read_back_and_a_child_is_no_teacher() {
        for state in State::all() {
            let pen = Pen::new(state, 2026, 77);
            let teacher = TeacherId(pen);
            assert_eq!(teacher.to_string().to_lowercase().parse(), Ok(teacher));
            assert!(pen.as_str().parse::<TeacherId>().is_err());
            assert!(teacher.to_string().parse::<Pen>().is_err());
            let reference = Reference {
                run: RunId::random(state),
                line: 345,
                attempt: 2,
            };
            assert_eq!(reference.to_string().to_lowercase().parse(), Ok(reference));
        }
    }
}
