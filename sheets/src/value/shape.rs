//! A cell as the value of an attribute of the model's catalogue.

use panjika_model::{Attribute, Class, Invalid, Month, Presence, Shape};
use serde_json::Value;

use super::date::Calendar;
use super::number::AnyPen;
use super::register::{mark, month_in};
use super::{choice, class, code, name, number};
use crate::attributes;
use crate::read::Cell;
use crate::words::{is_digits, plain};

/// The classes of a school's category: from its code, or as in "Middle School (I-VIII)".
pub(crate) fn class_range(cell: &Cell) -> Option<[Class; 2]> {
    let text = plain(&cell.text()).replace(" to ", "-");
    let coded = attributes::value("class_range", &text).filter(|_| is_digits(&text));
    let coded = coded.map(|range| range.replace(' ', "-"));
    let range = coded.as_deref().or_else(|| text.split(['(', ')']).nth(1))?;
    range.match_indices('-').find_map(|(dash, _)| {
        let [lowest, highest] = [&range[..dash], &range[dash + 1..]].map(|end| {
            class::parse(&Cell::borrowed(end))
                .ok()
                .filter(|end| end.section.is_none())
        });
        Some([lowest?.class, highest?.class]).filter(|[lowest, highest]| lowest <= highest)
    })
}

/// Null for a cell that states nothing after all, such as a holiday. Dates and school codes
/// depend on their column, so they too give null, if they have the form.
pub(crate) fn read(
    attribute: &Attribute,
    cell: &Cell,
    calendar: Calendar,
) -> Result<Value, Invalid> {
    let text = cell.text();
    let spelt = |section| attributes::value(section, &text).unwrap_or_default();
    let value: Value = match (attribute.shape, attribute.name) {
        (_, "gender") => choice::gender(cell)?.as_str().into(),
        (_, "school_category") => class_range(cell)
            .map_or(spelt("level"), |[_, highest]| highest.level().as_str())
            .into(),
        (_, "level") => class_range(&Cell::owned(format!("({text})")))
            .filter(|[lowest, highest]| lowest.level() == highest.level())
            .map_or(spelt("level"), |[_, highest]| highest.level().as_str())
            .into(),
        (Shape::Choice(..), name) => spelt(name).into(),
        (Shape::Presence, _) => mark(&text)?.map(Presence::as_str).into(),
        (Shape::Latitude | Shape::Longitude, _) => plain(&text).replace(',', ".").into(),
        (Shape::Flag, _) => choice::yes_or_no(cell)?.into(),
        (Shape::Count, _)
            if text.eq_ignore_ascii_case("nil")
                || (!is_digits(&plain(&text)) && choice::yes_or_no(cell) == Ok(Some(false))) =>
        {
            0.into()
        }
        (Shape::Count | Shape::Label, _) => number::id(cell)?.into(),
        (Shape::Person, _) => name::person(cell, false)?.into(),
        (Shape::Class, _) => class::parse(cell)?.class.number().into(),
        (Shape::Rupees, _) => number::rupees(cell)?.to_string().into(),
        (Shape::Student, _) => match number::pen(cell)? {
            Some(AnyPen::Ours(pen)) => pen.as_str().into(),
            Some(AnyPen::Udise(pen)) => pen.as_str().into(),
            None => Value::Null,
        },
        (Shape::Month, _) => match cell {
            Cell::Date(date) => Month::of(*date).to_string().into(),
            _ => month_in(&text)
                .map(|month| month.to_string())
                .unwrap_or_default()
                .into(),
        },
        (Shape::Date, _) if calendar.written(cell).is_some() => return Ok(Value::Null),
        (Shape::School, _) if code::is_school_code(cell) => return Ok(Value::Null),
        (Shape::List | Shape::Note, _) => text.as_ref().into(),
        _ => plain(&text).into(),
    };
    if value.is_null() {
        Ok(value)
    } else {
        attribute.shape.read(&value)
    }
}
