//! Rows and their undoing, as tables of cases. The child is in class 5 of 2025-26, or promoted from it.

use super::{Listing, Replaced, Schooling, Weight, Written};
use crate::catalogue::STUDENT;
use crate::{Passage, Passed, Problem, School, SchoolMap, Student, StudentFields, Year};

/// Applies a row written as `field=value` pairs, where `year` is the year that is named.
fn take(
    child: &mut Schooling,
    row: &str,
    edited: &[&'static str],
) -> Result<Vec<Problem>, Problem> {
    let mut fields = StudentFields::default();
    let mut year = None;
    for (name, text) in row.split(", ").filter_map(|pair| pair.split_once('=')) {
        match STUDENT
            .iter()
            .find(|field| field.name.starts_with(name) || field.words == name)
        {
            Some(field) => fields
                .set(field, Some(field.shape.parse(text).unwrap()))
                .unwrap(),
            None => year = Some(text.parse().unwrap()),
        }
    }
    let code = fields
        .school_udise_code
        .unwrap_or(child.student.school_udise_code);
    let schools = SchoolMap::from([(code, School::provisional(code, crate::now()))]);
    let row = Listing {
        fields: &fields,
        aadhaar: None,
        school: &schools[&code],
        year,
        weight: Weight::Ordinary,
        edited,
        has_crossed_states: false,
    };
    child.take_row(row, &schools)
}

fn outcome(mut child: Schooling, row: &str) -> String {
    match take(&mut child, row, &[]) {
        Ok(warnings) => {
            child.in_words()
                + &String::from_iter(
                    warnings
                        .iter()
                        .map(|warning| format!(" ({})", warning.code)),
                )
        }
        Err(problem) => problem.code,
    }
}

const ELSEWHERE: &str = "school=09251234568";

#[test]
fn a_row_changes_the_year_that_it_names_or_else_the_open_one() {
    for (promotions, row, expected) in [
        (0, "class=6", "active 2025-26 6"),
        (0, "year=2025, class=4", "active 2025-26 4"),
        (
            0,
            "year=2026, class=6",
            "active 2026-27 6; 2025-26 5 promoted",
        ),
        (
            0,
            "year=2026, class=5",
            "active 2026-27 5; 2025-26 5 repeating",
        ),
        (
            0,
            "year=2026, roll=7",
            "active 2025-26 5 (no_class_for_year)",
        ),
        (
            0,
            "year=2024, class=4",
            "active 2025-26 5; 2024-25 4 promoted",
        ),
        (0, "year=2024, section=A", "required"),
        (0, "year=2199, class=6", "bad_year"),
        (
            0,
            "year=2026, class=6, school=09251234568",
            "active 2026-27 6; 2025-26 5 promoted",
        ),
        (
            0,
            "year=2025, class=5, school=09251234568",
            "enrolled_elsewhere",
        ),
        (0, "name=A. Rao", "active 2025-26 5 (shorter_name)"),
        (0, "leaving=died", "active 2025-26 5 (no_leaving_date)"),
        (0, "left_on=2026-01-10", "left 2025-26 5; 2025-26 5 left"),
        (
            1,
            "class=5",
            "active 2026-27 6; 2025-26 5 promoted (last_years_class)",
        ),
        (1, "class=7", "active 2026-27 7; 2025-26 5 promoted"),
        (
            1,
            "year=2026, class=5",
            "active 2026-27 5; 2025-26 5 repeating",
        ),
        (
            1,
            "year=2025, class=4",
            "active 2026-27 6; 2025-26 4 promoted",
        ),
        (
            1,
            "year=2025, father=Sohan Rao",
            "active 2026-27 6; 2025-26 5 promoted (earlier_year)",
        ),
        (
            1,
            "year=2025, class=5, school=09251234568",
            "enrolled_elsewhere",
        ),
        (1, "class=6, school=09251234568", "enrolled_elsewhere"),
    ] {
        assert_eq!(
            outcome(Schooling::example(promotions), row),
            expected,
            "{promotions}: {row}"
        );
    }
}

fn promote(child: &mut Schooling) {
    child.pass(&Passed::new(
        &child.student,
        child.student.current_class,
        Passage::Promoted,
    ));
}

fn with_benefits() -> Schooling {
    let mut child = Schooling::example(0);
    take(&mut child, "scholarship=900, roll=3, admission=41", &[]).unwrap();
    child
}

#[test]
fn a_later_years_row_and_a_progression_give_the_same_in_either_order() {
    for row in [
        "class=6",
        "class=5, section=A",
        "class=7, scholarship=10",
        &format!("class=6, {ELSEWHERE}"),
        &format!("class=5, {ELSEWHERE}"),
    ] {
        let row = format!("year=2026, {row}");
        let mut uploaded = with_benefits();
        let mut promoted = uploaded.clone();
        take(&mut uploaded, &row, &[]).unwrap();
        promote(&mut promoted);
        take(&mut promoted, &row, &[]).unwrap();
        assert_eq!(uploaded, promoted, "{row}");
        let last_year = uploaded.closed[0].view(&uploaded.student);
        assert_eq!(
            last_year.fields(),
            with_benefits().student.fields(),
            "{row}"
        );
    }
}

#[test]
fn two_years_rows_give_the_same_years_in_either_order() {
    let rows = ["year=2024, class=5, roll=9", "year=2026, class=6"];
    let first = Schooling::example(0);
    let [forwards, backwards] = [[0, 1], [1, 0]].map(|order| {
        let mut child = first.clone();
        for index in order {
            take(&mut child, rows[index], &[]).unwrap();
        }
        child
    });
    assert_eq!(forwards, backwards);
    assert!(forwards.closed_year(Year::starting(2025)).unwrap().repeater);
}

/// Applies `row` and then `later`, undoes the first, and gives what was left alone.
fn undo(child: &mut Schooling, row: &str, later: impl Fn(&mut Schooling)) -> Vec<&'static str> {
    let before = child.clone();
    take(child, row, &[]).unwrap();
    let after = child.clone();
    assert_ne!(before, after, "{row}");
    let stored = after.outcome_since(&before).replaced;
    let replaced: Replaced = stored.map_or_else(Default::default, |json| {
        serde_json::from_value(json).unwrap()
    });
    later(child);
    let written = || Written {
        before: &before.student,
        after: &after.student,
        replaced: &replaced,
    };
    let kept = child.undo(written(), |_| false);
    let once = child.clone();
    child.undo(written(), |_| false);
    assert_eq!(*child, once, "{row} undone twice");
    kept
}

