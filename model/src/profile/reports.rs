//! A school's profile, year by year.
//!
//! A year's report holds all its yearly fields. It starts as a copy of the report before it, and
//! after that no write to another year changes it. A year with no report shows the one before it.
//! [`School::profile`] is the latest report, with the fields that belong to no year.

use std::collections::{BTreeMap, HashSet};
use std::sync::LazyLock;

use super::school::{contradictions, following};
use crate::catalogue::SCHOOL;
use crate::state_field;
use crate::subdistrict::Directory;
use crate::{
    FieldChange, Outcome, Owner, Problem, RowOutcome, School, SchoolFields, Scope, Values, Year,
    message,
};

pub type Reports = BTreeMap<Year, Values>;

/// In a school as of some year: the year of the report that it shows.
pub const PROFILE_YEAR: &str = "profile_year";

fn is_yearly(name: &str) -> bool {
    static YEARLY: LazyLock<HashSet<&str>> = LazyLock::new(|| {
        let yearly = SCHOOL.iter().filter(|field| field.owner == Owner::Year);
        yearly.map(|field| field.name).collect()
    });
    YEARLY.contains(name) || state_field::is_yearly_of_school(name)
}

fn yearly_part(profile: &Values) -> Values {
    let mut values = profile.clone();
    values.retain(|name, _| is_yearly(name));
    values
}

/// The school's reports must have been read.
impl School {
    /// The school with the profile that `year` shows, or else the latest, and its [`PROFILE_YEAR`].
    pub fn in_year(&self, year: Option<Year>) -> Self {
        let mut school = self.clone();
        let report = match year {
            Some(year) => self.reports.range(..=year).next_back(),
            None => self.reports.last_key_value(),
        };
        school.profile.retain(|name, _| !is_yearly(name));
        if let Some((year, values)) = report {
            school.profile.extend(values.clone());
            school
                .profile
                .insert(PROFILE_YEAR.into(), year.to_string().into());
        }
        school
    }

    pub fn has_report_after(&self, year: Year) -> bool {
        !self.provisional && self.reports.keys().any(|reported| *reported > year)
    }

    fn shown_in(&self, year: Year) -> Values {
        let report = self.reports.range(..=year).next_back();
        report.map(|(_, values)| values.clone()).unwrap_or_default()
    }

    /// Turns a school as of some year back into its record.
    fn into_latest(self) -> Self {
        let mut school = self.in_year(None);
        school.profile.remove(PROFILE_YEAR);
        school
    }

    /// Refuses a change to what a certified year shows, which may be an earlier year's report.
    fn ensure_certified_unchanged(&self, after: &Self) -> Result<(), Problem> {
        let mut changed = self.certified.iter();
        match changed.find(|year| self.shown_in(**year) != after.shown_in(**year)) {
            Some(year) => self.ensure_uncertified(*year),
            None => Ok(()),
        }
    }

    /// The year of a write that names none.
    fn open_profile_year(&self, current: Year) -> Year {
        let latest = self.reports.keys().next_back();
        let mut year = latest.map_or(current, |latest| current.max(*latest));
        while self.certified.contains(&year) {
            year = year.next();
        }
        year
    }

    /// The school with an updated `row` of a list taken back, in the year that the row changed.
    pub fn reverting_row(
        &self,
        scope: Scope,
        row: &RowOutcome,
        directory: &mut Directory,
    ) -> Result<(Self, RowOutcome), Problem> {
        let mut changes = row.changes.clone();
        changes.retain(|change| change.field != PROFILE_YEAR);
        let before = self.in_year(row.year);
        let (mut school, mut outcome) = before.reverting(scope, &changes, directory)?;
        if let Some(year) = row.year.filter(|year| self.reports.contains_key(year)) {
            let values = yearly_part(&school.profile);
            let started_from = row.replaced.as_ref().and_then(|json| json.as_object());
            if started_from == Some(&values) {
                school.reports.remove(&year);
                outcome.outcome = Outcome::Updated;
            } else {
                school.reports.insert(year, values);
            }
        }
        self.ensure_certified_unchanged(&school)?;
        outcome.changes = school.in_year(row.year).changes_since(&before);
        Ok((school.into_latest(), outcome))
    }
}

