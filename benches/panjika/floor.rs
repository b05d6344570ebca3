//! The least that an upload could take: calamine's read, plus one binary COPY into a twin of `students`.
//!
//! The twin has the same indexes. It gets every upload's rows in the same order, so it is as full
//! before each COPY as `students` was before the upload.

use std::io::Cursor;
use std::pin::pin;

use bytes::Bytes;
use calamine::{Reader, Xlsx};
use futures_util::{SinkExt, TryStreamExt};
use serde_json::Value;

use crate::harness::Site;
use crate::timed;
use crate::uttar_pradesh::count;

const TWIN: &str = "floor_students";

pub(crate) struct Floor<'a> {
    site: &'a Site,
    shard: tokio_postgres::Client,
}

impl<'a> Floor<'a> {
    /// For a shard that is still empty.
    pub(crate) async fn new(site: &'a Site) -> Self {
        let shard = site.database("UP").await;
        let create = format!(
            "DROP TABLE IF EXISTS {TWIN}; CREATE TABLE {TWIN} (LIKE students INCLUDING ALL)"
        );
        shard.batch_execute(&create).await.unwrap();
        Self { site, shard }
    }

    /// Finishes what earlier work left to do, so that neither side's time includes the other's.
    pub(crate) async fn rest(&self) {
        self.site.settle().await;
        let vacuum = format!("VACUUM ANALYZE students, {TWIN}");
        for statement in [vacuum.as_str(), "CHECKPOINT"] {
            self.shard.batch_execute(statement).await.unwrap();
        }
    }

    /// Gives the twin the rows that an upload created, and returns the seconds of that COPY alone.
    pub(crate) async fn copy(&self, upload: &Value) -> f64 {
        let stored = format!(
            "COPY (SELECT * FROM students WHERE upload_id = '{}' ORDER BY ctid) TO STDOUT BINARY",
            upload["id"].as_str().unwrap()
        );
        let stored = self.shard.copy_out(&stored).await.unwrap();
        let stored: Vec<Bytes> = stored.try_collect().await.unwrap();
        let stored = Bytes::from(stored.concat());
        let copy = format!("COPY {TWIN} FROM STDIN BINARY");
        let (seconds, copied) = timed(async {
            let mut sink = pin!(self.shard.copy_in(&copy).await.unwrap());
            for piece in stored.chunks(64 * 1024) {
                sink.feed(stored.slice_ref(piece)).await.unwrap();
            }
            sink.finish().await.unwrap()
        })
        .await;
        assert_eq!(copied as usize, count(upload, "created"));
        seconds
    }

    /// The seconds of reading the upload's file, and of the COPY.
    pub(crate) async fn measure(&self, file: &[u8], upload: &Value) -> [f64; 2] {
        self.rest().await;
        let (read, cells) = timed(async { read_cells(file) }).await;
        assert!(cells > count(upload, "rows") * 12);
        [read, self.copy(upload).await]
    }
}

fn read_cells(file: &[u8]) -> usize {
    let mut workbook = Xlsx::new(Cursor::new(file)).unwrap();
    let name = workbook.sheet_names().remove(0);
    let mut cells = workbook.worksheet_cells_reader(&name).unwrap();
    std::iter::from_fn(|| cells.next_cell().unwrap().map(std::hint::black_box)).count()
}
