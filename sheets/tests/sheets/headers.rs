//! Headers, titles and values are read together. Each case from `tests/cases` stands beside other
//! inputs of its kind.

use panjika_sheets::{Kind, Options};

use crate::files::{SCHOOL, case, class, of_school, read, school, xlsx};

#[test]
fn the_class_on_joining_is_not_the_present_class() {
    let given = read(case("admission-class.csv"), class(6));
    assert_eq!(given.column("current_class"), ["6", "6"]);
    assert!(given.is_clean());
    for header in [
        "प्रवेशित कक्षा",
        "Admitted in Std",
        "Joining Class",
        "Class at the time of admission",
    ] {
        let file = xlsx(&format!("Name|DOB|Gender|{header}\nUma|21/11/2015|F|1"));
        assert_eq!(
            read(file.clone(), class(6)).brief(),
            ["Uma 2015-11-21 F 6"],
            "{header}"
        );
        assert_eq!(read(file, school()).asked(), ["current_class"], "{header}");
    }
}

#[test]
fn a_letterheads_range_is_no_class() {
    assert_eq!(
        read(case("letterhead-class.csv"), school()).asked(),
        ["current_class"]
    );
    for title in [
        "सरस्वती विद्यालय (कक्षा 1 से 8 तक)",
        "Hill School, KG to Std X",
        "Affiliated up to Grade 10",
    ] {
        let read = read(
            xlsx(&format!("{title}\nName|DOB|Gender\nUma|21/11/2015|F")),
            class(6),
        );
        assert_eq!(read.brief(), ["Uma 2015-11-21 F 6"], "{title}");
        assert!(read.is_clean(), "{title}");
    }
}

#[test]
fn a_letterheads_telephone_is_no_school() {
    let given = read(case("letterhead-phone.csv"), school());
    assert_eq!(given.column("school_udise_code"), [SCHOOL; 2]);
    assert!(given.is_clean());
    for (title, code, remarks) in [
        ("Hill School|Tel/Fax|01122345678", SCHOOL, 0),
        ("தொலைபேசி: 04422345678", SCHOOL, 0),
        ("Hill School, Lucknow 05222345678", SCHOOL, 1),
        ("Hill School (09251234568)", "09251234568", 1),
        ("Ph 05222345678, UDISE 09261234568", "09261234568", 1),
    ] {
        let read = read(
            xlsx(&format!(
                "{title}\nName|DOB|Gender|Class\nUma|21/11/2015|F|6"
            )),
            school(),
        );
        assert_eq!(read.column("school_udise_code"), [code], "{title}");
        assert_eq!(read.remarks().len(), remarks, "{title}");
    }
}

#[test]
fn several_columns_make_one_name() {
    let given = read(case("parent-columns.csv"), school());
    assert_eq!(given.column("father_name"), ["Mohan Patil"]);
    assert_eq!(
        given.survey.sheets[0].columns[2].joined_to.as_deref(),
        Some("B")
    );
    let grouped = read(
        xlsx(
            "Name|Mother|||DOB|Sex|Class\n|Surname|First Name|Middle Name\nUma|Rao|Lata|Devi|21/11/2015|F|6",
        ),
        school(),
    );
    assert_eq!(grouped.brief(), ["Uma 2015-11-21 F 6"]);
    assert_eq!(grouped.column("mother_name"), ["Lata Devi Rao"]);
    let teacher = read(
        "First Name,Last Name,DOB,Sex\nHari,Rao,21/11/1985,M",
        of_school(Kind::Teachers),
    );
    assert_eq!(teacher.column("full_name"), ["Hari Rao"]);
}

