//! Leaving and transfers, where a test must reach below the API.

use panjika_model::{
    Caller, Edit, Identifier, LeavingReason, Outcome, Passage, Pen, Progression, Scope, State,
    Status, Student, StudentFields, Year, today,
};
use panjika_registry::{Chunk, Error, Registry, TransferRequest};

use crate::setup::{self, SCHOOL};

const FAR: &str = "32010100101";

fn up() -> State {
    "UP".parse().unwrap()
}

fn last_year() -> Year {
    Year::current().previous()
}

async fn enrol(registry: &Registry, school: &str, name: &str, state_id: Option<&str>) -> Student {
    let fields = StudentFields {
        full_name: Some(name.into()),
        date_of_birth: Some(Year::starting(last_year().start() - 10).first_day()),
        gender: "F".parse().ok(),
        school_udise_code: school.parse().ok(),
        current_class: 5.try_into().ok(),
        section: Some("A".into()),
        state_student_id: state_id.map(Into::into),
        ..Default::default()
    };
    registry
        .students()
        .create(&Caller::system(), &fields, Some(last_year()), None)
        .await
        .unwrap()
}

async fn run(registry: &Registry, sql: &str) {
    registry
        .shards
        .background(up())
        .await
        .unwrap()
        .batch_execute(sql)
        .await
        .unwrap();
}

async fn roster(registry: &Registry) -> Vec<Student> {
    let school = Scope::School(SCHOOL.parse().unwrap());
    let students = registry.students();
    let year = Some(last_year());
    let (state, schools) = students.roster_schools(school, school).await.unwrap();
    let part = students.roster_part(school, (state, &schools), year);
    part.await.unwrap()
}

async fn promote(registry: &Registry) {
    let progression = Progression {
        year: last_year(),
        class: None,
        default: Some(Passage::Promoted),
        outcomes: Default::default(),
        dry_run: false,
    };
    registry
        .years()
        .progress(&Caller::system(), SCHOOL.parse().unwrap(), &progression)
        .await
        .unwrap();
}

async fn move_far(registry: &Registry, pen: Pen) -> Student {
    let request = TransferRequest {
        to_school: FAR.parse().ok(),
        ..Default::default()
    };
    registry
        .transfers()
        .request(&Caller::system(), Identifier::Pen(pen), request)
        .await
        .unwrap();
    registry.students().locate(pen).await.unwrap().unwrap()
}

#[tokio::test]
async fn a_year_that_has_ended_counts_dated_leavers_and_its_progression_the_undated() {
    let (registry, _db) = setup::registry(&[]).await;
    enrol(&registry, SCHOOL, "Asha", None).await;
    enrol(&registry, SCHOOL, "Bina", None).await;
    // As the year left them while it was running. The first release kept no date.
    let leave = format!(
        "UPDATE students SET status = 'released', left_on = CASE full_name WHEN 'Asha' THEN date '{}' END;
         INSERT INTO certifications VALUES ('state:UP', {})",
        last_year().first_day(),
        last_year().start()
    );
    run(&registry, &leave).await;
    registry.years().close_leavers(up()).await.unwrap();
    promote(&registry).await;
    assert_eq!(roster(&registry).await.len(), 0);

    run(&registry, "DELETE FROM certifications").await;
    for _ in 0..2 {
        registry.years().close_leavers(up()).await.unwrap();
        assert_eq!(roster(&registry).await.len(), 1);
    }
    promote(&registry).await;
    assert_eq!(roster(&registry).await.len(), 2);
    let (caller, school) = (Caller::system(), SCHOOL.parse().unwrap());
    registry
        .years()
        .undo_progression(&caller, school, last_year(), (None, &[]), false)
        .await
        .unwrap();
    assert_eq!(
        Vec::from_iter(
            roster(&registry)
                .await
                .into_iter()
                .map(|child| child.full_name)
        ),
        ["Asha"]
    );
}

#[tokio::test]
async fn a_year_that_the_first_release_closed_takes_its_values_from_the_history_in_any_state() {
    let (registry, _db) = setup::registry(&[]).await;
    setup::add_school(&registry, FAR).await;
    let moved = enrol(&registry, SCHOOL, "Asha", None).await;
    enrol(&registry, SCHOOL, "Bina", None).await;
    promote(&registry).await;
    run(&registry, "UPDATE past_enrolments SET started_on = NULL, ended_on = NULL, fields = NULL; UPDATE students SET section = 'B'").await;
    move_far(&registry, moved.pen).await;

    let sections = Vec::from_iter(
        roster(&registry)
            .await
            .into_iter()
            .map(|child| child.section.unwrap()),
    );
    assert_eq!(sections, ["A", "A"]);
    let (_, enrolments, _) = registry
        .students()
        .enrolments(Scope::National, Identifier::Pen(moved.pen))
        .await
        .unwrap();
    let first = &enrolments
        .iter()
        .find(|listed| listed.enrolment.year == last_year())
        .unwrap()
        .enrolment;
    assert_eq!(
        (first.started_on, first.view(&moved).section.as_deref()),
        (None, Some("A"))
    );
}

#[tokio::test]
async fn a_states_own_id_is_on_one_record_there() {
    let (registry, _db) = setup::registry(&[]).await;
    setup::add_school(&registry, FAR).await;
    let moved = enrol(&registry, SCHOOL, "Asha", Some("1001")).await;
    let other = enrol(&registry, SCHOOL, "Bina", None).await;
    enrol(&registry, FAR, "Chanda", Some("1001")).await;
    let edit = Edit {
        set: StudentFields {
            state_student_id: Some("1001".into()),
            ..Default::default()
        },
        clear: Vec::new(),
    };
    let caller = Caller::system();
    let take_id = || {
        registry
            .students()
            .edit(&caller, Identifier::Pen(other.pen), &edit, None)
    };
    assert!(
        matches!(take_id().await, Err(Error::Conflict(problem)) if problem.field.as_deref() == Some("state_student_id"))
    );
    let arrived = move_far(&registry, moved.pen).await;
    assert_eq!(
        (arrived.status, arrived.state_student_id),
        (Status::Active, None)
    );
    take_id().await.unwrap();
}

#[tokio::test]
async fn the_absent_are_marked_as_left_once_and_only_within_the_scope() {
    let (registry, _db) = setup::registry(&[]).await;
    setup::add_school(&registry, "09251234568").await;
    let own = enrol(&registry, SCHOOL, "Asha", None).await.pen;
    let others = enrol(&registry, "09251234568", "Bina", None).await.pen;
    let caller = Caller::operator("clerk", Scope::School(SCHOOL.parse().unwrap()));
    let upload = uuid::Uuid::now_v7();
    for (number, dry_run, outcome, status) in [
        (0, true, Outcome::Updated, Status::Active),
        (0, false, Outcome::Updated, Status::Left),
        (0, false, Outcome::Updated, Status::Left),
        (1, false, Outcome::Unchanged, Status::Left),
    ] {
        let chunk = Chunk {
            caller: &caller,
            upload,
            number,
            state: up(),
            dry_run,
            register_schools: false,
            year: None,
        };
        let rows = registry
            .students()
            .mark_left(
                chunk,
                &[own, others],
                today(),
                Some(LeavingReason::Migrated),
            )
            .await
            .unwrap();
        assert_eq!(
            Vec::from_iter(rows.iter().map(|row| row.outcome)),
            [outcome, Outcome::Rejected]
        );
        assert_eq!(
            registry
                .students()
                .locate(own)
                .await
                .unwrap()
                .unwrap()
                .status,
            status
        );
    }
    assert_eq!(roster(&registry).await.len(), 1);
}
