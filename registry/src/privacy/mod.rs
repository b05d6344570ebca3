//! What a guardian may ask for: to give or withdraw consent, a copy of the record, and its erasure.

mod erasure;

use std::collections::BTreeSet;

use panjika_access::Entry;
use panjika_model::{Caller, Giver, Pen, Purpose, Scope, State, Year};
use panjika_router::Shards;

use uuid::Uuid;

use crate::student::now;
use crate::{Attended, Error, Identifier, Paging, Record, Registry, Status, Student, Transfer};
pub use erasure::Erasure;
pub use panjika_model::Consent;

pub struct ClosedYear {
    pub year: Year,
    pub school: String,
    pub class: i16,
    pub outcome: String,
}

/// All that the shards hold about a child.
pub struct WholeRecord {
    /// Oldest first, and ending with the present one.
    pub versions: Vec<Student>,
    pub years: Vec<ClosedYear>,
    pub transfers: Vec<Transfer>,
    pub attendance: Vec<Attended>,
    pub payments: Vec<Record>,
    pub verifications: Vec<Record>,
    pub missing: Vec<State>,
}

impl Registry {
    pub async fn set_consent(
        &self,
        caller: &Caller,
        id: Identifier,
        (purpose, by): (Purpose, Giver),
        given: bool,
    ) -> Result<Student, Error> {
        let action = if given {
            "consent.give"
        } else {
            "consent.withdraw"
        };
        self.revise(caller, action, id, None, |student| {
            if student.status == Status::Moving {
                return Err(Error::Conflict(student.not_enrolled()));
            }
            if student
                .consents
                .get(&purpose)
                .is_none_or(|known| (known.given, known.by) != (given, by))
            {
                student.consents.insert(
                    purpose,
                    Consent {
                        given,
                        by,
                        recorded_by: caller.name.clone(),
                        at: now(),
                    },
                );
            }
            Ok(())
        })
        .await
    }

    /// The child's PEN, with up to `limit` of their audit entries and the states that did not answer.
    pub async fn trail(
        &self,
        scope: Scope,
        id: Identifier,
        before: Uuid,
        limit: i64,
    ) -> Result<(Pen, (Vec<Entry>, Vec<State>)), Error> {
        let student = self.record_or_erased(scope, id).await?;
        Ok((
            student.pen,
            self.audit
                .of_child(
                    student.pen,
                    student.school_udise_code.state(),
                    before,
                    limit,
                )
                .await?,
        ))
    }

    pub async fn whole_record(&self, scope: Scope, id: Identifier) -> Result<WholeRecord, Error> {
        let student = self.record(scope, id).await?;
        let pen = student.pen;
        let versions = self
            .versions(
                &*self.shards.quick(student.school_udise_code.state()).await?,
                pen,
            )
            .await?;
        let years = "SELECT academic_year, school_udise_code, current_class, outcome FROM past_enrolments WHERE pen = $1";
        let ask = |state: State| async move {
            Ok(self
                .shards
                .quick(state)
                .await?
                .query(years, &[&pen.as_str()])
                .await?)
        };
        let (rows, down) = Shards::ask_each(states_of(&versions).into_iter(), ask).await?;
        let mut years: Vec<ClosedYear> = rows
            .iter()
            .flatten()
            .map(|row| ClosedYear {
                year: Year::starting(row.get(0)),
                school: row.get(1),
                class: row.get(2),
                outcome: row.get(3),
            })
            .collect();
        years.sort_by_key(|closed| closed.year);
        let (mut attendance, mut payments, mut verifications) =
            (Vec::new(), Vec::new(), Vec::new());
        for state in states_of(&versions)
            .into_iter()
            .filter(|state| !down.contains(state))
        {
            attendance.extend(self.attended(state, &schools_of(&versions), pen).await?);
            payments.extend(self.payments_to(state, pen).await?);
            verifications.extend(self.verification_on(state, pen).await?);
        }
        let (transfers, missing) = self
            .transfers(Scope::National, None, Some(pen), &Paging::ALL)
            .await?;
        let missing = states_of(&versions)
            .into_iter()
            .filter(|state| down.contains(state) || missing.contains(state))
            .collect();
        Ok(WholeRecord {
            versions,
            years,
            transfers: transfers.items,
            attendance,
            payments,
            verifications,
            missing,
        })
    }
}

/// Every school that a child has been at.
fn schools_of(versions: &[Student]) -> Vec<String> {
    versions
        .iter()
        .map(|version| version.school_udise_code.to_string())
        .collect()
}

/// Every state that a child has been in.
fn states_of(versions: &[Student]) -> BTreeSet<State> {
    versions
        .iter()
        .map(|version| version.school_udise_code.state())
        .collect()
}