/// A school after a write.
pub struct Revision {
    pub school: School,
    /// The year that the write was about.
    pub year: Year,
    pub warnings: Vec<Problem>,
    /// The values that the year's report started from, if this write began it.
    started_from: Option<Values>,
}

/// Writes `fields` to the `named` year, or else the school's open one. `revise` applies the rules that
/// every year shares, to the school as of that year.
pub fn revise_in_year(
    stored: Option<&School>,
    (fields, clear): (&SchoolFields, &[&str]),
    (named, current): (Option<Year>, Year),
    revise: impl FnOnce(Option<&School>, &SchoolFields) -> Result<School, Problem>,
) -> Result<Revision, Problem> {
    let open = stored.map_or(current, |school| school.open_profile_year(current));
    let year = named.unwrap_or(open);
    let shown = stored
        .map(|school| school.shown_in(year))
        .unwrap_or_default();
    let mut fields = fields.clone();
    fields
        .profile
        .extend(following(&shown, &fields.profile, clear));
    let before = stored.map(|school| school.in_year(Some(year)));
    let mut school = revise(before.as_ref(), &fields)?;

    let values = yearly_part(&school.profile);
    let is_stated = fields.profile.keys().any(|name| is_yearly(name));
    // Sending a certified year's values again changes nothing, so it needs no open year.
    let is_frozen = school.certified.contains(&named.unwrap_or(current));
    let mut warnings = Vec::new();
    let mut started_from = None;
    if values != shown || is_stated && !is_frozen {
        if named.is_some() && year > current.next() {
            let message = message!(
                year_too_far_ahead,
                "{year} is too far ahead. Give this year or the next.",
                year
            );
            return Err(Problem::error("bad_year", message).on("year"));
        }
        warnings = contradictions(&values);
        if named.is_none() && year != current {
            let message = message!(
                profile_kept_for_later_year,
                "This is kept as the profile of {year}, since {current} is certified or a later year is reported. To change {current}, name that year.",
                year,
                current
            );
            warnings.push(Problem::warning("later_year", message));
        }
        if school.reports.insert(year, values).is_none() {
            started_from = Some(shown);
        }
    }
    if let Some(stored) = stored {
        stored.ensure_certified_unchanged(&school)?;
    }
    Ok(Revision {
        school: school.into_latest(),
        year,
        warnings,
        started_from,
    })
}

impl Revision {
    /// For a row of a list. One of an earlier year than the school's latest report changes only that
    /// year's report: the school may have been renamed or moved since.
    pub fn keeping_present_details(mut self, stored: Option<&School>) -> Self {
        let Some(stored) = stored.filter(|stored| stored.has_report_after(self.year)) else {
            return self;
        };
        let changes = self.school.changes_since(stored);
        if !changes.is_empty() {
            let fields = Vec::from_iter(changes.iter().map(|change| change.field.as_str()));
            let message = message!(
                older_list_changes_no_details,
                "This list is of {year}, and the school has a later one, so these stay as they are: {fields}.",
                year = self.year,
                fields = fields.join(", ")
            );
            self.warnings.push(Problem::warning("older_list", message));
        }
        self.school = School {
            reports: self.school.reports,
            ..stored.clone()
        };
        self
    }

    fn changes_since(&self, before: &School) -> Vec<FieldChange> {
        let year = Some(self.year);
        self.school
            .in_year(year)
            .changes_since(&before.in_year(year))
    }

