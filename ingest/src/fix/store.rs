//! Fixes in the national database. A fix, its row in the results and the upload's counts change together.

use std::collections::{BTreeMap, BTreeSet};

use panjika_access::Entry;
use panjika_model::{Caller, Outcome, Pen, RowOutcome, Year};
use panjika_router::{Database, Error, Transaction};
use panjika_sheets::{Edits, RowAddress};
use uuid::Uuid;

use super::{FIRST_CHUNK, Fix, RowName};
use crate::results::StoredRow;
use crate::upload::{columns, is_held, seal_context};
use crate::{Counts, Upload, Uploads};

pub(super) type Fixes = BTreeMap<RowName, Fix>;

fn context(id: Uuid, RowName { sheet, row }: &RowName) -> String {
    seal_context(format_args!("fix {row} {sheet}"), id)
}

/// What an upload's results say about some of its rows.
#[derive(Default)]
pub(super) struct Results {
    /// Each with its chunk's number.
    pub(super) rows: BTreeMap<RowAddress, (i32, RowOutcome)>,
    /// Those of the other rows.
    pub(super) claims: Vec<Claim>,
}

/// A row, and the child that it is about. It is much smaller than the row's outcome.
#[derive(Clone, Copy)]
pub(super) struct Claim {
    pub(super) row: u32,
    pub(super) pen: Pen,
    year: Option<Year>,
}

impl Claim {
    pub(super) fn of(row: u32, outcome: &RowOutcome) -> Option<Self> {
        Some(Self {
            row,
            pen: outcome.pen?,
            year: outcome.year,
        })
    }

    pub(super) fn outcome(self) -> RowOutcome {
        RowOutcome {
            year: self.year,
            ..RowOutcome::of_student(Outcome::Unchanged, self.pen, Vec::new())
        }
    }
}

/// What a change of fixes needs of their upload.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Saving {
    /// Something new is begun: the upload must not be undone.
    Decision,
    /// What has already happened on a shard.
    Outcome,
}

impl Uploads {
    /// All of an upload's fixes, or at least those of `rows`.
    pub(super) async fn fixes(&self, id: Uuid, rows: Option<Vec<u32>>) -> Result<Fixes, Error> {
        let read = "SELECT sheet, row_number, revision, fix_sealed FROM upload_fixes
                    WHERE upload_id = $1 AND ($2::integer[] IS NULL OR row_number = ANY($2))";
        let rows = rows.map(|rows| Vec::from_iter(rows.into_iter().map(|row| row as i32)));
        let national = self.shards.interactive(Database::National).await?;
        self.open_fixes(id, &national.query(read, &[&id, &rows]).await?)
    }

    pub(super) async fn fixes_in(
        &self,
        transaction: &Transaction<'_>,
        id: Uuid,
    ) -> Result<Fixes, Error> {
        let read =
            "SELECT sheet, row_number, revision, fix_sealed FROM upload_fixes WHERE upload_id = $1";
        self.open_fixes(id, &transaction.query(read, &[&id]).await?)
    }

    fn open_fixes(&self, id: Uuid, rows: &[tokio_postgres::Row]) -> Result<Fixes, Error> {
        let mut fixes = Fixes::new();
        for stored in rows {
            let name = RowName {
                sheet: stored.try_get("sheet")?,
                row: stored.try_get::<_, i32>("row_number")? as u32,
            };
            let sealed = stored.try_get("fix_sealed")?;
            let fix = Fix {
                revision: stored.try_get("revision")?,
                ..self.vault.open_json(&context(id, &name), sealed)?
            };
            fixes.insert(name, fix);
        }
        Ok(fixes)
    }

    /// What has been typed over an upload's rows.
    pub(crate) async fn edits(
        &self,
        upload: &Upload,
    ) -> Result<BTreeMap<RowAddress, Edits>, Error> {
        let fixes = self.fixes(upload.id, None).await?.into_iter();
        let edits = fixes.filter_map(|(name, fix)| Some((name.address(upload)?, fix.edits)));
        Ok(edits.collect())
    }

    pub(super) async fn results_of(
        &self,
        id: Uuid,
        wanted: &BTreeSet<RowAddress>,
    ) -> Result<Results, Error> {
        let mut results = Results::default();
        let mut from = 0;
        while let Some((chunk, rows)) = self.chunk_from(id, from).await?
            && chunk < FIRST_CHUNK
        {
            for StoredRow(sheet, row, outcome) in rows {
                if wanted.contains(&(sheet, row)) {
                    results.rows.insert((sheet, row), (chunk, outcome));
                } else {
                    results.claims.extend(Claim::of(row, &outcome));
                }
            }
            from = chunk + 1;
        }
        Ok(results)
    }

    /// Chunk numbers that no other fix of the upload has.
    pub(super) async fn take_chunks(
        &self,
        id: Uuid,
        count: usize,
    ) -> Result<std::ops::RangeFrom<i32>, Error> {
        let take = "UPDATE uploads SET fix_chunks = fix_chunks + $2 WHERE id = $1
                    RETURNING fix_chunks - $2 AS taken";
        let national = self.shards.interactive(Database::National).await?;
        let row = national.query_one(take, &[&id, &(count as i32)]).await?;
        Ok(FIRST_CHUNK + row.try_get::<_, i32>("taken")?..)
    }

