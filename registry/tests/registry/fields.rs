//! Every field of the catalogue, through storage, a transfer, the turn of the year and erasure.

use panjika_model::catalogue::STUDENT;
use panjika_model::{
    Caller, Edit, Field, Identifier, LeavingReason, Owner, Passage, Progression, Scope, Shape,
    Student, StudentFields, Year, today,
};
use panjika_registry::{Registry, TransferRequest};
use panjika_router::Paging;

use crate::setup;

fn optional_fields() -> impl Iterator<Item = &'static Field> {
    STUDENT
        .iter()
        .filter(|field| !field.required && field.shape != Shape::Pen)
}

/// A child who has these is not enrolled.
const OF_LEAVING: [&str; 2] = ["left_on", "leaving_reason"];

async fn admit_with_every_field(registry: &Registry) -> Student {
    let mut fields = StudentFields::default();
    for field in optional_fields().filter(|field| !OF_LEAVING.contains(&field.name)) {
        let text = match field.shape {
            Shape::Date => today().to_string(),
            Shape::Label | Shape::Person | Shape::Address => format!("Some {}", field.name),
            shape => shape.example().into(),
        };
        fields
            .set(field, Some(field.shape.parse(&text).unwrap()))
            .unwrap();
    }
    let student = setup::admit(registry, fields).await;
    assert_eq!(empty_fields(&student), OF_LEAVING);
    student
}

fn empty_fields(student: &Student) -> Vec<&'static str> {
    let empty = student.values().filter(|(_, value)| value.is_none());
    empty.map(|(field, _)| field.name).collect()
}

fn owned_by(owners: &[Owner]) -> Vec<&'static str> {
    let owned = optional_fields().filter(|field| owners.contains(&field.owner));
    owned.map(|field| field.name).collect()
}

async fn read(registry: &Registry, student: &Student) -> Student {
    registry
        .students()
        .get(Scope::National, Identifier::Pen(student.pen))
        .await
        .unwrap()
}

#[tokio::test]
async fn a_move_between_states_empties_the_schools_fields_and_keeps_the_history_whole() {
    let (registry, _db) = setup::registry(&[]).await;
    let student = admit_with_every_field(&registry).await;
    assert_eq!(read(&registry, &student).await, student);

    setup::add_school(&registry, "32010100101").await;
    let id = Identifier::Pen(student.pen);
    let request = TransferRequest {
        to_school: "32010100101".parse().ok(),
        ..Default::default()
    };
    registry
        .transfers()
        .request(&Caller::system(), id, request)
        .await
        .unwrap();
    let mut emptied = empty_fields(&read(&registry, &student).await);
    // The old state's id means nothing in the new one.
    assert_eq!(
        emptied
            .extract_if(.., |name| *name == "state_student_id")
            .count(),
        1
    );
    assert_eq!(emptied, owned_by(&[Owner::School, Owner::Enrolment]));
    let history = registry
        .students()
        .history(Scope::National, id, &Paging::ALL)
        .await
        .unwrap();
    assert_eq!(history.items[0], student);
}

#[tokio::test]
async fn progression_empties_the_years_fields_and_undoing_it_brings_them_back() {
    let (registry, _db) = setup::registry(&[]).await;
    let student = admit_with_every_field(&registry).await;
    let caller = Caller::system();
    let school = student.school_udise_code;
    let year = Year::current();
    let progression = Progression {
        year,
        class: None,
        default: Some(Passage::Promoted),
        outcomes: Default::default(),
        dry_run: false,
    };
    registry
        .years()
        .progress(&caller, school, &progression)
        .await
        .unwrap();
    let promoted = read(&registry, &student).await;
    assert_eq!(promoted.academic_year, year.next());
    assert_eq!(
        empty_fields(&promoted),
        owned_by(&[Owner::Year, Owner::Enrolment])
    );

    registry
        .years()
        .undo_progression(&caller, school, year, (None, &[]), false)
        .await
        .unwrap();
    assert_eq!(read(&registry, &student).await.fields(), student.fields());
}

#[tokio::test]
async fn erasure_leaves_no_optional_field_in_any_version() {
    let (registry, db) = setup::registry(&[]).await;
    let student = admit_with_every_field(&registry).await;
    let set = StudentFields {
        left_on: Some(today()),
        leaving_reason: Some(LeavingReason::Migrated),
        ..StudentFields::default()
    };
    let leaving = Edit {
        set,
        clear: Vec::new(),
    };
    let left = registry
        .students()
        .edit(
            &Caller::system(),
            Identifier::Pen(student.pen),
            &leaving,
            None,
        )
        .await
        .unwrap();
    assert_eq!(empty_fields(&left), [""; 0]);
    registry
        .students()
        .archive(&Caller::system(), Identifier::Pen(student.pen), None)
        .await
        .unwrap();
    setup::erase(&registry, &student).await;
    let shard = db.connect(student.pen.state()).await;
    let versions = "SELECT to_jsonb(version) AS version
        FROM (TABLE students UNION ALL TABLE student_versions UNION ALL TABLE departures) AS version";
    let version: serde_json::Value = shard.query_one(versions, &[]).await.unwrap().get("version");
    assert_eq!(version["full_name"], "");
    for field in optional_fields() {
        assert_eq!(
            version.get(field.column()),
            Some(&serde_json::Value::Null),
            "{}",
            field.name
        );
    }
}
