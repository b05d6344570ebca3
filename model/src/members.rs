//! Telling whether a scope holds a record that names only its school and its district.

use std::collections::BTreeSet;

use crate::{DistrictCode, School, SchoolCode, Scope};

/// A scope, with its schools if it is a block or a cluster. Any other scope needs no list.
#[derive(Clone, Debug)]
pub struct Members {
    pub scope: Scope,
    /// The district that the listed schools are in.
    pub district: Option<DistrictCode>,
    pub schools: BTreeSet<SchoolCode>,
}

impl Members {
    /// A block or a cluster that is made so holds nothing.
    pub fn unlisted(scope: Scope) -> Self {
        Self {
            scope,
            district: None,
            schools: BTreeSet::new(),
        }
    }

    /// For records that are known to be at one of `schools`.
    pub fn among<'a>(scope: Scope, schools: impl IntoIterator<Item = &'a School>) -> Self {
        let mut members = Self::unlisted(scope);
        if scope.is_subdistrict() {
            for school in schools.into_iter().filter(|school| school.is_within(scope)) {
                members.district = Some(school.district_code);
                members.schools.insert(school.udise_code);
            }
        }
        members
    }

    pub fn holds(&self, school: SchoolCode, district: DistrictCode) -> bool {
        self.scope.holds_school(school, district) || self.schools.contains(&school)
    }

    /// The codes of a block's or a cluster's schools, and `None` for any other scope.
    pub fn codes(&self) -> Option<Vec<&str>> {
        let codes = self.schools.iter().map(SchoolCode::as_str);
        self.scope.is_subdistrict().then(|| codes.collect())
    }
}
