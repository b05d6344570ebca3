//! Taking a child out of one upload. It is searched with no lock held, and then rewritten in one
//! transaction, unless it has changed meanwhile.

use std::collections::{BTreeSet, HashMap};

use panjika_access::Entry;
use panjika_model::{AreaLevel, Caller, Pen, RowOutcome, Status as RecordStatus};
use panjika_router::{Database, Transaction};
use panjika_sheets::{Book, DELETED_FILE, Kind, Sightings, Sought, Survey};
use uuid::Uuid;

use super::{Trace, outcomes};
use crate::results::StoredRow;
use crate::upload::{columns, seal_context};
use crate::{Counts, Error, Status, Upload, Uploads, blocking};

/// A sheet's index and a row's number.
type Position = (usize, u32);

/// What an upload's results say about the child.
#[derive(Default)]
struct Recorded {
    own: BTreeSet<Position>,
    /// The rows that have the child among their candidates.
    held: BTreeSet<Position>,
    /// The rows that went to other records.
    others: HashMap<Position, Pen>,
    /// Whether any outcome tells of the child.
    tells: bool,
}

/// What is to be stored.
#[derive(Default)]
struct Redaction {
    rows: BTreeSet<Position>,
    results_tell: bool,
    /// The new file, with its survey unless it stands for a deleted one.
    file: Option<(Vec<u8>, Option<Survey>)>,
    undone_pens: Vec<Pen>,
}

/// A state's or the nation's file whose every row loaded, all of them in other districts. A row about
/// the child would have moved them, and so named the upload in their history.
fn lists_other_districts(upload: &Upload, sought: &Sought) -> bool {
    let listed = upload
        .survey
        .as_ref()
        .and_then(|survey| survey.districts.as_ref());
    let mut own = sought.schools.iter().map(|code| code.default_district());
    upload.sender.scope.level() > AreaLevel::District
        && upload.status == Status::Done
        && !upload.is_dry_run()
        && upload.undoes.is_none()
        && upload.counts.rejected == 0
        && listed.is_some_and(|listed| own.all(|district| !listed.contains(&district)))
}

