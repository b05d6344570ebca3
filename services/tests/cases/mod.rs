//! Uploading and undoing a chunk of rows, for the tests of each kind.

mod attendance;
mod crowds;
mod meals;
mod teachers;

use std::time::Duration;

use panjika_access::Entry;
use panjika_model::{Caller, Outcome, RowOutcome, Stamp, State, Topic, Values};
use panjika_registry::{Begin, Chunk, Error, RecordPlan, RecordRow, Registry, commit};
use panjika_services::KINDS;
use panjika_testdb::TestDatabases;
use serde_json::{Value, json};
use uuid::Uuid;

use crate::setup::{self, SCHOOL};

const OTHER_SCHOOL: &str = "09251234568";

fn state() -> State {
    "UP".parse().unwrap()
}

struct Site {
    registry: Registry,
    db: TestDatabases,
}

struct Sent {
    id: Uuid,
    topic: Topic,
    rows: Vec<RowOutcome>,
}

/// Each row's outcome, with the codes of its problems.
fn said(rows: &[RowOutcome]) -> Vec<String> {
    let said = |row: &RowOutcome| {
        let codes = row.problems.iter().map(|problem| problem.code.as_str());
        Vec::from_iter([row.outcome.as_str()].into_iter().chain(codes)).join(" ")
    };
    rows.iter().map(said).collect()
}

fn changes(row: &RowOutcome) -> Value {
    let change =
        |change: &panjika_model::FieldChange| json!([change.field, change.from, change.to]);
    row.changes.iter().map(change).collect()
}

/// Rows of the usual school, unless they name another.
fn rows_of(rows: Value) -> Vec<Values> {
    let mut rows: Vec<Values> = serde_json::from_value(rows).unwrap();
    for row in &mut rows {
        row.entry("school_udise_code").or_insert(SCHOOL.into());
    }
    rows
}

/// The id of a new upload, which holds its time. Marks are timed to a 64th of a second, and one that
/// overrules another may be a tick ahead, so the id is from well after all that a test did before.
async fn later_upload() -> Uuid {
    tokio::time::sleep(Duration::from_millis(50)).await;
    Uuid::now_v7()
}

impl Sent {
    /// As format 1 stored it.
    fn without_notes(mut self) -> Self {
        self.rows.iter_mut().for_each(|row| row.replaced = None);
        self
    }
}

impl Site {
    async fn new() -> Self {
        let (registry, db) = setup::registry(KINDS).await;
        setup::add_school(&registry, OTHER_SCHOOL).await;
        Self { registry, db }
    }

    async fn load(
        &self,
        (id, number): (Uuid, i32),
        topic: Topic,
        dry_run: bool,
        rows: &[RecordRow<'_>],
    ) -> Sent {
        let chunk = Chunk {
            caller: &Caller::system(),
            upload: id,
            number,
            state: state(),
            dry_run,
            register_schools: false,
            year: None,
        };
        let rows = self.registry.records().load_rows(chunk, topic, rows).await;
        Sent {
            id,
            topic,
            rows: rows.unwrap(),
        }
    }

    async fn send_as(&self, chunk: (Uuid, i32), topic: Topic, dry_run: bool, rows: Value) -> Sent {
        let rows = rows_of(rows);
        let rows = Vec::from_iter(rows.iter().map(RecordRow::new));
        self.load(chunk, topic, dry_run, &rows).await
    }

    async fn send(&self, topic: Topic, rows: Value) -> Sent {
        let id = later_upload().await;
        self.send_as((id, 0), topic, false, rows).await
    }

    async fn preview(&self, topic: Topic, rows: Value) -> Sent {
        let id = later_upload().await;
        self.send_as((id, 0), topic, true, rows).await
    }

    async fn confirm(&self, preview: &Sent, rows: Value) -> Sent {
        let rows = rows_of(rows);
        let planned = |(values, seen)| RecordRow {
            plan: RecordPlan::of(seen),
            ..RecordRow::new(values)
        };
        let rows = Vec::from_iter(rows.iter().zip(&preview.rows).map(planned));
        self.load((preview.id, 0), preview.topic, false, &rows)
            .await
    }

    async fn try_undo(&self, sent: &Sent) -> Result<Vec<RowOutcome>, Error> {
        let kind = *KINDS
            .iter()
            .find(|kind| kind.topic() == sent.topic)
            .unwrap();
        let caller = &Caller::system();
        let undo = self
            .registry
            .write(Begin::background(state()), |transaction| {
                Box::pin(async move {
                    let stamp = Stamp::now(caller);
                    let rows = kind.undo(&transaction, stamp, sent.id, &sent.rows).await?;
                    commit(Entry::new(caller, "upload.undo"), rows)
                })
            });
        undo.await
    }

    async fn undo(&self, sent: &Sent) -> Vec<String> {
        said(&self.try_undo(sent).await.unwrap())
    }

    async fn sql(&self, statements: &str) {
        let shard = self.db.connect(state()).await;
        shard.batch_execute(statements).await.unwrap();
    }

    /// Every figure of a topic that a dashboard would show.
    async fn figures(&self, topic: Topic) -> Vec<String> {
        let figures = "SELECT concat_ws(' ', school_udise_code, nullif(period, ''), measure, sum(value)) AS text
            FROM shares WHERE topic = $1 AND value <> 0 AND measure <> 'revisions'
            GROUP BY school_udise_code, period, measure ORDER BY text";
        let shard = self.db.connect(state()).await;
        let rows = shard.query(figures, &[&topic.as_str()]).await.unwrap();
        rows.iter().map(|row| row.get("text")).collect()
    }

    async fn recode(&self) {
        let schools = self.registry.schools();
        let [from, to] = [SCHOOL, "09257654321"].map(|code| code.parse().unwrap());
        schools
            .recode(&Caller::system(), from, to, None)
            .await
            .unwrap();
    }
}

#[tokio::test]
async fn a_banks_results_cannot_be_undone() {
    let sent = Sent {
        id: Uuid::now_v7(),
        topic: Topic::Scholarships,
        rows: vec![RowOutcome::new(Outcome::Updated)],
    };
    let refusal = Site::new().await.try_undo(&sent).await;
    assert!(matches!(refusal, Err(Error::Conflict(problem)) if problem.code == "cannot_undo"));
}
