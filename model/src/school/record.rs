//! A school's record, and what it allows.

use std::collections::HashMap;

use chrono::{DateTime, Utc};

use crate::subdistrict::Placement;
use crate::{
    BlockCode, ClusterCode, DistrictCode, Problem, SchoolCode, Scope, Status, Student, Values,
    Year, message,
};

#[derive(Clone, Debug, PartialEq)]
pub struct School {
    pub udise_code: SchoolCode,
    pub name: String,
    pub district_code: DistrictCode,
    /// The present name of `block_code`, as `cluster` is of `cluster_code`.
    pub block: Option<String>,
    pub block_code: Option<BlockCode>,
    pub cluster: Option<String>,
    pub cluster_code: Option<ClusterCode>,
    pub pincode: Option<String>,
    pub profile: Values,
    /// Empty unless they were asked for.
    pub reports: crate::profile::Reports,
    /// Registered from a student roster, and not yet confirmed with its name.
    pub provisional: bool,
    pub data_version: i32,
    pub created_at: DateTime<Utc>,
    pub updated_at: DateTime<Utc>,
    pub closed: bool,
    pub recoded_to: Option<SchoolCode>,
    /// The years that it, its district or its state has certified. Known only once it is locked.
    pub certified: Vec<Year>,
}

pub type SchoolMap = HashMap<SchoolCode, School>;

impl School {
    pub fn provisional(udise_code: SchoolCode, now: DateTime<Utc>) -> Self {
        Self {
            udise_code,
            name: format!("School {udise_code}"),
            district_code: udise_code.default_district(),
            block: None,
            block_code: None,
            cluster: None,
            cluster_code: None,
            pincode: None,
            profile: Values::new(),
            reports: Default::default(),
            provisional: true,
            data_version: 1,
            created_at: now,
            updated_at: now,
            closed: false,
            recoded_to: None,
            certified: Vec::new(),
        }
    }

    pub fn is_within(&self, scope: Scope) -> bool {
        match scope {
            Scope::Block(block) => self.block_code == Some(block),
            Scope::Cluster(cluster) => self.cluster_code == Some(cluster),
            Scope::National | Scope::State(_) | Scope::District(_) | Scope::School(_) => {
                scope.holds_school(self.udise_code, self.district_code)
            }
        }
    }

    pub fn placement(&self) -> Placement {
        Placement {
            district: self.district_code,
            block: self.block_code,
            cluster: self.cluster_code,
        }
    }

    pub fn ensure_uncertified(&self, year: Year) -> Result<(), Problem> {
        if !self.certified.contains(&year) {
            return Ok(());
        }
        let message = message!(
            year_certified,
            "This would change the figures of {year}, which are certified for school {school}. Reopen that year first.",
            year,
            school = self.udise_code
        );
        Err(Problem::error("year_certified", message))
    }

    pub fn codes(&self) -> (SchoolCode, DistrictCode) {
        (self.udise_code, self.district_code)
    }

    pub fn ensure_open(&self) -> Result<(), Problem> {
        if self.closed {
            let message = message!(
                school_closed,
                "School {school} is closed. Check the code, or have the district reopen it.",
                school = self.udise_code
            );
            return Err(Problem::error("school_closed", message));
        }
        Ok(())
    }

    /// Whether the school can enrol a child for the year.
    pub fn admits(&self, year: Year) -> Result<(), Problem> {
        self.ensure_open()?;
        if year > Year::current().next() {
            return Err(Problem::error(
                "bad_year",
                message!(
                    year_too_far_ahead,
                    "{year} is too far ahead. Give this year or the next.",
                    year
                ),
            )
            .on("academic_year"));
        }
        self.ensure_uncertified(year)
    }

    /// Whether one of the school's records may change so: certified figures must stay as they are.
    pub fn permits(&self, before: Option<&Student>, after: &Student) -> Result<(), Problem> {
        let enrolled = |student: &&Student| student.status == Status::Active;
        let Some(before) = before.filter(enrolled) else {
            return Some(after)
                .filter(enrolled)
                .map_or(Ok(()), |after| self.admits(after.academic_year));
        };
        if self.certified.is_empty() || before.counts_as(after) {
            Ok(())
        } else {
            self.ensure_uncertified(before.academic_year)
        }
    }

    /// Latitude and longitude.
    pub fn position(&self) -> Option<[f64; 2]> {
        Some([
            self.profile.get("latitude")?.as_f64()?,
            self.profile.get("longitude")?.as_f64()?,
        ])
    }
}

/// The school, if the caller may write its records.
pub fn writable_school(
    schools: &SchoolMap,
    scope: Scope,
    code: Option<SchoolCode>,
) -> Result<&School, Problem> {
    let refuse = |problem: Problem| Err(problem.on("school_udise_code"));
    match code.and_then(|code| schools.get(&code)) {
        Some(school) if !school.is_within(scope) => Err(Problem::out_of_scope("school_udise_code")),
        Some(School {
            recoded_to: Some(new),
            ..
        }) => refuse(Problem::error(
            "recoded",
            message!(
                school_recoded,
                "This school's code is now {new}. Write that code.",
                new
            ),
        )),
        Some(school) => Ok(school),
        None => refuse(Problem::error(
            "unknown_school",
            message!(
                unregistered_school_code,
                "No school with this code is registered. Check the code, or have the district register it."
            ),
        )),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    type Change = fn(&mut Student);

    #[test]
    fn a_certified_year_refuses_only_what_would_change_its_figures() {
        let before = Student::example(Status::Active);
        let school = School {
            certified: vec![before.academic_year],
            ..School::provisional(before.school_udise_code, crate::now())
        };
        let changes: [(Change, bool); 6] = [
            (|student| student.full_name = "Asha K. Rao".into(), true),
            (|student| student.section = None, true),
            (|student| student.cwsn = Some(false), true),
            (|student| student.cwsn = Some(true), false),
            (|student| student.gender = crate::Gender::Male, false),
            (|student| student.status = Status::Archived, false),
        ];
        for (change, is_permitted) in changes {
            let mut after = before.clone();
            change(&mut after);
            assert_eq!(
                school.permits(Some(&before), &after).is_ok(),
                is_permitted,
                "{after:?}"
            );
        }
        assert_eq!(
            school.permits(None, &before).unwrap_err().code,
            "year_certified"
        );
    }
}
