//! Sending rows through `Students::load`, as an upload's writer does.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

use futures_util::future::BoxFuture;
use panjika_access::{KeyFile, Vault};
use panjika_model::{Caller, Class, RowOutcome, StudentFields, Year};
use panjika_registry::{Chunk, Hint, LaterRows, Progress, Registry, RosterRow, RowKeys};
use uuid::Uuid;

use crate::setup::SCHOOL;

#[derive(Clone)]
pub(super) struct Row {
    pub(super) fields: StudentFields,
    pub(super) year: Option<Year>,
    pub(super) hint: Hint,
}

impl Row {
    pub(super) fn of(fields: StudentFields, school: &str) -> Self {
        Self {
            fields: StudentFields {
                school_udise_code: school.parse().ok(),
                ..fields
            },
            year: None,
            hint: Hint::default(),
        }
    }
}

/// `name|born|father|class|state's id|school|year`
pub(super) fn row(text: &str) -> Row {
    let cell = |index| text.split('|').nth(index).filter(|cell| !cell.is_empty());
    let fields = StudentFields {
        full_name: cell(0).map(Into::into),
        date_of_birth: cell(1).map(|date| date.parse().unwrap()),
        father_name: cell(2).map(Into::into),
        current_class: Class::try_from(cell(3).map_or(6, |class| class.parse::<i64>().unwrap()))
            .ok(),
        state_student_id: cell(4).map(Into::into),
        gender: "F".parse().ok(),
        ..StudentFields::default()
    };
    Row {
        year: cell(6).map(|year| year.parse().unwrap()),
        ..Row::of(fields, cell(5).unwrap_or(SCHOOL))
    }
}

struct File {
    rows: Vec<(Row, RowKeys)>,
    /// Where the present chunk ends.
    end: AtomicUsize,
    read_ahead: AtomicBool,
}

impl File {
    fn row(&self, index: usize) -> RosterRow<'_> {
        let (row, keys) = &self.rows[index];
        RosterRow {
            row: index as u32 + 2,
            fields: &row.fields,
            keys,
            year: row.year,
            hint: row.hint,
        }
    }
}

impl LaterRows for File {
    fn read(&self) -> BoxFuture<'_, ()> {
        Box::pin(async { self.read_ahead.store(true, Relaxed) })
    }

    fn for_each(&self, visit: &mut dyn FnMut(RosterRow<'_>)) {
        (self.end.load(Relaxed)..self.rows.len()).for_each(|index| visit(self.row(index)));
    }
}

pub(super) struct Sent {
    pub(super) outcomes: Vec<RowOutcome>,
    /// Whether matching asked for the later rows.
    pub(super) read_ahead: bool,
}

/// The rows have no Aadhaar numbers, whose keys would need the registry's own vault.
pub(super) async fn send(
    registry: &Registry,
    rows: &[Row],
    chunk_rows: usize,
    dry_run: bool,
) -> Sent {
    send_with_pauses(registry, rows, chunk_rows, dry_run, async |_| ()).await
}

/// `pause` is called before each chunk, with its number.
pub(super) async fn send_with_pauses(
    registry: &Registry,
    rows: &[Row],
    chunk_rows: usize,
    dry_run: bool,
    pause: impl AsyncFn(i32),
) -> Sent {
    let vault = Vault::new(&KeyFile::generate(true).unwrap()).unwrap();
    let keyed = rows
        .iter()
        .map(|row| (row.clone(), RowKeys::of(&row.fields, &vault)));
    let file = Arc::new(File {
        rows: keyed.collect(),
        end: AtomicUsize::new(0),
        read_ahead: AtomicBool::new(false),
    });
    let mut progress = Progress::new(Some(file.clone()));
    let caller = Caller::system();
    let upload = Uuid::new_v4();
    let mut outcomes = Vec::new();
    for (number, start) in (0..).zip((0..rows.len()).step_by(chunk_rows)) {
        pause(number).await;
        let end = rows.len().min(start + chunk_rows);
        file.end.store(end, Relaxed);
        let chunk = Chunk {
            caller: &caller,
            upload,
            number,
            state: "UP".parse().unwrap(),
            dry_run,
            register_schools: true,
            year: None,
        };
        let rows = Vec::from_iter((start..end).map(|index| file.row(index)));
        outcomes.extend(
            registry
                .students()
                .load(chunk, &rows, &mut progress)
                .await
                .unwrap(),
        );
    }
    Sent {
        outcomes,
        read_ahead: file.read_ahead.load(Relaxed),
    }
}
