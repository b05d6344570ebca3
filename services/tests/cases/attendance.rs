use std::collections::HashMap;

use chrono::{Days, NaiveDate, TimeDelta, Utc};
use panjika_model::Presence::{Absent, Present, Unmarked};
use panjika_model::Topic::Attendance as ATTENDANCE;
use panjika_model::{Caller, Identifier, Month, Passage, Pen, Presence, Progression, Year};
use panjika_registry::TransferRequest;
use panjika_services::{Attendance, Mark, Marked, RollCall};
use serde_json::{Value, json};
use uuid::Uuid;

use super::{OTHER_SCHOOL, SCHOOL, Site, changes, said};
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

async fn transfer(site: &Site, pen: Pen, to: &str, number: u32) {
    let request = TransferRequest {
        to_school: to.parse().ok(),
        date: Some(day(number)),
        ..TransferRequest::default()
    };
    let transfers = site.registry.transfers();
    transfers
        .request(&Caller::system(), Identifier::Pen(pen), request)
        .await
        .unwrap();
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

#[tokio::test]
async fn a_child_is_marked_at_one_school_in_either_order_of_marking_and_transfer() {
    for marks_first in [true, false] {
        let (site, pen) = site().await;
        site.sql("UPDATE students SET started_on = NULL").await;
        if marks_first {
            site.send(ATTENDANCE, register(SCHOOL, "PPPPP")).await;
        }
        transfer(&site, pen, OTHER_SCHOOL, 3).await;
        site.send(ATTENDANCE, register(SCHOOL, "APPPP")).await;
        let old = letters(&site, SCHOOL).await;
        let sent = site
            .send(ATTENDANCE, register(OTHER_SCHOOL, "-AAAAA"))
            .await;
        assert_eq!(said(&sent.rows), ["created not_enrolled"]);
        assert_eq!(letters(&site, SCHOOL).await, "AP----");
        assert_eq!(letters(&site, OTHER_SCHOOL).await, "--AAAA");

        let call = RollCall {
            school: OTHER_SCHOOL.parse().unwrap(),
            day: day(1),
            class: None,
            section: None,
            default: Some(Present),
            marks: HashMap::new(),
            at: None,
        };
        let called = Attendance(&site.registry)
            .call_roll(&Caller::system(), call)
            .await;
        assert_eq!(called.unwrap(), []);

        site.undo(&sent).await;
        assert_eq!(letters(&site, SCHOOL).await, old);
        let removed = take(&site, mark(SCHOOL, pen, 5, Unmarked)).await;
        assert_eq!(removed, if marks_first { "updated" } else { "unchanged" });
    }
}

#[tokio::test]
async fn a_transfer_with_no_dates_refuses_only_a_day_that_is_marked_already() {
    let (site, pen) = site().await;
    site.sql("UPDATE students SET started_on = NULL").await;
    take(&site, mark(SCHOOL, pen, 1, Present)).await;
    transfer(&site, pen, OTHER_SCHOOL, 3).await;
    site.sql("UPDATE students SET started_on = NULL, enrollment_date = NULL; DELETE FROM ended_enrolments").await;
    assert_eq!(
        take(&site, mark(OTHER_SCHOOL, pen, 1, Absent)).await,
        "not_enrolled"
    );
    assert_eq!(
        take(&site, mark(OTHER_SCHOOL, pen, 2, Absent)).await,
        "created"
    );
    assert_eq!(take(&site, mark(SCHOOL, pen, 2, Present)).await, "created");
    assert_eq!(letters(&site, SCHOOL).await, "PP----");
    assert_eq!(letters(&site, OTHER_SCHOOL).await, "------");
}

#[tokio::test]
async fn between_states_each_day_is_one_schools() {
    let (site, pen) = site().await;
    site.sql("UPDATE students SET started_on = NULL").await;
    let kerala = "32021234567";
    setup::add_school(&site.registry, kerala).await;
    transfer(&site, pen, kerala, 3).await;
    for (number, expected) in [
        (2, ["created", "not_enrolled"]),
        (3, ["created", "not_enrolled"]),
        (4, ["not_enrolled", "created"]),
    ] {
        let old = take(&site, mark(SCHOOL, pen, number, Present)).await;
        let new = take(&site, mark(kerala, pen, number, Present)).await;
        assert_eq!([old, new], expected, "day {number}");
    }
}

#[tokio::test]
async fn last_years_days_are_the_old_schools_and_the_old_class_after_progression() {
    let (site, pen) = site().await;
    let caller = Caller::system();
    let school = SCHOOL.parse().unwrap();
    let last = Year::current().previous();
    site.sql("UPDATE students SET started_on = NULL, academic_year = academic_year - 1")
        .await;
    let progression = Progression {
        year: last,
        class: None,
        default: Some(Passage::Promoted),
        outcomes: HashMap::new(),
        dry_run: false,
    };
    site.registry
        .years()
        .progress(&caller, school, &progression)
        .await
        .unwrap();
    let request = TransferRequest {
        to_school: OTHER_SCHOOL.parse().ok(),
        ..TransferRequest::default()
    };
    site.registry
        .transfers()
        .request(&caller, Identifier::Pen(pen), request)
        .await
        .unwrap();

    let call = RollCall {
        school,
        day: last.first_day(),
        class: 5.try_into().ok(),
        section: None,
        default: Some(Present),
        marks: HashMap::new(),
        at: None,
    };
    let called = Attendance(&site.registry).call_roll(&caller, call).await;
    assert_eq!(called.unwrap(), [Marked::Created]);
    for (school, expected) in [(SCHOOL, "updated"), (OTHER_SCHOOL, "rejected not_enrolled")] {
        let mut file = register(school, "A");
        file[0]["month"] = Month::of(last.first_day()).to_string().into();
        file[0]["current_class"] = json!(if school == SCHOOL { 5 } else { 6 });
        assert_eq!(said(&site.send(ATTENDANCE, file).await.rows), [expected]);
    }
}
