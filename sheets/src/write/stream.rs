//! A table of text that is sent while it is written, so that it needs neither much memory nor a
//! temporary file. The workbook library can do only one or the other.

use std::io::{self, Write};
use std::sync::{Arc, Mutex};

use quick_xml::escape::escape;
use zip::ZipWriter;
use zip::write::{SimpleFileOptions, StreamWriter};

use super::ExportFormat;
use super::table::{csv_writer, guarded};
use crate::survey::letters;

/// Half of Excel's limit, which keeps a sheet under the 4 GB of a plain zip entry.
const SHEET_ROWS: u32 = 500_000;
const MAIN: &str = "http://schemas.openxmlformats.org/spreadsheetml/2006/main";
const PACKAGE: &str = "http://schemas.openxmlformats.org/package/2006";
const RELATIONS: &str = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
const TYPES: &str = "application/vnd.openxmlformats-officedocument.spreadsheetml";
const PROLOGUE: &str = r#"<?xml version="1.0" encoding="UTF-8" standalone="yes"?>"#;
/// Style 1 is text, which keeps Excel from changing what is typed, and 2 is the header's.
const STYLES: &str = concat!(
    r#"<fonts count="2"><font><sz val="11"/><name val="Calibri"/></font><font><b/><sz val="11"/><name val="Calibri"/></font></fonts>"#,
    r#"<fills count="2"><fill><patternFill patternType="none"/></fill><fill><patternFill patternType="gray125"/></fill></fills>"#,
    r#"<borders count="1"><border/></borders><cellStyleXfs count="1"><xf/></cellStyleXfs>"#,
    r#"<cellXfs count="3"><xf/><xf numFmtId="49" applyNumberFormat="1"/><xf fontId="1" applyFont="1"/></cellXfs>"#,
    r#"<cellStyles count="1"><cellStyle name="Normal" xfId="0" builtinId="0"/></cellStyles>"#,
);

/// What has been written and not yet taken.
#[derive(Clone, Default)]
struct Pending(Arc<Mutex<Vec<u8>>>);

impl Pending {
    fn take(&self) -> Vec<u8> {
        std::mem::take(&mut self.0.lock().expect("never poisoned"))
    }
}

impl Write for Pending {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.lock().expect("never poisoned").write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub(super) struct TableStream {
    pending: Pending,
    writer: Writer,
}

enum Writer {
    Csv(Box<csv::Writer<Pending>>),
    Xlsx(Box<Workbook>),
}

impl TableStream {
    /// `title` is one of our own words. Each column has a header and a width.
    pub(super) fn new(
        format: ExportFormat,
        title: &'static str,
        columns: Vec<(&'static str, u16)>,
    ) -> io::Result<Self> {
        let pending = Pending::default();
        let writer = match format {
            ExportFormat::Csv => Writer::Csv(Box::new(csv_writer(pending.clone(), &columns)?)),
            ExportFormat::Xlsx => {
                let mut workbook = Workbook {
                    zip: ZipWriter::new_stream(pending.clone()),
                    title,
                    letters: (0..columns.len()).map(letters).collect(),
                    columns,
                    sheets: 0,
                    row: 0,
                };
                workbook.start_sheet()?;
                Writer::Xlsx(Box::new(workbook))
            }
        };
        Ok(Self { pending, writer })
    }

    pub(super) fn push(&mut self, cells: &[String]) -> io::Result<()> {
        match &mut self.writer {
            Writer::Csv(csv) => Ok(csv.write_record(cells.iter().map(|cell| guarded(cell)))?),
            Writer::Xlsx(workbook) => {
                if workbook.row > SHEET_ROWS {
                    workbook.end_sheet()?;
                    workbook.start_sheet()?;
                }
                workbook.write_row(cells, 1)
            }
        }
    }

    /// The next part of the file.
    pub(super) fn take(&mut self) -> Vec<u8> {
        self.pending.take()
    }

    /// Its last part.
    pub(super) fn finish(self) -> io::Result<Vec<u8>> {
        match self.writer {
            Writer::Csv(mut csv) => csv.flush()?,
            Writer::Xlsx(workbook) => workbook.finish()?,
        }
        Ok(self.pending.take())
    }
}

struct Workbook {
    zip: ZipWriter<StreamWriter<Pending>>,
    title: &'static str,
    columns: Vec<(&'static str, u16)>,
    letters: Vec<String>,
    sheets: u32,
    /// The last one written.
    row: u32,
}

impl Workbook {
    fn start_part(&mut self, path: &str, xml: &str) -> io::Result<()> {
        let options = SimpleFileOptions::default().compression_level(Some(3));
        self.zip.start_file(path, options)?;
        write!(self.zip, "{PROLOGUE}{xml}")
    }

