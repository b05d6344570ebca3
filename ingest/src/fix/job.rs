//! What a running upload does about fixes: those stored for its own preview, and those that its
//! file, a corrected result workbook, brings for an earlier upload.

use std::collections::BTreeSet;
use std::time::Duration;

use panjika_model::State;
use panjika_router::Error;
use panjika_sheets::{RowAddress, Survey};
use tokio::time::sleep;

use super::Attempt;
use super::attempt::Rows;
use super::origin::{Origins, first_upload};
use super::store::Saving;
use crate::results::Written;
use crate::writer::{Parsed, Writer};
use crate::{Upload, Uploads};

const LOCK_POLL: Duration = Duration::from_millis(100);

pub(crate) struct JobFixes<'a> {
    uploads: &'a Uploads,
    upload: Upload,
    /// The rows that have a fix. They are written after the file's chunks, each as a chunk of its own.
    withheld: BTreeSet<RowAddress>,
}

impl<'a> JobFixes<'a> {
    pub(crate) async fn read(
        uploads: &'a Uploads,
        upload: &Upload,
        survey: &Survey,
    ) -> Result<Self, Error> {
        let upload = Upload {
            survey: Some(survey.clone()),
            ..upload.clone()
        };
        let fixes = uploads.fixes(upload.id, None).await?;
        Ok(Self {
            uploads,
            withheld: fixes
                .keys()
                .filter_map(|name| name.address(&upload))
                .collect(),
            upload,
        })
    }

    /// Writes one of the file's chunks. `None` if some of its rows must wait.
    pub(crate) async fn write(
        &self,
        writer: &mut Writer<'_>,
        number: i32,
        mut chunk: Parsed,
    ) -> Result<Option<Written>, Error> {
        for row in &mut chunk.rows {
            if self.withheld.contains(&(row.sheet, row.row)) {
                row.record = None;
            }
        }
        let corrects = first_upload(&self.uploads.vault, &chunk.rows);
        let mut origins = Origins::new(self.uploads, &self.upload);
        let mut write = Box::pin(origins.write(writer, number, chunk));
        let Some(corrected) = corrects.filter(|_| !self.upload.is_dry_run()) else {
            return write.await;
        };
        // Two copies of a workbook go one after the other, so that the second finds the first's children.
        let lock = format!("corrections of upload {corrected}");
        loop {
            if let Some(written) = self.uploads.shards.exclusively(&lock, &mut write).await? {
                return written;
            }
            sleep(LOCK_POLL).await;
        }
    }

    /// Writes the withheld rows, once every chunk is recorded. Returns the states that they wait for.
    pub(crate) async fn carry_out(&self) -> Result<Vec<State>, Error> {
        let Self {
            uploads, upload, ..
        } = self;
        if self.withheld.is_empty() {
            return Ok(Vec::new());
        }
        let rows = Rows {
            uploads,
            upload,
            results: &uploads.results_of(upload.id, &self.withheld).await?,
            file: &uploads.editable_rows(upload, self.withheld.clone()).await?,
        };
        let mut fixes = uploads.fixes(upload.id, None).await?;
        let chunks = uploads.take_chunks(upload.id, fixes.len()).await?;
        for (fix, chunk) in fixes.values_mut().zip(chunks) {
            let waits = !fix.set_aside && fix.fixed_in(upload.id).is_none();
            if fix.previewed && waits && fix.pending.is_none() {
                fix.pending = Some(Attempt {
                    chunk,
                    by: upload.sender.clone(),
                    edits: fix.edits.clone(),
                    // A preview runs again with another mapping, which may make the row another child's.
                    answer: fix.answer.filter(|_| !upload.is_dry_run()),
                    takes_back: false,
                });
            }
        }
        let by = &upload.sender;
        if !upload.is_dry_run() {
            let begin = uploads.save_fixes(by, upload, &mut fixes, rows.results, Saving::Outcome);
            if !begin.await? {
                return Err(overtaken());
            }
        }
        let tried = rows.attempt(&mut fixes).await?;
        if !tried.saved {
            return Err(overtaken());
        }
        Ok(tried.unreachable.into_iter().collect())
    }
}

/// The job is run again, as after any outage.
fn overtaken() -> Error {
    Error::Unavailable {
        database: panjika_router::Database::National,
        reason: "another process changed the upload's fixes".into(),
    }
}
