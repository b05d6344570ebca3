//! Every setting has a variable: `PANJIKA_`, then its keys in capitals, joined by `_`.
//!
//! Keys hold `_` themselves, so a name is split by following the settings' types.

use anyhow::{Context, Result, ensure};
use toml::{Table, Value};

use super::Config;
use super::schema::{Type, type_at};

pub(super) const PREFIX: &str = "PANJIKA_";

/// The keys that a variable names, if it names a setting or anything in a section.
pub(super) fn keys_of(name: &str) -> Option<Vec<String>> {
    split(&[], &name.strip_prefix(PREFIX)?.to_lowercase())
}

/// The variable as a table to lay over the file's. Empty if it is not a setting.
pub(super) fn setting(name: &str, text: &str) -> Result<Table> {
    let keys = keys_of(name).unwrap_or_default();
    let keys = Vec::from_iter(keys.iter().map(String::as_str));
    let Some((key, sections)) = keys.split_last() else {
        return Ok(Table::new());
    };
    if let Some(Type::Section(fields)) = type_at::<Config>(sections) {
        ensure!(
            fields.contains(key),
            "the variable {name} is not a setting. Those of [{}] are {}",
            sections.join("."),
            fields.join(", ")
        );
    }
    let value = match type_at::<Config>(&keys) {
        Some(Type::WholeNumber) => Value::Integer(
            text.parse()
                .with_context(|| format!("{name} must be a whole number"))?,
        ),
        Some(Type::Boolean) => Value::Boolean(
            text.parse()
                .with_context(|| format!("{name} must be true or false"))?,
        ),
        Some(Type::List) => {
            let items = text.split(',').map(str::trim);
            Vec::from_iter(items.filter(|item| !item.is_empty())).into()
        }
        Some(Type::Text | Type::Section(_) | Type::Map) | None => text.into(),
    };
    let table = |key: &str, value: Value| Table::from_iter([(key.to_owned(), value)]);
    let outwards = sections.iter().rev();
    Ok(outwards.fold(table(key, value), |inner, key| table(key, inner.into())))
}

/// The keys of the setting that `rest` names inside `section`, from the top of the file.
fn split(section: &[&str], rest: &str) -> Option<Vec<String>> {
    let type_of = |key: &str| type_at::<Config>(&[section, &[key]].concat());
    let is_table = |key: &str| matches!(type_of(key), Some(Type::Section(_) | Type::Map));
    let keys =
        |last: &[&str]| Vec::from_iter(section.iter().chain(last).map(|key| key.to_string()));
    match (type_at::<Config>(section)?, type_of(rest)) {
        (Type::Section(fields), _) => {
            if fields.contains(&rest) && !is_table(rest) {
                return Some(keys(&[rest]));
            }
            for &field in fields.iter().filter(|field| is_table(field)) {
                if let Some(rest) = rest.strip_prefix(&format!("{field}_")) {
                    return split(&[section, &[field]].concat(), rest);
                }
            }
            // An unknown key of a section is passed on, to be refused as the file's would be. At the
            // top it is some other variable, such as PANJIKA_TOKEN.
            (!section.is_empty()).then(|| keys(&[rest]))
        }
        // A name that the operator chose, and then one of its section's keys.
        (Type::Map, Some(Type::Section(fields))) => fields.iter().find_map(|field| {
            let name = rest.strip_suffix(&format!("_{field}"))?;
            Some(keys(&[name, field]))
        }),
        (Type::Map, _) => Some(keys(&[&map_key(section, rest)])),
        _ => None,
    }
}

/// Restores what a variable's name cannot spell.
fn map_key(map: &[&str], key: &str) -> String {
    match map {
        ["kafka", "options"] => key.replace('_', "."),
        ["shards"] if key.len() == 2 => key.to_uppercase(),
        _ => key.to_owned(),
    }
}
