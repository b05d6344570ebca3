//! What differs between two versions of a record, and which edits a confirmed preview must keep.

use std::collections::{BTreeSet, HashMap};

use panjika_model::{FieldChange, Problem, Values, message};
use panjika_registry::{Error, RecordPlan, Rows};
use serde_json::Value;

use super::{Ledger, select};

/// Null for a field that has no value.
pub(super) fn value_of<'a>(values: &'a Values, name: &str) -> &'a Value {
    values.get(name).unwrap_or(&Value::Null)
}

/// The names of the fields that differ.
pub(super) fn differing<'a>(one: &'a Values, other: &'a Values) -> Vec<&'a str> {
    let names = BTreeSet::from_iter(one.keys().chain(other.keys()).map(String::as_str));
    let differs = |name: &&str| value_of(one, name) != value_of(other, name);
    names.into_iter().filter(differs).collect()
}

pub(super) fn changes(before: &Values, after: &Values) -> Vec<FieldChange> {
    let change = |name: &str| FieldChange {
        field: name.into(),
        from: value_of(before, name).clone(),
        to: value_of(after, name).clone(),
    };
    differing(before, after).into_iter().map(change).collect()
}

/// The records that have changed since their rows were previewed, each as it was then and as it is.
pub(crate) struct Previewed(HashMap<String, (Values, Values)>);

impl Previewed {
    /// `plans` has the key of each previewed row's record.
    pub(crate) async fn read(
        batch: &Rows<'_>,
        ledger: &Ledger<'_>,
        plans: Vec<(&str, &RecordPlan)>,
    ) -> Result<Self, Error> {
        let mut edited = HashMap::new();
        let mut keys = Vec::new();
        let mut versions = Vec::new();
        for (key, plan) in plans {
            // What an earlier chunk of this upload wrote is nobody's edit.
            let Some(now) = ledger
                .get(key)
                .filter(|now| now.upload_id != batch.stamp.upload)
            else {
                continue;
            };
            match plan {
                RecordPlan::Known { version, .. } if *version == now.data_version => continue,
                RecordPlan::Known { version, .. } => {
                    keys.push(key);
                    versions.push(*version);
                }
                RecordPlan::New => {}
            }
            edited.insert(key.to_owned(), (Values::new(), now.values.clone()));
        }
        if !keys.is_empty() {
            let seen =
                "(key, record.data_version) IN (SELECT * FROM unnest($1::text[], $2::integer[]))";
            let shard = batch.transaction.client();
            for seen in select(shard, "record_versions", seen, &[&keys, &versions]).await? {
                edited.entry(seen.key).or_default().0 = seen.values;
            }
        }
        Ok(Self(edited))
    }

    /// A row without the fields that would overwrite a later edit, and a warning for each of those.
    pub(crate) fn without_later_edits(&self, key: &str, row: &Values) -> (Values, Vec<Problem>) {
        let mut row = row.clone();
        let mut warnings = Vec::new();
        let Some((then, now)) = self.0.get(key) else {
            return (row, warnings);
        };
        for name in differing(then, now) {
            let stated = row.remove(name);
            if stated.is_some_and(|stated| stated != *value_of(now, name)) {
                let message = message!(
                    record_edited_since_preview,
                    "This was edited after the preview, and the edit is kept. Send the file again to overrule it."
                );
                warnings.push(Problem::warning("edited_since_preview", message).on(name));
            }
        }
        (row, warnings)
    }
}