#[test]
fn three_columns_make_one_date() {
    let given = read(case("split-birthday.csv"), school());
    assert_eq!(given.brief(), ["Asha Rani 2014-03-25 F 6"]);
    assert!(given.is_clean());
    for (header, date) in [
        ("Birth Year|Birth Month|Birth Day", "2015|11|3"),
        ("DOB_MM|DOB_DD|DOB_YY", "11|03|15"),
        ("Date|Month|Year", "3|Nov|2015"),
        ("जन्म तिथि||\n|||दिन|माह|वर्ष", "३|११|२०१५"),
        ("Date of Birth||\n|||Date|Month|Year", "3|11|2015"),
        ("Date of Birth||", "3|November|2015"),
    ] {
        let read = read(
            xlsx(&format!("Name|Sex|Class|{header}\nUma|F|6|{date}")),
            school(),
        );
        assert_eq!(read.brief(), ["Uma 2015-11-03 F 6"], "{header}");
        assert!(read.is_clean(), "{header}");
    }
    let wrong = read(
        "Name,Sex,Class,Birth Day,Birth Month,Birth Year\nUma,F,6,3,13,2015",
        school(),
    );
    assert!(
        wrong
            .students()
            .iter()
            .all(|student| student.date_of_birth.is_none())
    );
    let meals = read("Day,Month,Year,Meals\n3,11,2026,30", of_school(Kind::Meals));
    assert_eq!(meals.column("date"), ["2026-11-03"]);
}

#[test]
fn one_column_holds_two_fields() {
    let given = read(case("joined-headers.csv"), school());
    assert_eq!(given.column("admission_number"), ["123"]);
    assert_eq!(given.column("enrollment_date"), ["2020-04-01"]);
    assert!(given.is_clean());
    let read = read(
        xlsx(
            "Name / Father's Name|DOB|वर्ग/लिंग|Class|प्रवेश क्रमांक एवं दिनांक
            Uma Rao / Hari Rao|21/11/2015|OBC/F|6|45/2021/15/04/2021
            Ravi Sen / Arun Sen|22/11/2015|SC/M|6|46 (16.04.2021)
            Lata Das|23/11/2015|ST/F|6|47",
        ),
        school(),
    );
    assert_eq!(
        read.brief(),
        [
            "Uma Rao 2015-11-21 F 6",
            "Ravi Sen 2015-11-22 M 6",
            "Lata Das 2015-11-23 F 6"
        ]
    );
    assert_eq!(read.column("father_name"), ["Hari Rao", "Arun Sen", "-"]);
    assert_eq!(read.column("category"), ["OBC", "SC", "ST"]);
    assert_eq!(read.column("admission_number"), ["45/2021", "46", "47"]);
    assert_eq!(
        read.column("enrollment_date"),
        ["2021-04-15", "2021-04-16", "-"]
    );
}

#[test]
fn a_column_of_sections_may_hold_the_class() {
    let given = read(case("class-column.csv"), school());
    assert_eq!(
        given.brief(),
        ["Asha Rani 2014-03-25 F 6C", "Vikram Rao 2014-08-14 M 6A"]
    );
    let read = read(
        xlsx("नाव|जन्मतारीख|लिंग|तुकडी\nउमा|21/11/2015|F|7 B"),
        class(6),
    );
    assert_eq!(read.brief(), ["उमा 2015-11-21 F 7B"]);
}

#[test]
fn a_prefix_does_not_hide_a_header() {
    let fields = |file: Vec<u8>| read(file, school()).fields();
    assert_eq!(
        fields(case("header-miss.csv")),
        "admission_number full_name father_name date_of_birth gender current_class"
    );
    assert_eq!(
        fields("zx_name,zx_dob,zx_sex,zx_mother".into()),
        "full_name date_of_birth gender mother_name"
    );
    assert_eq!(
        fields("Name,School Mother Name,Father's School Name,School Name".into()),
        "full_name mother_name - -"
    );
}

#[test]
fn a_column_that_looks_important_is_pointed_out() {
    let remarks = |header: &str, values: [&str; 2]| {
        let [one, other] = values;
        let file = format!(
            "Name,DOB,Gender,Class,{header}\nUma,21/11/2015,F,6,{one}\nRavi,22/11/2015,M,6,{other}"
        );
        read(file, school()).remarks().join(" ")
    };
    assert_eq!(remarks("Biradari", ["OBC", "SC"]), "unmapped_column");
    assert_eq!(remarks("Ward of", ["Hari", "Arun"]), "");
    assert_eq!(
        remarks("Father Name Xyz", ["Hari", "Arun"]),
        "unmapped_column"
    );
    assert_eq!(remarks("TC Date", ["", "15/05/2026"]), "unmapped_column");
    assert_eq!(remarks("Status", ["A", "I"]), "unmapped_column");
    assert_eq!(remarks("Status", ["Verified", "Draft"]), "");
}