#[test]
fn every_kind_of_row_is_undone_exactly() {
    for promotions in [0, 1] {
        for row in [
            "name=Usha Rao, mother=Gita Rao, section=D",
            "year=2026, class=5, roll=4, father=Sohan Rao",
            &format!("year=2026, class=6, admission=8, {ELSEWHERE}"),
            "year=2025, class=4, scholarship=5",
            "year=2024, class=5",
            "left_on=2026-01-10, leaving=migrated",
            "left_on=2026-07-10",
        ] {
            let mut before = with_benefits();
            (0..promotions).for_each(|_| promote(&mut before));
            let mut child = before.clone();
            assert_eq!(
                undo(&mut child, row, |_| ()),
                [""; 0],
                "{promotions}: {row}"
            );
            assert_eq!(child, before, "{promotions}: {row}");
        }
    }
}

#[test]
fn an_undo_leaves_what_was_edited_since() {
    let edit =
        |row: &'static str| move |child: &mut Schooling| drop(take(child, row, &[]).unwrap());
    let mut child = Schooling::example(0);
    assert_eq!(
        undo(&mut child, "name=Usha Rao, section=D", edit("section=E")),
        ["section"]
    );
    assert_eq!(
        (
            child.student.full_name.as_str(),
            child.student.section.as_deref()
        ),
        ("Asha Rao", Some("E"))
    );

    let mut child = Schooling::example(0);
    assert_eq!(
        undo(&mut child, "year=2026, class=6", edit("roll=2")),
        ["class", "enrolment"]
    );
    assert_eq!(child.in_words(), "active 2026-27 6; 2025-26 5 promoted");

    let mut child = Schooling::example(0);
    assert_eq!(
        undo(&mut child, "class=4, name=Usha Rao", promote),
        ["class"]
    );
    assert_eq!(child.student.full_name, "Asha Rao");
}

#[test]
fn an_undo_allows_for_the_years_that_were_filled_in_since() {
    let edit =
        |row: &'static str| move |child: &mut Schooling| drop(take(child, row, &[]).unwrap());
    let mut child = Schooling::example(0);
    let kept = undo(&mut child, "year=2027, class=7", edit("year=2026, class=6"));
    assert!(kept.contains(&"enrolment") && child.student.academic_year.start() == 2027);

    let mut child = Schooling::example(0);
    undo(&mut child, "year=2026, class=6", edit("year=2024, class=4"));
    assert_eq!(child.in_words(), "active 2025-26 5; 2024-25 4 promoted");
    assert_eq!(child.student.previous.unwrap().year.start(), 2024);
}

#[test]
fn a_confirmed_row_leaves_what_was_edited_since_its_preview() {
    let seen = Schooling::example(0);
    let mut child = seen.clone();
    take(&mut child, "father=Mohan K. Rao", &[]).unwrap();
    promote(&mut child);
    let edited = Student::edited_since(&child.student, Some(&seen.student), None);
    assert_eq!(edited, ["father_name"]);
    let warnings = take(&mut child, "year=2026, class=5, father=Sohan Rao", &edited).unwrap();
    assert_eq!(warnings[0].code, "edited_since_preview");
    assert_eq!(child.student.father_name.as_deref(), Some("Mohan K. Rao"));
    assert_eq!(child.in_words(), "active 2026-27 5; 2025-26 5 repeating");
}
