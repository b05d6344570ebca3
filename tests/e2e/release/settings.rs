//! Each released setting is still read, with its type, from the file and from its variable.

use std::path::Path;

use toml::{Table, Value};

use super::{assert_no_breaks, released, released_text};
use crate::harness::{panjika, scratch};

/// Each setting's keys, from the outermost table inwards, and its value.
fn settings(table: &Table) -> Vec<(Vec<String>, Value)> {
    let mut found = Vec::new();
    for (key, value) in table {
        let inside = value
            .as_table()
            .map_or_else(|| vec![(Vec::new(), value.clone())], settings);
        for (mut keys, value) in inside {
            keys.insert(0, key.clone());
            found.push((keys, value));
        }
    }
    found
}

/// A value as a variable holds it.
fn as_text(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Array(items) => items.iter().map(as_text).collect::<Vec<_>>().join(","),
        other => other.to_string(),
    }
}

/// The same settings, but for one whose value is a list of lists, which none accepts.
fn with_wrong_type(table: &Table, keys: &[String]) -> Table {
    let mut whole = Value::Table(table.clone());
    let setting = keys
        .iter()
        .fold(&mut whole, |inner, key| &mut inner[key.as_str()]);
    *setting = vec![vec![1]].into();
    whole.try_into().unwrap()
}

/// `panjika token` reads the whole configuration, and connects to nothing.
fn load(folder: &Path, file: &Table, variable: Option<(&str, &str)>) -> Result<(), String> {
    std::fs::write(folder.join("panjika.toml"), file.to_string()).unwrap();
    let output = panjika()
        .env_clear()
        .envs(variable)
        .args(["token", "--role", "national", "--config", "panjika.toml"])
        .current_dir(folder)
        .output()
        .unwrap();
    if output.status.success() {
        return Ok(());
    }
    Err(String::from_utf8_lossy(&output.stderr).trim().into())
}

#[test]
fn the_released_settings_are_read_from_the_file_and_from_variables() {
    let folder = scratch("released-settings");
    std::fs::copy(released("keys.json"), folder.join("keys.json")).unwrap();
    let file: Table = released_text("settings.toml").parse().unwrap();
    assert_no_breaks(&Vec::from_iter(load(&folder, &file, None).err()));

    // An unknown variable is ignored. One that is read shows it by mending a file that is refused.
    let mut breaks = Vec::new();
    for (keys, value) in settings(&file) {
        let name = keys.join(".");
        let variable = format!("PANJIKA_{}", name.replace('.', "_").to_uppercase());
        let wrong = with_wrong_type(&file, &keys);
        if load(&folder, &wrong, None).is_ok() {
            breaks.push(format!("{name} is ignored in the file"));
        } else if let Err(error) = load(&folder, &wrong, Some((&variable, &as_text(&value)))) {
            breaks.push(format!("{variable} does not set {name}: {error}"));
        }
    }
    assert_no_breaks(&breaks);
}
