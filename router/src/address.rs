//! How one Postgres server is reached, by us and by Postgres's own tools.

use std::net::IpAddr;
use std::path::Path;
use std::time::Duration;

use futures_util::future::select_ok;
use tokio::process::Command;
use tokio::sync::OnceCell;
use tokio::time::timeout;
use tokio_postgres::config::{Host, SslMode};
use tokio_postgres::{Client, Config, SimpleQueryMessage};
use tokio_postgres_rustls::MakeRustlsConnect;

use crate::backend::{Backend, Driver};
use crate::copies::Toolbox;
use crate::create::IS_BLANK;
use crate::error::describe;
use crate::socket::Endpoint;
use crate::url::Url;
use crate::{Server, migrate, tls};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);
/// For an operator's command, whose own restores may be keeping the server busy.
const SLOW_CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// An operator's limits for the role are meant for requests, and would end a backup or a lock.
const NO_TIMEOUTS: &str = "SET statement_timeout = 0; SET lock_timeout = 0;
    SET idle_in_transaction_session_timeout = 0; SET idle_session_timeout = 0";
/// A standby takes no writes, nor does a primary that has been fenced. A database that a move has
/// made read-only is still on the primary.
const IS_PRIMARY: &str = "SELECT current_setting('transaction_read_only') = 'off' OR NOT pg_is_in_recovery() AND
    (SELECT source = 'database' FROM pg_settings WHERE name = 'default_transaction_read_only') AS is_primary";
const SILENT: &str = "the server did not answer";
/// So that the server frees the locks of a process whose host has vanished.
const KEEPALIVES: &str =
    "SET tcp_keepalives_idle = 10; SET tcp_keepalives_interval = 5; SET tcp_keepalives_count = 3";
/// So that the server stops the query of a process that was killed. A server on Windows refuses it.
const CHECK_CLIENT: &str = "SET client_connection_check_interval = '1s'";
/// Before version 16, Postgres's tools must be told where the system's certificates are.
const SYSTEM_CERTIFICATES: [&str; 3] = [
    "/etc/ssl/certs/ca-certificates.crt",
    "/etc/pki/tls/certs/ca-bundle.crt",
    "/etc/ssl/cert.pem",
];

pub(crate) struct Address {
    url: Url,
    tls: MakeRustlsConnect,
    /// Found when it is first needed.
    pub(crate) toolbox: OnceCell<Toolbox>,
}

type Started = (Client, Driver, Backend);

impl Address {
    pub(crate) fn new(server: &Server) -> Result<Self, String> {
        let mut url = Url::parse(server)?;
        for host in &mut url.hosts {
            host.ssl_mode(match url.tls {
                Some(_) => SslMode::Require,
                None => SslMode::Disable,
            });
            // The trigger `refuse_old_writer` knows our sessions by this name.
            host.application_name("panjika");
        }
        Ok(Self {
            tls: tls::connector(url.tls.as_ref())?,
            url,
            toolbox: OnceCell::new(),
        })
    }

    /// The database through which ours are created and renamed.
    pub(crate) fn maintenance(&self) -> &str {
        self.url.hosts[0].get_dbname().unwrap_or("postgres")
    }

    /// For messages.
    pub(crate) fn role(&self) -> &str {
        self.url.hosts[0].get_user().unwrap_or("ROLE")
    }

    /// Whether records leave this machine unencrypted.
    pub(crate) fn is_exposed(&self) -> bool {
        let is_local = |host: &Config| {
            let name = host_name(host);
            let is_loopback = name.parse().is_ok_and(|ip: IpAddr| ip.is_loopback());
            is_loopback || name == "localhost" || name.starts_with('/')
        };
        self.url.tls.is_none() && !self.url.hosts.iter().all(is_local)
    }

    /// A connection outside the pools, with no limits on time.
    pub(crate) async fn connect(&self, name: &str) -> Result<Client, String> {
        let (client, driver, _) = self.start_within(name, SLOW_CONNECT_TIMEOUT).await?;
        tokio::spawn(driver);
        let set = client.batch_execute(NO_TIMEOUTS).await;
        set.map_err(|error| describe(&error))?;
        Ok(client)
    }

    pub(crate) async fn start_backend(&self, name: &str) -> Result<Started, String> {
        self.start_within(name, CONNECT_TIMEOUT).await
    }

    /// All hosts are asked at once, so that a silent one does not hide the primary.
    async fn start_within(&self, name: &str, limit: Duration) -> Result<Started, String> {
        let ask = |host| Box::pin(self.start_on(host, name, self.url.wants_primary));
        let (started, _) = timeout(limit, select_ok(self.url.hosts.iter().map(ask)))
            .await
            .map_err(|_| SILENT.to_owned())??;
        Ok(started)
    }

