//! The settings. Each is declared once, as a field with its default: its key in the file and its
//! variable follow from that. They are checked whole at start, and an unknown key is refused.
//! A variable that names no section is only warned of, since others also put variables in the environment.

mod environment;
mod load;
mod schema;
mod unknown;

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use chrono::NaiveTime;
use panjika_access::{Limits, MailSettings};
use panjika_api::Transport;
use panjika_ingest::WebhookSettings;
use panjika_integrations::{AadhaarSettings, DigiLockerSettings};
use panjika_router::{Database, Server, ShardMap};
use panjika_search::EngineSettings;
use panjika_stream::KafkaSettings;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_inline_default::serde_inline_default;

pub(crate) use unknown::UnknownVariable;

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

#[serde_inline_default]
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Config {
    #[serde_inline_default((Ipv4Addr::LOCALHOST, 8080).into())]
    pub(crate) listen: SocketAddr,
    public_url: Option<String>,
    #[serde(default)]
    roles: Vec<Role>,
    pub(crate) key_file: PathBuf,
    #[serde_inline_default("info,refinery_core=warn,tokio_postgres=warn".into())]
    pub(crate) log: String,
    #[serde_inline_default(4)]
    pub(crate) upload_workers: usize,
    #[serde_inline_default(30)]
    pub(crate) upload_retention_days: u32,
    #[serde_inline_default("panjika_".into())]
    database_prefix: String,
    #[serde_inline_default(100)]
    rate_limit_per_minute: u32,
    higher_rate_limit_per_minute: Option<u32>,
    #[serde(default)]
    trusted_proxies: Vec<String>,
    #[serde(default)]
    cors_origins: Vec<String>,
    #[serde_inline_default(60)]
    client_timeout_seconds: u32,
    pub(crate) tls: Option<Tls>,
    pub(crate) mail: Option<MailSettings>,
    postgres: BTreeMap<String, Postgres>,
    /// A server's name for `default`, for `national`, or for a state.
    #[serde(default)]
    shards: BTreeMap<String, String>,
    pub(crate) redis: Redis,
    #[serde_inline_default(defaults())]
    pub(crate) stream: Stream,
    #[serde_inline_default(defaults())]
    pub(crate) reconcile: Reconcile,
    pub(crate) kafka: Option<KafkaSettings>,
    pub(crate) search: Option<EngineSettings>,
    #[serde(default)]
    pub(crate) webhooks: WebhookSettings,
    #[serde(default)]
    pub(crate) aadhaar: AadhaarSettings,
    pub(crate) digilocker: Option<DigiLockerSettings>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Tls {
    pub(crate) certificate: PathBuf,
    pub(crate) key: PathBuf,
}

#[serde_inline_default]
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Postgres {
    url: String,
    /// Under Postgres's default limit of 100, and enough for an idle connection to each database.
    #[serde_inline_default(60)]
    connections: usize,
    /// By default, as many lookups as take a fraction of a second.
    #[serde_inline_default(500)]
    waiting: u16,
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

#[serde_inline_default]
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Stream {
    #[serde_inline_default(500)]
    pub(crate) poll_ms: u64,
    #[serde_inline_default(168)]
    pub(crate) retention_hours: u32,
}

#[serde_inline_default]
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Reconcile {
    #[serde_inline_default("02:00".into())]
    at: String,
    #[serde_inline_default(true)]
    pub(crate) repair: bool,
    #[serde_inline_default(100)]
    pub(crate) rest_percent: u32,
    #[serde_inline_default(30)]
    pub(crate) full_check_nights: u32,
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

/// A section that the file leaves out.
fn defaults<T: DeserializeOwned>() -> T {
    toml::Table::new()
        .try_into()
        .expect("each of its settings has a default")
}

impl Config {
    /// The settings that name files, which are relative to the configuration file.
    fn paths(&mut self) -> Vec<&mut PathBuf> {
        let mut paths = vec![&mut self.key_file];
        paths.extend(
            self.tls
                .iter_mut()
                .flat_map(|tls| [&mut tls.certificate, &mut tls.key]),
        );
        paths.extend(
            self.postgres
                .values_mut()
                .flat_map(|server| &mut server.ca_file),
        );
        paths.extend(&mut self.redis.ca_file);
        paths.extend(
            self.search
                .iter_mut()
                .flat_map(|search| &mut search.ca_file),
        );
        paths.extend(&mut self.aadhaar.certificates);
        paths
    }

    /// The rules that a setting's type does not express.
    fn check(&self) -> Result<()> {
        ensure!(
            self.upload_workers >= 2,
            "upload_workers: give at least 2, so that a large upload cannot hold up small ones"
        );
        ensure!(
            self.stream.poll_ms >= 10,
            "stream.poll_ms: give at least 10"
        );
        ensure!(
            self.search.is_none() || self.kafka.is_some(),
            "[search] needs [kafka], which feeds it. Add that, or remove [search]."
        );
        ensure!(
            self.client_timeout_seconds > 0 && self.upload_retention_days > 0,
            "client_timeout_seconds and upload_retention_days: give at least 1"
        );
        let is_web = |url: &String| url.starts_with("https://") || url.starts_with("http://");
        ensure!(
            self.public_url.as_ref().map_or(self.mail.is_none(), is_web),
            "public_url: give the address that people use, such as https://register.example. Mailed links are made from it."
        );
        self.transport()?;
        self.reconcile.time()?;
        ensure!(
            (1..=365).contains(&self.reconcile.full_check_nights),
            "reconcile.full_check_nights: give 1 to 365"
        );
        self.shard_map()?;
        Ok(())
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

    /// Whether clients reach the service through a proxy.
    pub(crate) fn has_proxy(&self) -> bool {
        !self.trusted_proxies.is_empty()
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
        let secure = self.public_url().starts_with("https:");
        let timeout = Duration::from_secs(self.client_timeout_seconds.into());
        Transport::new(&self.trusted_proxies, &self.cors_origins, secure, timeout)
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
            connections: given.connections,
            waiting: given.waiting.max(1).into(),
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
mod tests;
