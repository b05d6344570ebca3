//! What a row changed in a school, and taking that back.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use crate::subdistrict::{Directory, Source};
use crate::{
    FieldChange, Outcome, Problem, RowOutcome, School, SchoolFields, Scope, Values, message,
    revise_school,
};

impl School {
    /// All that a list of schools can set, by the API's names. An empty field is left out.
    pub fn stated(&self) -> Values {
        let own = [
            ("name", json!(self.name)),
            ("district_code", json!(self.district_code)),
            ("block", json!(self.block)),
            ("block_code", json!(self.block_code)),
            ("cluster", json!(self.cluster)),
            ("cluster_code", json!(self.cluster_code)),
            ("pincode", json!(self.pincode)),
            ("provisional", json!(self.provisional)),
        ];
        let own = own.into_iter().filter(|(_, value)| !value.is_null());
        let mut values = self.profile.clone();
        values.extend(own.map(|(name, value)| (name.to_owned(), value)));
        values
    }

    /// As a row of a list. A provisional school's name is not one yet.
    pub fn as_listed(&self) -> Values {
        let mut values = self.stated();
        values.retain(|name, _| name != "name" || !self.provisional);
        values.insert("udise_code".into(), json!(self.udise_code));
        values
    }

    /// Whether it still has these values of [`Self::stated`]. Its block or cluster may have been renamed.
    pub fn is_as_stated(&self, stated: &Values) -> bool {
        let [mut then, mut now] = [stated.clone(), self.stated()];
        for values in [&mut then, &mut now] {
            values.retain(|name, _| name != "block" && name != "cluster");
        }
        then == now
    }

    pub fn changes_since(&self, before: &Self) -> Vec<FieldChange> {
        let from = before.stated();
        let to = self.stated();
        let names: BTreeSet<&String> = from.keys().chain(to.keys()).collect();
        names
            .into_iter()
            .filter(|name| from.get(*name) != to.get(*name))
            .map(|name| FieldChange {
                field: name.clone(),
                from: from.get(name).cloned().unwrap_or_default(),
                to: to.get(name).cloned().unwrap_or_default(),
            })
            .collect()
    }

    /// The school with `changes` taken back, but for fields that have been edited since.
    pub fn reverting(
        &self,
        scope: Scope,
        changes: &[FieldChange],
        directory: &mut Directory,
    ) -> Result<(Self, RowOutcome), Problem> {
        let present = self.stated();
        let mut fields = SchoolFields::new(self.udise_code);
        let mut clear = Vec::new();
        let mut edited = Vec::new();
        let mut was_provisional = false;
        for FieldChange { field, from, to } in changes {
            let value = present.get(field).unwrap_or(&Value::Null);
            let text = from.as_str().map(str::to_owned);
            match field.as_str() {
                // These names follow their codes.
                "block" | "cluster" => {}
                _ if value == from => {}
                _ if value != to => edited.push(field.as_str()),
                _ if from.is_null() => clear.push(field.as_str()),
                "provisional" => was_provisional = true,
                "name" => fields.name = text,
                "district_code" => fields.district_code = text.and_then(|code| code.parse().ok()),
                "block_code" => fields.block_code = text.and_then(|code| code.parse().ok()),
                "cluster_code" => fields.cluster_code = text.and_then(|code| code.parse().ok()),
                "pincode" => fields.pincode = text,
                _ => drop(fields.profile.insert(field.clone(), from.clone())),
            }
        }
        let mut school = revise_school(scope, Some(self), (&fields, &clear), self.updated_at)?;
        if edited.contains(&"block_code") {
            fields.cluster_code = None;
        }
        directory.assign(
            scope,
            Some(self),
            &mut school,
            (&fields, &clear),
            Source::Undo,
        )?;
        school.provisional |= was_provisional && !edited.contains(&"name");

        let mut outcome = RowOutcome::new(Outcome::Unchanged);
        outcome.changes = school.changes_since(self);
        if !outcome.changes.is_empty() {
            outcome.outcome = Outcome::Updated;
        }
        if let Some(first) = edited.first() {
            let message = message!(
                school_edited_since,
                "These have been edited since the upload, and stay as they are: {fields}. Check the school.",
                fields = edited.join(", ")
            );
            if outcome.changes.is_empty() {
                return Err(Problem::error("edited_since", message).on(first));
            }
            let warning = Problem::warning("edited_since", message).on(first);
            outcome.problems.push(warning);
        }
        Ok((school, outcome))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    type Edit = fn(&mut School);

    #[test]
    fn a_field_goes_back_only_if_it_is_as_the_row_left_it() {
        let before = School::provisional("09251234567".parse().unwrap(), crate::now());
        let mut written = School {
            name: "Model School".into(),
            provisional: false,
            block: Some("Baraut".into()),
            block_code: "092512".parse().ok(),
            ..before.clone()
        };
        written.profile.insert("classrooms".into(), 6.into());
        let changes = written.changes_since(&before);
        let directory = &mut Directory::default();
        let cases: [(Edit, &str, usize); 4] = [
            (|_| {}, "block block_code classrooms name provisional", 0),
            (
                |school| school.pincode = Some("250611".into()),
                "block block_code classrooms name provisional",
                0,
            ),
            (
                |school| (school.block, school.block_code) = (None, None),
                "classrooms name provisional",
                0,
            ),
            (
                |school| school.name = "Girls' School".into(),
                "block block_code classrooms",
                1,
            ),
        ];
        for (edit, reverted, warnings) in cases {
            let mut present = written.clone();
            edit(&mut present);
            let (after, outcome) = present
                .reverting(Scope::National, &changes, directory)
                .unwrap();
            let fields = Vec::from_iter(outcome.changes.iter().map(|it| it.field.as_str()));
            assert_eq!(fields.join(" "), reverted);
            assert_eq!(outcome.problems.len(), warnings, "{reverted}");
            assert_eq!(after.pincode, present.pincode);
        }

        let (undone, _) = written
            .reverting(Scope::National, &changes, directory)
            .unwrap();
        assert_eq!(undone, before);
        written.block_code = "092513".parse().ok();
        let refusal = written.reverting(Scope::National, &changes[..2], directory);
        assert_eq!(refusal.unwrap_err().code, "edited_since");
    }
}
