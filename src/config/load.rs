//! Reads the settings from the file, and then from `PANJIKA_*` variables, which win.

use std::path::Path;

use anyhow::{Context, Result, anyhow};

use super::{Config, UnknownVariable, environment};

impl Config {
    /// Warns on standard error of variables that mean nothing.
    pub(crate) fn load(file: &Path) -> Result<Self> {
        UnknownVariable::print_all();
        Self::load_quietly(file)
    }

    pub(crate) fn load_quietly(file: &Path) -> Result<Self> {
        let text = std::fs::read_to_string(file)
            .with_context(|| format!("cannot read {}", file.display()))?;
        let variables = std::env::vars_os()
            .filter_map(|(name, value)| name.into_string().ok().zip(value.into_string().ok()));
        let mut config =
            Self::parse(&text, variables).with_context(|| format!("in {}", file.display()))?;
        config.resolve_paths(file.parent().unwrap_or(Path::new("")));
        Ok(config)
    }

    pub(super) fn parse(
        text: &str,
        variables: impl Iterator<Item = (String, String)>,
    ) -> Result<Self> {
        let mut settings = parse_toml(text)?;
        for (name, value) in variables {
            overlay(&mut settings, environment::setting(&name, &value)?);
        }
        let config: Self =
            serde_path_to_error::deserialize(settings).map_err(|error| {
                match error.path().to_string().as_str() {
                    "." => anyhow!("{}", error.inner().message()),
                    path => anyhow!("{path}: {}", error.inner().message()),
                }
            })?;
        config.check()?;
        Ok(config)
    }

    pub(super) fn resolve_paths(&mut self, folder: &Path) {
        for path in self.paths() {
            *path = folder.join(&path);
        }
    }
}

/// The parser's own report quotes the line, which may hold a password, so only its number is given.
fn parse_toml(text: &str) -> Result<toml::Table> {
    let parsed = text.trim_start_matches('\u{FEFF}').parse();
    parsed.map_err(|error: toml::de::Error| {
        let before = text.bytes().take(error.span().map_or(0, |span| span.start));
        let line = before.filter(|byte| *byte == b'\n').count() + 1;
        anyhow!("line {line}: {}", error.message())
    })
}

/// Lays `over` on `base`, table by table.
fn overlay(base: &mut toml::Table, over: toml::Table) {
    for (key, value) in over {
        match (base.get_mut(&key), value) {
            (Some(toml::Value::Table(base)), toml::Value::Table(over)) => overlay(base, over),
            (_, value) => drop(base.insert(key, value)),
        }
    }
}