    fn start_sheet(&mut self) -> io::Result<()> {
        self.sheets += 1;
        self.row = 0;
        let column = |(number, (header, width)): (u32, &(&str, u16))| {
            let width = (*width).max(header.chars().count().min(40) as u16 + 3);
            format!(
                r#"<col min="{number}" max="{number}" width="{width}" style="1" customWidth="1"/>"#
            )
        };
        let columns = String::from_iter((1..).zip(&self.columns).map(column));
        let frozen = r#"<sheetView workbookViewId="0"><pane ySplit="1" topLeftCell="A2" activePane="bottomLeft" state="frozen"/></sheetView>"#;
        self.start_part(
            &format!("xl/worksheets/sheet{}.xml", self.sheets),
            &format!(r#"<worksheet xmlns="{MAIN}"><sheetViews>{frozen}</sheetViews><cols>{columns}</cols><sheetData>"#),
        )?;
        let headers = Vec::from_iter(self.columns.iter().map(|(header, _)| header.to_string()));
        self.write_row(&headers, 2)
    }

    fn write_row(&mut self, cells: &[String], style: u8) -> io::Result<()> {
        self.row += 1;
        let row = self.row;
        let mut xml = Vec::with_capacity(4096);
        write!(xml, r#"<row r="{row}">"#)?;
        for (column, text) in self.letters.iter().zip(cells) {
            if !text.is_empty() {
                // A workbook reads `_x0041_` as the letter A.
                let text = escape(text.replace("_x", "_x005F_x"));
                write!(
                    xml,
                    r#"<c r="{column}{row}" s="{style}" t="inlineStr"><is><t>{text}</t></is></c>"#
                )?;
            }
        }
        xml.extend(b"</row>");
        self.zip.write_all(&xml)
    }

    fn end_sheet(&mut self) -> io::Result<()> {
        self.zip.write_all(b"</sheetData></worksheet>")
    }

    fn finish(mut self) -> io::Result<()> {
        self.end_sheet()?;
        let each = |item: &dyn Fn(u32) -> String| String::from_iter((1..=self.sheets).map(item));
        let sheets = each(&|number| {
            let name = match number {
                1 => self.title.to_owned(),
                _ => format!("{} ({number})", self.title),
            };
            format!(r#"<sheet name="{name}" sheetId="{number}" r:id="sheet{number}"/>"#)
        });
        let relations = each(&|number| {
            format!(
                r#"<Relationship Id="sheet{number}" Type="{RELATIONS}/worksheet" Target="worksheets/sheet{number}.xml"/>"#
            )
        });
        let types = each(&|number| {
            format!(
                r#"<Override PartName="/xl/worksheets/sheet{number}.xml" ContentType="{TYPES}.worksheet+xml"/>"#
            )
        });
        for (path, xml) in [
            (
                "xl/styles.xml",
                format!(r#"<styleSheet xmlns="{MAIN}">{STYLES}</styleSheet>"#),
            ),
            (
                "xl/workbook.xml",
                format!(
                    r#"<workbook xmlns="{MAIN}" xmlns:r="{RELATIONS}"><sheets>{sheets}</sheets></workbook>"#
                ),
            ),
            (
                "xl/_rels/workbook.xml.rels",
                format!(
                    r#"<Relationships xmlns="{PACKAGE}/relationships">{relations}<Relationship Id="styles" Type="{RELATIONS}/styles" Target="styles.xml"/></Relationships>"#
                ),
            ),
            (
                "_rels/.rels",
                format!(
                    r#"<Relationships xmlns="{PACKAGE}/relationships"><Relationship Id="book" Type="{RELATIONS}/officeDocument" Target="xl/workbook.xml"/></Relationships>"#
                ),
            ),
            (
                "[Content_Types].xml",
                format!(
                    r#"<Types xmlns="{PACKAGE}/content-types"><Default Extension="rels" ContentType="application/vnd.openxmlformats-package.relationships+xml"/><Override PartName="/xl/workbook.xml" ContentType="{TYPES}.sheet.main+xml"/><Override PartName="/xl/styles.xml" ContentType="{TYPES}.styles+xml"/>{types}</Types>"#
                ),
            ),
        ] {
            self.start_part(path, &xml)?;
        }
        self.zip.finish()?;
        Ok(())
    }
}
