//! Showing an earlier upload's rows as fixed once its result workbook has loaded them, and as
//! refused again once that is undone.

use std::collections::{BTreeMap, BTreeSet};

use panjika_model::correction::Continuity;
use panjika_model::{Caller, Identifier};
use panjika_router::{Database, Error};
use panjika_sheets::{Record, edits_for};
use uuid::Uuid;

use super::origin::{Origins, Traced};
use super::store::{Fixes, Saving};
use super::{Fix, Loaded, RowName, needs_fixing};
use crate::results::Written;
use crate::writer::{as_fault, state_of};
use crate::{Status, Upload, Uploads};

impl Origins<'_> {
    /// Shows the rows that have loaded as fixed, in the uploads that refused them.
    pub(super) async fn note(&mut self, written: &Written) -> Result<(), Error> {
        if self.upload.is_dry_run() {
            return Ok(());
        }
        let traced = self.trace(&written.rows).await?;
        let mut loaded = BTreeMap::<Uuid, Vec<(&RowName, usize)>>::new();
        // Of a row and its copy, the one that is more like the refused row is its correction.
        let mut order = Vec::from_iter(&traced);
        order.sort_by_cached_key(|(_, traced)| traced.continuity());
        for (&index, traced) in order {
            if written.outcomes[index].pen.is_some() {
                for (id, name) in &traced.origin.rows {
                    loaded.entry(*id).or_default().push((name, index));
                }
            }
        }
        for (id, rows) in loaded {
            while !self.note_in(id, &rows, &traced, written).await? {}
        }
        Ok(())
    }

    /// False if someone else changed one of the fixes first.
    async fn note_in(
        &self,
        id: Uuid,
        rows: &[(&RowName, usize)],
        traced: &BTreeMap<usize, Traced>,
        written: &Written,
    ) -> Result<bool, Error> {
        let uploads = self.uploads;
        let earlier = &uploads.fetch(id).await.map_err(as_fault)?;
        if earlier.expired || earlier.status != Status::Done {
            return Ok(true);
        }
        let wanted = BTreeSet::from_iter(rows.iter().filter_map(|(name, _)| name.address(earlier)));
        let results = uploads.results_of(id, &wanted).await?;
        let numbers = rows.iter().map(|(name, _)| name.row).collect();
        let mut stored = uploads.fixes(id, Some(numbers)).await?;
        let mut fixes = Fixes::new();
        for &(name, index) in rows {
            let row = &written.rows[index];
            let traced = &traced[&index];
            let outcome = &written.outcomes[index];
            let result = name
                .address(earlier)
                .and_then(|address| results.rows.get(&address));
            let refusal = result.filter(|(_, outcome)| needs_fixing(outcome));
            let fix = stored
                .get(name)
                .cloned()
                .or_else(|| Some(Fix::new(&refusal?.1)));
            let (Some(mut fix), Some(record @ Record::Student(student))) = (fix, &row.record)
            else {
                continue;
            };
            let continues = match &fix.loaded {
                Some(loaded) if uploads.stands(self.upload, loaded).await? => {
                    loaded.outcome.pen == outcome.pen || traced.is_still(loaded)
                }
                _ => {
                    fix.loaded = None;
                    traced.continuity() != Continuity::Other
                }
            };
            let is_open = fix.pending.is_none() && !fixes.contains_key(name);
            if let Some(state) = state_of(record).filter(|_| continues && is_open) {
                fix.load(Loaded {
                    outcome: outcome.clone(),
                    state,
                    writes: vec![(self.upload.id, written.number)],
                    particulars: Some(traced.particulars.clone()),
                });
                fix.edits = edits_for(student, row.year);
                fix.answer = traced.answer(row).ok().flatten().or(fix.answer);
                stored.remove(name);
                fixes.insert(name.clone(), fix);
            }
        }
        let by = &self.upload.sender;
        Ok(fixes.is_empty()
            || (uploads.save_fixes(by, earlier, &mut fixes, &results, Saving::Outcome)).await?)
    }
}

impl Uploads {
    /// Whether a fix was really written, and its child is still on record in the upload's scope.
    pub(super) async fn stands(&self, upload: &Upload, loaded: &Loaded) -> Result<bool, Error> {
        let Some(pen) = loaded.outcome.pen.filter(|_| !loaded.writes.is_empty()) else {
            return Ok(false);
        };
        let students = self.registry.students();
        match students
            .get(upload.sender.scope, Identifier::Pen(pen))
            .await
        {
            Ok(child) => Ok(!child.undone),
            Err(crate::Error::Store(error)) => Err(error),
            Err(_) => Ok(false),
        }
    }

    /// Once an upload is undone, the rows that it fixed for earlier uploads are to fix again.
    pub(crate) async fn reopen_rows_fixed_in(&self, undone: Uuid) -> Result<(), Error> {
        let national = self.shards.background(Database::National).await?;
        let find = "SELECT DISTINCT upload_id FROM upload_fixes WHERE fixed_in = $1";
        let earlier = national.query(find, &[&undone]).await?;
        drop(national);
        for row in earlier {
            while !self.reopen_in(row.try_get("upload_id")?, undone).await? {}
        }
        Ok(())
    }

    /// False if someone else changed one of the fixes first.
    async fn reopen_in(&self, id: Uuid, undone: Uuid) -> Result<bool, Error> {
        let upload = &self.fetch(id).await.map_err(as_fault)?;
        let mut fixes = Fixes::new();
        for (name, mut fix) in self.fixes(id, None).await? {
            let Some(loaded) = fix
                .loaded
                .as_ref()
                .filter(|_| fix.fixed_in(id) == Some(undone))
            else {
                continue;
            };
            // Undo leaves a child who has been edited since.
            if !(loaded.created() && self.stands(upload, loaded).await?) {
                fix.loaded = None;
                fix.answer = None;
                fix.edits.clear();
                fixes.insert(name, fix);
            }
        }
        if fixes.is_empty() || upload.status != Status::Done {
            return Ok(true);
        }
        let wanted = BTreeSet::from_iter(fixes.keys().filter_map(|name| name.address(upload)));
        let results = self.results_of(id, &wanted).await?;
        let by = Caller::system();
        (self.save_fixes(&by, upload, &mut fixes, &results, Saving::Outcome)).await
    }
}
