//! Reads a stored file again beside its results, which keep no copy of a row's values.

use std::ops::ControlFlow;

use panjika_model::Problem;
use panjika_sheets::{Row, Unreadable};
use tokio::sync::mpsc;

use crate::writer::Writer;
use crate::{Error, Upload, Uploads, blocking, sealed_numbers};

const BATCH_ROWS: usize = 500;

enum Read {
    Rows(Vec<Row>),
    End(Result<(), Unreadable>),
}

/// The reading stops when this is dropped.
pub(crate) struct FileRows<'a> {
    /// Knows the present codes of recoded schools. `None` leaves the codes as the file has them.
    aliases: Option<Writer<'a>>,
    batches: mpsc::Receiver<Read>,
    batch: std::iter::Peekable<std::vec::IntoIter<Row>>,
    has_ended: bool,
}

fn refuse(Unreadable { code, message }: Unreadable) -> Error {
    Error::Conflict(Problem::error(code, message))
}

impl<'a> FileRows<'a> {
    pub(crate) async fn open(uploads: &Uploads, upload: &Upload) -> Result<Self, Error> {
        let permit = uploads.workbooks.clone().acquire_owned().await;
        let book = uploads.open(upload).await?.map_err(refuse)?;
        let edits = uploads.edits(upload).await?;
        let vault = uploads.vault.clone();
        let (sender, batches) = mpsc::channel(2);
        tokio::spawn(blocking(move || {
            let _permit = permit;
            let mut rows = Vec::new();
            let read = book.edited_rows(&edits, |mut row| {
                sealed_numbers::restore(&vault, &mut row);
                rows.push(row);
                if rows.len() == BATCH_ROWS
                    && (sender.blocking_send(Read::Rows(std::mem::take(&mut rows)))).is_err()
                {
                    return ControlFlow::Break(());
                }
                ControlFlow::Continue(())
            });
            let _ = sender.blocking_send(Read::Rows(rows));
            let _ = sender.blocking_send(Read::End(read.map(drop)));
        }));
        Ok(Self {
            aliases: None,
            batches,
            batch: Vec::new().into_iter().peekable(),
            has_ended: false,
        })
    }

    pub(crate) fn with_present_codes(mut self, uploads: &'a Uploads, upload: &'a Upload) -> Self {
        self.aliases = Some(Writer::new(uploads, upload));
        self
    }

    pub(crate) async fn next(&mut self) -> Result<Option<Row>, Error> {
        self.fill().await?;
        Ok(self.batch.next())
    }

    /// The row with this sheet and number, if the file has it. Ask in the file's order.
    pub(crate) async fn seek(&mut self, sheet: usize, row: u32) -> Result<Option<Row>, Error> {
        let order = |read: &Row| (read.sheet, read.row).cmp(&(sheet, row));
        loop {
            self.fill().await?;
            if self.batch.next_if(|read| order(read).is_lt()).is_none() {
                return Ok(self.batch.next_if(|read| order(read).is_eq()));
            }
        }
    }

    /// Leaves the batch empty only at the end of the file.
    async fn fill(&mut self) -> Result<(), Error> {
        while self.batch.peek().is_none() && !self.has_ended {
            match self.batches.recv().await {
                Some(Read::Rows(mut rows)) => {
                    if let Some(aliases) = &mut self.aliases {
                        aliases.follow_aliases(&mut rows).await?;
                    }
                    self.batch = rows.into_iter().peekable();
                }
                Some(Read::End(read)) => {
                    read.map_err(refuse)?;
                    self.has_ended = true;
                }
                None => {
                    let fault = "the reader of an upload's file stopped early";
                    return Err(panjika_router::Error::Corrupt(fault.into()).into());
                }
            }
        }
        Ok(())
    }
}
