//! A first upload skips the lookups that cannot find anyone, and no others.

use panjika_model::{Outcome, RowOutcome, State};

use super::people::{birth_date, name};
use super::sender::{Row, row, send, send_with_pauses};
use crate::setup::{SCHOOL, admit, registry};

fn child(number: usize) -> Row {
    let born = birth_date(number, 2014);
    let mut row = row(&format!("{}|{born}|{}", name(number), name(number + 5000)));
    row.fields.admission_number = Some(format!("a{number}"));
    row
}

fn created(outcomes: &[RowOutcome]) -> Vec<bool> {
    let is_new = |row: &RowOutcome| row.outcome == Outcome::Created;
    outcomes.iter().map(is_new).collect()
}

#[tokio::test]
async fn a_row_that_repeats_an_earlier_chunks_is_no_second_child() {
    let (registry, db) = registry(&[]).await;
    let mut by_name = child(0);
    by_name.fields.admission_number = None;
    let mut by_number = child(1);
    by_number.fields.full_name = None;
    by_number.fields.admission_number = Some("00A1".into());
    let mut undated = child(2);
    undated.fields.admission_number = None;
    undated.fields.date_of_birth = None;
    let rows = [child(0), child(1), child(2), by_name, by_number, undated];

    let whole = send(&registry, &rows, rows.len(), true).await.outcomes;
    let chunked = send(&registry, &rows, 1, false).await.outcomes;

    assert_eq!(created(&chunked), [true, true, true, false, false, false]);
    let codes =
        |row: &RowOutcome| Vec::from_iter(row.problems.iter().map(|one| one.code.to_string()));
    assert_eq!(
        Vec::from_iter(chunked.iter().map(codes)),
        Vec::from_iter(whole.iter().map(codes))
    );
    let shard = db.connect("UP".parse::<State>().unwrap()).await;
    let marked = "SELECT FROM sole_writers WHERE school_udise_code = $1";
    assert_eq!(shard.execute(marked, &[&SCHOOL]).await.unwrap(), 1);
}

#[tokio::test]
async fn a_child_whom_another_upload_adds_meanwhile_is_found() {
    let (registry, _db) = registry(&[]).await;
    let rows = [child(0), child(1), child(2), child(3)];
    let other_upload = async |chunk| {
        if chunk == 1 {
            send(&registry, &[child(3), child(4)], 1, false).await;
        }
    };
    let sent = send_with_pauses(&registry, &rows, 1, false, other_upload).await;
    assert_eq!(created(&sent.outcomes), [true, true, true, false]);
    assert_eq!(sent.outcomes[3].outcome, Outcome::Unchanged);
}

#[tokio::test]
async fn a_child_whom_a_clerk_admits_meanwhile_is_found() {
    let (registry, _db) = registry(&[]).await;
    let year = panjika_model::Year::current().start() - 10;
    let rows = [
        child(0),
        child(1),
        row(&format!("Asha Rao|{year}-04-03||5")),
    ];
    let clerk = async |chunk| {
        if chunk == 1 {
            admit(&registry, Default::default()).await;
        }
    };
    let sent = send_with_pauses(&registry, &rows, 1, false, clerk).await;
    assert_eq!(sent.outcomes[2].outcome, Outcome::Unchanged);
}
