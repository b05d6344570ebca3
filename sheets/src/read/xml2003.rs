//! The XML spreadsheet of Excel 2003, which portals also export under the name `.xls`.

use std::str::FromStr;

use calamine::DataRef;
use foldhash::HashMap;
use quick_xml::XmlVersion;
use quick_xml::escape::resolve_predefined_entity;
use quick_xml::events::{BytesRef, BytesStart, Event};

use super::cell::UNCALCULATED;
use super::grid::Grid;
use super::looks::Style;
use super::number_format::IdFormat;
use super::{Cell, Outline};
use crate::Unreadable;

pub(super) fn read(text: &str) -> Result<Grid, Unreadable> {
    let mut xml = quick_xml::Reader::from_str(text);
    xml.config_mut().expand_empty_elements = true;
    xml.config_mut().allow_dangling_amp = true;
    let mut grid = Grid::default();
    let mut row = 0u32;
    let mut column = 0;
    let mut next_column = 0usize;
    // The type and the text of the open `Data` element.
    let mut data: Option<(String, String)> = None;
    let mut in_comment = false;
    let mut styles = Styles::default();
    let mut lacks_result = false;
    loop {
        match (xml.read_event().map_err(Unreadable::damaged)?, &mut data) {
            (Event::Start(tag), _) => match tag.local_name().as_ref() {
                "Worksheet" => {
                    let name = attribute(&tag, "Name").unwrap_or_else(|| "Sheet1".into());
                    grid.start_sheet(Outline {
                        name,
                        ..Outline::default()
                    })?;
                    row = 0;
                }
                "Row" => {
                    row = number(&tag, "Index").unwrap_or(row.saturating_add(1));
                    next_column = 0;
                    styles.of_row = attribute(&tag, "StyleID");
                    if number(&tag, "Hidden") == Some(1) {
                        grid.hide(row);
                    }
                }
                "Cell" => {
                    let index = number::<u16>(&tag, "Index");
                    column = index.map_or(next_column, |index| index.saturating_sub(1).into());
                    let across = number::<u16>(&tag, "MergeAcross").unwrap_or(0).into();
                    grid.merge(row, column, number(&tag, "MergeDown").unwrap_or(0), across);
                    next_column = column + across + 1;
                    styles.of_cell = attribute(&tag, "StyleID");
                    lacks_result = attribute(&tag, "Formula").is_some();
                }
                "Style" | "Font" | "NumberFormat" if data.is_none() => styles.define(&tag),
                "Comment" => in_comment = true,
                "Data" if !in_comment => {
                    data = Some((attribute(&tag, "Type").unwrap_or_default(), String::new()));
                }
                _ => {}
            },
            (Event::Text(text), Some((_, value))) => value.push_str(&text.xml10_content()),
            (Event::CData(text), Some((_, value))) => value.push_str(&text.xml10_content()),
            (Event::GeneralRef(entity), Some((_, value))) => push_entity(value, &entity),
            (Event::End(tag), _) => match tag.local_name().as_ref() {
                "Comment" => in_comment = false,
                "Data" => {
                    if let Some((kind, value)) = data.take() {
                        let mut cell = cell(&kind, value);
                        let style = styles.in_use();
                        if let Some(format) = style.and_then(|style| style.format.as_ref()) {
                            cell = format.cell(cell);
                        }
                        if style.is_some_and(|style| style.is_struck) {
                            grid.strike(row, column);
                        }
                        grid.push(row, column, &cell)?;
                        lacks_result = false;
                    }
                }
                "Cell" if lacks_result => grid.push(row, column, &Cell::borrowed(UNCALCULATED))?,
                "Workbook" => return Ok(grid),
                _ => {}
            },
            (Event::Eof, _) => return Err(Unreadable::damaged("it ends too early")),
            _ => {}
        }
    }
}

#[derive(Default)]
struct Styles {
    by_id: HashMap<String, Style>,
    /// The id of the style that is being defined.
    open: String,
    of_row: Option<String>,
    of_cell: Option<String>,
}

impl Styles {
    /// More than any spreadsheet program writes.
    const MAX: usize = 65_536;

    fn define(&mut self, tag: &BytesStart) {
        if tag.local_name().as_ref() == "Style" {
            self.open = attribute(tag, "ID").unwrap_or_default();
        } else if self.by_id.len() < Self::MAX {
            let style = self.by_id.entry(self.open.clone()).or_default();
            style.is_struck |= number(tag, "StrikeThrough") == Some(1);
            if let Some(code) = attribute(tag, "Format") {
                style.format = IdFormat::parse(&code);
            }
        }
    }

    fn in_use(&self) -> Option<&Style> {
        self.by_id
            .get(self.of_cell.as_ref().or(self.of_row.as_ref())?)
    }
}

pub(super) fn push_entity(text: &mut String, entity: &BytesRef) {
    text.extend(entity.resolve_char_ref().ok().flatten());
    text.extend(resolve_predefined_entity(&entity.xml10_content()));
}

fn cell(kind: &str, value: String) -> Cell<'static> {
    match (kind, value.trim().parse()) {
        // Portals label ids as numbers and still write their leading zeros.
        ("Number", Ok(number)) if !value.starts_with('0') => Cell::Number(number),
        ("Boolean", Ok(number)) => DataRef::Bool(number != 0.0).into(),
        ("DateTime", _) => DataRef::DateTimeIso(value).into(),
        _ => Cell::owned(value),
    }
}

/// An attribute's value, whatever its namespace.
pub(super) fn attribute(tag: &BytesStart, name: &str) -> Option<String> {
    let mut attributes = tag.attributes();
    let found = attributes
        .with_checks(false)
        .flatten()
        .find(|found| found.key.local_name().as_ref() == name)?;
    Some(
        found
            .normalized_value(XmlVersion::Implicit1_0)
            .ok()?
            .into_owned(),
    )
}

pub(super) fn number<T: FromStr>(tag: &BytesStart, name: &str) -> Option<T> {
    attribute(tag, name)?.parse().ok()
}
