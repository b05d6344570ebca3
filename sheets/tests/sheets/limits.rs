//! Files that are too large, damaged or built to exhaust a reader.

use std::io::{Cursor, Read};
use std::ops::ControlFlow;

use panjika_sheets::{Book, Isolation, MAX_FILE_BYTES, Options, check};

use crate::files::{read, refusal, sample, school, workbook, xlsx, zip};
use crate::formats::ods;

const HEADER: &str = "Name,DOB,Gender,Class\n";

/// The clean sample with one part rewritten.
fn altered(part: &str, change: impl Fn(String) -> String) -> Vec<u8> {
    let mut archive = zip::ZipArchive::new(Cursor::new(sample("clean.xlsx"))).unwrap();
    let mut parts = Vec::new();
    for index in 0..archive.len() {
        let mut file = archive.by_index(index).unwrap();
        let name = file.name().unwrap().to_string();
        let mut text = String::new();
        file.read_to_string(&mut text).unwrap();
        parts.push((
            name.clone(),
            if name.ends_with(part) {
                change(text)
            } else {
                text
            },
        ));
    }
    zip(&Vec::from_iter(
        parts
            .iter()
            .map(|(name, text)| (name.as_str(), text.as_bytes())),
    ))
}

#[test]
fn each_limit_refuses_before_any_row_is_given() {
    let names: Vec<String> = (0..201).map(|number| format!("S{number}")).collect();
    let sheets: Vec<_> = names.iter().map(|name| (name.as_str(), "a")).collect();
    for (bytes, code) in [
        (vec![b'a'; MAX_FILE_BYTES + 1], "file_too_large"),
        (
            format!("{HEADER}{}", "a\n".repeat(1_000_001)).into_bytes(),
            "too_many_rows",
        ),
        (
            format!("{HEADER}{}", "a,".repeat(600)).into_bytes(),
            "too_many_columns",
        ),
        (xlsx(&"a|".repeat(600)), "too_many_columns"),
        (
            format!("{HEADER}{}", "a".repeat(40_000)).into_bytes(),
            "cell_too_long",
        ),
        (
            workbook(&sheets).save_to_buffer().unwrap(),
            "too_many_sheets",
        ),
    ] {
        assert_eq!(refusal(bytes), code);
    }
}

#[test]
fn a_zip_bomb_is_refused() {
    let padding = format!("{}</sheetData>", " ".repeat(33 << 20));
    let bomb = altered("sheet1.xml", |xml| xml.replace("</sheetData>", &padding));
    assert!(bomb.len() < 1 << 20);
    assert_eq!(refusal(bomb), "unpacked_too_large");
}

#[test]
fn a_part_that_would_swell_in_memory_is_refused() {
    let large = "unpacked_too_large";
    let damaged = "damaged_file";
    let cell = |text: String| format!("<row><c t=\"str\"><v>{text}</v></c></row>");
    let long_format = format!(
        "<numFmts><numFmt numFmtId=\"200\" formatCode=\"{}\"/></numFmts><cellXfs>{}</cellXfs>",
        "0".repeat(100_000),
        "<xf numFmtId=\"200\"/>".repeat(1000)
    );
    for (part, end, addition, code) in [
        (
            "sheet1.xml",
            "</sheetData>",
            cell("a".repeat(5 << 20)),
            large,
        ),
        (
            "sheet1.xml",
            "</sheetData>",
            cell("a<!--</c>-->".repeat(1 << 19)),
            large,
        ),
        (
            "sheet1.xml",
            "</sheetData>",
            cell("a</b>".repeat(1 << 20)),
            damaged,
        ),
        ("sheet1.xml", "</sheetData>", "<a>".repeat(2 << 20), damaged),
        ("sharedStrings.xml", "</sst>", " ".repeat(5 << 20), large),
        ("styles.xml", "</cellXfs>", "<xf/>".repeat(200_000), large),
        ("styles.xml", "</styleSheet>", long_format, large),
        ("theme1.xml", "</a:theme>", " ".repeat(5 << 20), large),
        (
            "workbook.xml",
            "</sheets>",
            "<sheet/>".repeat(200),
            "too_many_sheets",
        ),
    ] {
        let file = altered(part, |xml| xml.replace(end, &format!("{addition}{end}")));
        assert_eq!(refusal(file), code, "{part}: {}", &addition[..40]);
    }
}

#[test]
fn a_claimed_size_is_not_believed() {
    let boastful = altered("sharedStrings.xml", |xml| {
        xml.replace("uniqueCount=\"", "uniqueCount=\"9999999999")
    });
    assert_eq!(read(boastful, school()).students().len(), 12);

    let repeated = r#"<table:table-row table:number-rows-repeated="1000000"><table:table-cell
        table:number-columns-repeated="16000" office:value-type="float" office:value="1"/></table:table-row>"#;
    assert_eq!(refusal(ods(repeated)), "unpacked_too_large");
}

#[test]
fn every_row_before_the_damage_in_a_long_sheet_is_given() {
    for good in [511, 512, 513, 1500] {
        let text = |text: &str| format!(r#"<c t="inlineStr"><is><t>{text}</t></is></c>"#);
        let row = |line: &str| {
            format!(
                "<row>{}</row>",
                String::from_iter(line.split(',').map(text))
            )
        };
        let rows = row(HEADER.trim()) + &row("Asha Rao,03/04/2015,F,6").repeat(good);
        let damage = format!(r#"<row>{}<c r="?"/></row>"#, text("Bina"));
        let file = altered("sheet1.xml", |_| {
            format!("<worksheet><sheetData>{rows}{damage}</sheetData></worksheet>")
        });
        let mut given = 0;
        let read = Book::open(file, school()).unwrap().rows(|row| {
            given += usize::from(row.record.is_some());
            ControlFlow::Continue(())
        });
        assert_eq!((given, read.unwrap_err().code), (good, "damaged_file"));
    }
}

#[test]
fn a_file_cut_short_is_refused_or_read_whole() {
    for name in ["clean.xlsx", "excel-97.xls"] {
        let whole = sample(name);
        for length in (8..whole.len()).step_by(397) {
            match check(whole[..length].to_vec(), school()) {
                Ok(checked) => assert!(
                    checked.to_string().contains("12 fine"),
                    "{name} at {length}"
                ),
                Err(refusal) => assert_eq!(refusal.code, "damaged_file", "{name} at {length}"),
            }
        }
    }
}

#[test]
fn a_reader_that_dies_or_is_missing_refuses_only_the_formats_that_need_it() {
    let open = |name: &str, program: &str| {
        let isolate = Some(Isolation {
            program: program.into(),
            args: Vec::new(),
        });
        Book::open(
            sample(name),
            Options {
                isolate,
                ..school()
            },
        )
        .err()
        .map(|refusal| refusal.code)
    };
    assert_eq!(open("excel-97.xls", "false"), Some("too_costly"));
    assert_eq!(
        open("excel-97.xls", "/no/such/reader"),
        Some("reader_unavailable")
    );
    assert_eq!(open("clean.xlsx", "false"), None);
}
