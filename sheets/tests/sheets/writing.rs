//! What we write can be uploaded again.

use std::io::Cursor;

use calamine::{Reader, Xlsx};
use panjika_model::catalogue::{OF_LEAVING, STUDENT};
use panjika_model::{Pen, Shape, StudentFields, Year};
use panjika_sheets::{
    Book, EditableRows, Edits, ExportFormat, Kind, Options, Record, RosterLayout, RosterRow,
    RosterWriter, RowResult, SealedNumbers, TableCell, result_workbook, table, template,
};

use crate::files::{options, read, sample, school, xlsx};

/// The first sheet in the form that `xlsx` takes.
fn lines(bytes: &[u8]) -> String {
    let range = Xlsx::new(Cursor::new(bytes))
        .unwrap()
        .worksheet_range_at(0)
        .unwrap()
        .unwrap();
    let rows = range.rows().map(|row| {
        Vec::from_iter(row.iter().map(|cell| cell.to_string().replace('\n', " "))).join("|")
    });
    Vec::from_iter(rows).join("\n")
}

fn pen(serial: u32) -> Pen {
    Pen::new("UP".parse().unwrap(), 2026, serial)
}

fn result_of(bytes: &[u8], options: Options) -> Vec<u8> {
    let students = options.kind == Kind::Students;
    let results = read(bytes, options.clone())
        .rows
        .into_iter()
        .map(|row| RowResult {
            outcome: if row.record.is_some() {
                "created"
            } else {
                "rejected"
            },
            pen: (students && row.record.is_some()).then(|| pen(row.row)),
            problems: row.problems,
            ..RowResult::default()
        });
    let book = Book::open(bytes.to_vec(), options).unwrap();
    result_workbook(
        book,
        results.collect(),
        |student, earlier| {
            let carried = earlier.map(|kept| kept.token.clone());
            let token = student
                .aadhaar
                .map(|number| format!("sealed{}", number.last_four()));
            token.or(carried).unwrap()
        },
        |refused| format!("origin{}", refused.row),
    )
    .unwrap()
}

#[test]
fn a_result_can_be_corrected_and_sent_again_without_losing_its_secrets() {
    let roster = xlsx(
        "Class VI-B
        Pupil|Born|Sex|Aadhaar|Mobile|Bank A/c
        Asha|21/11/2015|Girl|999900000016|9000000001|12345
        Ravi|31/02/2015|Boy|999900000028|9000000002|12345",
    );
    let result = result_of(&roster, school());
    let shown = lines(&result);
    for hidden in ["99990000", "900000000", "12345|"] {
        assert!(!shown.contains(hidden), "{shown}");
    }
    let kept = SealedNumbers {
        token: "sealed28".into(),
        masked: vec!["aadhaar", "mobile"],
    };
    let corrected = xlsx(&shown.replace("|31/02/2015|", "|28/02/2015|"));
    let again = read(corrected, options(Kind::Students));
    assert_eq!((again.asked(), again.problems()), (vec![], vec![]));
    assert_eq!(
        again.brief(),
        ["Asha 2015-11-21 F 6B", "Ravi 2015-02-28 M 6B"]
    );
    assert_eq!(again.students()[0].pen, Some(pen(3)));
    assert_eq!(
        (
            &again.rows[0].sealed_numbers,
            again.rows[1].sealed_numbers.as_ref()
        ),
        (&None, Some(&kept))
    );

    let uncorrected = read(
        result_of(&result, options(Kind::Students)),
        options(Kind::Students),
    );
    assert_eq!(uncorrected.rows[1].sealed_numbers, Some(kept));
}

#[test]
fn a_number_that_is_retyped_is_no_longer_carried() {
    let roster = xlsx(
        "Name|DOB|Sex|Class|Aadhaar|Mobile
        Ravi|31/02/2015|M|6|999900000028|9000000002",
    );
    let first = lines(&result_of(&roster, school()));
    let retyped = xlsx(&first.replace("XXXX-XXXX-0028", "999900000016"));
    let second = lines(&result_of(&retyped, school()));
    assert!(second.contains("|sealed16"), "{second}");

    let mistyped = xlsx(&first.replace("XXXX-XXXX-0028", "999900000017"));
    let stale = read(result_of(&mistyped, school()), school())
        .rows
        .remove(0);
    assert_eq!(stale.sealed_numbers.unwrap().masked, ["mobile"]);

    let ignored = xlsx(&second.replace("|31/02/2015|", "|28/02/2015|"));
    let row = read(ignored, school()).rows.remove(0);
    assert_eq!(row.sealed_numbers.unwrap().masked, ["aadhaar", "mobile"]);
    assert_eq!(row.problems, []);
}

