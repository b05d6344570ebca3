//! How one Postgres server is reached, by us and by Postgres's own tools.

use std::path::{Path, PathBuf};
use std::time::Duration;

use futures_util::future::select_ok;
use tokio::process::Command;
use tokio::time::timeout;
use tokio_postgres::config::{Host, SslMode, TargetSessionAttrs};
use tokio_postgres::{Client, Config, SimpleQueryMessage};
use tokio_postgres_rustls::MakeRustlsConnect;

use crate::backend::{Backend, Driver};
use crate::error::describe;
use crate::map::split_url;
use crate::socket::Endpoint;
use crate::{Server, migrate, tls};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);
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
    /// A primary and its standbys, in any order. There is at least one.
    hosts: Vec<Config>,
    tls: MakeRustlsConnect,
    ca_file: Option<PathBuf>,
}

impl Address {
    pub(crate) fn new(server: &Server) -> Result<Self, String> {
        let [before, listed, path, query] = split_url(&server.url)
            .ok_or("write its url as postgresql://user:password@host:port")?;
        let parse = |host| format!("{before}{host}{path}{query}").parse::<Config>();
        let mut hosts = listed
            .split(',')
            .map(parse)
            .collect::<Result<Vec<_>, _>>()
            .map_err(|error| describe(&error))?;
        let wanted = server.ca_file.is_some() || hosts[0].get_ssl_mode() == SslMode::Require;
        for host in &mut hosts {
            // Postgres's default, `prefer`, lets an attacker force plain text, so it is never used.
            host.ssl_mode(if wanted {
                SslMode::Require
            } else {
                SslMode::Disable
            });
            if listed.contains(',') {
                host.target_session_attrs(TargetSessionAttrs::ReadWrite);
            }
            // The trigger `refuse_old_writer` knows our sessions by this name.
            host.application_name("panjika");
        }
        Ok(Self {
            tls: tls::connector(wanted, server.ca_file.as_deref())?,
            ca_file: server.ca_file.clone(),
            hosts,
        })
    }

    /// The database through which ours are created and renamed.
    pub(crate) fn maintenance(&self) -> &str {
        self.hosts[0].get_dbname().unwrap_or("postgres")
    }

    /// A connection outside the pools. The client works for as long as the driver is polled.
    pub(crate) async fn connect(&self, name: &str) -> Result<(Client, Driver), String> {
        let (client, driver, _) = self.start_backend(name).await?;
        Ok((client, driver))
    }

    /// All hosts are asked at once, so that a silent one does not hide the primary.
    pub(crate) async fn start_backend(
        &self,
        name: &str,
    ) -> Result<(Client, Driver, Backend), String> {
        let ask = |host: &Config| {
            let mut host = host.clone();
            host.dbname(name);
            Box::pin(async move {
                let endpoints = Endpoint::all(&host).await;
                let endpoints =
                    endpoints.map_err(|error| format!("cannot find the server: {error}"))?;
                let mut started = Err("its url names no host".to_owned());
                for endpoint in endpoints {
                    started = self.start_at(endpoint, &host).await;
                    if started.is_ok() {
                        break;
                    }
                }
                started
            })
        };
        let (started, _) = timeout(CONNECT_TIMEOUT, select_ok(self.hosts.iter().map(ask)))
            .await
            .map_err(|_| "the server did not answer".to_owned())??;
        Ok(started)
    }

    async fn start_at(
        &self,
        endpoint: Endpoint,
        host: &Config,
    ) -> Result<(Client, Driver, Backend), String> {
        let (client, mut driver, backend) = Backend::start(endpoint, host, &self.tls).await?;
        let settings = format!(
            "{KEEPALIVES}; {}; SHOW transaction_read_only",
            migrate::declare_known_migrations()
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
        let is_read_only = answers.iter().any(|answer| {
            matches!(answer, SimpleQueryMessage::Row(shown) if shown.get("transaction_read_only") == Some("on"))
        });
        if is_read_only && host.get_target_session_attrs() == TargetSessionAttrs::ReadWrite {
            return Err("error connecting to server: database does not allow writes".into());
        }
        Ok((client, driver, backend))
    }

    /// One of Postgres's tools, aimed at a database. The password stays off its command line.
    pub(crate) fn tool(&self, program: &str, name: &str) -> Command {
        let list =
            |part: fn(&Config) -> String| self.hosts.iter().map(part).collect::<Vec<_>>().join(",");
        let host = |config: &Config| match config.get_hosts().first() {
            Some(Host::Tcp(name)) => name.clone(),
            Some(Host::Unix(path)) => path.display().to_string(),
            None => String::new(),
        };
        let port = |config: &Config| config.get_ports().first().unwrap_or(&5432).to_string();
        let first = &self.hosts[0];
        let mut command = Command::new(program);
        let password = first.get_password().map(String::from_utf8_lossy);
        command
            .args(["--no-password", "--dbname", name])
            .envs([("PGHOST", list(host)), ("PGPORT", list(port))])
            .envs(first.get_user().map(|user| ("PGUSER", user)))
            .envs(password.as_deref().map(|password| ("PGPASSWORD", password)))
            .envs([
                ("PGTARGETSESSIONATTRS", "primary"),
                ("PGCONNECT_TIMEOUT", "10"),
            ])
            .env("PGSSLMODE", "disable")
            .kill_on_drop(true);
        if first.get_ssl_mode() == SslMode::Require {
            let system = SYSTEM_CERTIFICATES.map(Path::new);
            let system = system.into_iter().find(|path| path.exists());
            let roots = self.ca_file.as_deref().or(system);
            command
                .env("PGSSLMODE", "verify-full")
                .env("PGSSLROOTCERT", roots.unwrap_or(Path::new("system")));
        }
        command
    }
}
