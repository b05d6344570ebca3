//! Files in which every child has one birth date, or one name and birth date.

use panjika_model::evidence::comparisons;
use panjika_model::{Outcome, RowOutcome};
use panjika_registry::Registry;

use super::people::{birth_date, name, with_typo};
use super::sender::{Row, row, send};
use crate::setup::registry;

const PLACEHOLDER: &str = "2014-01-01";

#[derive(Clone, Copy, Debug)]
enum Shared {
    Nothing,
    BirthDate,
    NameAndBirthDate,
}

fn child(number: usize, shared: Shared, school: &str) -> Row {
    let (own, born) = match shared {
        Shared::Nothing => (name(number), birth_date(number, 2014)),
        Shared::BirthDate => (name(number), PLACEHOLDER.into()),
        Shared::NameAndBirthDate => ("Lakshmi Kumari".into(), PLACEHOLDER.into()),
    };
    row(&format!("{own}|{born}|{}|||{school}", name(number + 5000)))
}

/// The outcomes, and the work: one for each row, and one for each comparison.
async fn work(registry: &Registry, rows: &[Row], chunk_rows: usize) -> (Vec<RowOutcome>, u64) {
    let before = comparisons();
    let sent = send(registry, rows, chunk_rows, false).await;
    (sent.outcomes, rows.len() as u64 + comparisons() - before)
}

/// No row has made a child, or taken another's record. Returns how many found their own.
#[track_caller]
fn found(first: &[RowOutcome], again: &[RowOutcome]) -> usize {
    for (first, again) in first.iter().zip(again) {
        let is_held = again.pen.is_none() && again.candidates.contains(&first.pen.unwrap());
        assert!(is_held || again.pen == first.pen, "{first:?} {again:?}");
    }
    again.iter().filter(|row| row.pen.is_some()).count()
}

#[tokio::test]
async fn a_file_of_one_birth_date_costs_at_most_five_times_an_ordinary_one() {
    const ROWS: usize = 700;
    let (registry, _db) = registry(&[]).await;
    let mut costs = Vec::new();
    for (shared, school) in [
        (Shared::Nothing, "09251230001"),
        (Shared::BirthDate, "09251230002"),
        (Shared::NameAndBirthDate, "09251230003"),
    ] {
        let mut rows = Vec::from_iter((0..ROWS).map(|number| child(number, shared, school)));
        let (first, new) = work(&registry, &rows, ROWS).await;
        assert!(
            first.iter().all(|row| row.outcome == Outcome::Created),
            "{shared:?}"
        );
        let (again, same) = work(&registry, &rows, ROWS).await;
        assert_eq!(found(&first, &again), ROWS, "{shared:?}");
        for row in &mut rows {
            row.fields.full_name = row.fields.full_name.as_deref().map(with_typo);
        }
        let (again, corrected) = work(&registry, &rows, ROWS).await;
        assert!(found(&first, &again) > ROWS * 9 / 10, "{shared:?}");
        costs.push([new, same, corrected]);
    }
    println!("work for a new, a repeated and a corrected file: {costs:?}");
    for crowded in &costs[1..] {
        assert!(
            crowded
                .iter()
                .zip(costs[0])
                .all(|(cost, ordinary)| *cost <= 5 * ordinary),
            "{costs:?}"
        );
    }
}

#[tokio::test]
async fn three_hundred_namesakes_stay_three_hundred() {
    let (registry, _db) = registry(&[]).await;
    let namesake = |number| child(number, Shared::NameAndBirthDate, crate::setup::SCHOOL);
    let mut rows = Vec::from_iter((0..300).map(namesake));
    let (mut first, _) = work(&registry, &rows, 120).await;
    assert!(first.iter().all(|row| row.outcome == Outcome::Created));
    rows.reverse();
    first.reverse();
    assert_eq!(found(&first, &work(&registry, &rows, 120).await.0), 300);
    assert_eq!(found(&first, &work(&registry, &rows[..1], 1).await.0), 1);
    for row in rows.iter_mut().step_by(3) {
        row.fields.father_name = row.fields.father_name.as_deref().map(with_typo);
    }
    assert_eq!(found(&first, &work(&registry, &rows, 120).await.0), 300);
}

#[tokio::test]
async fn a_row_with_more_namesakes_than_are_read_is_held() {
    let (registry, db) = registry(&[]).await;
    let namesake = |number| child(number, Shared::NameAndBirthDate, crate::setup::SCHOOL);
    work(&registry, &[namesake(0)], 1).await;
    let pens = (1..=10_000)
        .map(|serial| panjika_model::Pen::new("UP".parse().unwrap(), 2001, serial).to_string());
    let copy = "INSERT INTO students SELECT copy.* FROM students, unnest($1::text[]) AS new (pen),
                jsonb_populate_record(students, jsonb_build_object('pen', new.pen)) AS copy";
    let shard = db
        .connect("UP".parse::<panjika_model::State>().unwrap())
        .await;
    shard.execute(copy, &[&Vec::from_iter(pens)]).await.unwrap();
    let (outcomes, cost) = work(&registry, &[namesake(1)], 1).await;
    assert_eq!(outcomes[0].problems[0].code, "doubtful_match");
    assert!(cost < 20, "{cost}");
}
