//! What templates call to name a field, or one of its values, in the person's language.

use std::sync::Arc;

use fluent_bundle::FluentArgs;
use minijinja::{Environment, State, Value};

use crate::translations::Translations;

fn attribute(value: &Value, name: &str) -> String {
    let found = value.get_attr(name).unwrap_or_default();
    found.as_str().unwrap_or_default().to_owned()
}

/// Among the `state_fields` that the page was given.
fn state_field(state: &State, name: &str) -> Option<Value> {
    let mut fields = state.lookup("state_fields")?.try_iter().ok()?;
    fields.find(|field| attribute(field, "name") == name)
}

fn label(translations: &Translations, state: &State, name: &str) -> String {
    let label = match name.strip_prefix("day_") {
        Some(day) => translations.get("field-day", &FluentArgs::from_iter([("day", day)])),
        None => translations.get(&format!("field-{name}"), &FluentArgs::new()),
    };
    let of_state = || Some(attribute(&state_field(state, name)?, "label"));
    label.or_else(of_state).unwrap_or_else(|| name.into())
}

/// A state's values are shown as it wrote them. `prefix` starts the keys of a list that is no code list.
fn value_label(
    translations: &Translations,
    field: &Value,
    value: &str,
    prefix: Option<&str>,
) -> String {
    let key = match (attribute(field, "list").as_str(), prefix) {
        _ if !attribute(field, "state").is_empty() => return value.into(),
        ("", Some(prefix)) => format!("{prefix}{value}"),
        ("", None) => format!("{}-{value}", attribute(field, "name")),
        (list, _) => format!("code-{list}-{value}"),
    };
    let listed = || {
        let mut values = field.get_attr("values").ok()?.try_iter().ok()?;
        let found = values.find(|listed| attribute(listed, "value") == value)?;
        Some(attribute(&found, "label"))
    };
    let translated = translations.get(&key, &FluentArgs::new());
    translated.or_else(listed).unwrap_or_else(|| value.into())
}

/// Not macros, whose results are HTML already and would be escaped again inside a message.
pub(crate) fn add(templates: &mut Environment<'_>, translations: &Arc<Translations>) {
    let shared = translations.clone();
    templates.add_function("label", move |state: &State, name: String| {
        label(&shared, state, &name)
    });
    let shared = translations.clone();
    templates.add_function(
        "labelled_fields",
        move |state: &State, names: Vec<String>| {
            let option =
                |name: String| Value::from(vec![name.clone(), label(&shared, state, &name)]);
            Vec::from_iter(names.into_iter().map(option))
        },
    );
    templates.add_function("state_field", |state: &State, name: &str| {
        state_field(state, name).unwrap_or_default()
    });
    let shared = translations.clone();
    templates.add_function(
        "value_label",
        move |field: Value, value: Value, prefix: Option<&str>| {
            value_label(&shared, &field, &value.to_string(), prefix)
        },
    );
    // For a menu: each value with its label, and a stored one that is no longer on offer.
    let shared = translations.clone();
    templates.add_function(
        "options_of",
        move |field: Value, stored: Value, prefix: Option<&str>| {
            let listed = field
                .get_attr("values")
                .and_then(|values| values.try_iter());
            let mut values = Vec::from_iter(
                listed
                    .into_iter()
                    .flatten()
                    .map(|listed| attribute(&listed, "value")),
            );
            let unlisted = stored
                .as_str()
                .filter(|stored| !stored.is_empty() && !values.iter().any(|value| value == stored));
            values.extend(unlisted.map(str::to_owned));
            let option = |value: String| {
                let label = value_label(&shared, &field, &value, prefix);
                Value::from(vec![value, label])
            };
            Vec::from_iter(values.into_iter().map(option))
        },
    );
}
