//! Writing fixed rows to their shards. Every step can be repeated, by any process.

use std::collections::{BTreeMap, BTreeSet};

use panjika_model::correction::Particulars;
use panjika_model::{Answer, Caller, Outcome, Problem, RowOutcome, State};
use panjika_registry::{Chunk, failpoint};
use panjika_router::{Database, Error};
use panjika_sheets::{EditableRow, EditableRows, Record, Row, RowAddress, Unreadable};
use uuid::Uuid;

use super::origin::Origins;
use super::store::{Claim, Fixes, Results, Saving};
use super::{Attempt, Fix, Loaded, RowName};
use crate::results::{StoredRow, Written};
use crate::undo::undoable;
use crate::writer::{Parsed, UNSTORED_CHUNK, Writer, as_fault, state_of};
use crate::{Upload, Uploads, blocking, sealed_numbers};

/// Some rows of an upload: as its file has them, and as its results do.
pub(super) struct Rows<'a> {
    pub(super) uploads: &'a Uploads,
    pub(super) upload: &'a Upload,
    pub(super) file: &'a EditableRows,
    pub(super) results: &'a Results,
}

/// What became of a set of attempts.
#[derive(Default)]
pub(super) struct Tried {
    /// Corrections that were refused while the row's earlier fix stands.
    pub(super) refused: BTreeMap<RowName, RowOutcome>,
    /// Their rows are still pending.
    pub(super) unreachable: BTreeSet<State>,
    /// False if someone else changed one of the fixes, or the upload, first.
    pub(super) saved: bool,
}

pub(super) fn unreachable(state: State) -> Error {
    Error::Unavailable {
        database: Database::Shard(state),
        reason: "a fixed row waits for it".into(),
    }
}

pub(super) fn particulars(row: &Row) -> Option<Particulars> {
    match &row.record {
        Some(Record::Student(student)) => Some(Particulars::of(student)),
        _ => None,
    }
}

impl Uploads {
    pub(super) async fn editable_rows(
        &self,
        upload: &Upload,
        wanted: BTreeSet<RowAddress>,
    ) -> Result<EditableRows, Error> {
        let permit = self.workbooks.clone().acquire_owned().await;
        let book = self.open(upload).await?;
        let read = blocking(move || {
            let _permit = permit;
            EditableRows::read(book?, &wanted)
        });
        let corrupt = |Unreadable { message, .. }| Error::Corrupt(message.text);
        read.await.map_err(corrupt)
    }

    /// Why a row would be refused with another answer. Asked before the first answer is taken back,
    /// so that the child is not left with neither record.
    pub(super) async fn objections(
        &self,
        upload: &Upload,
        row: &Row,
        answer: Option<Answer>,
    ) -> Result<Vec<Problem>, Error> {
        if answer.is_none() || !upload.is_roster() {
            return Ok(Vec::new());
        }
        let mut trial = upload.clone();
        trial.settings.request.dry_run = true;
        let mut chunk = Parsed::new(vec![row.clone()], &self.vault);
        chunk.hints[0].answer = answer;
        chunk.hints[0].overrules = true;
        let written = Writer::new(self, &trial)
            .write(UNSTORED_CHUNK, chunk)
            .await?;
        let outcomes = written.into_iter().flat_map(|written| written.outcomes);
        let problems = outcomes.flat_map(|outcome| outcome.problems);
        Ok(problems.filter(Problem::is_error).collect())
    }

    /// Undoes what a row's fix wrote. `Err` holds the reasons why it stays.
    pub(super) async fn take_back(
        &self,
        upload: &Upload,
        by: &Caller,
        loaded: &Loaded,
    ) -> Result<Result<Vec<Problem>, Vec<Problem>>, Error> {
        // A bank's result cannot be undone, and a later one for the same payment is judged by itself.
        let Some(what) = undoable(upload.kind).filter(|_| !upload.is_dry_run()) else {
            return Ok(Ok(Vec::new()));
        };
        let chunk = Chunk {
            caller: by,
            upload: upload.id,
            number: 0,
            state: loaded.state,
            dry_run: false,
            register_schools: upload.request().register_schools,
            year: None,
        };
        let undo = self.registry.undo();
        let outcome = undo.take_back(chunk, what, &loaded.writes, loaded.outcome.pen);
        outcome.await.map_err(as_fault)
    }

