//! Which row of the file an outcome came from. A shard keeps no row numbers, so they are found by
//! the record, in the upload's results.

use std::collections::HashMap;

use panjika_model::{Pen, RowOutcome};
use uuid::Uuid;

use crate::results::StoredRow;
use crate::{Error, Uploads};

/// For what is no row of the file, such as an absent child's leaving. No sheet has this index.
const NO_ROW: (usize, u32) = (usize::MAX, 0);

#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) enum RecordId {
    Student(Pen),
    Other(String),
}

impl RecordId {
    pub(super) fn of(row: &RowOutcome) -> Option<Self> {
        let other = || row.id.clone().map(Self::Other);
        row.pen.map(Self::Student).or_else(other)
    }
}

struct Source {
    chunk: i32,
    sheet: usize,
    row: u32,
    is_taken: bool,
}

pub(super) struct RowNumbers(HashMap<RecordId, Vec<Source>>);

impl RowNumbers {
    pub(super) async fn read(uploads: &Uploads, upload: Uuid) -> Result<Self, Error> {
        let mut sources = HashMap::<_, Vec<_>>::new();
        let mut from = 0;
        while let Some((chunk, rows)) = uploads.chunk_from(upload, from).await? {
            for StoredRow(sheet, row, outcome) in rows {
                if let Some(record) = RecordId::of(&outcome) {
                    let of_record = sources.entry(record);
                    of_record
                        .or_insert_with(|| Vec::with_capacity(1))
                        .push(Source {
                            chunk,
                            sheet,
                            row,
                            is_taken: false,
                        });
                }
            }
            from = chunk + 1;
        }
        Ok(Self(sources))
    }

    /// The sheet and the row. Ask for a chunk's outcomes in their order, as a record may have several.
    pub(super) fn take(&mut self, chunk: i32, outcome: &RowOutcome) -> (usize, u32) {
        let Some(sources) = RecordId::of(outcome).and_then(|id| self.0.get_mut(&id)) else {
            return NO_ROW;
        };
        let is_next = |source: &&mut Source| source.chunk == chunk && !source.is_taken;
        if let Some(source) = sources.iter_mut().find(is_next) {
            source.is_taken = true;
            return (source.sheet, source.row);
        }
        // A fix is a chunk of its own on the shard, and takes the place of its row in the results.
        sources.last().map_or(NO_ROW, |last| (last.sheet, last.row))
    }
}
