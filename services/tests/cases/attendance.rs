use chrono::{Days, NaiveDate, TimeDelta, Utc};
use panjika_model::Presence::{Absent, Present};
use panjika_model::Topic::Attendance as ATTENDANCE;
use panjika_model::{Caller, Month, Pen, Presence};
use panjika_services::{Attendance, Mark, Marked};
use serde_json::{Value, json};
use uuid::Uuid;

use super::{SCHOOL, Site, changes, said};
use crate::setup;

fn month() -> Month {
    Month::of(Month::current().first_day() - Days::new(1))
}

fn day(number: u32) -> NaiveDate {
    month().day(number).unwrap()
}

/// A register of one row, whose letters begin on the first of last month.
fn register(school: &str, letters: &str) -> Value {
    let mut row =
        json!({"school_udise_code": school, "full_name": "Asha Rao", "month": month().to_string()});
    for (index, letter) in letters.char_indices().filter(|(_, letter)| *letter != '-') {
        row[format!("day_{}", index + 1)] = json!(if letter == 'P' { Present } else { Absent });
    }
    json!([row])
}

async fn site() -> (Site, Pen) {
    let site = Site::new().await;
    let pen = setup::admit(&site.registry, Default::default()).await.pen;
    (site, pen)
}

async fn take(site: &Site, mark: Mark) -> String {
    let attendance = Attendance(&site.registry);
    match attendance
        .mark(&Caller::system(), &[mark])
        .await
        .unwrap()
        .remove(0)
    {
        Marked::Refused(problem) => problem.code,
        taken => format!("{taken:?}").to_lowercase(),
    }
}

fn mark(school: &str, pen: Pen, number: u32, presence: Presence) -> Mark {
    Mark {
        school: school.parse().unwrap(),
        pen,
        day: day(number),
        presence,
        at: None,
    }
}

/// The marks of the first six days, at a school with one child.
async fn letters(site: &Site, school: &str) -> String {
    let figures = site.figures(ATTENDANCE).await;
    let letter = |number| {
        let has = |measure| figures.contains(&format!("{school} {} {measure} 1", day(number)));
        match (has("present"), has("absent")) {
            (true, _) => 'P',
            (_, true) => 'A',
            _ => '-',
        }
    };
    (1..=6).map(letter).collect()
}

#[tokio::test]
async fn an_undone_register_is_as_if_it_had_never_come() {
    let (site, pen) = site().await;
    let hours_ago = |hours, mark| Mark {
        at: Some(Utc::now() - TimeDelta::hours(hours)),
        ..mark
    };
    for number in [1, 2] {
        take(&site, hours_ago(3, mark(SCHOOL, pen, number, Present))).await;
    }
    let before = site.figures(ATTENDANCE).await;
    let earlier = Uuid::now_v7();
    let preview = site.preview(ATTENDANCE, register(SCHOOL, "APA")).await;
    assert_eq!(
        changes(&preview.rows[0]),
        json!([["day_1", "present", "absent"], ["day_3", null, "absent"]])
    );
    let sent = site.send(ATTENDANCE, register(SCHOOL, "APA")).await;
    assert_eq!(site.undo(&sent).await, ["updated"]);
    assert_eq!(site.undo(&sent).await, ["unchanged"]);
    assert_eq!(site.figures(ATTENDANCE).await, before);

    // Neither the file nor its undoing outranks a device that was offline, or a file sent sooner.
    assert_eq!(
        take(&site, hours_ago(2, mark(SCHOOL, pen, 2, Absent))).await,
        "updated"
    );
    site.send_as((earlier, 0), ATTENDANCE, false, register(SCHOOL, "--P"))
        .await;
    assert_eq!(letters(&site, SCHOOL).await, "PAP---");
    let again = site.send(ATTENDANCE, register(SCHOOL, "APA")).await;
    assert_eq!(said(&again.rows), ["updated"]);
    assert_eq!(letters(&site, SCHOOL).await, "APA---");
}

#[tokio::test]
async fn undoing_a_register_keeps_later_marks_and_follows_its_fixes() {
    let (site, pen) = site().await;
    let sent = site.send(ATTENDANCE, register(SCHOOL, "PPPP")).await;
    let fix = site
        .send_as((sent.id, 1), ATTENDANCE, false, register(SCHOOL, "A"))
        .await;
    take(&site, mark(SCHOOL, pen, 2, Absent)).await;
    take(&site, mark(SCHOOL, pen, 3, Present)).await;
    assert_eq!(letters(&site, SCHOOL).await, "AAPP--");
    site.recode().await;
    assert_eq!(site.undo(&fix).await, ["updated"]);
    assert_eq!(
        site.undo(&sent).await,
        ["updated edited_since edited_since"]
    );
    assert_eq!(letters(&site, "09257654321").await, "-AP---");
    assert_eq!(
        site.undo(&sent.without_notes()).await,
        ["rejected cannot_undo"]
    );
}