    /// Finishes an upload's fixes whose process died, or whose shard was down.
    pub(crate) async fn finish_fixes(&self, id: Uuid) -> Result<(), Error> {
        loop {
            let national = self.shards.background(Database::National).await?;
            let pending = "SELECT row_number FROM upload_fixes WHERE upload_id = $1 AND pending";
            let mut numbers = Vec::new();
            for row in national.query(pending, &[&id]).await? {
                numbers.push(row.try_get::<_, i32>("row_number")? as u32);
            }
            drop(national);
            if numbers.is_empty() {
                return Ok(());
            }
            let upload = &self.fetch(id).await.map_err(as_fault)?;
            let mut fixes = self.fixes(id, Some(numbers)).await?;
            fixes.retain(|_, fix| fix.pending.is_some());
            let wanted = BTreeSet::from_iter(fixes.keys().filter_map(|name| name.address(upload)));
            let rows = Rows {
                uploads: self,
                upload,
                results: &self.results_of(id, &wanted).await?,
                file: &self.editable_rows(upload, wanted).await?,
            };
            if let Some(&state) = rows.attempt(&mut fixes).await?.unreachable.first() {
                return Err(unreachable(state));
            }
        }
    }

    /// Finishes the fixes that no request has come back for. A state that is down delays only its own.
    pub(crate) async fn finish_abandoned_fixes(&self) -> Result<(), Error> {
        let national = self.shards.background(Database::National).await?;
        let pending = "SELECT DISTINCT upload_id FROM upload_fixes JOIN uploads ON id = upload_id
                       WHERE pending AND status NOT IN ('queued', 'running')";
        let uploads = national.query(pending, &[]).await?;
        drop(national);
        for row in uploads {
            let upload: Uuid = row.try_get("upload_id")?;
            if let Err(error) = self.finish_fixes(upload).await {
                tracing::warn!(%upload, %error, "a fix is still unfinished");
            }
        }
        Ok(())
    }
}

/// Writes rows one at a time, each as a chunk.
struct RowWriter<'a> {
    writer: Writer<'a>,
    origins: Origins<'a>,
    claims: Vec<Claim>,
    /// The states whose matching has been told of the claims.
    informed: BTreeSet<State>,
}

impl RowWriter<'_> {
    /// `None` if the row's shard is down.
    async fn write(&mut self, number: i32, mut chunk: Parsed) -> Result<Option<Written>, Error> {
        self.writer.follow_aliases(&mut chunk.rows).await?;
        let state = chunk.rows[0].record.as_ref().and_then(state_of);
        if let Some(state) = state.filter(|state| self.informed.insert(*state)) {
            for claim in &self.claims {
                self.writer.note(state, claim.row, &claim.outcome());
            }
        }
        self.origins.write(&mut self.writer, number, chunk).await
    }
}

