//! Schools and districts: what a file or a request says about one, and the rules for it.

mod edit;
mod record;
mod undo;

use std::collections::HashMap;

use serde::Serialize;

use crate::subdistrict::fold;
use crate::{BlockCode, ClusterCode, DistrictCode, Invalid, SchoolCode, Values, catalogue};

pub use edit::{SchoolEdit, revise_school};
pub use record::{School, SchoolMap, writable_school};

/// `None` means "not stated": it leaves a stored value as it is.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct SchoolFields {
    pub udise_code: SchoolCode,
    pub name: Option<String>,
    pub district_code: Option<DistrictCode>,
    /// Looked up among the state's districts when there is no `district_code`.
    pub district_name: Option<String>,
    pub block: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub block_code: Option<BlockCode>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cluster: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cluster_code: Option<ClusterCode>,
    pub pincode: Option<String>,
    /// Those of [`catalogue::SCHOOL`](crate::catalogue::SCHOOL).
    #[serde(flatten)]
    pub profile: Values,
}

impl SchoolFields {
    pub fn new(udise_code: SchoolCode) -> Self {
        Self {
            udise_code,
            name: None,
            district_code: None,
            district_name: None,
            block: None,
            block_code: None,
            cluster: None,
            cluster_code: None,
            pincode: None,
            profile: Values::new(),
        }
    }

    pub fn parse_pincode(text: &str) -> Result<String, Invalid> {
        let digits = text.replace(' ', "");
        let valid = digits.len() == 6 && digits.bytes().all(|byte| byte.is_ascii_digit());
        if valid && !digits.starts_with('0') {
            Ok(digits)
        } else {
            Err(Invalid::new(
                "not_a_pincode",
                "is not a PIN code. Write its six digits.",
            ))
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct District {
    pub district_code: DistrictCode,
    pub name: String,
}

/// Something that an open school is short of: a facility, `no_pupils`, `no_teacher` or `one_teacher`.
#[derive(Clone, Copy)]
pub struct Gap(&'static str);

impl Gap {
    pub fn as_str(self) -> &'static str {
        self.0
    }
}

impl std::str::FromStr for Gap {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let mut gaps = catalogue::facilities().chain(["no_pupils", "no_teacher", "one_teacher"]);
        gaps.find(|gap| *gap == text).map(Self).ok_or(Invalid::new("not_a_gap", "is not a gap. Write a facility, such as girls_toilets, or no_pupils, no_teacher or one_teacher."))
    }
}

/// Finds a state's districts by name, ignoring case, spaces and punctuation.
pub struct DistrictNames(HashMap<String, Vec<DistrictCode>>);

impl DistrictNames {
    pub fn new(districts: Vec<District>) -> Self {
        let mut names = HashMap::<_, Vec<_>>::new();
        for district in districts {
            names
                .entry(fold(&district.name))
                .or_default()
                .push(district.district_code);
        }
        Self(names)
    }

    /// Adds the names that districts had before, unless another has the name now.
    pub fn with_former(mut self, districts: Vec<District>) -> Self {
        for (name, codes) in Self::new(districts).0 {
            self.0.entry(name).or_insert(codes);
        }
        self
    }

    /// `likely` settles a name that two codes share.
    pub fn find(&self, name: &str, likely: DistrictCode) -> Option<DistrictCode> {
        match self.0.get(&fold(name))?.as_slice() {
            [only] => Some(*only),
            several => several.contains(&likely).then_some(likely),
        }
    }
}
