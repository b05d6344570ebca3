//! Asking for an upload to be undone. The undo is a job in the same queue, with no file.
//!
//! An upload has one such job. A later request runs that job again, and the shards know which of
//! its chunks are done, so no row is undone twice.

mod inventory;
mod job;
mod row_numbers;

use std::time::Duration;

use panjika_access::Entry;
use panjika_model::{Caller, Message, Problem, Scope, message};
use panjika_registry::undo::{Undoable, is_retried};
use panjika_router::{Database, Transaction};
use panjika_sheets::Kind;
use tokio::time::timeout;
use tokio_postgres::types::Json;
use uuid::Uuid;

use crate::upload::{Settings, columns};
use crate::{Error, Request, Status, Upload, Uploads};

/// How long a request waits for the shards to give a reason to refuse it. The job asks them again.
const CHECK_TIME: Duration = Duration::from_secs(3);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum UndoRun {
    Preview,
    Real,
    /// Real, and it tries the rows that an earlier run left alone as edited.
    Again,
}

/// `None` for a bank's results, which are final.
pub(crate) fn undoable(kind: Kind) -> Option<Undoable> {
    match kind {
        Kind::Students => Some(Undoable::Students),
        Kind::Schools => Some(Undoable::Schools),
        Kind::Districts => Some(Undoable::Districts),
        Kind::Teachers | Kind::Attendance | Kind::Meals => kind.topic().map(Undoable::Records),
        Kind::Payments => None,
    }
}

fn cannot_undo(message: Message) -> Error {
    Error::conflict("cannot_undo", message)
}

fn no_longer_kept() -> Error {
    let message = message!(
        undo_results_gone,
        "What this upload replaced is no longer kept, so it cannot be undone. Correct its records with another file, or one by one."
    );
    Error::Gone(Problem::error("expired", message))
}

impl Upload {
    /// Whether an undo may be asked for. The shards can still refuse it, as for a certified year.
    pub fn can_undo(&self) -> bool {
        self.undone_by.is_none() && self.ensure_undoable().is_ok()
    }

    fn ensure_undoable(&self) -> Result<Undoable, Error> {
        if self.undoes.is_some() {
            return Err(cannot_undo(message!(
                undo_of_an_undo,
                "An undo cannot be undone. To bring the rows back, send the file again."
            )));
        }
        let kind = undoable(self.kind).ok_or_else(|| {
            cannot_undo(message!(
                undo_of_payments,
                "A bank's results cannot be undone. To pay a failed payment again, retry its run."
            ))
        })?;
        if self.is_dry_run() {
            return Err(cannot_undo(message!(
                undo_of_a_preview,
                "This is a preview, which has saved nothing. To drop it, do not confirm it."
            )));
        }
        if !matches!(self.status, Status::Done | Status::Failed) {
            let message = message!(
                undo_before_the_end,
                "This upload has not finished. Undo it once it is done or has failed."
            );
            return Err(Error::conflict("not_done", message));
        }
        let kept_nothing =
            self.is_format_1() && matches!(self.kind, Kind::Schools | Kind::Districts);
        if self.expired || kept_nothing {
            return Err(no_longer_kept());
        }
        Ok(kind)
    }

    /// For what needs the file's rows, which an undo does not have.
    pub(crate) fn ensure_has_file(&self) -> Result<(), Error> {
        let Some(upload) = self.undoes else {
            return Ok(());
        };
        let message = message!(
            undo_has_no_file,
            "This is an undo, which has no file. Read its rows, or go to upload {upload}.",
            upload
        );
        Err(Error::conflict("no_file", message))
    }

    /// For what would write more in the upload's name.
    pub(crate) fn ensure_not_undone(&self) -> Result<(), Error> {
        if self.undone_by.is_none() {
            return Ok(());
        }
        let message = message!(
            upload_was_undone,
            "This upload has been undone. Send a corrected file instead."
        );
        Err(Error::conflict("undone", message))
    }
}

