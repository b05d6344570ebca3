//! Plain types and rules, with no I/O. Text is parsed into these types once, at the edge.

mod class;
mod code;
mod identity;
mod money;
pub mod name;
mod pen;
mod problem;
mod school;
mod scope;
mod state;
mod student;
pub mod text;
mod year;

pub use class::{Class, Level};
pub use code::{DistrictCode, SchoolCode};
pub use identity::{Aadhaar, ApaarId, Mobile, UdisePen};
pub use money::Rupees;
pub use pen::Pen;
pub use problem::{Invalid, Problem, Severity};
pub use school::{District, SchoolFields};
pub use scope::{Caller, Scope};
pub use state::State;
pub use student::{Category, Gender, Passage, StudentFields, today};
pub use year::Year;

/// Gives a type with `Display` and `FromStr` the same text form in `Debug` and serde.
macro_rules! as_text {
    ($($name:ty),+) => {$(
        impl std::fmt::Debug for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                std::fmt::Display::fmt(self, f)
            }
        }

        impl serde::Serialize for $name {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.collect_str(self)
            }
        }

        impl<'de> serde::Deserialize<'de> for $name {
            fn deserialize<D: serde::Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
                String::deserialize(input)?.parse().map_err(serde::de::Error::custom)
            }
        }
    )+};
}
pub(crate) use as_text;
