//! A binary `COPY` that sends large pieces.
//!
//! The driver's own writer hands every 4 KB to the connection's task and waits for it, which leaves
//! Postgres idle between pieces. Only the framing is done here; the driver encodes the values.

use std::pin::Pin;

use bytes::{BufMut, Bytes, BytesMut};
use futures_util::SinkExt;
use tokio_postgres::CopyInSink;
use tokio_postgres::types::{IsNull, ToSql, Type};

use crate::{Error, Transaction};

/// Pieces start small, so that Postgres starts early, and double up to the maximum.
const FIRST_PIECE_BYTES: usize = 16 * 1024;
const MAX_PIECE_BYTES: usize = 256 * 1024;
/// The format's signature, no flags, and no extension.
const HEADER: &[u8] = b"PGCOPY\n\xff\r\n\0\0\0\0\0\0\0\0\0";

/// Dropping it unfinished fails the `COPY`.
pub struct BulkCopy<'a> {
    sink: Pin<Box<CopyInSink<Bytes>>>,
    types: &'a [Type],
    piece: BytesMut,
    full_at: usize,
}

impl<'a> BulkCopy<'a> {
    /// `statement` is a `COPY … FROM STDIN BINARY` of columns with these `types`.
    pub async fn start(
        transaction: &Transaction<'_>,
        statement: &str,
        types: &'a [Type],
    ) -> Result<Self, Error> {
        let statement = transaction.prepare_cached(statement).await?;
        Ok(Self {
            sink: Box::pin(transaction.copy_in(&statement).await?),
            types,
            piece: HEADER.into(),
            full_at: FIRST_PIECE_BYTES,
        })
    }

    pub async fn write(&mut self, row: &[&(dyn ToSql + Sync)]) -> Result<(), Error> {
        assert_eq!(row.len(), self.types.len(), "a value for each column");
        self.piece.put_i16(row.len() as i16);
        for (value, kind) in row.iter().zip(self.types) {
            self.piece.put_i32(-1);
            let start = self.piece.len();
            let encoded = value.to_sql_checked(kind, &mut self.piece);
            if let IsNull::No = encoded.map_err(|error| Error::Corrupt(error.to_string()))? {
                let length = (self.piece.len() - start) as i32;
                self.piece[start - 4..start].copy_from_slice(&length.to_be_bytes());
            }
        }
        if self.piece.len() >= self.full_at {
            self.full_at = MAX_PIECE_BYTES.min(self.full_at * 2);
            let next = BytesMut::with_capacity(self.full_at + 4096);
            let full = std::mem::replace(&mut self.piece, next);
            self.sink.send(full.freeze()).await?;
        }
        Ok(())
    }

    /// Sends the rows that wait, so that Postgres can work on them before the `COPY` is finished.
    pub async fn flush(&mut self) -> Result<(), Error> {
        Ok(self.sink.send(self.piece.split().freeze()).await?)
    }

    pub async fn finish(mut self) -> Result<(), Error> {
        self.piece.put_i16(-1);
        self.sink.send(self.piece.freeze()).await?;
        self.sink.as_mut().finish().await?;
        Ok(())
    }
}
