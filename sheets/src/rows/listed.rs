//! One row as the attributes that the model's catalogue lists for its kind.

use panjika_model::{Problem, Shape, Values};
use serde_json::Value;

use super::cells::Cells;
use super::{Context, student};
use crate::field::FieldId;
use crate::value::{class, shape};
use crate::{Kind, Options};

pub(super) fn read(cells: &mut Cells, context: &mut Context, options: &Options) -> Values {
    let kind = options.kind;
    let plan = cells.plan;
    let mut values = Values::new();
    for &(field, attribute) in FieldId::listed(kind) {
        let stated: Option<Value> = match attribute.shape {
            Shape::School => cells
                .school(field, context)
                .map(|code| code.as_str().into()),
            Shape::Date => {
                let style = if field == FieldId::Born {
                    plan.born
                } else {
                    plan.other_date
                };
                let date = student::date(cells, field, style).map(|date| date.to_string().into());
                date.and_then(|date| {
                    attribute
                        .shape
                        .read(&date)
                        .map_err(|invalid| cells.report(field, invalid))
                        .ok()
                })
            }
            Shape::Person => cells.person(field).map(Value::from),
            _ => cells.take(field, |cell| shape::read(attribute, cell, plan.calendar)),
        };
        let given = || match field {
            _ if cells.is_bad(field) => None,
            FieldId::School => context
                .title
                .school_or(options)
                .map(|code| code.as_str().into()),
            FieldId::Class => context
                .title
                .class_or(options)
                .map(|class| class.number().into()),
            _ if attribute.shape == Shape::Month => {
                context.month.map(|month| month.to_string().into())
            }
            _ => None,
        };
        let value = stated.filter(|value| !value.is_null()).or_else(given);
        // Rows about teachers who are known need not repeat these.
        let may_be_known = kind == Kind::Teachers && field != FieldId::School;
        if value.is_none() && attribute.required && !may_be_known && !cells.is_bad(field) {
            let message = format!("The {} is missing. Fill it in.", attribute.words);
            cells
                .problems
                .push(Problem::error("required", message).on(attribute.name));
        }
        values.extend(value.map(|value| (attribute.name.into(), value)));
    }
    let cell = |name| FieldId::named(kind, name).map(|field| cells.cell(field));
    if let Some(range) = cell("school_category").and_then(shape::class_range) {
        for (name, class) in ["lowest_class", "highest_class"].into_iter().zip(range) {
            values.entry(name).or_insert(class.number().into());
        }
    }
    let charge = cell("class_teacher_of").and_then(|cell| class::parse(cell).ok()?.section);
    if let Some(section) = charge.and_then(|section| Shape::Label.read(&section.into()).ok()) {
        values.entry("section").or_insert(section);
    }
    // Half a position is none, and must not be joined to the other half of a stored one.
    if values.contains_key("latitude") != values.contains_key("longitude") {
        values.retain(|name, _| name != "latitude" && name != "longitude");
        let message =
            "A position needs a latitude and a longitude, so this one is left out. Give both.";
        cells
            .problems
            .push(Problem::warning("bad_value", message).on("latitude"));
    }
    values
}

/// Whether the values could only be a record's, and not a total's, a hint's or a heading's.
pub(super) fn is_surely_record(values: &Values) -> bool {
    ["teacher_id", "date_of_birth", "pen", "date", "reference"]
        .iter()
        .any(|name| values.contains_key(*name))
}
