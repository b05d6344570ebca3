//! One run of a job. While a chunk is written, a blocking thread reads the next ones, and the results
//! of the one before are recorded.

use std::collections::HashMap;
use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::Instant;

use panjika_access::Vault;
use panjika_registry::state_fields;
use panjika_router::{Database, Error};
use panjika_sheets::{Book, Layout, Options, Survey, Unreadable};
use tokio::sync::mpsc;
use tokio::time::sleep_until;
use tokio_postgres::types::Json;

use crate::first_pass::FirstPass;
use crate::fix::JobFixes;
use crate::queue::{Claim, Ending};
use crate::results::Written;
use crate::review::Mistakes;
use crate::writer::{Parsed, Writer, as_fault};
use crate::{Failure, Upload, Uploads, blocking, sealed_numbers};

/// Chunks that may wait between the reader and the writer.
const READ_AHEAD: usize = 4;

impl From<Unreadable> for Ending {
    fn from(unreadable: Unreadable) -> Self {
        Self::Failed(Failure::new(unreadable.code, unreadable.message))
    }
}

impl Uploads {
    /// Opens the stored file, the same way every time.
    pub(crate) async fn open(&self, upload: &Upload) -> Result<Result<Book, Unreadable>, Error> {
        let national = self.shards.background(Database::National).await?;
        let layouts = national.prepare_cached(include_str!("layouts.sql")).await?;
        let layouts = national
            .query(
                &layouts,
                &[
                    &upload.sender.scope.to_string(),
                    &upload.kind.as_str(),
                    &upload.created_at,
                    &upload.is_format_1(),
                ],
            )
            .await?;
        let file = self
            .stored_file(&national, upload.id, upload.file_bytes as usize)
            .await?;
        let request = &upload.settings.request;
        let state = upload
            .sender
            .scope
            .state()
            .or(request.school.map(|school| school.state()));
        let state_values = match state {
            Some(state) => {
                crate::state_values::as_of(&**national, state, Some(upload.created_at)).await?
            }
            None => Vec::new(),
        };
        let state_fields = match upload.kind.with_state_fields() {
            Some(kind) => {
                let defined =
                    state_fields::as_of(&**national, state, Some(upload.created_at)).await?;
                state_fields::in_use(&defined, kind)
            }
            None => Vec::new(),
        };
        drop(national);

        let options = Options {
            kind: upload.kind,
            scope: upload.sender.scope,
            school: request.school,
            class: request.class,
            month: request.month,
            year: request.year,
            overrules: upload.settings.overrules,
            today: upload.settings.today,
            answers: request.answers.clone(),
            remembered: layouts
                .iter()
                .map(|row| row.try_get("layout").map(|Json::<Layout>(layout)| layout))
                .collect::<Result<_, _>>()?,
            state_values,
            state_fields,
            isolate: self.isolation.clone(),
        };
        let format = upload.settings.format.unwrap_or(1);
        Ok(blocking(move || Book::open_in_format(file, options, format)).await)
    }
}

impl Claim {
    pub(crate) async fn run(&self) -> Result<Ending, Error> {
        let book = match self.uploads.open(&self.upload).await? {
            Ok(book) if book.survey().needs_mapping() => {
                return Ok(Ending::NeedsMapping(book.survey().clone()));
            }
            Ok(book) => book,
            Err(unreadable) => return Ok(unreadable.into()),
        };
        let survey = Arc::new(book.survey().clone());
        let (sender, chunks) = mpsc::channel(READ_AHEAD);
        let vault = self.uploads.vault.clone();
        let chunk_rows = self.upload.settings.chunk_rows;
        let read = blocking(move || read(book, chunk_rows, &sender, &vault));
        let mut mistakes = Mistakes::new(&self.uploads, &self.upload);
        let store = self.store(&survey, FirstPass::new(chunks), &mut mistakes);
        let mut survey = match tokio::try_join!(async { Ok(read.await) }, store)? {
            (_, Some(ending)) => return Ok(ending),
            (Err(unreadable), None) => return Ok(unreadable.into()),
            (Ok(survey), None) => survey,
        };
        survey.problems.splice(0..0, mistakes.finish().await);
        match self.uploads.carry_out_leavings(&self.upload).await {
            Ok(warning) => {
                survey.problems.extend(warning);
                Ok(Ending::Done(survey))
            }
            Err(crate::Error::Store(Error::Unavailable {
                database: Database::Shard(state),
                ..
            })) => Ok(Ending::Postponed(vec![state])),
            Err(error) => Err(as_fault(error)),
        }
    }

