//! One child in each format, encoding and separator.

use encoding_rs::WINDOWS_1252;

use crate::files::{read, refusal, school, zip};

const CSV: &str = "Name,DOB,Gender,Class\nJosé Rao,21/11/2015,M,6\n";

#[track_caller]
fn assert_reads(bytes: impl Into<Vec<u8>>, row: u32) {
    let read = read(bytes, school());
    assert_eq!(read.brief(), ["José Rao 2015-11-21 M 6"]);
    assert_eq!(read.rows[0].row, row);
}

#[test]
fn separators_and_line_endings() {
    for separator in [",", ";", "\t", "|", ", "] {
        for ending in ["\n", "\r\n", "\r"] {
            let text = format!("\nPupils, 2026\n\n{CSV}").replace(',', separator);
            assert_reads(text.replace('\n', ending), 5);
        }
    }
    assert_reads(format!("sep=,\r\n{CSV}"), 2);
}

#[test]
fn encodings() {
    let marked = format!("\u{FEFF}{CSV}");
    for text in [CSV, &marked] {
        assert_reads(text, 2);
        assert_reads(
            Vec::from_iter(text.encode_utf16().flat_map(u16::to_le_bytes)),
            2,
        );
        assert_reads(
            Vec::from_iter(text.encode_utf16().flat_map(u16::to_be_bytes)),
            2,
        );
    }
    let western = WINDOWS_1252.encode(CSV).0;
    assert_reads(western.clone(), 2);
    assert_eq!(read(western, school()).remarks(), ["encoding_guessed"]);
}

#[test]
fn html_with_a_heading_spans_and_unclosed_cells() {
    let page = "<html><style>td {}</style><h1>Class VI</h1><table>
        <tr><th rowspan=2>Name<th colspan=2>Birth<th rowspan=2>Sex
        <tr><th>Place<th>Date
        <tr><td><b>Jos&eacute;</b>&nbsp;Rao<td>Agra<td>21/11/2015<td>M</table>";
    assert_reads(page, 4);
}

#[test]
fn excel_2003_xml() {
    let text = |text| format!(r#"<Cell><Data ss:Type="String">{text}</Data></Cell>"#);
    let header = ["Name", "Notes", "DOB", "Gender", "Class"]
        .map(text)
        .concat();
    let xml = format!(
        r#"<?xml version="1.0"?><Workbook xmlns:ss="urn:schemas-microsoft-com:office:spreadsheet">
        <Worksheet ss:Name="Pupils"><Table><Row>{header}</Row><Row ss:Index="3">{}
        <Cell ss:Index="3"><Data ss:Type="DateTime">2015-11-21T00:00:00.000</Data></Cell>{}
        <Cell><Data ss:Type="Number">6</Data></Cell></Row></Table></Worksheet></Workbook>"#,
        text("Jos&#233; Rao"),
        text("M")
    );
    assert_reads(xml, 3);
}

/// An ods file of `CSV`'s rows, followed by more rows given as XML.
pub(crate) fn ods(more: &str) -> Vec<u8> {
    let cell = |text| {
        format!(
            r#"<table:table-cell office:value-type="string"><text:p>{text}</text:p></table:table-cell>"#
        )
    };
    let row = |line: &'static str| {
        format!(
            "<table:table-row>{}</table:table-row>",
            String::from_iter(line.split(',').map(cell))
        )
    };
    let content = format!(
        r#"<office:document-content><office:body><office:spreadsheet><table:table table:name="Pupils">{}{more}</table:table></office:spreadsheet></office:body></office:document-content>"#,
        String::from_iter(CSV.lines().map(row))
    );
    zip(&[
        (
            "mimetype",
            b"application/vnd.oasis.opendocument.spreadsheet",
        ),
        (
            "META-INF/manifest.xml",
            b"<manifest:manifest></manifest:manifest>",
        ),
        ("content.xml", content.as_bytes()),
    ])
}

#[test]
fn open_document() {
    assert_reads(ods(""), 2);
}

#[test]
fn binary_workbook() {
    let record = |kind: &[u8], body: &[u8]| [kind, &[body.len() as u8], body].concat();
    let wide = |text: &str| {
        let length = (text.chars().count() as u32).to_le_bytes();
        Vec::from_iter(
            length
                .into_iter()
                .chain(text.encode_utf16().flat_map(u16::to_le_bytes)),
        )
    };
    let listed = record(
        b"\x9C\x01",
        &[vec![0; 8], wide("r1"), wide("Pupils")].concat(),
    );
    let book = [listed, record(b"\x90\x01", b""), record(b"\x84\x01", b"")].concat();
    let mut sheet = [record(b"\x94\x01", &[0; 16]), record(b"\x91\x01", b"")].concat();
    for (row, line) in (0u32..).zip(CSV.lines()) {
        sheet.extend(record(b"\x00", &row.to_le_bytes()));
        for (column, text) in (0u64..).zip(line.split(',')) {
            sheet.extend(record(
                b"\x06",
                &[column.to_le_bytes().to_vec(), wide(text)].concat(),
            ));
        }
    }
    sheet.extend(record(b"\x92\x01", b""));
    let links =
        br#"<Relationships><Relationship Id="r1" Target="worksheets/sheet1.bin"/></Relationships>"#;
    assert_reads(
        zip(&[
            ("xl/workbook.bin", &book),
            ("xl/_rels/workbook.bin.rels", links),
            ("xl/worksheets/sheet1.bin", &sheet),
        ]),
        2,
    );
}

#[test]
fn other_files_are_called_what_they_are() {
    let encrypted = "EncryptedPackage".encode_utf16().flat_map(u16::to_le_bytes);
    let encrypted = Vec::from_iter(
        b"\xD0\xCF\x11\xE0\xA1\xB1\x1A\xE1"
            .iter()
            .copied()
            .chain(encrypted),
    );
    for (bytes, words) in [
        (b"%PDF-1.7".to_vec(), "a PDF"),
        (b"\xFF\xD8\xFF\xE0".to_vec(), "a JPEG image"),
        (zip(&[("word/document.xml", b"")]), "a Word document"),
        (zip(&[("pupils.csv", b"")]), "a zip archive"),
        (b"<html><p>Session expired</p></html>".to_vec(), "no table"),
        (encrypted, "password"),
    ] {
        let message = panjika_sheets::check(bytes, school())
            .unwrap_err()
            .message
            .text;
        assert!(message.contains(words), "{message}");
    }
    assert_eq!(refusal(" \n"), "empty_file");
    assert_eq!(
        refusal("Dear colleague\nThe list follows tomorrow"),
        "no_table"
    );
}

#[test]
fn a_stray_quote_or_separator_never_hides_or_shifts_a_row() {
    assert_eq!(
        refusal(format!("{CSV}\"Asha,21/11/2015,F,6\nRavi,21/11/2015,M,6\n")),
        "unclosed_quote"
    );
    let shifted = "DOB,Gender,Class,Name,Father\n21/11/2015,F,6,Rao, Asha,Ravi Rao\n";
    assert_eq!(read(shifted, school()).problems(), [(2, "extra_values")]);
}