#[test]
fn results_of_schools_and_districts_load_as_their_source_did() {
    for (kind, list) in [
        (
            Kind::Schools,
            "UDISE,School,District,PIN\n9251234567,GHS Agra,Agra,282001\n12,GHS Etah,Etah,\n",
        ),
        (Kind::Districts, "Code,District\n925,Agra\n99999,Etah\n"),
    ] {
        let first = read(list, options(kind));
        let again = read(result_of(list.as_bytes(), options(kind)), options(kind));
        assert!(first.rows[0].record.is_some() && !again.survey.needs_mapping());
        assert_eq!(again.rows[0].record, first.rows[0].record);
        assert_eq!(again.problems(), first.problems());
    }
}

#[test]
fn a_held_row_shows_its_candidates_and_brings_its_answer_back() {
    let roster = xlsx("Session 2025-26\nName|DOB|Sex|Class\n=Asha|21/11/2015|F|6");
    let held = RowResult {
        outcome: "rejected",
        candidates: Some(vec![(pen(1), "=Usha".into())]),
        ..RowResult::default()
    };
    let book = Book::open(roster, school()).unwrap();
    let trace = |refused: panjika_sheets::RefusedRow| format!("from {}", refused.candidates[0]);
    let result = result_workbook(book, vec![held], |_, _| String::new(), trace).unwrap();
    let shown = lines(&result);
    let pen = pen(1);
    assert!(
        shown.contains("|source_row|academic_year|candidates|answer|origin\n|=Asha|"),
        "{shown}"
    );
    assert!(
        shown.ends_with(&format!("|2025-26|{pen}: =Usha||from {pen}")),
        "{shown}"
    );

    let back = read(xlsx(&shown.replace("||from", "|Same child|from")), school());
    assert_eq!((back.asked(), back.problems()), (vec![], vec![]));
    let row = &back.rows[0];
    assert_eq!(row.year, Some(Year::starting(2025)));
    assert_eq!(row.answer.as_deref(), Some("Same child"));
    assert_eq!(row.origin, Some(format!("from {pen}")));
}

fn edits(cells: &[(&str, &str)]) -> Edits {
    let owned = |(field, text): &(&str, &str)| (field.to_string(), text.to_string());
    cells.iter().map(owned).collect()
}

fn editable(file: impl Into<Vec<u8>>, options: Options, row: u32) -> EditableRows {
    let book = Book::open(file.into(), options).unwrap();
    EditableRows::read(book, &[(0, row)].into()).unwrap()
}

#[test]
fn an_edited_row_keeps_its_secrets_its_year_and_its_files_date_order() {
    let roster = xlsx(
        "Class VI-B, Session 2025-26
        Pupil|Born|Sex|Aadhaar|Mobile
        Asha|11/21/2014|Girl|999900000016|9000000001
        Ravi|02/31/2014|Boy|999900000028|9000000002",
    );
    let rows = editable(roster, school(), 4);
    assert!(rows.get((0, 3)).is_none());
    let row = rows.get((0, 4)).unwrap();
    let shown = row.cells(&Edits::new());
    assert!(
        shown.contains(&("aadhaar", "XXXX-XXXX-0028".into())),
        "{shown:?}"
    );
    let mut sent = Edits::from_iter(shown.into_iter().map(|(field, text)| (field.into(), text)));
    sent.extend(edits(&[("date_of_birth", "02/03/2014")]));
    let edited = row.edited(&Edits::new(), &sent);
    assert_eq!(edited, edits(&[("date_of_birth", "02/03/2014")]));

    let corrected = row.corrected(&edited);
    assert_eq!(
        (corrected.year, &corrected.problems),
        (Some(Year::starting(2025)), &vec![])
    );
    let Some(Record::Student(ravi)) = corrected.record else {
        panic!("refused")
    };
    assert_eq!(ravi.date_of_birth, "2014-02-03".parse().ok());
    assert_eq!(ravi.aadhaar, "999900000028".parse().ok());
    assert_eq!(ravi.mobile, "9000000002".parse().ok());
    assert_eq!(ravi.section.as_deref(), Some("B"));
}

#[test]
fn a_bad_cell_stays_bad_until_it_is_edited() {
    let roster = "Name,DOB,Sex,Class,Aadhaar\nAsha,21/11/2015,F,6,999900000016\nRavi,31/02/2015,M,66,999900000029";
    let rows = editable(
        roster,
        Options {
            class: 6_i64.try_into().ok(),
            ..school()
        },
        3,
    );
    let row = rows.get((0, 3)).unwrap();
    let codes = |cells| {
        let problems = row.corrected(&edits(cells)).problems;
        let mut codes = Vec::from_iter(problems.into_iter().map(|problem| problem.code));
        codes.sort();
        codes
    };
    let born = [("date_of_birth", "2015-02-28")];
    assert_eq!(codes(&born), ["bad_aadhaar", "bad_class"]);
    assert!(
        row.cells(&edits(&born))
            .contains(&("current_class", "66".into()))
    );
    assert_eq!(
        codes(&[born[0], ("current_class", "VI"), ("aadhaar", "")]),
        [""; 0]
    );
    let again = row.corrected(&edits(&[("date_of_birth", "soon")])).problems;
    assert!(again[0].message.contains("row 3, \"DOB\""), "{again:?}");
}