impl Uploads {
    /// False if it must be tried again. `is_named`: the upload is known to have written the child.
    pub(super) async fn scrub_upload(
        &self,
        erasure: i64,
        trace: &mut Trace,
        id: Uuid,
        is_named: bool,
    ) -> Result<bool, Error> {
        let read = concat!(
            "SELECT ",
            columns!(),
            ", xmin::text AS version, EXISTS (SELECT FROM upload_fixes WHERE upload_id = id AND pending) AS is_fixing
             FROM uploads WHERE id = $1"
        );
        let national = self.shards.background(Database::National).await?;
        let row = national.query_one(read, &[&id]).await?;
        drop(national);
        let upload = self.decode(&row)?;
        if row.try_get("is_fixing")? || self.is_under_way(&upload, trace).await? {
            return Ok(false);
        }
        let searched =
            !upload.expired && (is_named || !lists_other_districts(&upload, &trace.sought));
        let redaction = match searched {
            true => self.search(&upload, &mut trace.sought).await?,
            false => Some(Redaction::default()),
        };
        let Some(redaction) = redaction else {
            return Ok(false);
        };

        let mut national = self.shards.background(Database::National).await?;
        let transaction = national.transaction().await?;
        let lock = "SELECT FROM uploads WHERE id = $1 AND xmin::text = $2 FOR UPDATE";
        let version: &str = row.try_get("version")?;
        if transaction
            .query_opt(lock, &[&id, &version])
            .await?
            .is_none()
        {
            transaction.rollback().await?;
            return Ok(false);
        }
        let undone = Vec::from_iter(redaction.undone_pens.iter().map(Pen::as_str));
        let note = "WITH erasure AS (
                        UPDATE erasures SET undone_pens = undone_pens || $4::text[]
                        WHERE id = $1 AND status = 'approved' RETURNING id)
                    INSERT INTO erasure_uploads SELECT id, $2, $3 FROM erasure ON CONFLICT DO NOTHING";
        if searched {
            self.rewrite(&transaction, &upload, &trace.sought, &redaction)
                .await?;
        }
        transaction
            .execute(note, &[&erasure, &id, &searched, &undone])
            .await?;
        transaction.commit().await?;
        Ok(true)
    }

    /// A job that has rows in memory, or has written some, must end with the file that it began with.
    /// A register's rows may have only names, so its results are needed to tell whose they are.
    async fn is_under_way(&self, upload: &Upload, trace: &Trace) -> Result<bool, Error> {
        if upload.status != Status::Queued {
            return Ok(upload.status == Status::Running);
        }
        for state in trace.states() {
            if self.registry.privacy().has_chunks(state, upload.id).await? {
                return Ok(true);
            }
        }
        Ok(upload.kind == Kind::Attendance)
    }

    async fn recorded(&self, id: Uuid, sought: &Sought) -> Result<Recorded, panjika_router::Error> {
        let next = "SELECT chunk, rows_sealed FROM upload_results WHERE upload_id = $1 AND chunk > $2 ORDER BY chunk LIMIT 1";
        let mut recorded = Recorded::default();
        let mut chunk = -1;
        loop {
            let national = self.shards.background(Database::National).await?;
            let Some(stored) = national.query_opt(next, &[&id, &chunk]).await? else {
                return Ok(recorded);
            };
            chunk = stored.try_get("chunk")?;
            let context = seal_context(chunk, id);
            let rows: Vec<StoredRow> = self
                .vault
                .open_json(&context, stored.try_get("rows_sealed")?)?;
            for StoredRow(sheet, row, mut outcome) in rows {
                if outcomes::is_about(&outcome, sought) {
                    recorded.own.insert((sheet, row));
                } else if let Some(pen) = outcome.pen {
                    recorded.others.insert((sheet, row), pen);
                }
                if outcome
                    .candidates
                    .iter()
                    .any(|pen| sought.pens.contains(pen))
                {
                    recorded.held.insert((sheet, row));
                }
                recorded.tells |= outcomes::scrub(&mut outcome, sought);
            }
        }
    }

    /// `None` if the file cannot be read just now. Undone records of the child are added to `sought`.
    async fn search(
        &self,
        upload: &Upload,
        sought: &mut Sought,
    ) -> Result<Option<Redaction>, Error> {
        let Recorded {
            own,
            held,
            others,
            tells,
        } = self.recorded(upload.id, sought).await?;
        let mut redaction = Redaction {
            results_tell: tells,
            ..Redaction::default()
        };
        // An undo has no file.
        if upload.undoes.is_some() {
            return Ok(Some(redaction));
        }
        redaction.rows = own;
        let book = self.open(upload).await?;
        let vault = self.vault.clone();
        let child = sought.clone();
        let searched = blocking(move || {
            let mut book = book?;
            let found = book.search(&child, &held, &|number| vault.aadhaar(number))?;
            Ok::<(Book, Sightings), panjika_sheets::Unreadable>((book, found))
        });
        let (book, mut found) = match searched.await {
            Ok(searched) => searched,
            Err(unreadable) if unreadable.code == "reader_unavailable" => return Ok(None),
            Err(unreadable) if unreadable.code == "erased" => return Ok(Some(redaction)),
            Err(_) => {
                redaction.file = Some((DELETED_FILE.to_vec(), None));
                return Ok(Some(redaction));
            }
        };
        for position in std::mem::take(&mut found.rows) {
            // A row that looks like the child's and has another record is a namesake's.
            if let Some(&pen) = others.get(&position) {
                match self.registry.students().locate(pen).await? {
                    Some(record) if record.undone => redaction.undone_pens.push(pen),
                    Some(record) if record.status == RecordStatus::Erased => {}
                    _ => continue,
                }
            }
            redaction.rows.insert(position);
        }
        sought.pens.extend(&redaction.undone_pens);
        found.rows.clone_from(&redaction.rows);
        if !found.is_empty() {
            let child = sought.clone();
            redaction.file = Some(match blocking(move || book.redact(&child, &found)).await {
                Some((file, survey)) => (file, Some(survey)),
                None => (DELETED_FILE.to_vec(), None),
            });
        }
        Ok(Some(redaction))
    }

    async fn rewrite(
        &self,
        transaction: &Transaction<'_>,
        upload: &Upload,
        sought: &Sought,
        redaction: &Redaction,
    ) -> Result<(), Error> {
        let scrub = |outcome: &mut RowOutcome| outcomes::scrub(outcome, sought);

        let fixes = self.erase_fixes(transaction, upload, &redaction.rows, sought, scrub);
        let had_fixes = fixes.await?;
        if let Some((file, survey)) = &redaction.file {
            self.replace_file(transaction, upload, sought, file, survey.as_ref())
                .await?;
        }
        let has_results = redaction.results_tell || !redaction.rows.is_empty();
        if has_results {
            self.scrub_results(transaction, upload.id, sought, &redaction.rows)
                .await?;
        }
        if had_fixes || has_results || redaction.file.is_some() {
            let entry = Entry::new(&Caller::system(), "erasure.upload").about(upload.id);
            self.registry.audit.record(transaction, entry).await?;
        }
        Ok(())
    }

    async fn replace_file(
        &self,
        transaction: &Transaction<'_>,
        upload: &Upload,
        sought: &Sought,
        file: &[u8],
        redacted: Option<&Survey>,
    ) -> Result<(), panjika_router::Error> {
        let survey = upload.survey.clone().map(|mut survey| {
            survey.resample(redacted);
            self.vault
                .seal_json(&seal_context("survey", upload.id), &survey)
        });
        let name = match sought.has_name_in(&upload.file_name) {
            true => "erased",
            false => &upload.file_name,
        };
        let replace = "WITH old AS (DELETE FROM upload_files WHERE upload_id = $1)
                       UPDATE uploads SET file_bytes = $2, survey_sealed = $3, file_name = $4 WHERE id = $1";
        transaction
            .execute(replace, &[&upload.id, &(file.len() as i32), &survey, &name])
            .await?;
        self.store_file(transaction, upload.id, file).await
    }

    /// The plan of a confirmed preview is among them, and is in no count.
    async fn scrub_results(
        &self,
        transaction: &Transaction<'_>,
        id: Uuid,
        sought: &Sought,
        erased: &BTreeSet<Position>,
    ) -> Result<(), panjika_router::Error> {
        let next = "SELECT chunk, rows_sealed, planned FROM upload_results
                    WHERE upload_id = $1 AND chunk > $2 ORDER BY chunk LIMIT 1 FOR UPDATE";
        let write =
            "UPDATE upload_results SET rows_sealed = $3 WHERE upload_id = $1 AND chunk = $2";
        let mut before = Counts::default();
        let mut after = Counts::default();
        let mut chunk = -1;
        while let Some(stored) = transaction.query_opt(next, &[&id, &chunk]).await? {
            chunk = stored.try_get("chunk")?;
            let is_counted = !stored.try_get::<_, bool>("planned")?;
            let context = seal_context(chunk, id);
            let mut rows: Vec<StoredRow> = self
                .vault
                .open_json(&context, stored.try_get("rows_sealed")?)?;
            let mut changed = false;
            for StoredRow(sheet, row, outcome) in &mut rows {
                if is_counted {
                    before.add(outcome);
                }
                if erased.contains(&(*sheet, *row)) {
                    outcomes::erase(outcome);
                    changed = true;
                }
                changed |= outcomes::scrub(outcome, sought);
                if is_counted {
                    after.add(outcome);
                }
            }
            if changed {
                let sealed = self.vault.seal_json(&context, &rows);
                transaction.execute(write, &[&id, &chunk, &sealed]).await?;
            }
        }
        let recount = "UPDATE uploads SET warned = warned + $2, held = held + $3, erased = erased + $4 WHERE id = $1";
        let [warned, held, erased] = [
            after.warned - before.warned,
            after.held - before.held,
            after.erased - before.erased,
        ];
        transaction
            .execute(recount, &[&id, &warned, &held, &erased])
            .await?;
        Ok(())
    }
}
