use chrono::Days;
use panjika_model::Topic::Meals as MEALS;
use panjika_model::{Caller, Scope, Stated, Year, today};
use panjika_router::Paging;
use panjika_services::{Meals, Record};
use serde_json::{Value, json};

use super::{SCHOOL, Site, changes, rows_of, said, state};

fn day(days_ago: u64, served: i64, menu: &str) -> Value {
    json!({"date": today() - Days::new(days_ago), "meals_served": served, "menu": menu})
}

async fn serve(site: &Site, day: Value) {
    let row = rows_of(json!([day])).remove(0);
    let meals = Meals(&site.registry);
    meals.serve(&Caller::system(), row).await.unwrap();
}

async fn listed(site: &Site, days_ago: u64) -> Vec<String> {
    let day = (today() - Days::new(days_ago), false);
    let page =
        Meals(&site.registry).list(Scope::National, Scope::State(state()), day, &Paging::ALL);
    let shown = |meal: &Record| {
        format!(
            "{} {}",
            meal.values["meals_served"],
            meal.values.text("menu")
        )
    };
    page.await.unwrap().items.iter().map(shown).collect()
}

#[tokio::test]
async fn undone_meals_leave_the_figures_as_they_were_and_can_be_sent_again() {
    let site = Site::new().await;
    serve(&site, day(1, 50, "Rice")).await;
    let before = site.figures(MEALS).await;
    let file = json!([day(1, 55, "Rice"), day(2, 60, "Dal")]);
    let preview = site.preview(MEALS, file.clone()).await;
    assert_eq!(changes(&preview.rows[0]), json!([["meals_served", 50, 55]]));

    let sent = site.send(MEALS, file.clone()).await;
    assert_eq!(site.undo(&sent).await, ["updated", "updated"]);
    assert_eq!(site.undo(&sent).await, ["unchanged", "unchanged"]);
    assert_eq!(site.figures(MEALS).await, before);
    assert_eq!(listed(&site, 2).await, [""; 0]);

    // From the history alone, and under a new code.
    let again = site.send(MEALS, file).await.without_notes();
    assert_eq!(said(&again.rows), ["updated", "created"]);
    site.recode().await;
    assert_eq!(site.undo(&again).await, ["updated", "updated"]);
    assert_eq!(listed(&site, 1).await, ["50 Rice"]);
    assert_eq!(listed(&site, 2).await, [""; 0]);
}

#[tokio::test]
async fn edits_outlast_confirming_and_undoing_meals() {
    let site = Site::new().await;
    serve(&site, day(1, 50, "Rice")).await;
    let file = json!([day(1, 55, "Dal"), day(2, 60, "Dal"), day(3, 70, "Dal")]);
    let preview = site.preview(MEALS, file.clone()).await;
    serve(&site, day(1, 51, "Rice")).await;
    serve(&site, day(2, 61, "Dal")).await;
    let sent = site.confirm(&preview, file).await;
    assert_eq!(
        said(&sent.rows),
        [
            "updated edited_since_preview",
            "unchanged edited_since_preview",
            "created"
        ]
    );
    assert_eq!(listed(&site, 1).await, ["51 Dal"]);

    serve(&site, day(1, 52, "Dal")).await;
    serve(&site, day(3, 71, "Dal")).await;
    assert_eq!(
        site.undo(&sent).await,
        ["updated", "unchanged", "rejected edited_since"]
    );
    assert_eq!(listed(&site, 1).await, ["52 Rice"]);
    assert_eq!(listed(&site, 3).await, ["71 Dal"]);
}

#[tokio::test]
async fn meals_of_a_certified_year_are_not_undone() {
    let site = Site::new().await;
    let sent = site.send(MEALS, json!([day(0, 55, "Dal")])).await;
    let year = Year::current().start();
    site.sql(&format!(
        "INSERT INTO certifications VALUES ('school:{SCHOOL}', {year})"
    ))
    .await;
    assert_eq!(site.undo(&sent).await, ["rejected year_certified"]);
    assert_eq!(listed(&site, 0).await, ["55 Dal"]);
}
