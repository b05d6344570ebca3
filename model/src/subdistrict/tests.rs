use chrono::NaiveDate;

use super::*;
use crate::{School, SchoolFields, Year};

/// `said` is `field=value` pairs. Gives the school's block and cluster, or the refusal's code.
fn assign(
    directory: &mut Directory,
    school: &mut School,
    scope: &str,
    said: &str,
    source: Source,
) -> String {
    let mut fields = SchoolFields::new(school.udise_code);
    let mut clear = Vec::new();
    let stored = school.clone();
    for (field, value) in said.split(',').filter_map(|pair| pair.split_once('=')) {
        match field {
            _ if value.is_empty() => clear.push(field),
            "block" => fields.block = Some(value.into()),
            "cluster" => fields.cluster = Some(value.into()),
            "block_code" => fields.block_code = Some(value.parse().unwrap()),
            "cluster_code" => fields.cluster_code = Some(value.parse().unwrap()),
            _ => school.district_code = value.parse().unwrap(),
        }
    }
    match directory.assign(
        scope.parse().unwrap(),
        Some(&stored),
        school,
        (&fields, &clear),
        source,
    ) {
        Ok(_) => {
            let block = school.block_code.map(|code| code.to_string());
            let parts = [block, school.block.clone(), school.cluster.clone()];
            Vec::from_iter(parts.into_iter().flatten()).join(" ")
        }
        Err(problem) => problem.code,
    }
}

fn school() -> School {
    School::provisional("33130100101".parse().unwrap(), crate::now())
}

#[test]
fn a_school_goes_where_its_names_and_codes_say() {
    use Source::{List, ListWithNewName, Request};
    let district = "district:3313";
    let echo = "block_code=331301,cluster=Sempatti,cluster_code=3313019001";
    for (scope, source, said, expected) in [
        (district, List, "block=ATHOOR.", "331301 Athoor Sempatti"),
        (district, List, "block=Athur", "doubtful_area"),
        (district, List, "cluster=Sembatti", "doubtful_area"),
        (district, ListWithNewName, "block=Athur", "33130001 Athur"),
        (
            district,
            List,
            "block=Athur,block_code=331301",
            "331301 Athoor Sempatti",
        ),
        (
            district,
            List,
            "block=Athur,block_code=331307",
            "331307 Athur",
        ),
        (district, List, "block_code=331307", "331307 Block 331307"),
        (district, Request, "block_code=331307", "wrong_area"),
        (
            district,
            Request,
            &format!("block=Athoor,{echo}"),
            "331301 Athoor Sempatti",
        ),
        (
            district,
            Request,
            &format!("block=Natham,{echo}"),
            "33130001 Natham",
        ),
        (district, Request, &format!("block=,{echo}"), ""),
        (district, Request, "block=,cluster=Other", "required"),
        (
            "state:TN",
            Request,
            "district=3335",
            "33350001 Athoor Sempatti",
        ),
        ("block:331301", Request, "block=Natham", "out_of_scope"),
        (
            "block:331301",
            Request,
            "cluster=Other",
            "331301 Athoor Other",
        ),
        ("cluster:3313019001", Request, "cluster=", "out_of_scope"),
        (
            "school:33130100101",
            List,
            "block=Athoor,cluster=Sempatti",
            "331301 Athoor Sempatti",
        ),
        ("school:33130100101", Request, "block=", "out_of_scope"),
    ] {
        let directory = &mut Directory::default();
        let school = &mut school();
        assign(
            directory,
            school,
            district,
            "block=Athoor,cluster=Sempatti",
            List,
        );
        assert_eq!(
            assign(directory, school, scope, said, source),
            expected,
            "{scope} {said}"
        );
    }
}

#[test]
fn a_spelling_that_was_given_its_code_is_not_asked_about_again() {
    let directory = &mut Directory::default();
    for said in [
        "block=Athoor",
        "block=Athur,block_code=331301",
        "block=Athur",
    ] {
        let assigned = assign(directory, &mut school(), "national", said, Source::List);
        assert_eq!(assigned, "331301 Athoor", "{said}");
    }
}

#[test]
fn a_move_changes_the_years_from_its_day_and_moving_back_leaves_no_trace() {
    let day = |text: &str| text.parse::<NaiveDate>().unwrap();
    let today = day("2027-01-02");
    let in_block = |code: &str| School {
        block_code: code.parse().ok(),
        ..school()
    };
    let [none, old, new] = ["", "331301", "331302"].map(in_block);
    let empty = History::default();
    let moved = |history: &History, from: &School, to: &School, when| {
        history.with_move(from, to.placement(), when, today)
    };
    assert_eq!(moved(&empty, &none, &old, When::Unstated).unwrap(), empty);

    let june = When::From(day("2026-06-01"));
    let history = moved(&empty, &old, &new, june).unwrap();
    assert_eq!(history.0, [(day("2026-06-01"), old.placement())]);
    assert_eq!(moved(&history, &new, &new, june).unwrap(), history);
    assert_eq!(moved(&history, &new, &old, june).unwrap(), empty);
    assert_eq!(moved(&history, &new, &old, When::Undo).unwrap(), empty);
    let earlier = moved(&history, &new, &new, When::From(day("2025-06-01")));
    assert_eq!(earlier.unwrap().last_move(), Some(day("2025-06-01")));

    let certified = School {
        certified: vec![Year::starting(2026)],
        ..old
    };
    assert_eq!(
        moved(&empty, &certified, &new, june).unwrap_err().code,
        "year_certified"
    );
    let later = moved(&empty, &certified, &new, When::Unstated);
    assert_eq!(later.unwrap().last_move(), Some(day("2027-04-01")));
}
