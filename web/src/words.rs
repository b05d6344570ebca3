//! The portal's words. A language is one Fluent file in `locales/`, named by its code.

use fluent_bundle::concurrent::FluentBundle;
use fluent_bundle::{FluentArgs, FluentResource};
use rust_embed::RustEmbed;

pub(crate) const DEFAULT: &str = "en";

#[derive(RustEmbed)]
#[folder = "locales"]
struct Locales;

pub(crate) struct Words {
    pub(crate) code: String,
    bundle: FluentBundle<FluentResource>,
}

fn source(code: &str) -> String {
    Locales::get(&format!("{code}.ftl"))
        .map(|file| String::from_utf8_lossy(&file.data).into())
        .unwrap_or_default()
}

pub(crate) fn languages() -> impl Iterator<Item = Words> {
    Locales::iter().filter_map(|name| Some(Words::new(name.strip_suffix(".ftl")?)))
}

impl Words {
    /// Whatever the language's file lacks is in English.
    fn new(code: &str) -> Self {
        let mut bundle = FluentBundle::new_concurrent(code.parse().into_iter().collect());
        bundle.set_use_isolating(false);
        for code in [DEFAULT, code] {
            bundle.add_resource_overriding(
                FluentResource::try_new(source(code)).unwrap_or_else(|(readable, _)| readable),
            );
        }
        Self {
            code: code.into(),
            bundle,
        }
    }

    pub(crate) fn get(&self, key: &str, arguments: &FluentArgs<'_>) -> Option<String> {
        let pattern = self.bundle.get_message(key)?.value()?;
        Some(
            self.bundle
                .format_pattern(pattern, Some(arguments), &mut Vec::new())
                .into(),
        )
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;
    use std::path::Path;

    use regex::Regex;

    use super::*;

    fn captures(pattern: &str, text: &str) -> BTreeSet<String> {
        Regex::new(pattern)
            .unwrap()
            .captures_iter(text)
            .map(|found| found[1].to_owned())
            .collect()
    }

    fn keys(code: &str) -> BTreeSet<String> {
        captures(r"(?m)^([\w-]+) =", &source(code))
    }

    /// All the files under a folder, without their unit tests.
    fn text_of(path: &Path) -> String {
        match std::fs::read_dir(path) {
            Ok(entries) => entries
                .map(|entry| text_of(&entry.unwrap().path()))
                .collect(),
            Err(_) => std::fs::read_to_string(path)
                .unwrap()
                .split("#[cfg(test)]\nmod tests {")
                .next()
                .unwrap()
                .into(),
        }
    }

    #[test]
    fn every_language_is_well_formed_and_whole() {
        for Words { code, .. } in languages() {
            assert!(FluentResource::try_new(source(&code)).is_ok(), "{code}");
            assert_eq!(
                Vec::from_iter(keys(&code).symmetric_difference(&keys(DEFAULT))),
                [""; 0],
                "{code}"
            );
            assert_eq!(
                captures(r"(\$\w+)", &source(&code)),
                captures(r"(\$\w+)", &source(DEFAULT)),
                "{code}"
            );
        }
    }

    #[test]
    fn every_language_labels_every_field_of_a_student_and_its_choices() {
        // A choice such as `A+` cannot be part of a key, and is shown as it is.
        let is_key = |key: &String| {
            key.chars()
                .all(|c| c.is_ascii_alphanumeric() || "-_".contains(c))
        };
        let mut wanted = BTreeSet::new();
        for field in panjika_model::catalogue::STUDENT {
            wanted.insert(format!("field-{}", field.name));
            let choices = crate::fields::choices(field).iter();
            wanted.extend(
                choices
                    .map(|choice| format!("{}-{choice}", field.name))
                    .filter(is_key),
            );
        }
        for Words { code, .. } in languages() {
            let lacking = Vec::from_iter(wanted.difference(&keys(&code)).cloned());
            assert_eq!(lacking, [""; 0], "add these to locales/{code}.ftl");
        }
    }

    #[test]
    fn every_key_of_a_template_and_every_problems_code_has_words() {
        let web = Path::new(env!("CARGO_MANIFEST_DIR"));
        let mut wanted = captures(r#"\bt\("([\w-]+)"[,)]"#, &text_of(&web.join("templates")));
        let crates = [
            "model",
            "access",
            "registry",
            "sheets",
            "ingest",
            "search",
            "analytics",
            "integrations",
            "web",
            "api",
        ];
        let code = crates
            .map(|name| text_of(&web.join("..").join(name).join("src")))
            .concat();
        let raised = r#"(?:(?:Problem::error|Problem::warning|Error::invalid|Error::conflict|Unreadable::new)\(|StatusCode::\w+,)\s*"([a-z_]+)""#;
        let codes = captures(raised, &code)
            .into_iter()
            .chain(captures(r#""(bad_[a-z_]+)""#, &code));
        wanted.extend(codes.map(|code| format!("problem-{code}")));
        assert!(wanted.len() > 300);
        assert_eq!(Vec::from_iter(wanted.difference(&keys(DEFAULT))), [""; 0]);
    }
}
