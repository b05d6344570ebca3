//! The academic year of a student's row.

use panjika_sheets::{DateOrder, InUse, Options, Overrules};

use crate::files::{Read, SCHOOL, case, read, read_in_format, school, workbook, xlsx};

const HEADER: &str = "Name|DOB|Gender|Class";
const ASHA: &str = "Asha|25/03/2014|F|6";

fn given(year: &str) -> Options {
    Options {
        year: year.parse().ok(),
        ..school()
    }
}

/// Each row's year, with `-` for none.
fn years(read: &Read) -> String {
    let years = read.rows.iter().map(|row| row.year);
    Vec::from_iter(years.map(|year| year.map_or("-".into(), |year| year.to_string()))).join(" ")
}

fn titled(sheet: &str, title: &str) -> Vec<u8> {
    let lines = format!("{title}\n{HEADER}\n{ASHA}");
    workbook(&[(sheet, &lines)]).save_to_buffer().unwrap()
}

#[test]
fn a_title_gives_the_year_of_its_list_and_no_other() {
    for (title, year) in [
        ("Session 2026-27", "2026-27"),
        ("Academic Year:|2025-2026", "2025-26"),
        ("List of pupils, Class VI, 2026–27", "2026-27"),
        ("GHS Rampur (2026 - 27)", "2026-27"),
        ("A.Y. 26-27", "2026-27"),
        ("सत्र २०२६-२७", "2026-27"),
        ("Session 2009-10", "2009-10"),
        ("GHS Rampur, Estd. 2019-20, Session 2026-27", "2026-27"),
        (
            "Session 2026-27\nAffiliation No. 2130456 (2024-25)",
            "2026-27",
        ),
        ("GHS Rampur, Estd. 1965-66", "-"),
        ("स्थापना वर्ष 2019-20", "-"),
        ("GHS Rampur (1995-96)", "-"),
        ("CBSE, 2022-23 to 2026-27", "-"),
        ("Affiliated up to the session 2027-28", "-"),
        ("Year of admission 2020-21", "-"),
        ("Previous academic year 2025-26", "-"),
        ("Letter 45/2025-26", "-"),
        ("Printed 2020-21-05", "-"),
        ("Roll 25-26", "-"),
        ("Session 2026-28", "-"),
    ] {
        let read = read(titled("Sheet1", title), school());
        assert_eq!(years(&read), year, "{title}");
    }
    assert_eq!(years(&read(case("old-roster.csv"), school())), "- - -");
    let second = read(case("double-promotion-2.csv"), school());
    assert_eq!(years(&second), "2026-27 2026-27 2026-27");
}

#[test]
fn a_column_gives_the_year_only_when_it_is_the_rows_own() {
    for (header, value, year) in [
        ("Academic Year", "2025-26", "2025-26"),
        ("academic_year", "2025-26", "2025-26"),
        ("Academic Year", "2025", "2025-26"),
        ("Session", "2025-2026", "2025-26"),
        ("Year", "25-26", "2025-26"),
        ("सत्र", "२०२५-२६", "2025-26"),
        ("Academic Year (શૈક્ષણિક વર્ષ)", "2025-26", "2025-26"),
        ("Year", "2014", "-"),
        ("Year", "I year", "-"),
        ("Academic Year", "I year", "-"),
        ("Session", "Morning", "-"),
        ("Previous Academic Year", "2025-26", "-"),
        ("Session (previous)", "2025-26", "-"),
        ("Year of Admission", "2020-21", "-"),
    ] {
        let read = read(
            xlsx(&format!("{HEADER}|{header}\n{ASHA}|{value}")),
            school(),
        );
        let found = (years(&read), read.students().len(), read.asked());
        assert_eq!(found, (year.into(), 1, vec![]), "{header}: {value}");
    }
    let bad = format!("{HEADER}|Session\n{ASHA}|2026-27\n{ASHA}|2026-72");
    assert_eq!(read(xlsx(&bad), school()).problems(), [(3, "bad_year")]);
}

#[test]
fn many_sessions_may_be_those_of_admission_so_they_are_asked_about() {
    let lines = format!("{HEADER}|Session\n{ASHA}|2020-21\n{ASHA}|2022-23\n{ASHA}|2026-27");
    assert_eq!(read(xlsx(&lines), school()).asked(), ["academic_year"]);
}

#[test]
fn each_sheet_has_its_year_and_the_earlier_comes_first() {
    let both = read(case("year-sheets.xlsx"), school());
    assert_eq!(years(&both), "2025-26 2025-26 2026-27 2026-27");
    assert_eq!(both.problems(), []);

    let lines = format!("{HEADER}\n{ASHA}");
    let mut newest_first = workbook(&[("26-27", &lines), ("VI 2025-26", &lines)]);
    let read = read(newest_first.save_to_buffer().unwrap(), school());
    assert_eq!(years(&read), "2025-26 2026-27");
    assert_eq!(read.survey.sheets[read.rows[0].sheet].name, "VI 2025-26");
}

