//! A cell is what it shows. Each case from `tests/cases` stands beside other inputs of its kind.

use panjika_sheets::{Kind, check};
use rust_xlsxwriter::{ExcelDateTime, Format, Formula};

use crate::files::{case, of_school, read, refusal, sample, school, workbook, xlsx};

const HEADER: &str = "Name,DOB,Gender,Class";

#[test]
fn formats_errors_merges_and_marks_are_seen_in_xlsx_xls_and_ods() {
    for name in ["looks.xlsx", "looks.xls", "looks.ods"] {
        let read = read(sample(name), school());
        assert_eq!(
            read.column("admission_number"),
            ["A-007", "A-008", "A-009", "-"],
            "{name}"
        );
        assert_eq!(read.column("current_class"), ["5", "5", "5", "6"], "{name}");
        // Row 2 has a struck birthday, which is no struck row.
        assert_eq!(
            read.problems(),
            [(3, "struck_row"), (4, "hidden_row"), (5, "bad_value")],
            "{name}"
        );
    }
}

#[test]
fn a_number_keeps_the_zeros_that_it_shows() {
    assert_eq!(
        read(case("zero-padded.xlsx"), school()).column("admission_number"),
        ["0100"]
    );
    let mut book = workbook(&[("Sheet1", "Date|Meals served\n20/11/2026")]);
    let unit = Format::new().set_num_format("0\" plates\"");
    book.worksheet_from_index(0)
        .unwrap()
        .write_with_format(1, 1, 30, &unit)
        .unwrap();
    let meals = read(book.save_to_buffer().unwrap(), of_school(Kind::Meals));
    assert_eq!(meals.column("meals_served"), ["30"]);
}

#[test]
fn an_error_is_no_value() {
    let given = read(case("error-as-number.xlsx"), school());
    assert_eq!(given.column("admission_number"), ["-"]);
    assert_eq!(given.problems(), [(2, "bad_value")]);
    for error in ["#N/A", "#VALUE!", "#NAME?", "Err:502", "########"] {
        let read = read(
            format!("{HEADER},Section,Father\nUma,21/11/2015,F,6,{error},{error}"),
            school(),
        );
        assert_eq!(read.brief(), ["Uma 2015-11-21 F 6"]);
        assert_eq!(
            read.problems(),
            [(2, "bad_name"), (2, "bad_value")],
            "{error}"
        );
    }
}

#[test]
fn a_formula_without_a_result_is_named() {
    let given = read(case("unsaved-formula.xlsx"), school());
    assert_eq!(given.problems(), [(2, "unsaved_formula")]);
    // This writer stores 0 for a result that it does not know.
    let mut book = workbook(&[(
        "Sheet1",
        "Name|DOB|Gender|Class\n|21/11/2015|F|6\n|22/11/2015|M|6",
    )]);
    let sheet = book.worksheet_from_index(0).unwrap();
    sheet.write_formula(1, 0, "=F2").unwrap();
    sheet
        .write_formula(2, 0, Formula::new("=F3").set_result("Ravi"))
        .unwrap();
    let read = read(book.save_to_buffer().unwrap(), school());
    assert_eq!(read.problems(), [(2, "unsaved_formula")]);
    assert_eq!(read.brief(), ["Ravi 2015-11-22 M 6"]);
}

