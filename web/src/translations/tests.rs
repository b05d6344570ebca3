//! Checks the locale files against what the templates and the workspace's source ask of them.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use regex::Regex;

use super::*;

const WEB: &str = env!("CARGO_MANIFEST_DIR");

fn captures(pattern: &str, text: &str) -> BTreeSet<String> {
    Regex::new(pattern)
        .unwrap()
        .captures_iter(text)
        .map(|found| found[1].to_owned())
        .collect()
}

/// A language's entries, each with its text, which may go on over indented lines.
fn entries(code: &str) -> BTreeMap<String, String> {
    let entry = Regex::new(r"(?m)^([\w-]+) =(.*(?:\n+ .*)*)").unwrap();
    entry
        .captures_iter(&source(code))
        .map(|found| (found[1].to_owned(), found[2].to_owned()))
        .collect()
}

fn keys(code: &str) -> BTreeSet<String> {
    entries(code).into_keys().collect()
}

/// The files with this extension under a folder, without their unit tests.
fn text_of(path: &Path, extension: &str) -> String {
    if let Ok(entries) = fs::read_dir(path) {
        return entries
            .map(|entry| text_of(&entry.unwrap().path(), extension))
            .collect();
    }
    if path.extension().is_none_or(|found| found != extension) || path.ends_with("tests.rs") {
        return String::new();
    }
    let text = fs::read_to_string(path).unwrap();
    text.split("#[cfg(test)]\nmod tests {")
        .next()
        .unwrap()
        .into()
}

/// The source of the binary, and of every crate beside this one.
fn workspace_source() -> String {
    let root = Path::new(WEB).parent().unwrap();
    let folders = fs::read_dir(root)
        .unwrap()
        .map(|entry| entry.unwrap().path());
    folders
        .chain([root.into()])
        .map(|folder| text_of(&folder.join("src"), "rs"))
        .collect()
}

/// The texts of each reason. An `Invalid` is said after its `subject`.
fn texts_by_reason(source: &str) -> BTreeMap<String, BTreeSet<String>> {
    let literal = r##"(?s:r#"(.*?)"#|"((?:[^"\\]|\\.)*)")"##;
    let line_break = Regex::new(r"\\\n\s*").unwrap();
    let mut texts = BTreeMap::<_, BTreeSet<_>>::new();
    for (call, start) in [
        (r"\bmessage!\(\s*(\w+)", ""),
        (r#"\bInvalid::new\(\s*"(\w+)""#, "{subject} "),
    ] {
        for found in Regex::new(&format!(r"{call},\s*{literal}"))
            .unwrap()
            .captures_iter(source)
        {
            let (_, [reason, text]) = found.extract();
            let text = line_break.replace_all(text, "").replace("\\\"", "\"");
            texts
                .entry(reason.to_owned())
                .or_default()
                .insert(format!("{start}{text}"));
        }
    }
    texts
}

#[test]
fn every_language_is_well_formed_and_whole() {
    let variables = |entries: &BTreeMap<String, String>| {
        captures(r"(\$\w+)", &String::from_iter(entries.values().cloned()))
    };
    for Translations { code, .. } in languages() {
        assert!(FluentResource::try_new(source(&code)).is_ok(), "{code}");
        let [given, english] = [&code, DEFAULT].map(|code| {
            // Whole sentences are optional.
            let mut required = entries(code);
            // A code list's English labels are in its own file.
            required.retain(|key, _| !key.starts_with("reason-") && !key.starts_with("code-"));
            required
        });
        let keys =
            |entries: &BTreeMap<_, _>| BTreeSet::<String>::from_iter(entries.keys().cloned());
        assert_eq!(
            Vec::from_iter(keys(&given).symmetric_difference(&keys(&english))),
            [""; 0],
            "{code}"
        );
        assert_eq!(variables(&given), variables(&english), "{code}");
    }
}

#[test]
fn every_language_labels_every_field_of_a_student_and_its_choices() {
    // A choice such as `A+` cannot be part of a key, and is shown as it is.
    let is_key = |key: &String| {
        !key.ends_with('-')
            && key
                .chars()
                .all(|c| c.is_ascii_alphanumeric() || "-_".contains(c))
    };
    let mut wanted = BTreeSet::new();
    for field in panjika_model::catalogue::STUDENT {
        let entry = panjika_model::catalogue::Entry::from(field);
        wanted.insert(format!("field-{}", field.name));
        wanted.insert(format!(
            "group-{}",
            crate::api::text(&serde_json::json!(entry.group))
        ));
        let prefix = entry
            .list
            .map_or(field.name.into(), |list| format!("code-{list}"));
        let values = entry
            .values
            .iter()
            .map(|listed| format!("{prefix}-{}", listed.value));
        wanted.extend(values.filter(is_key));
    }
    for Translations { code, .. } in languages() {
        let mut wanted = wanted.clone();
        wanted.retain(|key| code != DEFAULT || !key.starts_with("code-"));
        let lacking = Vec::from_iter(wanted.difference(&keys(&code)).cloned());
        assert_eq!(lacking, [""; 0], "add these to locales/{code}.ftl");
    }
}

#[test]
fn every_key_of_a_template_and_every_problems_code_is_translated() {
    let templates = text_of(&Path::new(WEB).join("templates"), "html");
    let mut wanted = captures(r#"\bt\("([\w-]+)"[,)]"#, &templates);
    let code = workspace_source();
    let raised = r#"(?:(?:Problem::error|Problem::warning|Error::invalid|Error::conflict|Unreadable::new)\(|StatusCode::\w+,)\s*"([a-z_]+)""#;
    let codes = captures(raised, &code)
        .into_iter()
        .chain(captures(r#""(bad_[a-z_]+)""#, &code));
    wanted.extend(codes.map(|code| format!("problem-{code}")));
    assert!(wanted.len() > 300);
    assert_eq!(Vec::from_iter(wanted.difference(&keys(DEFAULT))), [""; 0]);
}

#[test]
fn the_scan_finds_reasons_however_they_are_written() {
    let source = r##"message!(a, "One \
        \"{b}\".", b); message!(a, r#"One "{b}"."#, b); Invalid::new("a", "is two.")"##;
    assert_eq!(
        Vec::from_iter(&texts_by_reason(source)["a"]),
        ["One \"{b}\".", "{subject} is two."]
    );
}

#[test]
fn no_reason_has_two_texts() {
    let mut texts = texts_by_reason(&workspace_source());
    assert!(texts.len() > 100);
    texts.retain(|_, texts| texts.len() > 1);
    assert!(
        texts.is_empty(),
        "give each text its own reason: {texts:#?}"
    );
}

#[test]
fn a_translated_reason_exists_and_uses_only_its_arguments() {
    let texts = texts_by_reason(&workspace_source());
    let mut checked = 0;
    for Translations { code, .. } in languages() {
        for (key, translation) in entries(&code) {
            let Some(reason) = key.strip_prefix("reason-") else {
                continue;
            };
            let text = texts.get(reason).and_then(BTreeSet::first);
            let text = text.unwrap_or_else(|| panic!("{code}.ftl: {reason} is not a reason"));
            let arguments = captures(r"\{(\w+)[:}]", text);
            assert!(
                captures(r"\$(\w+)", &translation).is_subset(&arguments),
                "{code}.ftl: {key} may use only {arguments:?}"
            );
            checked += 1;
        }
    }
    assert!(checked > 0);
}
