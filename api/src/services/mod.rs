//! The services beyond enrolment, and what their routes share.

mod attendance;
mod export;
mod figures;
mod integrations;
mod lists;
mod map;
mod marks;
mod meals;
mod payments;
mod schemes;
mod scholarships;
mod teachers;

use axum::http::StatusCode;
use panjika_model::{Field, Month, Outcome, Shape};
use serde::Deserialize;
use serde_json::{Value, json};
use utoipa::IntoParams;
use utoipa::openapi::Object;

use crate::Routes;
pub(crate) use attendance::Attended;
pub(crate) use integrations::Verification;
pub(crate) use payments::Payment;

pub(crate) fn routes() -> Routes {
    let families = [
        attendance::routes(),
        figures::routes(),
        integrations::routes(),
        lists::routes(),
        marks::routes(),
        meals::routes(),
        payments::routes(),
        map::routes(),
        schemes::routes(),
        scholarships::routes(),
        teachers::routes(),
    ];
    families.into_iter().fold(Routes::new(), Routes::merge)
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct MonthQuery {
    /// The present one unless given.
    #[serde(default = "Month::current")]
    #[param(value_type = Option<String>, example = "2026-12")]
    month: Month,
}

/// The fields that the system sets on every record, and that a request may send back.
const SET_BY_SYSTEM: [&str; 5] = [
    "district_code",
    "state_code",
    "updated_at",
    "updated_by",
    "upload_id",
];

fn status_of(outcome: Outcome) -> StatusCode {
    if outcome == Outcome::Created {
        StatusCode::CREATED
    } else {
        StatusCode::OK
    }
}

/// The OpenAPI schema of some fields. One that is not stated is left out of a reply.
pub(crate) fn schema(fields: &[Field]) -> Object {
    let property = |field: &Field| {
        let mut property = match field.shape {
            Shape::Count => json!({"type": "integer", "minimum": 0, "maximum": 100_000}),
            Shape::Class => json!({"type": "integer", "minimum": -3, "maximum": 12}),
            Shape::Latitude | Shape::Longitude => json!({"type": "number"}),
            Shape::Flag => json!({"type": "boolean"}),
            Shape::Date => json!({"type": "string", "format": "date"}),
            Shape::Choice(words, _) => json!({"type": "string", "enum": words}),
            Shape::Coded(_) | Shape::Codes(_) | Shape::Number(_) => crate::fields::schema(field),
            Shape::List => json!({"type": "array"}),
            _ => json!({"type": "string"}),
        };
        property["description"] = format!("The {}.", field.words).into();
        (field.name.to_owned(), property)
    };
    let required = fields
        .iter()
        .filter(|field| field.required)
        .map(|field| field.name);
    let properties = Value::from_iter(fields.iter().map(property));
    let schema =
        json!({"type": "object", "properties": properties, "required": Vec::from_iter(required)});
    serde_json::from_value(schema).expect("it is a schema")
}