#[test]
fn struck_and_hidden_rows_are_warned_of_in_markup_too() {
    let given = read(case("struck-row.xlsx"), school());
    assert_eq!(given.problems(), [(3, "struck_row")]);
    let page = "<table><tr><th>Name<th>DOB<th>Sex<th>Class<th>Adm No
        <tr><td><s>Uma</s><td>21/11/2015<td>F<td>6<td>007
        <tr style='display: none'><td>Ravi<td>22/11/2015<td>M<td>6<td>008</table>";
    let row = |tag: &str, name: &str, rest: &str| {
        let text = |text| format!("<Cell><Data ss:Type=\"String\">{text}</Data></Cell>");
        let (cells, last) = rest.rsplit_once(',').unwrap();
        let cells = String::from_iter([name].into_iter().chain(cells.split(',')).map(text));
        format!(
            "<Row {tag}>{cells}<Cell ss:StyleID=\"n\"><Data ss:Type=\"Number\">{last}</Data></Cell></Row>"
        )
    };
    let xml = format!(
        r#"<?xml version="1.0"?><Workbook xmlns:ss="x"><Styles>
        <Style ss:ID="s"><Font ss:StrikeThrough="1"/></Style><Style ss:ID="n"><NumberFormat ss:Format="000"/></Style>
        </Styles><Worksheet ss:Name="P"><Table>{}{}{}</Table></Worksheet></Workbook>"#,
        row("", "Name", "DOB,Sex,Class,Adm No"),
        row("ss:StyleID=\"s\"", "Uma", "21/11/2015,F,6,7"),
        row("ss:Hidden=\"1\"", "Ravi", "22/11/2015,M,6,8"),
    );
    for file in [page, &xml] {
        let read = read(file, school());
        assert_eq!(read.problems(), [(2, "struck_row"), (3, "hidden_row")]);
        assert_eq!(read.column("admission_number"), ["007", "008"]);
    }
}

#[test]
fn a_merged_cell_in_ods_covers_its_rows() {
    assert_eq!(
        read(case("merged.ods"), school()).column("current_class"),
        ["6"; 3]
    );
}

#[test]
fn a_birthday_is_the_day_in_india() {
    let days = ["2014-03-25", "2014-08-14"];
    let utc = read(case("utc-birthday.csv"), school());
    assert_eq!(utc.column("date_of_birth"), days);
    assert!(utc.is_clean());
    let rounded = read(case("seconds-before-midnight.xlsx"), school());
    assert_eq!(rounded.column("date_of_birth"), days);
    assert_eq!(
        rounded.problems(),
        [(2, "date_near_midnight"), (3, "date_near_midnight")]
    );

    let lines = "नाम|जन्म तिथि|लिंग\nउमा||F\nरवि|Mon, 31 Dec 1984 18:30:00 GMT|M\nलता|31047.99999|F";
    let mut book = workbook(&[("Sheet1", lines)]);
    let evening = ExcelDateTime::parse_from_str("1984-12-31 18:30:00").unwrap();
    let format = Format::new().set_num_format("dd/mm/yyyy");
    book.worksheet_from_index(0)
        .unwrap()
        .write_with_format(1, 1, evening, &format)
        .unwrap();
    let teachers = read(book.save_to_buffer().unwrap(), of_school(Kind::Teachers));
    assert_eq!(teachers.column("date_of_birth"), ["1985-01-01"; 3]);
    assert_eq!(
        teachers.problems(),
        [(2, "date_near_midnight"), (4, "date_near_midnight")]
    );
}

#[test]
fn a_birthday_may_be_spelt_out() {
    let given = read(case("birthday-in-words.csv"), school());
    assert_eq!(given.column("date_of_birth"), ["2014-03-25"]);
    assert!(given.is_clean());
    let read = read(
        xlsx(
            "नाम|जन्म तिथि (अंकों एवं शब्दों में)|लिंग|कक्षा
            उमा|21-11-2015 इक्कीस नवम्बर दो हजार पन्द्रह|F|6
            Ravi|Fourth March Two Thousand Fifteen|M|6
            Lata|Third April Two Thousand Fifteen (04/03/2015)|F|6
            Arun|21/11/2015 (First May Two Thousand Fifteen)|M|6",
        ),
        school(),
    );
    assert_eq!(
        read.column("date_of_birth"),
        ["2015-11-21", "2015-03-04", "2015-04-03"]
    );
    assert_eq!(read.problems(), [(5, "bad_date")]);
}

