//! Undoing an upload on one shard. Each of its transactions stored its outcomes, with what each
//! row replaced, and one transaction takes each of them back.

mod stored;

use std::collections::HashSet;

use panjika_model::{FieldChange, Outcome, Pen, Problem, RowOutcome, Topic, message};
use uuid::Uuid;

use crate::{Begin, Chunk, Ending, Error, Registry, Writing, handle, rollback};

handle!(
    /// Taking uploads back.
    Undo
);

impl Registry {
    pub fn undo(&self) -> Undo<'_> {
        Undo(self)
    }
}

/// What an upload wrote.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Undoable {
    Students,
    Schools,
    Districts,
    Records(Topic),
}

/// One chunk of an upload, to be undone.
#[derive(Clone, Copy)]
pub struct ChunkToUndo<'a> {
    pub kind: Undoable,
    pub upload: Uuid,
    /// The outcomes that the chunk stored.
    pub rows: &'a [RowOutcome],
    /// For a preview: the rows of newer chunks that wrote the same records, newest chunk first. The
    /// real undo would have taken them back by now.
    pub newer: &'a [Vec<RowOutcome>],
    /// See [`is_retried`].
    pub again: bool,
}

/// Whether a repeat tries a row that was left alone. A certified year may have been reopened. An edit
/// may have been undone, but only a person who asks `again` knows that no later file relies on the record.
pub fn is_retried(row: &RowOutcome, again: bool) -> bool {
    let may_have_passed =
        |it: &Problem| it.code == "year_certified" || (again && it.code == "edited_since");
    row.outcome == Outcome::Rejected && row.problems.iter().any(may_have_passed)
}

/// For a row of the first release, which did not keep what a row replaced.
pub(crate) fn nothing_kept() -> RowOutcome {
    let message = message!(
        undo_row_kept_nothing,
        "What this row replaced was not kept, so it stays as it is. Correct the record by hand."
    );
    RowOutcome::rejected(vec![Problem::error("cannot_undo", message)])
}

/// The outcome of a row whose record is taken out of the register.
pub(crate) fn removed() -> RowOutcome {
    let change = FieldChange {
        field: "status".into(),
        from: "active".into(),
        to: "archived".into(),
    };
    RowOutcome {
        changes: vec![change],
        ..RowOutcome::new(Outcome::Updated)
    }
}

impl Undo<'_> {
    /// Gives an outcome for each row. `chunk` is the undo's own, and has the number of the one that
    /// it undoes. A state's chunks go newest first. A repeat tries only the rows that [`is_retried`] names.
    pub async fn chunk(
        self,
        chunk: Chunk<'_>,
        target: ChunkToUndo<'_>,
    ) -> Result<Vec<RowOutcome>, Error> {
        self.write(Begin::background(chunk.state), |transaction| {
            Box::pin(async move {
                if chunk.dry_run {
                    self.preview(&transaction, chunk, target).await
                } else {
                    self.apply(&transaction, chunk, target).await
                }
            })
        })
        .await
    }

    async fn preview(
        self,
        transaction: &Writing<'_, '_>,
        chunk: Chunk<'_>,
        target: ChunkToUndo<'_>,
    ) -> Result<Ending<Vec<RowOutcome>>, Error> {
        let written = Chunk {
            dry_run: false,
            ..chunk
        };
        let ChunkToUndo { kind, upload, .. } = target;
        for rows in target.newer {
            self.rows(transaction, written, kind, upload, rows).await?;
        }
        let outcomes = self.rows(transaction, chunk, kind, upload, target.rows);
        rollback(outcomes.await?)
    }

    async fn apply(
        self,
        transaction: &Writing<'_, '_>,
        chunk: Chunk<'_>,
        target: ChunkToUndo<'_>,
    ) -> Result<Ending<Vec<RowOutcome>>, Error> {
        let ChunkToUndo {
            kind, upload, rows, ..
        } = target;
        // A process that has lost its lease may still be at work on this chunk.
        let lock = "SELECT pg_advisory_xact_lock(hashtext('undo ' || $1::uuid))";
        transaction.execute(lock, &[&upload]).await?;
        let Some(mut outcomes) = chunk.stored_outcomes(transaction).await? else {
            let mut outcomes = self.rows(transaction, chunk, kind, upload, rows).await?;
            if chunk.register_schools && kind == Undoable::Students {
                self.schools()
                    .undo_registration(transaction, upload, rows, &mut outcomes)
                    .await?;
            }
            return chunk.finish(transaction, outcomes).await;
        };

        // A child's rows are undone together, and only the first has the outcome.
        let left_alone = outcomes.iter().filter(|row| is_retried(row, target.again));
        let pens: HashSet<Pen> = left_alone.filter_map(|row| row.pen).collect();
        let (waiting, slots): (Vec<RowOutcome>, Vec<&mut RowOutcome>) = rows
            .iter()
            .zip(&mut outcomes)
            .filter(|(row, outcome)| {
                is_retried(outcome, target.again) || row.pen.is_some_and(|pen| pens.contains(&pen))
            })
            .map(|(row, outcome)| (row.clone(), outcome))
            .unzip();
        if waiting.is_empty() {
            return rollback(outcomes);
        }
        let retried = self
            .rows(transaction, chunk, kind, upload, &waiting)
            .await?;
        for (slot, outcome) in slots.into_iter().zip(retried) {
            *slot = outcome;
        }
        let forget = "DELETE FROM upload_chunks WHERE upload_id = $1 AND chunk = $2";
        transaction
            .execute(forget, &[&chunk.upload, &chunk.number])
            .await?;
        chunk.finish(transaction, outcomes).await
    }

    /// Takes back rows of one chunk of `upload`, and gives an outcome for each.
    pub(crate) async fn rows(
        self,
        transaction: &Writing<'_, '_>,
        chunk: Chunk<'_>,
        kind: Undoable,
        upload: Uuid,
        rows: &[RowOutcome],
    ) -> Result<Vec<RowOutcome>, Error> {
        match kind {
            Undoable::Students => {
                self.students()
                    .undo_rows(transaction, chunk, upload, rows)
                    .await
            }
            Undoable::Schools => {
                self.schools()
                    .undo_rows(transaction, chunk, upload, rows)
                    .await
            }
            Undoable::Districts => self.areas().undo_districts(transaction, chunk, rows).await,
            Undoable::Records(topic) => {
                let kind = self.kinds.iter().find(|kind| kind.topic() == topic);
                let kind = kind.ok_or(Error::NotFound("kind of row"))?;
                kind.undo(transaction, chunk.stamp(), upload, rows).await
            }
        }
    }
}
