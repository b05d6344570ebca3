//! Plain types and rules, with no I/O. Text is parsed into these types once, at the edge.

mod caller;
pub mod catalogue;
mod class;
mod code;
mod code_list;
pub mod completeness;
mod contact;
pub mod correction;
pub mod enrolment;
pub mod evidence;
mod field;
mod finding;
mod identity;
mod ids;
mod members;
mod money;
mod month;
pub mod name;
mod number;
mod outcome;
mod pen;
mod problem;
pub mod profile;
mod scheme;
mod school;
mod scope;
mod service;
mod shape;
mod stamp;
mod state;
pub mod state_field;
mod student;
pub mod subdistrict;
pub mod text;
pub mod transfer;
mod value;
mod year;

pub use caller::{Caller, Reach, Role};
pub use catalogue::student::{Student, StudentFields};
pub use class::{Class, Level};
pub use code::{BlockCode, ClusterCode, DistrictCode, SchoolCode};
pub use code_list::{Code, CodeList};
pub use contact::Contact;
pub use enrolment::{Enrolment, Schooling};
pub use field::{Field, Group, Owner, Privacy};
pub use finding::{Finding, Findings};
pub use identity::{Aadhaar, ApaarId, Mobile, UdisePen};
pub use ids::{Identifier, Reference, RunId, TeacherId};
pub use members::Members;
pub use money::Rupees;
pub use month::Month;
pub use number::{Number, NumberRange};
pub use outcome::{Answer, FieldChange, Outcome, RowOutcome};
pub use pen::Pen;
pub use problem::{Invalid, Message, Problem, Severity, Wording};
pub use scheme::{Applicant, Frequency, Scheme};
pub use school::{
    District, DistrictNames, Gap, School, SchoolEdit, SchoolFields, SchoolMap, revise_school,
    writable_school,
};
pub use scope::{AreaLevel, Scope};
pub use service::{Presence, Topic};
pub use shape::{LONGEST_LIST, Shape, Stated, Values};
pub use stamp::{Stamp, now};
pub use state::State;
pub use student::{
    Category, Consent, Consents, Edit, Gender, Giver, LeavingReason, Passage, Passed, Previous,
    Progression, Purpose, Status, StoredAadhaar, day_of, today,
};
pub use value::{FieldValue, Items};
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

/// An enum whose variants each have one fixed word.
macro_rules! coded {
    ($name:ident { $($variant:ident = $code:literal),+ }, $invalid:expr) => {
        #[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub enum $name {
            $($variant),+
        }

        impl $name {
            pub const ALL: &[Self] = &[$(Self::$variant),+];

            pub const INVALID: crate::Invalid = $invalid;

            pub fn as_str(self) -> &'static str {
                match self {
                    $(Self::$variant => $code),+
                }
            }
        }

        impl std::str::FromStr for $name {
            type Err = crate::Invalid;

            fn from_str(text: &str) -> Result<Self, crate::Invalid> {
                match text {
                    $($code => Ok(Self::$variant),)+
                    _ => Err(Self::INVALID),
                }
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.pad(self.as_str())
            }
        }

        crate::as_text!($name);
    };
}
pub(crate) use coded;
