//! The rules of the code's layout, which the compiler does not check.

use std::fs::read_to_string;
use std::path::{Path, PathBuf};

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

fn manifest(folder: &str) -> toml::Table {
    let text = read_to_string(root().join(folder).join("Cargo.toml"));
    text.unwrap().parse().unwrap()
}

/// The crates' folders, in the order of the manual's table.
fn documented_order() -> Vec<String> {
    let manual = read_to_string(root().join("docs/architecture.md")).unwrap();
    let folder = |line: &str| Some(line.strip_prefix("| `")?.split_once("/` |")?.0.to_owned());
    manual.lines().filter_map(folder).collect()
}

fn members() -> Vec<String> {
    manifest(".")["workspace"]["members"]
        .clone()
        .try_into()
        .unwrap()
}

/// Each line of the files below a folder, with where it is.
fn lines(folder: PathBuf) -> Vec<(String, String)> {
    let mut found = Vec::new();
    for entry in folder.read_dir().unwrap() {
        let path = entry.unwrap().path();
        if path.is_dir() {
            found.extend(lines(path));
        } else if let Ok(text) = read_to_string(&path) {
            let located = |(line, number): (&str, usize)| {
                (format!("{}:{number}", path.display()), line.to_owned())
            };
            found.extend(text.lines().zip(1..).map(located));
        }
    }
    found
}

#[test]
fn a_crate_uses_only_those_above_it() {
    let order = documented_order();
    let position = |folder: &str| {
        let position = order.iter().position(|listed| listed == folder);
        position.unwrap_or_else(|| panic!("docs/architecture.md does not list {folder}/"))
    };
    for member in members() {
        let manifest = manifest(&member);
        let tables = ["dependencies", "dev-dependencies", "build-dependencies"];
        let used = tables
            .iter()
            .filter_map(|name| manifest.get(*name)?.as_table());
        for used in used
            .flat_map(|table| table.keys())
            .filter_map(|name| name.strip_prefix("panjika-"))
        {
            assert!(position(used) < position(&member), "{member} uses {used}");
        }
    }
}

#[test]
fn the_registry_names_no_service() {
    // These three are a student's own fields.
    let own = ["midday_meal", "scholarship_amount", "scholarship_paise"];
    for (location, line) in lines(root().join("registry/src")) {
        let line = own
            .iter()
            .fold(line.to_lowercase(), |line, name| line.replace(name, ""));
        for service in [
            "teacher",
            "attendance",
            "meal",
            "scholarship",
            "payment",
            "verification",
        ] {
            assert!(!line.contains(service), "{location} names {service}");
        }
    }
}

#[test]
fn no_column_is_read_by_number() {
    let sources = members()
        .into_iter()
        .map(|member| root().join(member).join("src"));
    for (location, line) in sources.chain([root().join("src")]).flat_map(lines) {
        for call in [".try_get", "row.get"] {
            let argument = line
                .split_once(call)
                .and_then(|(_, rest)| rest.split_once('('));
            let is_number =
                argument.is_some_and(|(_, rest)| rest.starts_with(|c: char| c.is_ascii_digit()));
            assert!(!is_number, "{location} reads a column by number");
        }
    }
}