#[test]
fn a_log_of_days_shows_its_order_by_its_sequence() {
    let days = ["2026-11-02", "2026-11-03", "2026-11-04"];
    let meals = |file: Vec<u8>| read(file, of_school(Kind::Meals));
    let given = meals(case("meals-month-first.csv"));
    assert_eq!(given.column("date"), days);
    assert_eq!(given.remarks(), ["date_order"]);
    assert_eq!(
        meals(xlsx("दिनांक|लाभार्थी\n11-02-26|30\n11-03-26|31\n11-04-26|29")).column("date"),
        days
    );
    let day_first = meals("Date,Meals\n2/11/2026,30\n3/11/2026,31\n4/11/2026,29".into());
    assert_eq!(day_first.column("date"), days);
    assert!(day_first.is_clean());
    assert_eq!(
        meals("Date,Meals\n01/09/2026,30\n01/10/2026,31".into()).asked(),
        ["date"]
    );

    let register = read(
        "Name,11/2/2026,11/3/2026\nUma,P,A",
        of_school(Kind::Attendance),
    );
    assert_eq!(register.fields(), "full_name day_2 day_3");
    assert_eq!(register.column("month"), ["2026-11"]);
}

#[test]
fn a_column_that_is_not_read_still_shows_the_files_order() {
    let read = read(
        format!("{HEADER},Vaccinated on\nUma,03/04/2015,F,6,11/25/2021"),
        school(),
    );
    assert_eq!(read.column("date_of_birth"), ["2015-03-04"]);
}

#[test]
fn a_name_in_any_legacy_font_is_refused() {
    let given = read(case("legacy-font.csv"), school());
    assert_eq!(given.problems(), [(2, "legacy_font"), (2, "legacy_font")]);
    for name in ["ypq;fk;", "‡mvnvM wgqv", "gurpRIq isMG", "ªÀÄAdÄ£ÁxÀ"] {
        let read = read(
            xlsx(&format!("Name|DOB|Gender|Class\n{name}|21/11/2015|M|6")),
            school(),
        );
        assert_eq!(read.problems(), [(2, "legacy_font")], "{name}");
    }
}

#[test]
fn a_column_of_names_with_particles_is_no_legacy_font() {
    let rows = ["Maria d'Souza", "Ann deSilva", "peter d'Costa"]
        .map(|name| format!("{name},21/11/2015,F,6\n"));
    assert!(read(format!("{HEADER}\n{}", rows.concat()), school()).is_clean());
}

#[test]
fn junk_is_taken_out_of_a_name_with_a_warning() {
    let given = read(case("junk-in-name.csv"), school());
    assert_eq!(
        given.column("full_name"),
        ["Ann D'Souza", "Vikram", "Neha Joshi"]
    );
    assert_eq!(given.problems(), [2, 3, 4].map(|row| (row, "name_cleaned")));
    let read = read(
        xlsx("Name|Father|DOB|Gender|Class\nUMA NULL RAO|S/o Hari&nbsp;Rao|21/11/2015|F|6"),
        school(),
    );
    assert_eq!(read.column("full_name"), ["UMA RAO"]);
    assert_eq!(read.column("father_name"), ["Hari Rao"]);
}

#[test]
fn a_tag_in_a_name_is_kept_with_a_warning() {
    let read = read(
        "<b>Name</b>,DOB,Gender,Class,Father\nUma,21/11/2015,F,6,Hari<br>",
        school(),
    );
    assert_eq!(read.column("father_name"), ["Hari<br>"]);
    assert!(read.problems().contains(&(2, "name_has_markup")));
}

#[test]
fn classes_and_sections_have_one_spelling() {
    let classes = |file| {
        let read = read(file, school());
        assert!(read.is_clean(), "{:?}", read.problems());
        Vec::from_iter(
            read.brief()
                .iter()
                .map(|brief| brief.rsplit(' ').next().unwrap().to_owned()),
        )
    };
    assert_eq!(classes(case("college-year.csv")), ["11", "12"]);
    assert_eq!(classes(case("class-spelling.csv")), ["6", "6", "6A"]);
    assert_eq!(classes(case("section-spelling.csv")), ["6A"; 3]);
    let made_up = xlsx(
        "Name|DOB|Sex|Std|Div
        Uma|21/11/2009|F|Sr Inter|Sec-b
        Ravi|21/11/2010|M|+2 I Year|XI B
        Lata|21/11/2014|F|Gr 7 (2026-27)|Rose
        Arun|21/11/2014|M|VII|ROSE",
    );
    assert_eq!(classes(made_up), ["12B", "11B", "7Rose", "7Rose"]);
}

