//! An upload's file at rest: in pieces, each encrypted and bound to its position in the file.

use std::pin::pin;

use futures_util::TryStreamExt;
use panjika_router::{Client, Error, Transaction};
use uuid::Uuid;

use crate::Uploads;
use crate::upload::seal_context;

const PIECE_BYTES: usize = 512 * 1024;

fn piece_context(id: Uuid, piece: i32, file_bytes: usize) -> String {
    seal_context(format_args!("piece {piece} of {file_bytes} bytes"), id)
}

impl Uploads {
    pub(crate) async fn store_file(
        &self,
        national: &Transaction<'_>,
        id: Uuid,
        file: &[u8],
    ) -> Result<(), Error> {
        let store = national
            .prepare_cached("INSERT INTO upload_files VALUES ($1, $2, $3)")
            .await?;
        for (piece, bytes) in (0..).zip(file.chunks(PIECE_BYTES)) {
            let sealed = self
                .vault
                .seal(&piece_context(id, piece, file.len()), bytes);
            national.execute(&store, &[&id, &piece, &sealed]).await?;
        }
        Ok(())
    }

    pub(crate) async fn stored_file(
        &self,
        national: &Client,
        id: Uuid,
        file_bytes: usize,
    ) -> Result<Vec<u8>, Error> {
        let read = national
            .prepare_cached(
                "SELECT piece_sealed FROM upload_files WHERE upload_id = $1 ORDER BY piece",
            )
            .await?;
        let mut rows = pin!(national.query_raw(&read, [id]).await?);
        let mut file = Vec::with_capacity(file_bytes);
        while let Some(row) = rows.try_next().await? {
            let piece = (file.len() / PIECE_BYTES) as i32;
            file.extend_from_slice(&self.vault.open(
                &piece_context(id, piece, file_bytes),
                row.try_get("piece_sealed")?,
            )?);
        }
        if file.len() == file_bytes {
            Ok(file)
        } else {
            Err(Error::Corrupt(format!(
                "the file of upload {id} is incomplete"
            )))
        }
    }
}