    /// Writes and records the chunks. It gives an ending if the run must stop short.
    async fn store(
        &self,
        survey: &Arc<Survey>,
        chunks: Arc<FirstPass>,
        mistakes: &mut Mistakes<'_>,
    ) -> Result<Option<Ending>, Error> {
        let mut next = chunks.next().await;
        if let Some(first) = &next
            && let Some(ending) = self.ask_year(survey, &first.rows).await?
        {
            return Ok(Some(ending));
        }
        if !self.start(survey).await? {
            return Ok(Some(Ending::Postponed(Vec::new())));
        }
        let stored = self.stored_chunks().await?;
        let fixes = JobFixes::read(&self.uploads, &self.upload, survey).await?;
        let mut writer = Writer::new(&self.uploads, &self.upload);
        if next
            .as_ref()
            .is_some_and(|first| first.rows.len() == self.upload.settings.chunk_rows)
        {
            writer.later_rows = Some(chunks.clone());
        }
        let (written, unrecorded) = mpsc::channel::<Written>(1);
        let write = async {
            // Moved in, so that the channel closes when the writing ends.
            let written = written;
            let mut number = 0;
            let mut resume_at = None;
            while let Some(mut chunk) = next {
                if let Some(resume_at) = resume_at {
                    sleep_until(tokio::time::Instant::from_std(resume_at)).await;
                }
                let began = Instant::now();
                let stored = stored.get(&number);
                if stored == Some(&Stored::Plan) {
                    chunk.follow(&self.uploads.planned_chunk(self.upload.id, number).await?);
                }
                if stored == Some(&Stored::Results) {
                    mistakes.note(&writer.skip(number, chunk.rows).await?);
                } else if let Some(chunk) = fixes.write(&mut writer, number, chunk).await? {
                    mistakes.note(&chunk);
                    if written.send(chunk).await.is_err() {
                        break;
                    }
                }
                resume_at = self
                    .uploads
                    .throttle
                    .next_chunk_at(began.elapsed(), Instant::now());
                number += 1;
                next = chunks.next().await;
            }
            Ok::<_, Error>(())
        };
        let record = async {
            let mut unrecorded = unrecorded;
            while let Some(chunk) = unrecorded.recv().await {
                chunk.record(self, survey.clone()).await?;
            }
            Ok(())
        };
        // What was written before a fault is still recorded.
        let (written, recorded) = tokio::join!(write, record);
        written.and(recorded)?;
        let mut waiting = writer.unreachable();
        if waiting.is_empty() {
            waiting = fixes.carry_out().await?;
        }
        Ok((!waiting.is_empty()).then_some(Ending::Postponed(waiting)))
    }

    /// What `national` has of each chunk, by number.
    pub(crate) async fn stored_chunks(&self) -> Result<HashMap<i32, Stored>, Error> {
        if !self.upload.begun && self.upload.counts.rows() == 0 {
            return Ok(HashMap::new());
        }
        let national = self.uploads.shards.background(Database::National).await?;
        let read = "SELECT chunk, planned FROM upload_results WHERE upload_id = $1";
        let rows = national.query(read, &[&self.upload.id]).await?;
        let decode = |row: &tokio_postgres::Row| {
            let planned: bool = row.try_get("planned")?;
            let stored = if planned {
                Stored::Plan
            } else {
                Stored::Results
            };
            Ok((row.try_get("chunk")?, stored))
        };
        rows.iter().map(decode).collect()
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Stored {
    /// The results of the preview that was confirmed.
    Plan,
    Results,
}

/// Stops early when the writer has gone.
fn read(
    book: Book,
    chunk_rows: usize,
    sender: &mpsc::Sender<Parsed>,
    vault: &Vault,
) -> Result<Survey, Unreadable> {
    let mut rows = Vec::new();
    let survey = book.rows(|mut row| {
        sealed_numbers::restore(vault, &mut row);
        rows.push(row);
        if rows.len() == chunk_rows {
            let full = std::mem::replace(&mut rows, Vec::with_capacity(chunk_rows));
            if sender.blocking_send(Parsed::new(full, vault)).is_err() {
                return ControlFlow::Break(());
            }
        }
        ControlFlow::Continue(())
    })?;
    if !rows.is_empty() {
        let _ = sender.blocking_send(Parsed::new(rows, vault));
    }
    Ok(survey)
}
