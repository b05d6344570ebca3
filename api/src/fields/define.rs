//! A state's administrator defines, changes and retires the state's own fields.

use axum::Json;
use axum::extract::Path;
use axum::http::StatusCode;
use panjika_model::state_field::{FieldKind, StateField, StateFieldChange};
use panjika_model::{Invalid, Privacy, Shape, State, text};
use panjika_registry::Error;
use panjika_sheets::{Kind, is_standard_header};
use serde_json::Value;
use utoipa_axum::routes;

use super::FieldEntry;
use crate::body::Body;
use crate::error::Reply;
use crate::extract::{Auth, Id};
use crate::{AppState, Routes};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(define_field))
        .routes(routes!(change_field))
}

/// A form sends the values as lines of text.
fn values(given: &Value) -> Result<Vec<String>, Invalid> {
    let not_texts = Invalid::new(
        "not_a_list_of_texts",
        "is not a list of texts. Give each value in quotes, or on a line of its own.",
    );
    let items: Vec<&str> = match given {
        Value::String(lines) if lines.contains('\n') => lines.lines().collect(),
        Value::String(line) => line.split(',').collect(),
        Value::Array(items) => items
            .iter()
            .map(Value::as_str)
            .collect::<Option<_>>()
            .ok_or(not_texts)?,
        _ => return Err(not_texts),
    };
    let stated = items.into_iter().filter(|item| !item.trim().is_empty());
    stated.map(text::label).collect()
}

fn flag(body: &mut Body, name: &'static str) -> Option<bool> {
    body.value(name, |value| Shape::Flag.read(value))?.as_bool()
}

fn read_change(body: &mut Body) -> StateFieldChange {
    StateFieldChange {
        label: body.text("label", |label| text::label(&text::place(label)?)),
        values: body.value("values", values),
        privacy: body.text("privacy", str::parse),
        required: flag(body, "required"),
        retired: flag(body, "retired"),
    }
}

/// A file's column of that name would go to the field that every state has.
fn refuse_standard_label(body: &mut Body, kind: FieldKind, label: &str) {
    let kind = match kind {
        FieldKind::Students => Kind::Students,
        FieldKind::Schools => Kind::Schools,
        FieldKind::Teachers => Kind::Teachers,
    };
    if is_standard_header(kind, label) {
        let why = Invalid::new(
            "label_of_standard_field",
            "names a field that every state has. Use that field, or choose another label.",
        );
        body.refuse("label", "bad_value", why);
    }
}

fn reply(field: &StateField) -> Json<FieldEntry> {
    Json(FieldEntry::new(field.kind, field.into()))
}

/// Defines a field for the state's students, schools or teachers. Its `type` is `text`, `number`,
/// `flag`, `date` or `choice`. Its name is the state's code and `name`, or words of its `label`.
/// The same definition again gives the same field.
#[utoipa::path(post, path = "/states/{code}/fields", tag = "fields", params(("code" = String, Path)),
    request_body(content = Object, example = json!({"kind": "students", "label": "House", "type": "choice", "values": ["Red", "Blue"], "privacy": "personal", "yearly": false, "required": false})),
    responses((status = 201, body = FieldEntry)))]
async fn define_field(
    app: AppState,
    Auth(caller): Auth,
    Id(state): Id<State>,
    mut body: Body,
) -> Reply<(StatusCode, Json<FieldEntry>)> {
    let kind = body.text("kind", str::parse::<FieldKind>);
    let value_type = body.text("type", str::parse);
    let stem = body.text("name", text::label);
    let yearly = flag(&mut body, "yearly") == Some(true);
    let given = read_change(&mut body);
    if let Some((kind, label)) = kind.zip(given.label.as_deref()) {
        refuse_standard_label(&mut body, kind, label);
    }
    let needed = kind.zip(value_type).zip(given.label);
    let ((kind, value_type), label) = body.finish_with(&["kind", "type", "label"], needed)?;
    let field = StateField {
        name: String::new(),
        kind,
        label,
        value_type,
        values: given.values.unwrap_or_default(),
        former_values: Vec::new(),
        privacy: given.privacy.unwrap_or(match kind {
            FieldKind::Schools => Privacy::Public,
            FieldKind::Students | FieldKind::Teachers => Privacy::Personal,
        }),
        yearly,
        required: given.required == Some(true),
        retired: given.retired == Some(true),
    };
    let fields = app.registry.state_fields();
    let defined = fields
        .define(&caller, (state, stem.as_deref()), field)
        .await?;
    Ok((StatusCode::CREATED, reply(&defined)))
}

/// Changes a state's field: its `label`, `values`, `privacy`, `required` or `retired`. Records keep
/// their values, those of a retired field too.
#[utoipa::path(patch, path = "/states/{code}/fields/{name}", tag = "fields", params(("code" = String, Path), ("name" = String, Path)),
    request_body(content = Object, example = json!({"retired": true})),
    responses((status = 200, body = FieldEntry)))]
async fn change_field(
    app: AppState,
    Auth(caller): Auth,
    path: Result<Path<(String, String)>, axum::extract::rejection::PathRejection>,
    mut body: Body,
) -> Reply<Json<FieldEntry>> {
    let Path((state, name)) = path.map_err(|_| Error::NotFound("field"))?;
    let state: State = state.parse().map_err(|_| Error::NotFound("state"))?;
    let change = read_change(&mut body);
    body.require(&["label"], false);
    for fixed in ["name", "kind", "type", "yearly"] {
        let refuse = |_: &Value| {
            Err::<(), _>(Invalid::new(
                "fixed_by_definition",
                "cannot be changed, since records may hold the field. Retire it, and define another.",
            ))
        };
        body.value(fixed, refuse);
    }
    let fields = app.registry.state_fields();
    if let Some(label) = (change.label.as_deref()).filter(|_| caller.scope.touches(state)) {
        for kind in [FieldKind::Students, FieldKind::Schools, FieldKind::Teachers] {
            let defined = fields.of(state, kind).await?;
            if defined.iter().any(|field| field.name == name) {
                refuse_standard_label(&mut body, kind, label);
            }
        }
    }
    body.finish()?;
    Ok(reply(
        &fields.change(&caller, (state, &name), change).await?,
    ))
}