    /// Whether each listed host lets us in, as it must once it is promoted.
    pub(crate) fn ask_each_host(
        &self,
    ) -> impl Iterator<Item = impl Future<Output = Result<(), String>>> {
        self.url.hosts.iter().map(async |host| {
            let start = self.start_on(host, self.maintenance(), false);
            let started = timeout(CONNECT_TIMEOUT, start).await;
            let started = started.unwrap_or_else(|_| Err(SILENT.into()));
            let named = |why| format!("{}:{}: {why}", host_name(host), port(host));
            started.map(drop).map_err(named)
        })
    }

    async fn start_on(
        &self,
        host: &Config,
        name: &str,
        wants_primary: bool,
    ) -> Result<Started, String> {
        let mut host = host.clone();
        host.dbname(name);
        let endpoints = Endpoint::all(&host).await;
        let endpoints = endpoints.map_err(|error| format!("cannot find the server: {error}"))?;
        let mut started = Err("its url names no host".to_owned());
        for endpoint in endpoints {
            started = self.start_at(endpoint, &host, wants_primary).await;
            if started.is_ok() {
                break;
            }
        }
        started
    }

    async fn start_at(
        &self,
        endpoint: Endpoint,
        host: &Config,
        wants_primary: bool,
    ) -> Result<Started, String> {
        let (client, mut driver, mut backend) = Backend::start(endpoint, host, &self.tls).await?;
        let settings = format!(
            "{KEEPALIVES}; {}; {IS_BLANK}; {}",
            migrate::declare_known_migrations(),
            if wants_primary { IS_PRIMARY } else { "" }
        );
        let set = async {
            tokio::join!(
                client.simple_query(&settings),
                client.batch_execute(CHECK_CLIENT)
            )
            .0
        };
        let answers = tokio::select! {
            () = &mut driver => return Err("the server closed the connection".into()),
            answers = set => answers.map_err(|error| describe(&error))?,
        };
        let says = |column: &str, value: &str| {
            answers.iter().any(|answer| {
                matches!(answer, SimpleQueryMessage::Row(row) if row.try_get(column).is_ok_and(|found| found == Some(value)))
            })
        };
        backend.found_blank = says("is_blank", "t");
        if says("is_primary", "f") {
            return Err("error connecting to server: database does not allow writes".into());
        }
        Ok((client, driver, backend))
    }

    /// One of Postgres's tools, aimed at this server. The password stays off its command line.
    pub(crate) fn tool(&self, program: &Path) -> Command {
        let hosts = &self.url.hosts;
        let list = |part: fn(&Config) -> String| Vec::from_iter(hosts.iter().map(part)).join(",");
        let first = &hosts[0];
        let mut command = Command::new(program);
        let password = first.get_password().map(String::from_utf8_lossy);
        let addresses = Vec::from_iter(first.get_hostaddrs().iter().map(IpAddr::to_string));
        command
            // The operator's own shell may have set these for another server.
            .env_remove("PGSERVICE")
            .env_remove("PGCLUSTER")
            .env("PGHOSTADDR", addresses.join(","))
            .env("PGOPTIONS", first.get_options().unwrap_or_default())
            .envs([("PGHOST", list(host_name)), ("PGPORT", list(port))])
            .envs(first.get_user().map(|user| ("PGUSER", user)))
            .envs(password.as_deref().map(|password| ("PGPASSWORD", password)))
            .envs([
                ("PGTARGETSESSIONATTRS", "primary"),
                ("PGCONNECT_TIMEOUT", "10"),
            ])
            .env("PGSSLMODE", "disable")
            .kill_on_drop(true);
        if let Some(tls) = &self.url.tls {
            let system = SYSTEM_CERTIFICATES.map(Path::new);
            let system = system.into_iter().find(|path| path.exists());
            let roots = tls.ca_file.as_deref().or(system);
            let mode = match tls.skips_name {
                true => "verify-ca",
                false => "verify-full",
            };
            command
                .env("PGSSLMODE", mode)
                .env("PGSSLROOTCERT", roots.unwrap_or(Path::new("system")))
                .envs(tls.certificate.as_ref().map(|file| ("PGSSLCERT", file)))
                .envs(tls.key.as_ref().map(|file| ("PGSSLKEY", file)));
        }
        command
    }
}

fn host_name(host: &Config) -> String {
    match host.get_hosts().first() {
        Some(Host::Tcp(name)) => name.clone(),
        Some(Host::Unix(path)) => path.display().to_string(),
        None => String::new(),
    }
}

fn port(host: &Config) -> String {
    host.get_ports().first().unwrap_or(&5432).to_string()
}
