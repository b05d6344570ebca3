//! The merged cells, hidden rows, struck cells and shown numbers of an ods file.

use std::io::BufReader;

use foldhash::{HashMap, HashSet};
use quick_xml::events::{BytesStart, Event};

use super::cell::{LAST_ROW, UNCALCULATED};
use super::grid::MAX_MERGES;
use super::looks::Looks;
use super::number_format::is_id;
use super::xml2003::{attribute, number, push_entity};
use super::{Merge, archive};
use crate::Unreadable;
use crate::limits::MAX_COLUMNS;

struct OpenCell {
    repeats: u32,
    /// Its value, if that is a number.
    number: Option<f64>,
    has_value: bool,
    is_formula: bool,
    is_struck: bool,
    text: String,
}

#[derive(Default)]
struct Content {
    /// By name.
    sheets: HashMap<String, Looks>,
    sheet: String,
    looks: Looks,
    struck_styles: HashSet<String>,
    /// The style that is being defined.
    style: String,
    /// Whether each column's own style is struck.
    struck_columns: Vec<bool>,
    /// From 0.
    row: u32,
    column: u32,
    row_repeats: u32,
    cell: Option<OpenCell>,
    in_note: bool,
}

/// By the sheets' names.
pub(super) fn read(bytes: &[u8]) -> Result<HashMap<String, Looks>, Unreadable> {
    let mut archive = archive::open(bytes)?;
    let part = archive
        .by_name("content.xml")
        .map_err(Unreadable::damaged)?;
    let mut xml = quick_xml::Reader::from_reader(BufReader::new(part));
    xml.config_mut().expand_empty_elements = true;
    xml.config_mut().check_end_names = false;
    let mut content = Content::default();
    let mut buffer = Vec::new();
    loop {
        let cell = content.cell.as_mut().filter(|_| !content.in_note);
        match (
            xml.read_event_into(&mut buffer)
                .map_err(Unreadable::damaged)?,
            cell,
        ) {
            (Event::Start(tag), _) => content.start(&tag),
            (Event::End(tag), _) => content.end(tag.local_name().as_ref()),
            (Event::Text(text), Some(cell)) => cell.text.push_str(&text.xml10_content()),
            (Event::GeneralRef(entity), Some(cell)) => push_entity(&mut cell.text, &entity),
            (Event::Eof, _) => return Ok(content.sheets),
            _ => {}
        }
        buffer.clear();
    }
}

impl Content {
    fn is_struck(&self, tag: &BytesStart, name: &str) -> Option<bool> {
        attribute(tag, name).map(|style| self.struck_styles.contains(&style))
    }

    fn start(&mut self, tag: &BytesStart) {
        let count = |name| number::<u32>(tag, name).unwrap_or(1).clamp(1, LAST_ROW);
        match tag.local_name().as_ref() {
            "style" => self.style = attribute(tag, "name").unwrap_or_default(),
            "text-properties"
                if attribute(tag, "text-line-through-style").is_some_and(|line| line != "none") =>
            {
                self.struck_styles.insert(self.style.clone());
            }
            "table" => {
                self.sheet = attribute(tag, "name").unwrap_or_default();
                self.struck_columns.clear();
                self.row = 0;
            }
            "table-column" => {
                let is_struck = self.is_struck(tag, "default-cell-style-name") == Some(true);
                let width = self.struck_columns.len() + count("number-columns-repeated") as usize;
                self.struck_columns
                    .resize(width.min(MAX_COLUMNS), is_struck);
            }
            "table-row" => {
                self.column = 0;
                self.row_repeats = count("number-rows-repeated");
                if attribute(tag, "visibility").is_some_and(|shown| shown != "visible") {
                    let last = self.row + self.row_repeats;
                    self.looks.marks.hide(self.row + 1, last);
                }
            }
            "table-cell" | "covered-table-cell" => {
                let down = count("number-rows-spanned") - 1;
                let across = count("number-columns-spanned") - 1;
                if down + across > 0 && self.looks.merges.len() < MAX_MERGES {
                    self.looks.merges.push(Merge {
                        top: self.row + 1,
                        bottom: self.row + 1 + down,
                        left: self.column as usize,
                        right: (self.column + across) as usize,
                    });
                }
                let of_column = self.struck_columns.get(self.column as usize) == Some(&true);
                self.cell = Some(OpenCell {
                    repeats: count("number-columns-repeated"),
                    number: number(tag, "value"),
                    has_value: attribute(tag, "value-type").is_some(),
                    is_formula: attribute(tag, "formula").is_some(),
                    is_struck: self.is_struck(tag, "style-name").unwrap_or(of_column),
                    text: String::new(),
                });
            }
            "span" if self.is_struck(tag, "style-name") == Some(true) => {
                self.cell.iter_mut().for_each(|cell| cell.is_struck = true);
            }
            "annotation" => self.in_note = true,
            // LibreOffice writes an empty paragraph for a formula that gives no text.
            "p" => self.cell.iter_mut().for_each(|cell| cell.has_value = true),
            _ => {}
        }
    }

    fn end(&mut self, element: &str) {
        match element {
            "annotation" => self.in_note = false,
            "table-cell" | "covered-table-cell" => {
                if let Some(cell) = self.cell.take() {
                    self.note(&cell);
                    self.column = (self.column + cell.repeats).min(LAST_ROW);
                }
            }
            "table-row" => self.row = (self.row + self.row_repeats).min(LAST_ROW),
            "table" => {
                let looks = std::mem::take(&mut self.looks);
                self.sheets.insert(std::mem::take(&mut self.sheet), looks);
            }
            _ => {}
        }
    }

    fn note(&mut self, cell: &OpenCell) {
        let text = cell.text.trim();
        let is_error = cell.is_formula
            && text.starts_with(['#', 'E'])
            && cell.number.is_none_or(|number| number == 0.0);
        let shown = if cell.is_formula && !cell.has_value {
            Some(UNCALCULATED)
        } else {
            Some(text).filter(|_| is_error || cell.number.is_some_and(|number| is_id(number, text)))
        };
        let end = (self.column + cell.repeats).min(MAX_COLUMNS as u32);
        for column in self.column..end {
            if cell.is_struck && !text.is_empty() {
                self.looks.marks.strike(self.row + 1, column as usize);
            }
            let position = (self.row, column);
            self.looks
                .shown
                .extend(shown.map(|text| (position, text.to_owned())));
        }
    }
}