impl Rows<'_> {
    pub(super) fn editable(&self, name: &RowName) -> Option<EditableRow<'_>> {
        self.file.get(name.address(self.upload)?)
    }

    /// Makes the fixes' pending attempts, in the file's order, and stores all the fixes.
    pub(super) async fn attempt(&self, fixes: &mut Fixes) -> Result<Tried, Error> {
        let pending = |(name, fix): (&RowName, &Fix)| Some((name.clone(), fix.pending.clone()?));
        let mut attempts = Vec::from_iter(fixes.iter().filter_map(pending));
        attempts.sort_by_key(|(name, _)| name.address(self.upload));
        let mut tried = Tried::default();
        let mut upload = self.upload.clone();
        for attempts in attempts.chunk_by(|(_, one), (_, next)| one.by == next.by) {
            upload.sender = attempts[0].1.by.clone();
            let mut writer = RowWriter {
                writer: Writer::new(self.uploads, &upload),
                origins: Origins::new(self.uploads, &upload),
                claims: self.claims(fixes),
                informed: BTreeSet::new(),
            };
            for (name, attempt) in attempts {
                let fix = fixes.get_mut(name).expect("the attempts are the fixes'");
                let write = self.write(&mut writer, name, fix, attempt);
                if let Some(refusal) = Box::pin(write).await? {
                    tried.refused.insert(name.clone(), refusal);
                }
            }
            tried.unreachable.extend(writer.writer.unreachable());
        }
        if !attempts.is_empty() {
            failpoint("fix-written");
        }
        let save = self.uploads.save_fixes(
            &upload.sender,
            self.upload,
            fixes,
            self.results,
            Saving::Outcome,
        );
        tried.saved = save.await?;
        Ok(tried)
    }

    /// A child that another row of the file is about is not this row's, however alike they are.
    fn claims(&self, fixes: &Fixes) -> Vec<Claim> {
        let mut claims = self.results.claims.clone();
        let mut corrected = BTreeSet::new();
        for (name, fix) in fixes {
            let Some(loaded) = &fix.loaded else { continue };
            if fix.pending.is_none() {
                claims.extend(Claim::of(name.row, &loaded.outcome));
            } else if loaded.created() {
                corrected.extend(loaded.outcome.pen);
            }
        }
        claims.retain(|claim| !corrected.contains(&claim.pen));
        claims
    }

    /// Leaves the fix pending if its shard is down. Returns a refusal that leaves an earlier fix standing.
    async fn write(
        &self,
        writer: &mut RowWriter<'_>,
        name: &RowName,
        fix: &mut Fix,
        attempt: &Attempt,
    ) -> Result<Option<RowOutcome>, Error> {
        let Self {
            uploads, upload, ..
        } = *self;
        let (Some(editable), Some(survey)) = (self.editable(name), &upload.survey) else {
            fix.pending = None;
            return Ok(None);
        };
        let mut row = editable.corrected(&attempt.edits);
        sealed_numbers::restore(&uploads.vault, &mut row);
        let locate = |problem| survey.locate(row.sheet, row.row, problem);
        let mut plan = None;
        if let Some(loaded) = &fix.loaded {
            if loaded.writes.is_empty() {
                plan = (!upload.is_dry_run())
                    .then(|| StoredRow(row.sheet, row.row, loaded.outcome.clone()));
                fix.loaded = None;
            } else if row.record.is_none() {
                fix.pending = None;
                return Ok(Some(RowOutcome::rejected(row.problems)));
            } else if attempt.takes_back {
                let objections = uploads.objections(upload, &row, attempt.answer).await?;
                let taken_back = match objections.is_empty() {
                    true => uploads.take_back(upload, &attempt.by, loaded).await?,
                    false => Err(objections),
                };
                match taken_back {
                    Ok(warnings) => row
                        .problems
                        .extend(Vec::from_iter(warnings.into_iter().map(locate))),
                    Err(reasons) => {
                        fix.pending = None;
                        let reasons = reasons.into_iter().map(locate).collect();
                        return Ok(Some(RowOutcome::rejected(reasons)));
                    }
                }
                fix.loaded = None;
            }
        }

        let mut chunk = Parsed::new(vec![row], &uploads.vault);
        let own_record = fix.loaded.as_ref().and_then(Loaded::person);
        chunk.hints[0].answer = own_record.map(Answer::Same).or(attempt.answer);
        chunk.follow(plan.as_slice());
        let Some(written) = writer.write(attempt.chunk, chunk).await? else {
            return Ok(None);
        };

        let state = written.rows[0].record.as_ref().and_then(state_of);
        let particulars = particulars(&written.rows[0]);
        let StoredRow(_, _, outcome) = written.results(survey).0.remove(0);
        fix.pending = None;
        match state.filter(|_| outcome.outcome != Outcome::Rejected) {
            None if fix.loaded.is_some() => return Ok(Some(outcome)),
            None => fix.refuse(outcome),
            Some(state) => fix.load(Loaded {
                outcome,
                state,
                writes: Vec::from_iter(
                    (!upload.is_dry_run()).then_some((upload.id, attempt.chunk)),
                ),
                particulars,
            }),
        }
        fix.edits.clone_from(&attempt.edits);
        fix.answer = attempt.answer;
        fix.previewed = upload.is_dry_run();
        Ok(None)
    }
}
