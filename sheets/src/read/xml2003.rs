//! The XML spreadsheet of Excel 2003, which portals also export under the name `.xls`.

use std::str::FromStr;

use calamine::DataRef;
use quick_xml::XmlVersion;
use quick_xml::escape::resolve_predefined_entity;
use quick_xml::events::{BytesStart, Event};

use super::grid::Grid;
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
                }
                "Cell" => {
                    let index = number::<u16>(&tag, "Index");
                    column = index.map_or(next_column, |index| index.saturating_sub(1).into());
                    let across = number::<u16>(&tag, "MergeAcross").unwrap_or(0).into();
                    grid.merge(row, column, number(&tag, "MergeDown").unwrap_or(0), across);
                    next_column = column + across + 1;
                }
                "Comment" => in_comment = true,
                "Data" if !in_comment => {
                    data = Some((attribute(&tag, "Type").unwrap_or_default(), String::new()));
                }
                _ => {}
            },
            (Event::Text(text), Some((_, value))) => value.push_str(&text.xml10_content()),
            (Event::CData(text), Some((_, value))) => value.push_str(&text.xml10_content()),
            (Event::GeneralRef(entity), Some((_, value))) => {
                value.extend(entity.resolve_char_ref().ok().flatten());
                value.extend(resolve_predefined_entity(&entity.xml10_content()));
            }
            (Event::End(tag), _) => match tag.local_name().as_ref() {
                "Comment" => in_comment = false,
                "Data" => {
                    if let Some((kind, value)) = data.take() {
                        grid.push(row, column, &cell(&kind, value))?;
                    }
                }
                "Workbook" => return Ok(grid),
                _ => {}
            },
            (Event::Eof, _) => return Err(Unreadable::damaged("it ends too early")),
            _ => {}
        }
    }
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

fn number<T: FromStr>(tag: &BytesStart, name: &str) -> Option<T> {
    attribute(tag, name)?.parse().ok()
}
