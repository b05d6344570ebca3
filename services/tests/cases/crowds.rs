//! Lists in which every teacher has one birth date.

#[path = "../../../registry/tests/registry/matching/people.rs"]
mod people;

use panjika_model::Topic::Teachers;
use panjika_model::evidence::comparisons;
use panjika_model::{Outcome, RowOutcome};
use serde_json::{Value, json};

use self::people::{birth_date, name, with_typo};
use super::Site;

const ROWS: usize = 400;
const PLACEHOLDER: &str = "1980-01-01";

/// The outcomes, and the work: one for each row, and one for each comparison.
async fn work(site: &Site, row: impl Fn(usize) -> Value) -> (Vec<RowOutcome>, u64) {
    let before = comparisons();
    let sent = site.send(Teachers, (0..ROWS).map(row).collect()).await;
    (sent.rows, ROWS as u64 + comparisons() - before)
}

/// The work for a new list, the same again, and one with a typo in every name.
async fn costs(teacher: impl Fn(usize) -> Value) -> [u64; 3] {
    let site = Site::new().await;
    let (first, new) = work(&site, &teacher).await;
    assert!(first.iter().all(|row| row.outcome == Outcome::Created));
    let (again, same) = work(&site, &teacher).await;
    assert!(
        again
            .iter()
            .zip(&first)
            .all(|(again, first)| again.id == first.id)
    );
    let mistyped = |number| {
        let mut row = teacher(number);
        row["full_name"] = with_typo(row["full_name"].as_str().unwrap()).into();
        row
    };
    let (again, corrected) = work(&site, mistyped).await;
    for (again, first) in again.iter().zip(&first) {
        let is_held = again.candidate_ids.contains(first.id.as_ref().unwrap());
        assert!(is_held || again.id == first.id, "{first:?} {again:?}");
    }
    [new, same, corrected]
}

#[tokio::test]
async fn a_list_of_one_birth_date_costs_at_most_five_times_an_ordinary_one() {
    let teacher =
        |name: String, born: &str| json!({"full_name": name, "date_of_birth": born, "gender": "F"});
    let ordinary = costs(|number| teacher(name(number), &birth_date(number, 1985))).await;
    let one_date = costs(|number| teacher(name(number), PLACEHOLDER)).await;
    let one_name = costs(|number| {
        let mut row = teacher(name(0), PLACEHOLDER);
        row["employee_code"] = format!("E{number}").into();
        row
    });
    let costs = [ordinary, one_date, one_name.await];
    println!("work for a new, a repeated and a corrected list: {costs:?}");
    for crowded in &costs[1..] {
        assert!(
            crowded
                .iter()
                .zip(ordinary)
                .all(|(cost, ordinary)| *cost <= 5 * ordinary),
            "{costs:?}"
        );
    }
}