#[test]
fn a_second_mark_for_a_day_is_pointed_out() {
    let november = || Options {
        month: "2026-11".parse().ok(),
        ..of_school(Kind::Attendance)
    };
    for file in [
        case("half-days.csv"),
        xlsx("Name|2 Morning|2 Evening|3 Morning|3 Evening\nUma|P|A|A|P"),
        xlsx("Name|2|2|3|3\nUma|P|A|A|P"),
        xlsx("Name|2||3|\n|M|A|M|A\nUma|P|A|A|P"),
        xlsx("Name|2 M|2 E|3 M|3 E\nUma|P|A|A|P"),
        xlsx("Name|2||3|\n|I|II|I|II\nUma|P|A|A|P"),
        xlsx("Name|02/11/2026 AM|02/11/2026 PM|03/11/2026 AM|03/11/2026 PM\nUma|P|A|A|P"),
        xlsx("Name|Session|2|3\nUma|FN|P|A\n|AN|A|P"),
    ] {
        let read = read(file, november());
        assert_eq!(read.remarks(), ["second_session"]);
        assert!(read.asked().is_empty());
        assert_eq!(
            [read.column("day_2"), read.column("day_3")],
            [["present"], ["absent"]]
        );
    }
}

#[test]
fn each_half_of_a_column_goes_whole_to_its_field_or_to_none() {
    for (header, cell, field, expected) in [
        (
            "Admission No/Year",
            "123/2020",
            "admission_number",
            "123/2020",
        ),
        (
            "Father Name & Mobile No",
            "Hari Dev Rao 98765 00121",
            "father_name",
            "Hari Dev Rao",
        ),
        (
            "Father Name & Occupation",
            "Hari Rao (Driver)",
            "father_name",
            "Hari Rao",
        ),
        (
            "Father Name & Occupation",
            "Hari Rao Driver",
            "father_name",
            "-",
        ),
        (
            "Name & Address of Last School",
            "GPS Mal, Lucknow",
            "full_name",
            "Uma",
        ),
        (
            "Father FName|Father MName|Father LName",
            "Hari|Dev|Rao",
            "father_name",
            "Hari Dev Rao",
        ),
    ] {
        let read = read(
            xlsx(&format!(
                "Name|DOB|Sex|Class|{header}\nUma|21/11/2015|F|6|{cell}"
            )),
            school(),
        );
        assert_eq!(read.column(field), [expected], "{header}");
        assert_eq!(
            (read.is_clean(), read.rows[0].year),
            (expected != "-", None),
            "{header}"
        );
    }
    let read = read(
        xlsx("Roll No & Name|Date & Place of Birth|Sex|Batch\n4 Uma Rao|21/11/2015 Kochi|F|VI A"),
        school(),
    );
    assert_eq!(read.brief(), ["Uma Rao 2015-11-21 F 6A"]);
}

#[test]
fn a_section_of_another_class_is_not_kept() {
    let read = read(
        "Name,DOB,Sex,Studying in,Section\nUma,21/11/2015,F,6,7-A\nRavi,21/11/2015,M,6,A Sec",
        school(),
    );
    assert_eq!(read.column("section"), ["-", "A"]);
    assert_eq!(read.problems(), [(2, "bad_value")]);
}

#[test]
fn closed_schools_and_retired_teachers_are_pointed_out() {
    let schools = read(
        "UDISE Code,School Name,School Status\n09251234567,GPS Mal,Closed",
        of_school(Kind::Schools),
    );
    let teachers = read(
        "Name,DOB,Sex,Remarks\nHari,21/11/1965,M,Retired on 31/03/2026",
        of_school(Kind::Teachers),
    );
    assert_eq!(
        [schools.remarks(), teachers.remarks()],
        [["unmapped_column"]; 2]
    );
}