#[test]
fn a_row_of_any_kind_reads_the_same_through_its_cells() {
    for (kind, list) in [
        (
            Kind::Schools,
            "UDISE,School,District,PIN\n9251234567,GHS Agra,Agra,282001",
        ),
        (Kind::Districts, "Code,District\n925,Agra"),
        (
            Kind::Teachers,
            "Name,DOB,Gender,Employee Code\nUma Rao,21/11/1985,F,007",
        ),
        (
            Kind::Attendance,
            "Name,Admission No,month,day_1,day_2,day_3\nAsha,7,April 2025,P,A,P",
        ),
        (Kind::Meals, "date,meals_served\n21/04/2025,40"),
    ] {
        let options = Options { kind, ..school() };
        let first = read(list, options.clone()).rows.remove(0);
        assert!(first.record.is_some(), "{first:?}");
        let rows = editable(list, options, 2);
        assert_eq!(rows.get((0, 2)).unwrap().corrected(&Edits::new()), first);
    }
}

#[test]
fn a_filled_template_loads_with_no_question() {
    for (kind, row) in [
        (Kind::Students, "|Asha||||21/11/2022|F|SC|09251234567|LKG"),
        (Kind::Schools, "09251234567|GHS Agra"),
        (Kind::Districts, "0925|Agra"),
    ] {
        let header = lines(&template(kind, &[]).unwrap());
        let read = read(xlsx(&format!("{header}\n{row}")), options(kind));
        assert_eq!(read.fields(), header.replace('|', " "));
        assert!(
            read.rows[0].record.is_some()
                && read.problems().is_empty()
                && !read.survey.needs_mapping()
        );
    }
}

#[test]
fn an_exported_roster_comes_back_exactly() {
    let clean = read(sample("clean.xlsx"), school());
    let mut students: Vec<StudentFields> = clean.students().into_iter().cloned().collect();
    let awkward = [
        "=SUM(A1)",
        "+Asha",
        "-Asha",
        "@Asha",
        "'=Asha",
        "Rao, \"Asha\"",
        "आशा",
    ];
    for (serial, (student, name)) in (0..).zip(students.iter_mut().zip(awkward)) {
        student.pen = Some(pen(serial));
        student.full_name = Some(name.into());
        student.section = Some(name.into());
        student.roll_number = Some(format!("0{}", serial + 1));
        student.cwsn = Some(serial % 2 == 0);
        student.scholarship_amount = format!("{serial}").parse().ok();
    }
    for student in &mut students {
        student.aadhaar = None;
    }
    let year = Year::of(school().today);
    for field in STUDENT
        .iter()
        .filter(|field| field.since > 1 && !OF_LEAVING.contains(&field.name))
    {
        let text = if field.shape == Shape::Label {
            "A_x0041_ <1>"
        } else {
            field.shape.example()
        };
        students[0]
            .set(field, field.shape.parse(text).ok())
            .unwrap();
    }
    students[0].alternate_mobile = "9111100000".parse().ok();
    students[0].state_student_id = Some("0100200".into());
    let formats = [ExportFormat::Xlsx, ExportFormat::Csv];
    for kind in formats.into_iter().flat_map(|format| {
        [RosterLayout::Panjika, RosterLayout::Udise].map(|layout| (format, layout))
    }) {
        let mut writer = RosterWriter::new(kind, &[], true).unwrap();
        let mut file = Vec::new();
        for student in &students {
            let row = RosterRow {
                student,
                aadhaar_last_four: Some(16),
                year,
                school_name: "GPS Rampur",
                block: Some("Sadar"),
            };
            writer.push(row).unwrap();
            file.extend(writer.take());
        }
        file.extend(writer.finish().unwrap());
        let back = read(file, options(Kind::Students));
        assert_eq!(
            (back.asked(), back.remarks(), back.problems()),
            (vec![], vec![], vec![])
        );
        assert_eq!(back.students(), Vec::from_iter(&students));
        assert!(back.rows.iter().all(|row| row.year == Some(year)));
    }
}

#[test]
fn a_table_keeps_numbers_as_numbers_and_formulas_as_text() {
    let rows = [vec![
        TableCell::Text("=1+1".into()),
        TableCell::Number(-2.5),
    ]];
    let write = |format| table(format, "Dropout rate: 2026/27", &["level", "rate"], &rows).unwrap();
    assert_eq!(
        write(ExportFormat::Csv),
        "\u{FEFF}level,rate\r\n'=1+1,-2.5\r\n".as_bytes()
    );
    assert_eq!(lines(&write(ExportFormat::Xlsx)), "level|rate\n=1+1|-2.5");
}
