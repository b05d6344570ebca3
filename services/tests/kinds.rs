//! Each kind of record through uploads, undo, export, erasure and recoding, on real databases.

#[path = "../../registry/tests/registry/setup.rs"]
mod setup;

mod cases;

use panjika_model::{Caller, Identifier, Presence, Scope, Student, Topic, Values, today};
use panjika_registry::Registry;
use panjika_services::{Attendance, KINDS, Mark, Meals, Scholarships, Teachers, Verifications};
use panjika_testdb::TestDatabases;
use serde_json::json;

use setup::SCHOOL;

fn values(object: serde_json::Value) -> Values {
    serde_json::from_value(object).unwrap()
}

/// A school with one record of each kind.
async fn school_with_every_kind() -> (Registry, TestDatabases, Student) {
    let (registry, db) = setup::registry(KINDS).await;
    let student = setup::admit(&registry, Default::default()).await;
    let caller = Caller::system();
    let school = student.school_udise_code;

    let teacher = json!({"full_name": "Ravi Nair", "date_of_birth": "1990-01-02", "gender": "M", "school_udise_code": SCHOOL});
    Teachers(&registry)
        .add(&caller, values(teacher))
        .await
        .unwrap();
    let mark = Mark {
        school,
        pen: student.pen,
        day: today(),
        presence: Presence::Present,
        at: None,
    };
    Attendance(&registry).mark(&caller, &[mark]).await.unwrap();
    let meal = json!({"date": today(), "school_udise_code": SCHOOL, "meals_served": 1});
    Meals(&registry).serve(&caller, values(meal)).await.unwrap();
    Verifications(&registry)
        .save(&caller, &student, values(json!({"outcome": "match"})))
        .await
        .unwrap();

    let scheme = json!({"code": "A1", "name": "A", "amount": "1", "frequency": "yearly", "states": [],
        "owner": "national", "categories": [], "genders": [], "cwsn_only": false});
    let scholarships = Scholarships(&registry);
    scholarships
        .save_scheme(&caller, serde_json::from_value(scheme).unwrap())
        .await
        .unwrap();
    let year = student.academic_year.to_string();
    let run = scholarships
        .preview_run(&caller, Scope::School(school), "A1", &year)
        .await
        .unwrap();
    let approver = Caller {
        name: "approver".into(),
        ..caller
    };
    scholarships.approve_run(&approver, run).await.unwrap();
    (registry, db, student)
}

async fn texts(db: &TestDatabases, student: &Student, query: &str) -> Vec<String> {
    let rows = db
        .connect(student.pen.state())
        .await
        .query(query, &[])
        .await
        .unwrap();
    rows.iter().map(|row| row.get("text")).collect()
}

#[tokio::test]
async fn every_kind_follows_its_school_to_a_new_code() {
    let (registry, db, student) = school_with_every_kind().await;
    let new_code = "09257654321";
    registry
        .schools()
        .recode(
            &Caller::system(),
            student.school_udise_code,
            new_code.parse().unwrap(),
            None,
        )
        .await
        .unwrap();
    let counted = "SELECT DISTINCT topic || ' ' || school_udise_code AS text FROM shares WHERE topic <> 'schools' ORDER BY text";
    let mut expected: Vec<String> = KINDS
        .iter()
        .map(|kind| format!("{} {new_code}", kind.topic()))
        .collect();
    expected.sort();
    assert_eq!(texts(&db, &student, counted).await, expected);
}

#[tokio::test]
async fn what_is_exported_of_a_child_is_erased_but_for_payments() {
    let (registry, db, student) = school_with_every_kind().await;
    let whole = registry
        .privacy()
        .whole_record(Scope::National, Identifier::Pen(student.pen))
        .await
        .unwrap();
    let exported = Vec::from_iter(
        whole
            .records
            .iter()
            .map(|(topic, records)| (*topic, records.len())),
    );
    assert_eq!(
        exported,
        [
            (Topic::Attendance, 1),
            (Topic::Scholarships, 1),
            (Topic::Verifications, 1)
        ]
    );

    setup::erase(&registry, &student).await;
    let naming_the_child = format!(
        "SELECT table_name::text AS text FROM information_schema.tables
         WHERE table_schema = 'public' AND table_type = 'BASE TABLE' AND table_name NOT LIKE 'audit%'
           AND query_to_xml('SELECT stored::text FROM ' || table_name || ' AS stored', false, false, '')::text LIKE '%{}%'
         ORDER BY text",
        student.pen
    );
    assert_eq!(
        texts(&db, &student, &naming_the_child).await,
        [
            "past_enrolments",
            "payments",
            // The payment as it was before it was withdrawn.
            "record_versions",
            "scholarship_claims",
            "scholarship_lines",
            "students"
        ]
    );
}
