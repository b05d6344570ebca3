//! The file's chunks on their way from the reader to the writer.
//!
//! Chunks commit as they go, so before a corrected row takes a record, matching must know that no
//! later row has a better right to it. When it asks, the reader runs ahead and its chunks wait here.
//! No row is read twice, and a first upload or an unchanged repeat never asks.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard};

use futures_util::future::BoxFuture;
use panjika_registry::{Hint, LaterRows, RosterRow};
use panjika_sheets::Record;
use tokio::sync::mpsc;

use crate::writer::Parsed;

/// A row waiting here takes one or two kilobytes, by how many columns it has.
const MAX_ROWS_AHEAD: usize = 150_000;

pub(crate) struct FirstPass {
    reader: tokio::sync::Mutex<mpsc::Receiver<Parsed>>,
    ahead: Mutex<VecDeque<Parsed>>,
    asked: AtomicBool,
}

impl FirstPass {
    pub(crate) fn new(reader: mpsc::Receiver<Parsed>) -> Arc<Self> {
        Arc::new(Self {
            reader: reader.into(),
            ahead: Mutex::default(),
            asked: AtomicBool::new(false),
        })
    }

    fn ahead(&self) -> MutexGuard<'_, VecDeque<Parsed>> {
        self.ahead.lock().expect("never poisoned")
    }

    /// The next chunk to write.
    pub(crate) async fn next(&self) -> Option<Parsed> {
        if !self.asked.load(Ordering::Relaxed) {
            return self.reader.lock().await.recv().await;
        }
        self.read().await;
        self.ahead().pop_front()
    }
}

impl LaterRows for FirstPass {
    fn read(&self) -> BoxFuture<'_, ()> {
        Box::pin(async {
            self.asked.store(true, Ordering::Relaxed);
            let mut reader = self.reader.lock().await;
            let mut rows: usize = self.ahead().iter().map(|chunk| chunk.rows.len()).sum();
            while rows < MAX_ROWS_AHEAD
                && let Some(chunk) = reader.recv().await
            {
                rows += chunk.rows.len();
                self.ahead().push_back(chunk);
            }
        })
    }

    fn for_each(&self, visit: &mut dyn FnMut(RosterRow<'_>)) {
        for chunk in self.ahead().iter() {
            for (row, keys) in chunk.rows.iter().zip(&chunk.keys) {
                if let Some(Record::Student(fields)) = &row.record {
                    visit(RosterRow {
                        row: row.row,
                        fields,
                        keys,
                        year: row.year,
                        hint: Hint::default(),
                    });
                }
            }
        }
    }
}
