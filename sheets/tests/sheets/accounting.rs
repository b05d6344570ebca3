//! Every row and sheet is accounted for. Each case from `tests/cases` stands beside other inputs of
//! its kind.

use panjika_sheets::{Book, EditableRows, Edits, Kind, RowResult, check, result_workbook};

use crate::files::{case, class, of_school, read, read_in_format, school, workbook, xlsx};

const LIST: &str = "Name|DOB|Gender|Class\nUma|21/11/2015|F|6";

fn book(sheets: &[(&str, &str)]) -> Vec<u8> {
    workbook(sheets).save_to_buffer().unwrap()
}

#[test]
fn a_leaver_is_not_enrolled() {
    let given = read(case("left-status.csv"), school());
    assert_eq!(given.column("full_name"), ["Asha Rani"]);
    assert_eq!(given.problems(), [(3, "left_school"), (4, "left_school")]);
    for (header, present, left) in [
        ("स्थिति", "अध्ययनरत", "नाम पृथक"),
        ("Is Active", "1", "0"),
        ("TC Issued", "No", "Yes"),
        ("Status", "Active", "T.C. issued on 12/05/2026"),
        ("is_deleted", "0", "1"),
        ("Section", "A", "TC"),
        ("Enrolment Status", "", "Withdrawn"),
        ("Haalat", "Studying", "Left"),
        ("Date of leaving", "", "TC issued"),
    ] {
        let read = read(
            xlsx(&format!(
                "Name|DOB|Sex|Class|{header}\nUma|21/11/2015|F|6|{present}\nRavi|22/11/2015|M|6|{left}"
            )),
            school(),
        );
        assert_eq!(read.column("full_name"), ["Uma"], "{header}");
        assert_eq!(read.problems(), [(3, "left_school")], "{header}");
    }
}

#[test]
fn a_leaver_with_a_date_is_loaded_as_one() {
    let read = read(
        "Name,DOB,Sex,Class,Status,Date of leaving\nUma,21/11/2015,F,6,Dropout,15/05/2026",
        school(),
    );
    assert_eq!(
        [read.column("left_on"), read.column("leaving_reason")],
        [["2026-05-15"], ["dropped_out"]]
    );
    assert!(read.is_clean());
}

#[test]
fn a_leaver_is_still_one_when_the_result_workbook_comes_back() {
    let book = Book::open(case("left-status.csv"), school()).unwrap();
    let results = Vec::from_iter(
        read(case("left-status.csv"), school())
            .rows
            .into_iter()
            .map(|row| RowResult {
                problems: row.problems,
                ..RowResult::default()
            }),
    );
    let result = result_workbook(book, results, |_, _| String::new(), |_| String::new());
    assert_eq!(
        read(result.unwrap(), school()).problems(),
        [(3, "left_school"), (4, "left_school")]
    );
}

#[test]
fn other_statuses_and_remarks_take_nobody_out() {
    let problems = |header: &str, value: &str| {
        let read = read(
            format!("Name,DOB,Sex,Class,{header}\nUma,21/11/2015,F,6,{value}"),
            school(),
        );
        assert_eq!(read.students().len(), 1, "{header}");
        Vec::from_iter(read.problems().iter().map(|(_, code)| *code)).join(" ")
    };
    assert_eq!(problems("Entry Status", "Completed"), "");
    assert_eq!(problems("Father Status", "Expired"), "");
    assert_eq!(problems("Remarks", "Left handed"), "");
    assert_eq!(problems("Remarks", "TC issued on 5 May"), "may_have_left");
}

#[test]
fn a_sheet_without_a_header_continues_the_one_before() {
    let given = read(case("continuation-sheet.xlsx"), school());
    assert_eq!(given.students().len(), 3);
    assert_eq!(given.remarks(), ["sheet_continues"]);
    let pages = [
        ("Page 1", "UDISE 09251234568\nदिनांक|लाभार्थी\n20/11/2026|30"),
        ("Page 2", "Continued\n21/11/2026|31"),
        ("Page 3", "23/11/2026|32"),
    ];
    let meals = read(book(&pages), of_school(Kind::Meals));
    assert_eq!(meals.column("meals_served"), ["30", "31", "32"]);
    assert_eq!(meals.column("school_udise_code"), ["09251234568"; 3]);
    let classes = read(
        book(&[
            ("VI", "Name|DOB|Sex\nUma|21/11/2015|F"),
            ("VII", "Ravi|22/11/2014|M"),
        ]),
        school(),
    );
    assert_eq!(classes.column("current_class"), ["6", "7"]);
}

