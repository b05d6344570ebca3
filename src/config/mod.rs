//! The configuration file. It is checked whole at start, and an unknown key is refused.

mod environment;

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use chrono::NaiveTime;
use panjika_access::{Limits, MailSettings};
use panjika_api::Transport;
use panjika_ingest::WebhookSettings;
use panjika_integrations::{AadhaarSettings, DigiLockerSettings};
use panjika_router::{Database, Server, ShardMap};
use panjika_search::EngineSettings;
use panjika_stream::KafkaSettings;
use serde::Deserialize;

/// The file that `panjika dev` writes in its data folder at each start.
pub(crate) const DEV_CONFIG: &str = "panjika.toml";

#[derive(Clone, Copy, PartialEq, Eq, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Role {
    Api,
    Uploads,
    Relay,
    Aggregator,
    Indexer,
    /// Resumes moves and erasures, chains the audit log, prunes, exports meals, and runs the nightly job.
    Jobs,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Config {
    pub(crate) listen: SocketAddr,
    public_url: Option<String>,
    roles: Vec<Role>,
    pub(crate) key_file: PathBuf,
    pub(crate) log: String,
    pub(crate) upload_workers: usize,
    pub(crate) upload_retention_days: u32,
    database_prefix: String,
    rate_limit_per_minute: u32,
    higher_rate_limit_per_minute: Option<u32>,
    trusted_proxies: Vec<String>,
    cors_origins: Vec<String>,
    client_timeout_seconds: u32,
    pub(crate) tls: Option<Tls>,
    pub(crate) mail: Option<MailSettings>,
    postgres: BTreeMap<String, Postgres>,
    /// A server's name for `default`, for `national`, or for a state.
    shards: BTreeMap<String, String>,
    pub(crate) redis: Redis,
    pub(crate) stream: Stream,
    pub(crate) reconcile: Reconcile,
    pub(crate) kafka: Option<KafkaSettings>,
    pub(crate) search: Option<EngineSettings>,
    pub(crate) webhooks: WebhookSettings,
    pub(crate) aadhaar: AadhaarSettings,
    pub(crate) digilocker: Option<DigiLockerSettings>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Tls {
    pub(crate) certificate: PathBuf,
    pub(crate) key: PathBuf,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Postgres {
    url: String,
    connections: Option<usize>,
    waiting: Option<u16>,
    ca_file: Option<PathBuf>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Redis {
    pub(crate) url: String,
    #[serde(default)]
    pub(crate) cluster: bool,
    pub(crate) ca_file: Option<PathBuf>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Stream {
    pub(crate) poll_ms: u64,
    pub(crate) retention_hours: u32,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Reconcile {
    at: String,
    pub(crate) repair: bool,
    pub(crate) rest_percent: u32,
}

impl Reconcile {
    /// `None` when the schedule is off.
    pub(crate) fn time(&self) -> Result<Option<NaiveTime>> {
        let time = (self.at != "off").then(|| NaiveTime::parse_from_str(&self.at, "%H:%M"));
        time.transpose()
            .ok()
            .context("reconcile.at: write India's time as \"02:00\", or \"off\"")
    }
}

/// Under Postgres's default limit of 100, and enough for an idle connection to each database.
const DEFAULT_CONNECTIONS: usize = 60;
/// A fraction of a second of lookups.
const DEFAULT_WAITING: u16 = 500;

/// Lays `over` on `base`, table by table.
fn overlay(base: &mut toml::Table, over: toml::Table) {
    for (key, value) in over {
        match (base.get_mut(&key), value) {
            (Some(toml::Value::Table(base)), toml::Value::Table(over)) => overlay(base, over),
            (_, value) => drop(base.insert(key, value)),
        }
    }
}

impl Config {
    /// Reads the defaults, then the file, then `PANJIKA_*` variables.
    pub(crate) fn load(file: &Path) -> Result<Self> {
        let text = std::fs::read_to_string(file)
            .with_context(|| format!("cannot read {}", file.display()))?;
        let variables = std::env::vars_os()
            .filter_map(|(name, value)| name.into_string().ok().zip(value.into_string().ok()));
        let mut config =
            Self::parse(&text, variables).with_context(|| format!("in {}", file.display()))?;
        let servers = config
            .postgres
            .values_mut()
            .filter_map(|server| server.ca_file.as_mut());
        let others = [
            Some(&mut config.key_file),
            config.redis.ca_file.as_mut(),
            config
                .search
                .as_mut()
                .and_then(|search| search.ca_file.as_mut()),
        ];
        let tls = config
            .tls
            .iter_mut()
            .flat_map(|tls| [&mut tls.certificate, &mut tls.key]);
        for path in servers
            .chain(tls)
            .chain(&mut config.aadhaar.certificates)
            .chain(others.into_iter().flatten())
        {
            *path = file.parent().unwrap_or(Path::new("")).join(&path);
        }
        Ok(config)
    }

    fn parse(text: &str, variables: impl Iterator<Item = (String, String)>) -> Result<Self> {
        let mut settings: toml::Table = include_str!("defaults.toml").parse()?;
        // The parser's own report quotes the line, which may hold a password.
        let given =
            text.trim_start_matches('\u{FEFF}')
                .parse()
                .map_err(|error: toml::de::Error| {
                    let line = text
                        .bytes()
                        .take(error.span().map_or(0, |span| span.start))
                        .filter(|byte| *byte == b'\n')
                        .count()
                        + 1;
                    anyhow!("line {line}: {}", error.message())
                })?;
        overlay(&mut settings, given);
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
        ensure!(
            config.upload_workers >= 2,
            "upload_workers: give at least 2, so that a large upload cannot hold up small ones"
        );
        ensure!(
            config.stream.poll_ms >= 10,
            "stream.poll_ms: give at least 10"
        );
        ensure!(
            config.search.is_none() || config.kafka.is_some(),
            "[search] needs [kafka], which feeds it. Add that, or remove [search]."
        );
        ensure!(
            config.client_timeout_seconds > 0 && config.upload_retention_days > 0,
            "client_timeout_seconds and upload_retention_days: give at least 1"
        );
        let is_web = |url: &String| url.starts_with("https://") || url.starts_with("http://");
        ensure!(
            config
                .public_url
                .as_ref()
                .map_or(config.mail.is_none(), is_web),
            "public_url: give the address that people use, such as https://register.example. Mailed links are made from it."
        );
        config.transport()?;
        config.reconcile.time()?;
        config.shard_map()?;
        Ok(config)
    }

    pub(crate) fn set_roles(&mut self, roles: Vec<Role>) {
        self.roles = roles;
    }

    pub(crate) fn has_role(&self, role: Role) -> bool {
        self.roles.is_empty() || self.roles.contains(&role)
    }

    /// Where a client on this machine finds the server.
    pub(crate) fn url(&self) -> String {
        let ip = Some(self.listen.ip())
            .filter(|ip| !ip.is_unspecified())
            .unwrap_or(Ipv4Addr::LOCALHOST.into());
        match (&self.tls, &self.public_url) {
            // The certificate is for that name.
            (Some(_), Some(url)) => url.trim_end_matches('/').into(),
            (tls, _) => format!(
                "http{}://{}",
                if tls.is_some() { "s" } else { "" },
                SocketAddr::new(ip, self.listen.port())
            ),
        }
    }

    pub(crate) fn public_url(&self) -> String {
        self.public_url.clone().unwrap_or_else(|| self.url())
    }

    pub(crate) fn limits(&self) -> Limits {
        let school = self.rate_limit_per_minute;
        let higher = self.higher_rate_limit_per_minute.filter(|_| school > 0);
        Limits {
            school,
            higher: higher.unwrap_or(school.saturating_mul(10)),
        }
    }

    pub(crate) fn transport(&self) -> Result<Transport> {
        let (secure, patience) = (
            self.public_url().starts_with("https:"),
            Duration::from_secs(self.client_timeout_seconds.into()),
        );
        Transport::new(&self.trusted_proxies, &self.cors_origins, secure, patience)
            .map_err(anyhow::Error::msg)
    }

    pub(crate) fn shard_map(&self) -> Result<ShardMap> {
        let only_server = self
            .postgres
            .keys()
            .next()
            .filter(|_| self.postgres.len() == 1);
        let default = self.shards.get("default").or(only_server);
        let mut placement: BTreeMap<Database, String> = Database::all()
            .filter_map(|database| Some((database, default?.clone())))
            .collect();
        for (key, server) in &self.shards {
            ensure!(
                self.postgres.contains_key(server),
                "shards.{key}: there is no [postgres.{server}]. Add it, or correct the name."
            );
            match (key.as_str(), key.parse()) {
                ("default", _) => None,
                ("national", _) => placement.insert(Database::National, server.clone()),
                (_, Ok(state)) => placement.insert(Database::Shard(state), server.clone()),
                (_, Err(why)) => bail!("shards.{key} {why}"),
            };
        }
        if let Some(database) = Database::all().find(|database| !placement.contains_key(database)) {
            bail!("shards: {database} is on no server. Name one for it, or a default.");
        }
        let server = |given: &Postgres| Server {
            url: given.url.clone(),
            connections: given.connections.unwrap_or(DEFAULT_CONNECTIONS),
            waiting: given.waiting.unwrap_or(DEFAULT_WAITING).max(1).into(),
            ca_file: given.ca_file.clone(),
        };
        let servers = self
            .postgres
            .iter()
            .map(|(name, given)| (name.clone(), server(given)))
            .collect();
        Ok(ShardMap {
            servers,
            placement,
            prefix: self.database_prefix.clone(),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const EXAMPLE: &str = include_str!("../../examples/panjika.toml");

    fn parse(text: &str, variables: &[(&str, &str)]) -> Result<Config> {
        Config::parse(
            text,
            variables
                .iter()
                .map(|(name, value)| (name.to_string(), value.to_string())),
        )
    }

    #[test]
    fn the_example_is_valid_and_variables_override_it() {
        let config = parse(
            EXAMPLE,
            &[
                ("PANJIKA_SHARDS_KL", "north"),
                ("PANJIKA_SHARDS_UP", "main"),
                ("PANJIKA_POSTGRES_NORTH_CONNECTIONS", "9"),
                ("PANJIKA_KAFKA_OPTIONS_SASL_PASSWORD", "1234"),
                ("PANJIKA_WEBHOOKS_ALLOWED_HOSTS", "a.example, b.example"),
                ("PANJIKA_TOKEN", "not a setting"),
            ],
        )
        .unwrap();
        let map = config.shard_map().unwrap();
        let servers = ["KL", "UP", "BR", "TN"]
            .map(|state| map.placement[&Database::Shard(state.parse().unwrap())].as_str());
        assert_eq!(servers, ["north", "main", "north", "main"]);
        assert_eq!(map.servers["north"].connections, 9);
        assert_eq!(config.kafka.unwrap().options["sasl.password"], "1234");
        assert_eq!(config.webhooks.allowed_hosts, ["a.example", "b.example"]);
    }

    #[test]
    fn a_mistake_is_named_and_no_password_is_quoted() {
        for (from, to, expected) in [
            ("listen =", "lisen =", "lisen"),
            (
                "UP = \"north\"",
                "XX = \"north\"",
                "shards.XX is not a state",
            ),
            ("UP = \"north\"", "UP = \"south\"", "no [postgres.south]"),
            ("default = \"main\"", "", "is on no server"),
            (
                "connections = 40",
                "connections = \"many\"",
                "postgres.north.connections",
            ),
            (
                "password = \"CHANGE-ME\"",
                "password = \"CHANGE-ME",
                "line ",
            ),
        ] {
            let error = parse(&EXAMPLE.replace(from, to), &[])
                .err()
                .expect(to)
                .to_string();
            assert!(
                error.contains(expected) && !error.contains("CHANGE-ME"),
                "{error}"
            );
        }
    }
}
