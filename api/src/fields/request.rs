//! A state's own fields in a request's body.

use std::collections::BTreeSet;

use panjika_model::state_field::{FieldKind, StateField, state_of};
use panjika_model::{Field, FieldValue, Invalid, Scope, State, Values};
use serde_json::Value;

use crate::App;
use crate::body::Body;
use crate::error::Reply;

/// Those that the body names, and those that a new record in the state `new_in` needs. Another
/// state's are left unread, and so are refused as any unknown name is.
pub(crate) async fn in_body(
    app: &App,
    (scope, kind): (Scope, FieldKind),
    body: &Body,
    new_in: Option<State>,
) -> Reply<Vec<&'static Field>> {
    let defined = app.registry.state_fields();
    let mut fields = match new_in.filter(|state| scope.touches(*state)) {
        Some(state) => defined.required(state, kind).await,
        None => Vec::new(),
    };
    fields.retain(|field| body.names().all(|name| name != field.name));
    let states = BTreeSet::from_iter(body.names().filter_map(state_of));
    for state in states.into_iter().filter(|state| scope.touches(*state)) {
        let of_state = defined.of(state, kind).await?;
        let named = of_state
            .iter()
            .filter(|field| body.names().any(|name| name == field.name));
        fields.extend(named.map(StateField::field));
    }
    Ok(fields)
}

/// Reads them for a school or a teacher in `state`.
pub(crate) async fn values_in(
    app: &App,
    (scope, kind): (Scope, FieldKind),
    body: &mut Body,
    (state, is_new): (Option<State>, bool),
) -> Reply<Values> {
    let fields = in_body(app, (scope, kind), body, state.filter(|_| is_new)).await?;
    let applies = |field: &&Field| state.is_none_or(|state| field.applies_in(state));
    // Records from before the field was required must stay open to edits.
    let asked = |field: &Field| {
        let mut field = *field;
        field.required &= is_new;
        field
    };
    let fields = Vec::from_iter(fields.into_iter().filter(applies).map(asked));
    Ok(body.values(&fields, is_new))
}

/// A number or a flag may be given as text, as a form sends it.
pub(crate) fn read_value(field: &Field, value: &Value) -> Result<FieldValue<'static>, Invalid> {
    match field.shape.read(value)? {
        Value::String(text) => field.shape.parse(&text),
        other => field.shape.parse(&other.to_string()),
    }
}
