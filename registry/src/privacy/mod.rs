//! What a guardian may ask for: to give or withdraw consent, a copy of the record, and its erasure.

mod erase;
mod erasure;
mod footprint;

use std::collections::BTreeMap;
use std::collections::BTreeSet;

use panjika_access::Entry;
use panjika_model::{
    Caller, Consent, Giver, Identifier, Pen, Purpose, Scope, State, Status, Student, Topic, Values,
    Year, now,
};
use panjika_router::{Columns, Paging, Shards};
use uuid::Uuid;

use crate::{Child, Error, Privacy, Transfer};

pub use erasure::Erasure;
pub use footprint::Footprint;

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
    /// What each other kind of record holds about the child, if anything.
    pub records: BTreeMap<Topic, Vec<Values>>,
    pub missing: Vec<State>,
}

impl Privacy<'_> {
    pub async fn set_consent(
        self,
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
        self.students()
            .revise(caller, action, id, None, |student| {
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
        self,
        scope: Scope,
        id: Identifier,
        before: Uuid,
        limit: i64,
    ) -> Result<(Pen, (Vec<Entry>, Vec<State>)), Error> {
        let student = self.students().record_or_erased(scope, id).await?;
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

    pub async fn whole_record(self, scope: Scope, id: Identifier) -> Result<WholeRecord, Error> {
        let student = self.students().record(scope, id).await?;
        let pen = student.pen;
        let versions = self
            .students()
            .versions(
                &*self
                    .shards
                    .interactive(student.school_udise_code.state())
                    .await?,
                pen,
            )
            .await?;
        let years = "SELECT academic_year, school_udise_code, current_class, outcome FROM past_enrolments WHERE pen = $1";
        let ask = |state: State| async move {
            Ok(self
                .shards
                .interactive(state)
                .await?
                .query(years, &[&pen.as_str()])
                .await?)
        };
        let (rows, down) = Shards::ask_each(states_of(&versions).into_iter(), ask).await?;
        let mut years: Vec<ClosedYear> = rows
            .iter()
            .flatten()
            .map(|row| ClosedYear {
                year: Year::starting(row.get("academic_year")),
                school: row.get("school_udise_code"),
                class: row.get("current_class"),
                outcome: row.get("outcome"),
            })
            .collect();
        years.sort_by_key(|closed| closed.year);
        let mut records = BTreeMap::<Topic, Vec<Values>>::new();
        for state in states_of(&versions)
            .into_iter()
            .filter(|state| !down.contains(state))
        {
            let shard = self.shards.interactive(state).await?;
            let child = child_on(&shard, pen, &versions).await?;
            for kind in self.kinds {
                for record in kind.export(&shard, &child).await? {
                    records.entry(kind.topic()).or_default().push(record);
                }
            }
        }
        let (transfers, missing) = self
            .transfers()
            .list(Scope::National, None, Some(pen), &Paging::ALL)
            .await?;
        let missing = states_of(&versions)
            .into_iter()
            .filter(|state| down.contains(state) || missing.contains(state))
            .collect();
        Ok(WholeRecord {
            versions,
            years,
            transfers: transfers.items,
            records,
            missing,
        })
    }
}

/// The child with these versions, as one shard may know them.
async fn child_on(
    shard: &tokio_postgres::Client,
    pen: Pen,
    versions: &[Student],
) -> Result<Child, Error> {
    let schools = r#"WITH RECURSIVE known (code) AS (
            SELECT unnest($1::text[]) COLLATE "C"
            UNION SELECT recoded_to FROM known, LATERAL (SELECT recoded_to FROM schools WHERE udise_code = code OFFSET 0) AS school
                  WHERE recoded_to IS NOT NULL)
        SELECT code FROM known"#;
    let attended = Vec::from_iter(
        versions
            .iter()
            .map(|version| version.school_udise_code.as_str()),
    );
    let rows = shard.query(schools, &[&attended]).await?;
    let schools = rows.iter().map(|row| row.parsed("code"));
    Ok(Child {
        pen,
        schools: schools.collect::<Result<_, _>>()?,
    })
}

/// Every state that a child has been in.
fn states_of(versions: &[Student]) -> BTreeSet<State> {
    versions
        .iter()
        .map(|version| version.school_udise_code.state())
        .collect()
}