#[test]
fn a_heading_between_rows_changes_the_year() {
    let lines = format!("Session 2025-26\n{HEADER}\n{ASHA}\nSession 2026-27\n{HEADER}\n{ASHA}");
    assert_eq!(years(&read(xlsx(&lines), school())), "2025-26 2026-27");
}

#[test]
fn the_parameter_overrules_a_title_and_refuses_another_years_rows() {
    let stale = read(titled("Sheet1", "Session 2025-26"), given("2026-27"));
    assert_eq!(years(&stale), "2026-27");
    assert_eq!(stale.remarks(), ["title_disagrees"]);

    let sheets = read(case("year-sheets.xlsx"), given("2026-27"));
    assert_eq!(
        sheets.problems(),
        [(2, "another_year"), (3, "another_year")]
    );
    assert_eq!(sheets.students().len(), 2);
    let refused = sheets.rows[0].refused.as_ref().unwrap();
    assert_eq!(refused.full_name.as_deref(), Some("Asha Rani"));

    let lines = format!("{HEADER}|Session\n{ASHA}|2025-26\n{ASHA}|2026-27\n{ASHA}|");
    let column = read(xlsx(&lines), given("2026-27"));
    assert_eq!(column.problems(), [(2, "another_year")]);
    assert_eq!(years(&column), "2025-26 2026-27 2026-27");
}

#[test]
fn a_title_and_a_name_that_differ_are_asked_about_and_either_answer_settles_it() {
    let file = titled("2025-26", "Session 2026-27");
    let question = read(file.clone(), school()).survey.questions.remove(0);
    assert_eq!((question.code.as_str(), question.years.len()), ("year", 2));
    for year in question.years {
        let read = read(file.clone(), given(&year.to_string()));
        assert_eq!((read.asked(), read.problems()), (vec![], vec![]));
        assert_eq!(read.rows[0].year, Some(year));
    }
}

#[test]
fn what_is_in_use_is_shown_and_a_person_can_overrule_it() {
    let lines = "Class VI-A, UDISE code 09259999999\nName|DOB|Gender\nAsha|25/03/2014|F";
    let file = workbook(&[("2025-26", lines)]).save_to_buffer().unwrap();
    let expected = |school: &str, class: i64, year: &str| InUse {
        school: school.parse().ok(),
        class: class.try_into().ok(),
        year: year.parse().ok(),
        date_order: Some(DateOrder::DayFirst),
    };
    let in_use = |read: &Read| read.survey.sheets[0].in_use;
    let stated = read(file.clone(), school());
    assert_eq!(in_use(&stated), expected("09259999999", 6, "2025-26"));

    let chosen = Options {
        class: 7_i64.try_into().ok(),
        overrules: Overrules {
            school: true,
            class: true,
            year: true,
        },
        ..given("2026-27")
    };
    let chosen = read(file, chosen);
    assert_eq!(in_use(&chosen), expected(SCHOOL, 7, "2026-27"));
    assert_eq!(chosen.brief(), ["Asha 2014-03-25 F 7A"]);

    let columns = read(xlsx(&format!("{HEADER}|Session\n{ASHA}|2026-27")), school());
    assert_eq!(
        (in_use(&columns).class, in_use(&columns).year),
        (None, None)
    );
}

#[test]
fn a_past_years_class_is_compared_with_the_age_in_that_year() {
    let file = xlsx(&format!("{HEADER}\nAsha|25/03/2010|F|1"));
    assert_eq!(
        read(file.clone(), school()).problems(),
        [(2, "unusual_age")]
    );
    assert_eq!(read(file, given("2016-17")).problems(), []);
}

#[test]
fn format_1_has_no_years() {
    let lines = format!("Session 2026-27\n{HEADER}|Academic Year\n{ASHA}|2025-26");
    let read = read_in_format(xlsx(&lines), given("2024-25"), 1);
    assert_eq!(years(&read), "-");
    assert_eq!((read.problems(), read.remarks()), (vec![], vec![]));
}

#[test]
fn a_layout_of_format_1_declined_no_newer_field() {
    let file = xlsx(&format!("{HEADER}|Academic Year\n{ASHA}|2025-26"));
    let mut remembered = read_in_format(file.clone(), school(), 1).survey.layouts();
    let years_with = |remembered| {
        let options = Options {
            remembered,
            ..school()
        };
        years(&read(file.clone(), options))
    };
    assert_eq!(years_with(remembered.clone()), "2025-26");
    remembered[0].format = 2;
    assert_eq!(years_with(remembered), "-");
}