    /// Stores fixes, and gives their rows their outcomes. False, with nothing stored, if one of them
    /// or the upload has changed since it was read.
    pub(super) async fn save_fixes(
        &self,
        by: &Caller,
        upload: &Upload,
        fixes: &mut Fixes,
        results: &Results,
        saving: Saving,
    ) -> Result<bool, Error> {
        let mut national = self.shards.interactive(Database::National).await?;
        let transaction = national.transaction().await?;
        let lock = "SELECT FROM uploads WHERE id = $1 FOR UPDATE";
        transaction.execute(lock, &[&upload.id]).await?;
        // A statement of its own, so that it sees an undo that the lock waited for.
        let read = concat!("SELECT ", columns!(), " FROM uploads WHERE id = $1");
        let now = self.decode(&transaction.query_one(read, &[&upload.id]).await?)?;
        let is_as_read = !now.expired
            && (now.status, now.finished_at) == (upload.status, upload.finished_at)
            && (saving == Saving::Outcome || now.undone_by.is_none());
        if !is_as_read || !self.write_fixes(&transaction, upload, fixes).await? {
            transaction.rollback().await?;
            return Ok(false);
        }
        self.rewrite_results(&transaction, upload, fixes, results)
            .await?;
        let rows = Vec::from_iter(fixes.keys().take(20).map(|name| name.row.to_string()));
        let more = if fixes.len() > rows.len() {
            " and more"
        } else {
            ""
        };
        let subject = format!("{} rows {}{more}", upload.id, rows.join(", "));
        let action = match fixes.values().any(|fix| fix.pending.is_some()) {
            true => "upload.fix.begin",
            false => "upload.fix",
        };
        let entry = Entry::new(by, action).about(subject);
        self.registry.audit.record(&transaction, entry).await?;
        transaction.commit().await?;
        fixes.values_mut().for_each(|fix| fix.revision += 1);
        Ok(true)
    }

    pub(super) async fn write_fixes(
        &self,
        transaction: &Transaction<'_>,
        upload: &Upload,
        fixes: &Fixes,
    ) -> Result<bool, Error> {
        let save = transaction.prepare_cached(include_str!("save.sql")).await?;
        for (name, fix) in fixes {
            let pen = fix.loaded.as_ref().and_then(|loaded| loaded.outcome.pen);
            let saved = transaction
                .execute(
                    &save,
                    &[
                        &upload.id,
                        &name.sheet,
                        &(name.row as i32),
                        &fix.revision,
                        &self.vault.seal_json(&context(upload.id, name), fix),
                        &fix.set_aside,
                        &is_held(&fix.refusal),
                        &fix.pending.is_some(),
                        &pen.as_ref().map(Pen::as_str),
                        &fix.fixed_in(upload.id),
                    ],
                )
                .await?;
            if saved == 0 {
                return Ok(false);
            }
        }
        Ok(true)
    }

    async fn rewrite_results(
        &self,
        transaction: &Transaction<'_>,
        upload: &Upload,
        fixes: &Fixes,
        results: &Results,
    ) -> Result<(), Error> {
        let mut chunks = BTreeMap::<i32, BTreeMap<RowAddress, RowOutcome>>::new();
        for (name, fix) in fixes.iter().filter(|(_, fix)| fix.pending.is_none()) {
            if let Some(address) = name.address(upload)
                && let Some((chunk, _)) = results.rows.get(&address)
            {
                let outcomes = chunks.entry(*chunk).or_default();
                outcomes.insert(address, fix.outcome(upload.id));
            }
        }
        let read =
            "SELECT rows_sealed FROM upload_results WHERE upload_id = $1 AND chunk = $2 FOR UPDATE";
        let write =
            "UPDATE upload_results SET rows_sealed = $3 WHERE upload_id = $1 AND chunk = $2";
        let mut before = Counts::default();
        let mut after = Counts::default();
        for (chunk, mut outcomes) in chunks {
            let context = seal_context(chunk, upload.id);
            let stored = transaction.query_one(read, &[&upload.id, &chunk]).await?;
            let mut rows: Vec<StoredRow> =
                (self.vault).open_json(&context, stored.try_get("rows_sealed")?)?;
            for StoredRow(sheet, row, outcome) in &mut rows {
                if let Some(present) = outcomes.remove(&(*sheet, *row)) {
                    before.add(outcome);
                    after.add(&present);
                    *outcome = present;
                }
            }
            let sealed = self.vault.seal_json(&context, &rows);
            transaction
                .execute(write, &[&upload.id, &chunk, &sealed])
                .await?;
        }
        transaction
            .execute(
                include_str!("recount.sql"),
                &[
                    &upload.id,
                    &(after.created - before.created),
                    &(after.updated - before.updated),
                    &(after.unchanged - before.unchanged),
                    &(after.rejected - before.rejected),
                    &(after.warned - before.warned),
                    &(after.held - before.held),
                ],
            )
            .await?;
        Ok(())
    }
}