impl Uploads {
    /// Queues the undo of upload `id`, or its preview. Asking again gives the same job.
    pub async fn undo(&self, caller: &Caller, id: Uuid, run: UndoRun) -> Result<Upload, Error> {
        let dry_run = run == UndoRun::Preview;
        let upload = self.upload(caller.scope, id).await?;
        let kind = upload.ensure_undoable()?;
        let mut has_rows_waiting = false;
        if let Some(undo) = upload.undone_by {
            has_rows_waiting = self.has_rows_waiting(undo, run == UndoRun::Again).await?;
        } else if let Ok(checked) = timeout(CHECK_TIME, self.inventory(&upload, kind, true)).await {
            checked?;
        }
        let sender = Caller {
            scope: self.present_scope(caller, upload.sender.scope).await,
            ..caller.clone()
        };

        let mut national = self.shards.interactive(Database::National).await?;
        let national = national.transaction().await?;
        let Some(upload) = self.lock_one(&national, "id", id).await? else {
            return Err(Error::NotFound("upload"));
        };
        upload.ensure_undoable()?;
        if let Some(job) = self.lock_one(&national, "undoes", id).await? {
            let is_running = matches!(job.status, Status::Queued | Status::Running);
            let is_unfinished = job.status == Status::Failed || (has_rows_waiting && !is_running);
            let has_begun = job.status != Status::Failed || job.counts.rows() > 0;
            match (job.is_dry_run(), dry_run) {
                (true, true) if is_running => return Ok(job),
                (false, true) if has_begun => return Err(already_undone(&job)),
                (false, false) if !is_unfinished => return Ok(job),
                _ => {}
            }
            let forget = "DELETE FROM upload_results WHERE upload_id = $1";
            national.execute(forget, &[&job.id]).await?;
        }
        let job = self.queue_undo(&national, &upload, &sender, run).await?;
        let action = match dry_run {
            true => "upload.undo_preview",
            false => "upload.undo",
        };
        let entry = Entry::new(caller, action).about(id);
        self.registry.audit.record(&national, entry).await?;
        national.commit().await?;
        self.queued.notify_one();
        Ok(job)
    }

    /// An undo reaches as far as its upload did. The sender's school may have a new code by now.
    async fn present_scope(&self, caller: &Caller, scope: Scope) -> Scope {
        let area = self.registry.areas().resolve(caller.scope, scope).await;
        area.map_or(scope, |area| area.scope)
    }

    async fn lock_one(
        &self,
        national: &Transaction<'_>,
        column: &str,
        id: Uuid,
    ) -> Result<Option<Upload>, Error> {
        let lock = format!(
            "SELECT {} FROM uploads WHERE {column} = $1 FOR UPDATE",
            columns!()
        );
        let row = national.query_opt(&lock, &[&id]).await?;
        Ok(row.map(|row| self.decode(&row)).transpose()?)
    }

    /// Whether an undo left rows alone that a repeat would try.
    async fn has_rows_waiting(&self, undo: Uuid, again: bool) -> Result<bool, Error> {
        let mut from = 0;
        while let Some((chunk, rows)) = self.chunk_from(undo, from).await? {
            if rows.iter().any(|row| is_retried(&row.2, again)) {
                return Ok(true);
            }
            from = chunk + 1;
        }
        Ok(false)
    }

    async fn queue_undo(
        &self,
        national: &Transaction<'_>,
        upload: &Upload,
        sender: &Caller,
        run: UndoRun,
    ) -> Result<Upload, Error> {
        let settings = Settings {
            again: run == UndoRun::Again,
            request: Request {
                dry_run: run == UndoRun::Preview,
                answers: Default::default(),
                ..upload.request().clone()
            },
            ..upload.settings.clone()
        };
        let row = national
            .query_one(
                concat!(include_str!("queue.sql"), columns!()),
                &[
                    &upload.id,
                    &Uuid::now_v7(),
                    &Json(sender),
                    &sender.scope.to_string(),
                    &serde_json::json!(settings),
                ],
            )
            .await?;
        Ok(self.decode(&row)?)
    }
}

fn already_undone(job: &Upload) -> Error {
    let message = message!(
        undo_already_begun,
        "There is nothing to preview: the undo has been run, as upload {undo}. If it failed, or you have reopened a year since, run it again with no preview.",
        undo = job.id
    );
    Error::conflict("undone", message)
}