#[test]
fn records_that_are_not_read_fail_the_check() {
    let mut hidden = workbook(&[("A", LIST), ("B", LIST)]);
    hidden.worksheet_from_index(1).unwrap().set_hidden(true);
    for (file, words) in [
        (case("side-by-side.csv"), "Columns E to G"),
        (
            xlsx(
                "क्र|बालक का नाम|जन्म तिथि|लिंग|क्र|बालिका का नाम|जन्म तिथि|लिंग\n1|रवि|21/11/2015|M|1|उमा|22/11/2015|F",
            ),
            "another table",
        ),
        (hidden.save_to_buffer().unwrap(), "B: The sheet is hidden"),
        (
            book(&[("A", LIST), ("Dropouts", LIST)]),
            "those who have left",
        ),
        (
            book(&[("A", LIST), ("B", "F|6|Lata|23/11/2015")]),
            "headers are missing",
        ),
        (
            xlsx(&format!("Lata|23/11/2015|F|6\n{LIST}")),
            "above the header",
        ),
        (
            xlsx(&format!("{LIST}\n|||||Lata|23/11/2015|F|6")),
            "from row 3",
        ),
    ] {
        let read = read(file.clone(), class(6));
        assert_eq!(
            (read.students().len(), read.remarks()),
            (1, vec!["skipped_data"]),
            "{words}"
        );
        assert!(
            read.survey.problems[0].message.contains(words),
            "{:?}",
            read.survey.problems
        );
        assert!(check(file, class(6)).unwrap().refused());
    }
}

#[test]
fn sheets_of_other_things_do_not() {
    let file = book(&[
        ("A", LIST),
        ("Sheet2", "Class|Boys|Girls\n6|20|22"),
        ("Sheet3", "Male|Hindu|General\nFemale|Muslim|OBC"),
        ("Staff", "Name|DOB|Gender\nHari|21/11/1985|M"),
        ("Sheet5", "Prepared by|Hari Rao|21/06/2026"),
    ]);
    assert!(read(file.clone(), school()).is_clean());
    assert!(!check(file, school()).unwrap().refused());
}

#[test]
fn an_upload_of_the_first_format_keeps_its_rows() {
    for (name, rows) in [
        ("continuation-sheet.xlsx", 1),
        ("two-stray-quotes.csv", 2),
        ("left-status.csv", 3),
        ("admission-class.csv", 2),
        ("comma-shift.csv", 2),
    ] {
        let read = read_in_format(case(name), school(), 1);
        assert_eq!(
            (read.students().len(), read.asked().len()),
            (rows, 0),
            "{name}"
        );
    }
}

#[test]
fn only_a_date_or_another_status_corrects_a_leavers_row() {
    let book = Book::open(case("left-status.csv"), school()).unwrap();
    let rows = EditableRows::read(book, &[(0, 3)].into()).unwrap();
    let row = rows.get((0, 3)).unwrap();
    let shown = row.cells(&Edits::new());
    assert!(
        shown.contains(&("left_on", String::new()))
            && shown.contains(&("student_status", "left".into()))
    );
    for (field, text, loads) in [
        ("section", "B", false),
        ("left_on", "", false),
        ("left_on", "15/05/2026", true),
        ("student_status", "present", true),
    ] {
        let corrected = row.corrected(&[(field.into(), text.into())].into());
        assert_eq!(corrected.record.is_some(), loads, "{field}");
    }
}

#[test]
fn nobody_is_enrolled_by_a_sheet_of_leavers_or_by_a_status_that_is_not_known() {
    assert_eq!(
        read(book(&[("Dropouts", LIST)]), school()).problems(),
        [(2, "left_school")]
    );
    let rows =
        ["Active", "Left", "Shala bahya"].map(|status| format!("Uma,21/11/2015,F,6,{status}\n"));
    let read = read(
        format!("Name,DOB,Sex,Class,Status\n{}", rows.concat()),
        school(),
    );
    assert_eq!(
        (read.students().len(), read.problems()),
        (1, vec![(3, "left_school"), (4, "bad_value")])
    );
}
