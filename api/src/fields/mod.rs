//! The data dictionary, and the fields that a state adds to it.

mod define;
mod request;

use axum::Json;
use axum::response::{IntoResponse, Response};
use panjika_model::catalogue::{self, Entry};
use panjika_model::state_field::FieldKind;
use panjika_model::{Field, Scope, Shape, State};
use panjika_registry::Error;
use panjika_router::Page;
use panjika_sheets::{TableCell, table, udise_header};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use crate::error::Reply;
use crate::extract::{Auth, Query, flag};
use crate::reply::{File, Format, List};
use crate::{AppState, Routes};
pub(crate) use request::{in_body, read_value, values_in};

pub(crate) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_fields))
        .merge(define::routes())
}

/// A field of the catalogue.
#[derive(Serialize, ToSchema)]
pub(crate) struct FieldEntry {
    /// `students`, `schools` or `teachers`.
    kind: &'static str,
    /// Its `name`, `label`, `group`, `type`, `privacy`, `description` and `since`; whether it is
    /// `yearly`, `required` or `retired`; the `state` that defined it; a number's `min` and `max`;
    /// and a list's `values`, each a `value`, a `label` and an official `code`.
    #[serde(flatten)]
    #[schema(value_type = Object)]
    entry: Entry,
    /// Its header in the UDISE+ student file.
    udise_header: Option<&'static str>,
}

impl FieldEntry {
    fn new(kind: FieldKind, entry: Entry) -> Self {
        Self {
            kind: kind.as_str(),
            udise_header: udise_header(entry.name).filter(|_| kind == FieldKind::Students),
            entry,
        }
    }
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
struct FieldsQuery {
    /// `students`, `schools` or `teachers`. All three unless given.
    #[param(value_type = Option<String>)]
    kind: Option<FieldKind>,
    /// Whose own fields are listed too. The token's state unless given.
    #[param(value_type = Option<String>)]
    state: Option<State>,
    /// `false` lists only the state's own fields, and `true` only the others.
    #[serde(default, deserialize_with = "flag")]
    built_in: Option<bool>,
    /// `json` unless given, or `csv` or `xlsx`.
    format: Option<Format>,
}

/// The state that is asked for, if the scope touches it, or else the scope's own.
pub(crate) fn state_asked(scope: Scope, asked: Option<State>) -> Reply<Option<State>> {
    match asked {
        Some(state) if !scope.touches(state) => Err(Error::NotFound("state").into()),
        _ => Ok(asked.or(scope.state())),
    }
}

/// The data dictionary: every field, with its type, its values and how private it is.
#[utoipa::path(get, path = "/fields", tag = "fields", params(FieldsQuery),
    responses((status = 200, content((List<FieldEntry> = "application/json"), (File = "text/csv"),
        (File = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet")))))]
async fn list_fields(
    app: AppState,
    Auth(caller): Auth,
    Query(query): Query<FieldsQuery>,
) -> Reply<Response> {
    let state = state_asked(caller.scope, query.state)?;
    let defined = match state.filter(|_| query.built_in != Some(true)) {
        Some(state) => app.registry.state_fields().all(state).await?,
        None => Vec::new(),
    };
    let mut items = Vec::new();
    for &kind in FieldKind::ALL {
        if query.kind.is_some_and(|wanted| wanted != kind) {
            continue;
        }
        let built_in = catalogue::of(kind).iter();
        let mut entries = Vec::from_iter(
            built_in
                .filter(|_| query.built_in != Some(false))
                .map(Entry::from),
        );
        entries.sort_by_key(|entry| entry.group);
        entries.extend(
            defined
                .iter()
                .filter(|field| field.kind == kind)
                .map(Entry::from),
        );
        items.extend(
            entries
                .into_iter()
                .map(|entry| FieldEntry::new(kind, entry)),
        );
    }
    let Some(format) = query.format.and_then(Format::file) else {
        let next_cursor = None;
        let page = Page { items, next_cursor };
        return Ok(Json(List::<FieldEntry>::new(page, &[])).into_response());
    };
    let rows = Vec::from_iter(items.iter().map(row));
    let file = File::build(move || table(format, "Fields", &COLUMNS, &rows));
    Ok(file.await?.download("fields", format))
}

/// The OpenAPI schema of a measure, or of the values of a code list, which may gain others.
pub(crate) fn schema(field: &Field) -> Value {
    let entry = Entry::from(field);
    let words = Vec::from_iter(entry.values.iter().map(|listed| listed.value));
    let word = json!({"type": "string", "examples": words});
    match field.shape {
        Shape::Coded(_) => word,
        Shape::Codes(_) => json!({"type": "array", "items": word}),
        _ => json!({"type": "number", "minimum": entry.min, "maximum": entry.max}),
    }
}

#[rustfmt::skip]
const COLUMNS: [&str; 15] = [
    "kind", "name", "label", "group", "type", "values", "min", "max", "privacy", "yearly", "required",
    "state", "retired", "udise_header", "description",
];

fn row(field: &FieldEntry) -> Vec<TableCell> {
    let json = json!(field);
    let listed = field.entry.values.iter().map(|listed| match listed.code {
        Some(code) => format!("{} ({code}: {})", listed.value, listed.label),
        None if listed.value == listed.label => listed.value.into(),
        None => format!("{} ({})", listed.value, listed.label),
    });
    let listed = Vec::from_iter(listed).join("; ");
    let cell = |name: &&str| match &json[*name] {
        Value::Array(_) => TableCell::Text(listed.clone()),
        Value::Bool(yes) => TableCell::Text(if *yes { "Yes" } else { "No" }.into()),
        Value::Number(number) => TableCell::Number(number.as_f64().unwrap_or_default()),
        other => TableCell::Text(other.as_str().unwrap_or_default().into()),
    };
    COLUMNS.iter().map(cell).collect()
}