#[test]
fn stray_quotation_marks_never_swallow_a_row() {
    assert_eq!(refusal(case("two-stray-quotes.csv")), "unclosed_quote");
    assert_eq!(
        refusal("Name;Father;Sex\nUma;Hari;F\nRavi;\";M\nLata;\";F\n"),
        "unclosed_quote"
    );
    let address = format!(
        "{HEADER},Address\nUma,21/11/2015,F,6,\"12, Mill Road,\nWard 5, Rampur, Sadar, Lucknow, UP\"\n"
    );
    assert!(read(address, school()).is_clean());
}

#[test]
fn other_ways_of_quoting_are_read() {
    let names = |file: Vec<u8>| read(file, school()).column("full_name");
    assert_eq!(names(case("backslash-quotes.csv")), ["Asha \"Guddi\" Rani"]);
    assert_eq!(names(case("requoted.csv")), ["Asha Rani", "Vikram Rao"]);
    let ending = "Name;DOB;Gender;Class\n\"Uma \\\"Rani\\\"\";21/11/2015;F;6\nRavi;21/11/2015;M;6";
    assert_eq!(names(ending.into()), ["Uma \"Rani\"", "Ravi"]);
    let lines = format!("\"{HEADER}\"\n\"\"\"Rao, Uma\"\",21/11/2015,F,6\"\n");
    assert_eq!(names(lines.into()), ["Rao, Uma"]);
    assert_eq!(
        names(xlsx("'Name'|'DOB'|'Sex'|'Class'\n'Uma'|'21/11/2015'|'F'|6")),
        ["Uma"]
    );
    assert_eq!(
        names("'Name','DOB','Sex','Class'\n'Uma','21/11/2015','F','6'".into()),
        ["Uma"]
    );
    let path =
        format!("{HEADER},Photo\nUma,21/11/2015,F,6,\"C:\\photos\\\"\nRavi,21/11/2015,M,6,x");
    assert_eq!(names(path.into()), ["Uma", "Ravi"]);
}

#[test]
fn a_row_whose_cells_have_slipped_is_refused() {
    assert_eq!(
        read(case("comma-shift.csv"), school()).problems(),
        [(2, "extra_values")]
    );
    let teachers = "Name;DOB;Sex;Village;Subjects;Notes\nUma;21/11/1985;F;Rampur;Maths;\nRavi;21/11/1985;M;Ward 4; Rampur;Hindi;";
    assert_eq!(
        read(teachers, of_school(Kind::Teachers)).problems(),
        [(3, "extra_values")]
    );
    let ragged = format!("{HEADER}\nUma,21/11/2015,F,6,,\nRavi,21/11/2015,M,6");
    assert!(read(ragged, school()).is_clean());
}

#[test]
fn a_file_of_excel_2_to_4_is_told_to_be_saved_again() {
    for start in [
        &b"\x09\x00\x04\x00\x02\x00\x10\x00"[..],
        b"\x09\x02\x06\x00\x00\x00\x10\x00\x00\x00",
        b"\x09\x04\x06\x00\x00\x00\x10\x00\x00\x00",
        b"\x09\x04\x06\x00\x00\x00\x00\x01\x00\x00",
    ] {
        let message = check([start, b"\x0A\x00\x00\x00"].concat(), school())
            .unwrap_err()
            .message
            .text;
        assert!(
            message.contains("Excel 2, 3 or 4") && message.contains("save it again"),
            "{message}"
        );
    }
}
