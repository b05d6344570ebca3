//! `PANJIKA_` variables that mean nothing, and what each was probably meant to be.

use clap::CommandFactory;

use super::Config;
use super::environment::{PREFIX, keys_of};
use super::schema::{Type, type_at};
use crate::cli::Command;

/// The variables that are neither a setting nor a command's argument.
const OTHERS: [&str; 3] = [
    "BACKUP_PASSPHRASE",
    "DEV_POSTGRES_BUFFERS",
    "DEV_SEARCH_HEAP",
];
/// Those of the tests and benchmarks, which are never suggested.
const OF_TESTS: [&str; 5] = ["BINARY", "CRASH_AT", "FAIL_AT", "MEASURE", "SCREENSHOTS"];
const PREFIXES_OF_TESTS: [&str; 2] = ["TEST_", "BENCH_"];
/// The Jaro-Winkler similarity below which a suggestion would mislead.
const SIMILAR: f64 = 0.75;

/// It holds no value: that may be a password.
pub(crate) struct UnknownVariable {
    name: String,
    nearest: Option<String>,
}

impl UnknownVariable {
    /// Those of this process, in order of name.
    pub(crate) fn all() -> Vec<Self> {
        let mut all: Vec<Self> = std::env::vars_os()
            .filter_map(|(name, _)| Self::named(&name.to_string_lossy()))
            .collect();
        all.sort_by(|one, other| one.name.cmp(&other.name));
        all
    }

    pub(crate) fn print_all() {
        for variable in Self::all() {
            eprintln!("panjika: warning: {variable} {}", variable.cure());
        }
    }

    fn named(name: &str) -> Option<Self> {
        let rest = name.strip_prefix(PREFIX)?;
        let is_of_tests = OF_TESTS.contains(&rest)
            || PREFIXES_OF_TESTS
                .iter()
                .any(|start| rest.starts_with(start));
        if is_of_tests || keys_of(name).is_some() {
            return None;
        }
        let mut real = of_arguments(&Command::command());
        real.extend(OTHERS.map(String::from));
        if real.iter().any(|real| real == rest) {
            return None;
        }
        let lower = rest.to_lowercase();
        real.extend(of_settings(&[], &Vec::from_iter(lower.split('_'))));
        let upper = rest.to_uppercase();
        let nearest = real
            .into_iter()
            .map(|real| (strsim::jaro_winkler(&upper, &real), real))
            .filter(|(similarity, _)| *similarity >= SIMILAR)
            .max_by(|one, other| one.0.total_cmp(&other.0));
        Some(Self {
            name: name.into(),
            nearest: nearest.map(|(_, real)| format!("{PREFIX}{real}")),
        })
    }

    pub(crate) fn cure(&self) -> String {
        match &self.nearest {
            Some(nearest) => format!("Rename it if you meant {nearest}, or else remove it."),
            None => "Remove it, or find its name among the settings in the manual.".into(),
        }
    }
}

impl std::fmt::Display for UnknownVariable {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} means nothing, and is ignored.", self.name)
    }
}

/// The variables that a command and those under it read, without the prefix.
fn of_arguments(command: &clap::Command) -> Vec<String> {
    let own = command
        .get_arguments()
        .filter_map(|argument| Some(argument.get_env()?.to_str()?.strip_prefix(PREFIX)?.into()));
    own.chain(command.get_subcommands().flat_map(of_arguments))
        .collect()
}

/// The variables of the settings under `keys`, without the prefix. Where the operator chooses a key,
/// it is guessed from the `words` of the unknown name.
fn of_settings(keys: &[&str], words: &[&str]) -> Vec<String> {
    let under = |key: &str| of_settings(&[keys, &[key]].concat(), words);
    match type_at::<Config>(keys) {
        Some(Type::Section(fields)) => fields.iter().flat_map(|field| under(field)).collect(),
        Some(Type::Map) => chosen_keys(keys, words)
            .iter()
            .flat_map(|key| under(key))
            .collect(),
        _ => vec![keys.join("_").to_uppercase()],
    }
}

/// The keys that the operator may have meant in the map at `keys`.
fn chosen_keys(keys: &[&str], words: &[&str]) -> Vec<String> {
    let Some((start, rest)) = words.split_at_checked(keys.len()) else {
        return Vec::new();
    };
    if rest.is_empty() || strsim::damerau_levenshtein(&start.join("_"), &keys.join("_")) > 2 {
        return Vec::new();
    }
    match type_at::<Config>(&[keys, &["any"]].concat()) {
        // The manual's name for the only server.
        Some(Type::Section(_)) if rest.len() == 1 => vec!["main".into()],
        Some(Type::Section(_)) => (1..rest.len()).map(|end| rest[..end].join("_")).collect(),
        _ => vec![rest.join("_")],
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_nearest_real_variable_is_suggested() {
        for (given, meant) in [
            ("LISTN", Some("LISTEN")),
            ("LOG_LEVEL", Some("LOG")),
            ("REDDIS_URL", Some("REDIS_URL")),
            ("TSL_CERTIFICATE", Some("TLS_CERTIFICATE")),
            ("POSTGRES_URL", Some("POSTGRES_MAIN_URL")),
            ("POSTGRESQL_NORTH_URL", Some("POSTGRES_NORTH_URL")),
            (
                "POSTGRES_FAR_EAST_CONECTIONS",
                Some("POSTGRES_FAR_EAST_CONNECTIONS"),
            ),
            ("SHARD_UP", Some("SHARDS_UP")),
            (
                "KAFAK_OPTIONS_SASL_PASSWORD",
                Some("KAFKA_OPTIONS_SASL_PASSWORD"),
            ),
            ("token", Some("TOKEN")),
            ("BACKUP_PASSWORD", Some("BACKUP_PASSPHRASE")),
            ("ZZZZ", None),
            ("", None),
        ] {
            let unknown = UnknownVariable::named(&format!("{PREFIX}{given}")).expect(given);
            assert_eq!(
                unknown.nearest,
                meant.map(|meant| format!("{PREFIX}{meant}"))
            );
        }
    }
}
