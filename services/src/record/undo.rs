//! Taking back an upload's rows. Values are compared, not versions, so that uploads can be undone one
//! after another, and an edit of one field does not keep the others.

use std::collections::{BTreeMap, HashMap};

use panjika_model::{
    FieldChange, Outcome, Problem, RowOutcome, School, SchoolCode, SchoolMap, Stamp, Stated,
    Values, Year, message,
};
use panjika_registry::{Error, school};
use panjika_router::Transaction;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use uuid::Uuid;

use super::edits::{changes, differing, value_of};
use super::{Ledger, Record, Table, UNDONE, select};

/// What a row did. It is stored with the row's outcome, in this form.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Replaced {
    /// The whole of a new record.
    Created(Values),
    /// Each field that changed, with its value before and after.
    Updated(BTreeMap<String, [Value; 2]>),
}

impl Replaced {
    pub(super) fn between(before: Option<&Values>, after: &Values) -> Self {
        let Some(before) = before else {
            return Self::Created(after.clone());
        };
        let pair = |change: FieldChange| (change.field, [change.from, change.to]);
        Self::Updated(changes(before, after).into_iter().map(pair).collect())
    }

    /// The values that a record goes back to, or `None` if it is removed, and the fields edited since.
    fn revert(&self, present: &Values) -> (Option<Values>, Vec<String>) {
        let mut values = present.clone();
        let mut edited = Vec::new();
        match self {
            Self::Created(written) if written == present => return (None, edited),
            Self::Created(written) => {
                edited.extend(differing(written, present).into_iter().map(String::from));
            }
            Self::Updated(fields) => {
                for (name, [before, after]) in fields {
                    let now = value_of(present, name);
                    if now == after && before.is_null() {
                        values.remove(name);
                    } else if now == after {
                        values.insert(name.clone(), before.clone());
                    } else if now != before {
                        edited.push(name.clone());
                    }
                }
            }
        }
        (Some(values), edited)
    }

    /// For a row that noted nothing: what `upload` wrote among a record's versions, which are in order.
    fn from_history(versions: &[Record], upload: Uuid, outcome: Outcome) -> Option<Self> {
        let is_own = |version: &Record| version.upload_id == Some(upload);
        if outcome == Outcome::Created {
            let first = versions.iter().find(|version| is_own(version))?;
            return Some(Self::between(None, &first.values));
        }
        let mut steps = versions.windows(2).filter(|pair| is_own(&pair[1]));
        let first = steps.next()?;
        let last = steps.next_back().unwrap_or(first);
        Some(Self::between(Some(&first[0].values), &last[1].values))
    }
}

/// Schools under the codes that an upload knew, and under any that they have been given since.
pub(crate) struct LockedSchools(pub(crate) SchoolMap);

impl LockedSchools {
    pub(crate) async fn lock(
        transaction: &Transaction<'_>,
        mut codes: Vec<SchoolCode>,
    ) -> Result<Self, Error> {
        let mut schools = SchoolMap::default();
        while !codes.is_empty() {
            let locked = school::lock(transaction, &codes).await?;
            codes = locked
                .values()
                .filter_map(|school| school.recoded_to)
                .collect();
            schools.extend(locked);
        }
        Ok(Self(schools))
    }

    /// The school that has the records made under `code`. They do not follow it to another state.
    pub(crate) fn present(&self, code: SchoolCode) -> Option<&School> {
        let school = self.0.get(&code)?;
        let recoded = school.recoded_to.and_then(|code| self.present(code));
        recoded.or(Some(school))
    }
}

pub(crate) fn cannot_undo() -> Problem {
    let message = message!(
        replaced_values_not_kept,
        "What this row replaced was not kept, so it cannot be undone. Send a corrected file instead."
    );
    Problem::error("cannot_undo", message)
}

fn moved_since() -> Problem {
    let message = message!(
        record_moved_since_upload,
        "This record has gone to another school since the upload, and is left as it is."
    );
    Problem::error("edited_since", message).on("school_udise_code")
}

/// Leaves only the date, which says to which day's revisions the record still adds.
fn remove(ledger: &mut Ledger<'_>, key: &str, school: &School, mut values: Values) -> RowOutcome {
    values.retain(|name, _| name == "date");
    values.insert(UNDONE.into(), true.into());
    ledger.put(key, school, values);
    let removal = FieldChange {
        field: "status".into(),
        from: "active".into(),
        to: "archived".into(),
    };
    RowOutcome {
        changes: vec![removal],
        ..RowOutcome::of(Outcome::Updated, key)
    }
}

