//! Taking back what one row of an upload wrote, so that it can be written another way.

use panjika_access::Entry;
use panjika_model::{Outcome, Pen, Problem, RowOutcome, message};
use uuid::Uuid;

use crate::undo::{Undo, Undoable};
use crate::{Begin, Chunk, Ending, Error, Writing, commit, rollback};

/// Whether an outcome changed the record. A chunk that is not a student's has only one row.
fn wrote(row: &RowOutcome, pen: Option<Pen>) -> bool {
    matches!(row.outcome, Outcome::Created | Outcome::Updated) && (pen.is_none() || row.pen == pen)
}

fn no_longer_kept() -> Problem {
    let message = message!(
        earlier_fix_not_kept,
        "What the earlier fix replaced is no longer kept, so it cannot be taken back. Correct the record itself."
    );
    Problem::error("cannot_undo", message)
}

impl Undo<'_> {
    /// Undoes all of a row's `writes` or none. Each is an upload and a chunk of it, oldest first.
    /// `chunk` says who asks, for which upload. Returns the warnings, or the reasons for refusing.
    ///
    /// The stored outcomes become refusals, so neither a repeat nor an undo finds anything to do.
    pub async fn take_back(
        self,
        chunk: Chunk<'_>,
        kind: Undoable,
        writes: &[(Uuid, i32)],
        pen: Option<Pen>,
    ) -> Result<Result<Vec<Problem>, Vec<Problem>>, Error> {
        self.write(Begin::interactive(chunk.state), |transaction| {
            Box::pin(async move {
                let work = self.take_back_writes(&transaction, chunk, kind, writes, pen);
                work.await
            })
        })
        .await
    }

    async fn take_back_writes(
        self,
        transaction: &Writing<'_, '_>,
        chunk: Chunk<'_>,
        kind: Undoable,
        writes: &[(Uuid, i32)],
        pen: Option<Pen>,
    ) -> Result<Ending<Result<Vec<Problem>, Vec<Problem>>>, Error> {
        let lock = "SELECT FROM upload_chunks WHERE upload_id = $1 AND chunk = $2 FOR UPDATE";
        let store =
            "UPDATE upload_chunks SET results_sealed = $3 WHERE upload_id = $1 AND chunk = $2";
        let mut warnings = Vec::new();
        let mut taken = Vec::new();
        for &(upload, number) in writes.iter().rev() {
            let written = Chunk {
                upload,
                number,
                ..chunk
            };
            transaction.execute(lock, &[&upload, &number]).await?;
            let Some(mut rows) = written.stored_outcomes(transaction).await? else {
                return rollback(Err(vec![no_longer_kept()]));
            };
            let Some(row) = rows.iter_mut().rfind(|row| wrote(row, pen)) else {
                continue;
            };
            let row = [std::mem::replace(row, RowOutcome::rejected(Vec::new()))];
            let mut undone = self.rows(transaction, chunk, kind, upload, &row).await?;
            if chunk.register_schools && kind == Undoable::Students {
                self.schools()
                    .undo_registration(transaction, upload, &row, &mut undone)
                    .await?;
            }
            let undone = undone.remove(0);
            if undone.outcome == Outcome::Rejected {
                return rollback(Err(undone.problems));
            }
            warnings.extend(undone.problems);
            let sealed = self.vault.seal_json(&written.sealing_context(), &rows);
            transaction
                .execute(store, &[&upload, &number, &sealed])
                .await?;
            taken.push(format!("{upload} chunk {number}"));
        }
        if taken.is_empty() {
            return rollback(Ok(warnings));
        }
        let entry = Entry::new(chunk.caller, "upload.take_back").about(taken.join(", "));
        commit(entry.of(pen), Ok(warnings))
    }
}
