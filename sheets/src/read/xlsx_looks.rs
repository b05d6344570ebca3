//! A second pass over an xlsx sheet, for its hidden rows, struck cells and formulas with no result.
//! It is made only when the sheet may have one of them.

use std::io::{BufReader, Read};

use quick_xml::events::{BytesStart, Event};

use super::Marks;
use super::archive::position;
use super::looks::Style;
use super::xml2003::{attribute, number};
use crate::Unreadable;

#[derive(Default)]
pub(super) struct Found {
    pub(super) marks: Marks,
    /// Rows from 1 and columns from 0, in reading order.
    pub(super) uncalculated: Vec<(u32, u32)>,
}

impl Found {
    pub(super) fn len(&self) -> usize {
        self.marks.len() + self.uncalculated.len()
    }
}

#[derive(Default)]
struct OpenCell {
    is_struck: bool,
    /// Whether its result is text, which may rightly be empty.
    is_text: bool,
    is_formula: bool,
    result: Option<String>,
    in_result: bool,
    has_text: bool,
}

impl OpenCell {
    fn lacks_result(&self, recalculates: bool) -> bool {
        self.is_formula
            && match self.result.as_deref() {
                None => !self.has_text,
                Some("") => !self.is_text,
                Some(result) => recalculates && result == "0",
            }
    }
}

fn is_set(tag: &BytesStart, name: &str) -> bool {
    attribute(tag, name).is_some_and(|value| value == "1" || value == "true")
}

/// `recalculates`: the workbook asks to be calculated on opening, so a result of 0 is a stand-in.
pub(super) fn read(
    part: impl Read,
    styles: &[Style],
    recalculates: bool,
    limit: usize,
) -> Result<Found, Unreadable> {
    let mut xml = quick_xml::Reader::from_reader(BufReader::new(part));
    xml.config_mut().expand_empty_elements = true;
    xml.config_mut().check_end_names = false;
    let mut found = Found::default();
    let mut row = 0u32;
    let mut column = 0;
    let mut cell = OpenCell::default();
    let mut buffer = Vec::new();
    while found.len() <= limit {
        match xml
            .read_event_into(&mut buffer)
            .map_err(Unreadable::damaged)?
        {
            Event::Start(tag) => match tag.local_name().as_ref() {
                "row" => {
                    row = number(&tag, "r").unwrap_or(row.saturating_add(1));
                    column = 0;
                    if is_set(&tag, "hidden") {
                        found.marks.hide(row, row);
                    }
                }
                "c" => {
                    let stated = attribute(&tag, "r").and_then(|name| position(&name));
                    column = stated.map_or(column, |(_, column)| column);
                    let style = styles.get(number(&tag, "s").unwrap_or(0));
                    cell = OpenCell {
                        is_struck: style.is_some_and(|style| style.is_struck),
                        is_text: attribute(&tag, "t").is_some_and(|kind| kind == "str"),
                        ..OpenCell::default()
                    };
                }
                "f" => cell.is_formula = true,
                "is" => cell.has_text = true,
                "v" => {
                    cell.result = Some(String::new());
                    cell.in_result = true;
                }
                _ => {}
            },
            Event::Text(text) if cell.in_result => cell.result = Some(text.xml10_content().into()),
            Event::End(tag) => match tag.local_name().as_ref() {
                "v" => cell.in_result = false,
                "c" => {
                    if cell.is_struck && (cell.result.is_some() || cell.has_text) {
                        found.marks.strike(row, column);
                    }
                    if cell.lacks_result(recalculates) {
                        found.uncalculated.push((row, column as u32));
                    }
                    column += 1;
                }
                "sheetData" => return Ok(found),
                _ => {}
            },
            Event::Eof => return Ok(found),
            _ => {}
        }
        buffer.clear();
    }
    Err(Unreadable::unpacks_too_large())
}