fn undo_row(
    ledger: &mut Ledger<'_>,
    key: &str,
    school: Option<&School>,
    replaced: Option<Replaced>,
) -> Result<RowOutcome, Problem> {
    let Some(present) = ledger.get(key).map(|record| record.values.clone()) else {
        return Ok(RowOutcome::of(Outcome::Unchanged, key));
    };
    let school = school
        .filter(|_| !present.contains_key("moved_to"))
        .ok_or_else(moved_since)?;
    let (values, edited) = replaced.ok_or_else(cannot_undo)?.revert(&present);
    if values.as_ref() != Some(&present)
        && let Some(day) = present.parsed("date")
    {
        school.ensure_uncertified(Year::of(day))?;
    }
    let Some(values) = values else {
        return Ok(remove(ledger, key, school, present));
    };
    let changes = changes(&present, &values);
    let (outcome, problem): (_, fn(_, _) -> Problem) = match ledger.put(key, school, values) {
        Outcome::Unchanged if !edited.is_empty() => (Outcome::Rejected, Problem::error),
        outcome => (outcome, Problem::warning),
    };
    let left_alone = |name: &String| {
        let message = message!(
            record_edited_since_upload,
            "This was edited after the upload, and is left as it is. Correct it by hand if it is wrong."
        );
        problem("edited_since", message).on(name)
    };
    Ok(RowOutcome {
        changes,
        problems: edited.iter().map(left_alone).collect(),
        ..RowOutcome::of(outcome, key)
    })
}

fn wrote(row: &RowOutcome) -> bool {
    matches!(row.outcome, Outcome::Created | Outcome::Updated)
}

/// Every version of some records, oldest first.
async fn histories(
    transaction: &Transaction<'_>,
    ledger: &Ledger<'_>,
    keys: &[&str],
) -> Result<HashMap<String, Vec<Record>>, Error> {
    let earlier = "key = ANY($1) ORDER BY key, record.data_version";
    let earlier = select(transaction.client(), "record_versions", earlier, &[&keys]).await?;
    let present = keys.iter().filter_map(|key| ledger.stored(key).cloned());
    let mut histories = HashMap::<_, Vec<_>>::new();
    for version in earlier.into_iter().chain(present) {
        histories
            .entry(version.key.clone())
            .or_default()
            .push(version);
    }
    Ok(histories)
}

impl Table {
    /// Undoes a chunk, its last row first. `keys` has the present key of each outcome's record.
    pub(crate) async fn undo(
        &'static self,
        transaction: &Transaction<'_>,
        stamp: Stamp<'_>,
        upload: Uuid,
        keys: Vec<Option<String>>,
        outcomes: &[RowOutcome],
    ) -> Result<Vec<RowOutcome>, Error> {
        let written = keys.iter().zip(outcomes).enumerate();
        let written: Vec<(usize, &str, &RowOutcome)> = written
            .filter(|(_, (_, row))| wrote(row))
            .filter_map(|(index, (key, row))| Some((index, key.as_deref()?, row)))
            .collect();
        let wanted = Vec::from_iter(written.iter().map(|(_, key, _)| key.to_string()));
        let found = select(transaction.client(), self.name, "key = ANY($1)", &[&wanted]).await?;
        let codes = Vec::from_iter(found.iter().map(|record| record.school));
        let schools = school::lock(transaction, &codes).await?;
        let mut ledger = Ledger::read(self, stamp, transaction, &wanted).await?;
        let unnoted = written.iter().filter(|(.., row)| row.replaced.is_none());
        let unnoted = Vec::from_iter(unnoted.map(|(_, key, _)| *key));
        let histories = histories(transaction, &ledger, &unnoted).await?;

        let untouched = |id: &Option<String>| RowOutcome {
            id: id.clone(),
            ..RowOutcome::new(Outcome::Unchanged)
        };
        let mut undone = Vec::from_iter(keys.iter().map(untouched));
        for &(index, key, row) in written.iter().rev() {
            let replaced = match &row.replaced {
                Some(noted) => Replaced::deserialize(noted).ok(),
                None => histories
                    .get(key)
                    .and_then(|versions| Replaced::from_history(versions, upload, row.outcome)),
            };
            let school = ledger
                .get(key)
                .and_then(|record| schools.get(&record.school))
                .filter(|school| school.is_within(stamp.caller.scope));
            undone[index] = RowOutcome {
                id: Some(key.into()),
                ..undo_row(&mut ledger, key, school, replaced).into()
            };
        }
        ledger.save(transaction).await?;
        Ok(undone)
    }
}
