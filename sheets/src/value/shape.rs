//! A cell as the value of any field, by the field's shape.

use std::borrow::Cow;

use panjika_model::{
    BlockCode, Class, ClusterCode, Field, FieldValue, Invalid, Month, SchoolFields, Shape, text,
};
use serde_json::Value;

use super::number::AnyPen;
use super::register::{mark, month_in};
use super::{choice, class, code, name, number, starts_with_leaving};
use crate::field::FieldId;
use crate::read::Cell;
use crate::vocabulary::VOCABULARY;
use crate::words::{is_digits, plain};

fn as_text<'c>(text: impl Into<Cow<'c, str>>) -> Option<FieldValue<'c>> {
    Some(FieldValue::Text(text.into()))
}

/// `None` for a cell that states nothing after all, such as a holiday or a masked number.
///
/// Counts, degrees, lists and public ids come back as text, which is checked when a record takes
/// it. Dates and school codes depend on their column, so the row reader parses those itself.
#[inline]
pub(crate) fn read<'c>(
    id: FieldId,
    field: &Field,
    cell: &'c Cell,
    legacy_font: bool,
) -> Result<Option<FieldValue<'c>>, Invalid> {
    Ok(match id {
        FieldId::Gender => as_text(choice::gender(cell)?.as_str()),
        FieldId::Category => as_text(choice::category(cell)?.as_str()),
        FieldId::Status if starts_with_leaving(&cell.text()) => as_text("left"),
        FieldId::Cwsn => choice::special_needs(cell)?.map(FieldValue::Flag),
        FieldId::Name | FieldId::DistrictName | FieldId::Block | FieldId::Cluster => {
            as_text(name::place(cell, legacy_font)?)
        }
        FieldId::DistrictCode => as_text(code::district(cell)?.to_string()),
        FieldId::BlockCode => as_text(code::subdistrict::<BlockCode>(cell)?.to_string()),
        FieldId::ClusterCode => as_text(code::subdistrict::<ClusterCode>(cell)?.to_string()),
        FieldId::Pincode => as_text(SchoolFields::parse_pincode(
            &number::id(cell)?.replace('.', ""),
        )?),
        _ => match field.shape {
            Shape::Person => as_text(name::person(cell, legacy_font)?),
            Shape::Label => as_text(text::label(&number::id(cell)?)?),
            Shape::Flag => choice::yes_or_no(cell)?.map(FieldValue::Flag),
            Shape::Choice(values, invalid) => {
                as_text(coded(field.name, values, cell).ok_or(invalid)?)
            }
            Shape::Class => Some(FieldValue::Class(class::parse(cell)?.class)),
            Shape::Rupees => Some(FieldValue::Rupees(number::rupees(cell)?)),
            Shape::Aadhaar => number::aadhaar(cell)?.map(FieldValue::Aadhaar),
            Shape::Mobile => number::mobile(cell)?.map(FieldValue::Mobile),
            Shape::UdisePen | Shape::ApaarId => number::public_id(cell)?.map(FieldValue::Text),
            Shape::Pen | Shape::Student => number::pen(cell)?.and_then(|pen| match pen {
                AnyPen::Ours(pen) => as_text(pen.to_string()),
                AnyPen::Udise(pen) => as_text(pen.to_string()),
            }),
            Shape::Presence => mark(&cell.text())?.and_then(|mark| as_text(mark.as_str())),
            Shape::Count if means_zero(cell) => as_text("0"),
            Shape::Count => as_text(number::whole(cell)?),
            Shape::Latitude | Shape::Longitude => as_text(plain(&cell.text()).replace(',', ".")),
            Shape::List if id.is_of_students() => Some(Shape::List.parse(&cell.text())?),
            Shape::List => as_text(cell.text()),
            Shape::Address | Shape::Email if number::is_masked(cell) => None,
            Shape::Address | Shape::Email | Shape::Language | Shape::Codes(_) => {
                Some(field.shape.parse(&cell.text())?)
            }
            Shape::Coded(_) => {
                let read = field.shape.parse(&cell.text());
                Some(read.or_else(|_| field.shape.parse(&plain(&cell.text())))?)
            }
            Shape::Text if matches!(cell, Cell::Number(_)) => as_text(number::id(cell)?),
            Shape::Text => as_text(text::line(&cell.text())?),
            Shape::Pincode => Some(Shape::Pincode.parse(&number::id(cell)?)?),
            Shape::Number(_) => Some(field.shape.parse(&number::decimal(cell))?),
            Shape::Note => Some(Shape::Note.parse(&cell.text())?),
            Shape::Month => {
                let month = match cell {
                    Cell::Date(date) => Some(Month::of(*date)),
                    _ => month_in(&cell.text()),
                };
                let month = month.map(|month| month.to_string());
                Some(Shape::Month.parse(&month.unwrap_or_default())?)
            }
            shape => Some(shape.parse(&plain(&cell.text()))?),
        },
    })
}

/// The form in which [`Values`](panjika_model::Values) keep a value.
pub(crate) fn to_json(shape: Shape, value: FieldValue) -> Result<Value, Invalid> {
    use Shape::{ApaarId, Count, Latitude, List, Longitude, UdisePen};
    match value {
        FieldValue::Flag(_)
        | FieldValue::Number(_)
        | FieldValue::Items(_)
        | FieldValue::Contact(_) => Ok(value.to_json()),
        FieldValue::Text(text)
            if matches!(
                shape,
                Count | Latitude | Longitude | List | UdisePen | ApaarId
            ) =>
        {
            shape.read(&text.into())
        }
        FieldValue::Text(text) => Ok(text.into()),
        other => shape.read(&other.to_string().into()),
    }
}

pub(crate) fn is_valid(field: FieldId, cell: &Cell) -> bool {
    read(field, field.described(), cell, false)
        .is_ok_and(|value| value.is_none_or(|value| to_json(field.shape(), value).is_ok()))
}

fn means_zero(cell: &Cell) -> bool {
    let text = cell.text();
    text.eq_ignore_ascii_case("nil")
        || (!is_digits(&plain(&text)) && choice::yes_or_no(cell) == Ok(Some(false)))
}

/// One of a coded field's `values`: by the vocabulary's section for the field, or as it is written.
fn coded(name: &str, values: &[&'static str], cell: &Cell) -> Option<&'static str> {
    let text = cell.text();
    let level_of = |range: Option<[Class; 2]>| {
        range
            .map(|[_, highest]| highest.level().as_str())
            .or_else(|| VOCABULARY.coded("level", &text))
    };
    let meaning = match name {
        "school_category" => level_of(class_range(cell)),
        "level" => level_of(
            class_range(&Cell::owned(format!("({text})")))
                .filter(|[lowest, highest]| lowest.level() == highest.level()),
        ),
        _ => VOCABULARY.coded(name, &text),
    };
    let meaning = meaning.unwrap_or(&text);
    values
        .iter()
        .copied()
        .find(|value| value.eq_ignore_ascii_case(meaning) || *value == text::tidy(meaning))
}

/// The classes of a school's category: from its code, or as in "Middle School (I-VIII)".
pub(crate) fn class_range(cell: &Cell) -> Option<[Class; 2]> {
    let text = plain(&cell.text()).replace(" to ", "-");
    let coded = VOCABULARY
        .coded("class_range", &text)
        .filter(|_| is_digits(&text));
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_coded_field_needs_no_vocabulary_for_its_own_values() {
        let read = |text| coded("blood_group", &["A+", "A-"], &Cell::borrowed(text));
        assert_eq!(["a-", "A+", "A"].map(read), [Some("A-"), Some("A+"), None]);
    }
}
