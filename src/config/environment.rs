//! Every setting has a variable: `PANJIKA_`, then its place in the file in capitals, joined by `_`.

use anyhow::{Context, Result};
use toml::{Table, Value};

const TOP_LEVEL: &[&str] = &[
    "listen",
    "public_url",
    "roles",
    "key_file",
    "log",
    "upload_workers",
    "upload_retention_days",
    "database_prefix",
    "rate_limit_per_minute",
    "higher_rate_limit_per_minute",
    "trusted_proxies",
    "cors_origins",
    "client_timeout_seconds",
];
const SECTIONS: &[&str] = &[
    "redis",
    "reconcile",
    "stream",
    "kafka",
    "search",
    "webhooks",
    "mail",
    "tls",
    "aadhaar",
    "digilocker",
];
const NUMBERS: &[&str] = &[
    "rest_percent",
    "upload_workers",
    "upload_retention_days",
    "rate_limit_per_minute",
    "higher_rate_limit_per_minute",
    "client_timeout_seconds",
    "timeout_seconds",
    "connections",
    "waiting",
    "poll_ms",
    "retention_hours",
    "shards",
    "replicas",
];
const LISTS: &[&str] = &[
    "roles",
    "allowed_hosts",
    "trusted_proxies",
    "cors_origins",
    "certificates",
];

fn place(name: &str) -> Option<Vec<String>> {
    let name = name.strip_prefix("PANJIKA_")?.to_lowercase();
    if TOP_LEVEL.contains(&name.as_str()) {
        return Some(vec![name]);
    }
    let (section, rest) = name.split_once('_')?;
    let keys = match (section, rest.strip_prefix("options_")) {
        ("kafka", Some(option)) => vec!["options".into(), option.replace('_', ".")],
        ("shards", _) if rest.len() == 2 => vec![rest.to_uppercase()],
        ("shards", _) => vec![rest.into()],
        ("postgres", _) => {
            let split = |key: &'static str| {
                Some(vec![
                    rest.strip_suffix(key)?.strip_suffix('_')?.to_owned(),
                    key.into(),
                ])
            };
            ["url", "connections", "waiting", "ca_file"]
                .into_iter()
                .find_map(split)?
        }
        _ if SECTIONS.contains(&section) => vec![rest.into()],
        _ => return None,
    };
    Some([vec![section.to_owned()], keys].concat())
}

/// The variable as a table to lay over the file's. Empty if it is not a setting.
pub(super) fn setting(name: &str, text: &str) -> Result<Table> {
    let Some((key, sections)) = place(name).and_then(|mut place| Some((place.pop()?, place)))
    else {
        return Ok(Table::new());
    };
    let value = if NUMBERS.contains(&key.as_str()) {
        Value::Integer(
            text.parse()
                .with_context(|| format!("{name} must be a whole number"))?,
        )
    } else if key == "repair" || key == "cluster" {
        Value::Boolean(
            text.parse()
                .with_context(|| format!("{name} must be true or false"))?,
        )
    } else if LISTS.contains(&key.as_str()) {
        Value::Array(
            text.split(',')
                .map(str::trim)
                .filter(|item| !item.is_empty())
                .map(Value::from)
                .collect(),
        )
    } else {
        text.into()
    };
    let inside = |inner: Table, section: String| Table::from_iter([(section, inner.into())]);
    Ok(sections
        .into_iter()
        .rev()
        .fold(Table::from_iter([(key, value)]), inside))
}
