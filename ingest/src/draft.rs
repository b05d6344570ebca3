//! A file that arrives in pieces, so that a dropped link costs one piece and not the whole file.

use panjika_model::{Caller, Problem, message};
use panjika_router::{Database, Transaction};
use panjika_sheets::MAX_FILE_BYTES;
use uuid::Uuid;

use crate::upload::columns;
use crate::{Error, Upload, Uploads};

/// The bytes that one sender may have in drafts.
const MAX_BYTES_PER_SENDER: i64 = 4 * MAX_FILE_BYTES as i64;

pub(crate) fn owner(caller: &Caller) -> String {
    format!("{} {}", caller.scope, caller.name)
}

fn seal_context(owner: &str, draft: Uuid, start: i32) -> String {
    format!("draft {owner} {draft} {start}")
}

impl Uploads {
    /// Adds a piece if it starts where the draft ends. Either way, returns where the draft now ends.
    pub async fn add_piece(
        &self,
        caller: &Caller,
        draft: Uuid,
        start: u32,
        piece: &[u8],
    ) -> Result<u32, Error> {
        let owner = owner(caller);
        let mut national = self.shards.interactive(Database::National).await?;
        let transaction = national.transaction().await?;
        transaction
            .execute("SELECT pg_advisory_xact_lock(hashtext($1))", &[&owner])
            .await?;
        let held = "SELECT coalesce(sum(length) FILTER (WHERE draft = $2), 0) AS draft_bytes,
                           coalesce(sum(length), 0) AS owner_bytes,
                           (SELECT file_bytes FROM uploads WHERE draft = $1 || ' ' || $2::uuid) AS uploaded_bytes
                    FROM draft_pieces WHERE owner = $1";
        let held = transaction.query_one(held, &[&owner, &draft]).await?;
        let end: i64 = held.try_get("draft_bytes")?;
        let all: i64 = held.try_get("owner_bytes")?;
        if let Some(whole) = held.try_get::<_, Option<i32>>("uploaded_bytes")? {
            return Ok(whole as u32);
        }
        let length = piece.len() as i64;
        if end != i64::from(start) || length == 0 {
            return Ok(end as u32);
        }
        if end + length > MAX_FILE_BYTES as i64 {
            return Err(Error::invalid(
                "too_large",
                "file",
                message!(
                    draft_too_large,
                    "The file is over 50 MB. Split it, or save it as xlsx, which is smaller."
                ),
            ));
        }
        if all + length > MAX_BYTES_PER_SENDER {
            return Err(Error::Busy(message!(
                too_many_drafts,
                "You have 200 MB of unfinished uploads. Finish one, or wait for them to expire."
            )));
        }
        let sealed = self
            .vault
            .seal(&seal_context(&owner, draft, end as i32), piece);
        let add = "INSERT INTO draft_pieces VALUES ($1, $2, $3, $4, $5)";
        transaction
            .execute(
                add,
                &[&owner, &draft, &(end as i32), &(length as i32), &sealed],
            )
            .await?;
        transaction.commit().await?;
        Ok((end + length) as u32)
    }

    /// The upload that a draft has become, if it has.
    pub async fn upload_from_draft(
        &self,
        caller: &Caller,
        draft: Uuid,
    ) -> Result<Option<Upload>, Error> {
        let read = concat!("SELECT ", columns!(), " FROM uploads WHERE draft = $1");
        let national = self.shards.interactive(Database::National).await?;
        let row = national
            .query_opt(read, &[&format!("{} {draft}", owner(caller))])
            .await?;
        Ok(row.map(|row| self.decode(&row)).transpose()?)
    }

    pub async fn draft_file(&self, caller: &Caller, draft: Uuid) -> Result<Vec<u8>, Error> {
        let owner = owner(caller);
        let national = self.shards.background(Database::National).await?;
        let read = "SELECT start, piece_sealed FROM draft_pieces WHERE owner = $1 AND draft = $2 ORDER BY start";
        let mut file = Vec::new();
        for row in national.query(read, &[&owner, &draft]).await? {
            let piece = self.vault.open(
                &seal_context(&owner, draft, file.len() as i32),
                row.try_get("piece_sealed")?,
            );
            file.extend(piece.map_err(panjika_router::Error::from)?);
        }
        let gone = Problem::error(
            "empty_file",
            message!(
                draft_is_empty,
                "Nothing has been sent under this draft, or it has expired. Send the file again."
            ),
        );
        if file.is_empty() {
            Err(Error::Invalid(vec![gone.on("draft")]))
        } else {
            Ok(file)
        }
    }
}

/// Ties a new upload to its draft, whose pieces it replaces.
pub(crate) async fn close(
    national: &Transaction<'_>,
    caller: &Caller,
    draft: Uuid,
    upload: Uuid,
) -> Result<(), Error> {
    let close = "WITH pieces AS (DELETE FROM draft_pieces WHERE owner = $1 AND draft = $2)
                 UPDATE uploads SET draft = $1 || ' ' || $2::uuid WHERE id = $3";
    national
        .execute(close, &[&owner(caller), &draft, &upload])
        .await?;
    Ok(())
}