    /// Gives an updated row's outcome its changes, and what [`School::reverting_row`] needs.
    pub fn describe(&self, before: &School, outcome: &mut RowOutcome) {
        outcome.year = Some(self.year);
        outcome.changes = self.changes_since(before);
        outcome.replaced = self.started_from.clone().map(Into::into);
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;
    use crate::revise_school;

    const CURRENT: i16 = 2026;

    fn school() -> School {
        School::provisional("09251234567".parse().unwrap(), crate::now())
    }

    fn write(school: &School, year: Option<i16>, profile: Value) -> Result<Revision, Problem> {
        let fields = SchoolFields {
            profile: serde_json::from_value(profile).unwrap(),
            ..SchoolFields::new(school.udise_code)
        };
        let years = (year.map(Year::starting), Year::starting(CURRENT));
        revise_in_year(Some(school), (&fields, &[]), years, |before, fields| {
            revise_school(Scope::National, before, (fields, &[]), crate::now())
        })
    }

    fn written(school: &School, year: Option<i16>, profile: Value) -> (School, RowOutcome) {
        let revision = write(school, year, profile).unwrap();
        let mut outcome = RowOutcome::new(Outcome::Updated);
        revision.describe(school, &mut outcome);
        (revision.school, outcome)
    }

    fn shown(school: &School, year: i16) -> Value {
        json!(school.in_year(Some(Year::starting(year))).profile)
    }

    #[test]
    fn a_report_starts_from_the_one_before_and_then_stands_alone() {
        let (school, _) = written(&school(), Some(2024), json!({"laptops": 1, "ramps": true}));
        let (school, _) = written(&school, None, json!({"laptops": 1}));
        let (school, _) = written(&school, Some(2024), json!({"laptops": 9, "ramps": false}));
        let old = json!({"laptops": 9, "ramps": false, "profile_year": "2024-25"});
        assert_eq!(
            [2023, 2024, 2025].map(|year| shown(&school, year)),
            [json!({}), old.clone(), old]
        );
        assert_eq!(json!(school.profile), json!({"laptops": 1, "ramps": true}));
        assert_eq!(
            write(&school, Some(2028), json!({"laptops": 2}))
                .err()
                .unwrap()
                .code,
            "bad_year"
        );
    }

    #[test]
    fn a_certified_year_keeps_what_it_shows() {
        let (mut school, row) = written(&school(), Some(2025), json!({"laptops": 1}));
        school.certified = vec![Year::starting(CURRENT)];
        for year in [2025, 2026] {
            let refusal = write(&school, Some(year), json!({"laptops": 2})).err();
            assert_eq!(refusal.unwrap().code, "year_certified");
        }
        let refusal = school
            .reverting_row(Scope::National, &row, &mut Directory::default())
            .unwrap_err();
        assert_eq!(refusal.code, "year_certified");
        assert_eq!(written(&school, None, json!({"laptops": 1})).0, school);

        let revision = write(&school, None, json!({"laptops": 2})).unwrap();
        assert_eq!(revision.warnings[0].code, "later_year");
        assert_eq!(
            [2026, 2027].map(|year| shown(&revision.school, year)["laptops"].clone()),
            [1, 2]
        );
    }

    #[test]
    fn an_undo_removes_the_report_that_its_row_began_unless_it_was_edited() {
        let (first, _) = written(&school(), Some(2025), json!({"laptops": 1}));
        let (second, row) = written(&first, None, json!({"laptops": 2}));
        let undo = |school: &School| {
            school
                .reverting_row(Scope::National, &row, &mut Directory::default())
                .unwrap()
                .0
        };
        assert_eq!(undo(&second), first);

        let (corrected, _) = written(&second, Some(2025), json!({"laptops": 5}));
        assert_eq!(
            shown(&undo(&corrected), 2026),
            json!({"laptops": 5, "profile_year": "2025-26"})
        );
        let (edited, _) = written(&second, None, json!({"ramps": true}));
        assert_eq!(
            shown(&undo(&edited), 2026),
            json!({"laptops": 1, "ramps": true, "profile_year": "2026-27"})
        );
    }
}
