//! A cell as the value of an attribute of the model's catalogue.

use chrono::Datelike;
use panjika_model::{Attribute, Class, Invalid, Month, Presence, Shape};
use serde_json::Value;

use super::date::{Calendar, Written};
use super::number::AnyPen;
use super::{choice, class, code, name, number};
use crate::attributes;
use crate::read::Cell;
use crate::vocabulary::VOCABULARY;
use crate::words::{is_digits, plain, words};

/// The only month that is named with its year, as in "Attendance for December 2026" or "12/2026".
pub(crate) fn month_in(text: &str) -> Option<Month> {
    let words = words(text);
    let month = |pair: &[String]| {
        let named = VOCABULARY
            .month
            .of_key(&pair[0])
            .filter(|_| pair[1].len() == 4);
        format!("{}-{}", pair[1], named?).parse().ok()
    };
    let mut months = words.windows(2).filter_map(month);
    match (months.next(), &words[..]) {
        (Some(first), _) => months.all(|other| other == first).then_some(first),
        (None, [one, other]) => format!("{one}-{other}")
            .parse()
            .or(format!("{other}-{one}").parse())
            .ok(),
        _ => None,
    }
}

/// What a register's column is headed with.
pub(crate) struct DayHeading {
    pub(crate) day: u32,
    /// From 1 to 12.
    pub(crate) month: Option<u32>,
    /// If it has its year too.
    pub(crate) whole: Option<Month>,
}

pub(crate) fn day_heading(text: &str) -> Option<DayHeading> {
    let calendar = Calendar {
        today: panjika_model::today(),
        epoch_1904: false,
    };
    match calendar.written(&Cell::borrowed(text)) {
        Some(
            Written::Certain(date)
            | Written::Numeric {
                day_first: Some(date),
                ..
            },
        ) => {
            return Some(DayHeading {
                day: date.day(),
                month: Some(date.month()),
                whole: Some(Month::of(date)),
            });
        }
        Some(_) => return None,
        None => {}
    }
    // "1", "Day 1", "1 Mon" and "1-Dec", but not "Term 1".
    let beside = |word: &String| {
        VOCABULARY.month.of_key(word).is_some()
            || ["day", "d", "date", "m", "t", "w", "f", "s", "दिनांक"].contains(&word.as_str())
    };
    let (numbers, others): (Vec<String>, Vec<String>) =
        words(text).into_iter().partition(|word| is_digits(word));
    let day = <[String; 1]>::try_from(numbers).ok()?[0].parse().ok();
    Some(DayHeading {
        day: day.filter(|day| (1..=31).contains(day) && others.iter().all(beside))?,
        month: others
            .iter()
            .find_map(|word| VOCABULARY.month.of_key(word)?.parse().ok()),
        whole: None,
    })
}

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

/// `None` for a holiday. An X is refused: it means present in one school and absent in the next.
pub(crate) fn mark(text: &str) -> Result<Option<Presence>, Invalid> {
    match (choice::symbol(text), attributes::value("presence", text)) {
        (Some(true), _) => Ok(Some(Presence::Present)),
        (Some(false), _) => Ok(Some(Presence::Absent)),
        (_, Some("holiday")) => Ok(None),
        (_, spelt) => spelt.unwrap_or(text).parse().map(Some).map_err(|_| {
            Invalid::new(
                "not_a_written_mark",
                "is not a mark. Write P, A or L, or leave a holiday empty.",
            )
        }),
    }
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
