use std::collections::HashMap;
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::path::PathBuf;
use std::process::Output;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{LazyLock, Mutex};
use std::time::{Duration, Instant};

use panjika_access::{Tokens, Vault};
use panjika_infra::{Service, Services, sample};
use panjika_model::{Caller, Role, SchoolCode, State};
use serde_json::{Value, json};

use super::template::Cluster;
use super::{
    Client, JVMS, Process, REDUCE_IDLE_WORK, eventually, http, metrics, panjika, scratch,
    start_services,
};

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Profile {
    Small,
    Full,
}

/// An installation with its own Postgres and Redis, and a `panjika serve` process.
pub(crate) struct Site {
    server: Mutex<Option<Process>>,
    pub(crate) name: String,
    pub(crate) profile: Profile,
    pub(crate) services: Services,
    /// After `services`, so that Postgres has stopped when this is dropped.
    copied: Option<Cluster>,
    pub(crate) folder: PathBuf,
    pub(crate) url: String,
    pub(crate) tokens: Tokens,
    districts_used: AtomicUsize,
    /// The URLs of the shards that are on other servers.
    elsewhere: Mutex<HashMap<String, String>>,
}

/// A port below the range that the system hands out, so that it stays free across a restart.
pub(crate) fn free_port() -> u16 {
    static NEXT: LazyLock<AtomicUsize> =
        LazyLock::new(|| AtomicUsize::new(std::process::id() as usize * 50));
    let ports =
        std::iter::repeat_with(|| 20_000 + (NEXT.fetch_add(1, Ordering::Relaxed) % 10_000) as u16);
    ports
        .take(10_000)
        .find(|port| TcpListener::bind(("127.0.0.1", *port)).is_ok())
        .unwrap()
}

fn is_ready(address: &str) -> bool {
    let mut reply = String::new();
    let asked = TcpStream::connect(address).and_then(|mut socket| {
        socket.write_all(b"GET /ready HTTP/1.0\r\n\r\n")?;
        socket.read_to_string(&mut reply)
    });
    asked.is_ok() && reply.contains(" 200 ")
}

pub(crate) async fn connect(url: &str) -> tokio_postgres::Client {
    let (client, socket) = tokio_postgres::connect(url, tokio_postgres::NoTls)
        .await
        .unwrap();
    tokio::spawn(socket);
    client
}

impl Site {
    pub(crate) fn start(name: &str, profile: Profile) -> Self {
        let site = Self::prepare(name, profile, |_| String::new());
        site.restart(&[]);
        site
    }

    /// Has every database on its own server and `more` added to the configuration, and starts no process.
    pub(crate) fn prepare(
        name: &str,
        profile: Profile,
        more: impl FnOnce(&Services) -> String,
    ) -> Self {
        let copied = Cluster::copy_to(&scratch(name));
        let mut site = Self::unprepared(name, profile, more);
        site.copied = Some(copied);
        site
    }

    /// The same, but for Kerala, whose only database is on the server at `url`.
    pub(crate) fn with_kerala_at(name: &str, profile: Profile, url: &str) -> Self {
        let site = Self::prepare(name, profile, |_| {
            format!("[postgres.far]\nurl = '{url}'\n[shards]\ndefault = 'main'\nKL = 'far'")
        });
        site.psql(&[
            "DROP DATABASE panjika_kl",
            r"\connect panjika_national",
            "DELETE FROM created_shards WHERE state = 'KL'",
        ]);
        site.run_ok(&["migrate", "--create"]);
        site
    }

    /// As [`Self::prepare`], but with no databases.
    pub(crate) fn unprepared(
        name: &str,
        profile: Profile,
        more: impl FnOnce(&Services) -> String,
    ) -> Self {
        let folder = scratch(name);
        let port = free_port();
        assert!(
            !folder.join("panjika.toml").exists(),
            "two sites are called {name}"
        );
        let services = start_services(name, &[Service::Postgres, Service::Redis]);
        let mut config = format!(
            "listen = '127.0.0.1:{port}'\nkey_file = 'keys.json'\n[redis]\nurl = '{}'\n[postgres.main]\nurl = '{}'\n{}\n",
            services.redis_url(),
            services.postgres_url("postgres"),
            more(&services),
        );
        if profile == Profile::Full {
            let (brokers, engine) = JVMS.kafka_brokers().zip(JVMS.search_url()).unwrap();
            let idle = if REDUCE_IDLE_WORK {
                "options = { 'fetch.wait.max.ms' = '1000' }\n"
            } else {
                ""
            };
            config += &format!(
                "[kafka]\nbrokers = '{brokers}'\ntopic = '{name}'\n{idle}[search]\nurl = '{engine}'\nindex = '{name}'\nreplicas = 0\n"
            );
        }
        std::fs::write(folder.join("panjika.toml"), config).unwrap();
        let keys = folder.join("keys.json");
        if !keys.exists() {
            let made = panjika().args(["keys", "new"]).arg(&keys).output().unwrap();
            assert!(made.status.success(), "{made:?}");
        }
        let tokens = Tokens::new(Vault::watching(&keys).unwrap().into());
        let url = format!("http://127.0.0.1:{port}");
        Self {
            server: Mutex::default(),
            name: name.into(),
            profile,
            services,
            copied: None,
            folder,
            url,
            tokens,
            districts_used: 0.into(),
            elsewhere: Mutex::default(),
        }
    }

    /// Kills the server with SIGKILL, if it runs, and starts it with these roles. Returns its id.
    pub(crate) fn restart(&self, roles: &[&str]) -> u32 {
        let mut server = self.server.lock().unwrap();
        *server = None;
        server
            .insert(self.spawn(self.url.trim_start_matches("http://"), roles, &[]))
            .id()
    }

    /// One more process, on a port of its own.
    pub(crate) fn add_process(&self, roles: &[&str]) -> Process {
        self.add_process_with(roles, &[]).0
    }

    /// The same with some variables set. Also returns its URL.
    pub(crate) fn add_process_with(
        &self,
        roles: &[&str],
        variables: &[(&str, &str)],
    ) -> (Process, String) {
        let address = format!("127.0.0.1:{}", free_port());
        (
            self.spawn(&address, roles, variables),
            format!("http://{address}"),
        )
    }

    pub(crate) fn spawn(
        &self,
        address: &str,
        roles: &[&str],
        variables: &[(&str, &str)],
    ) -> Process {
        let log = self.folder.join("panjika.log");
        let mut command = self.command();
        command
            .arg("serve")
            .args(roles.iter().flat_map(|role| ["--roles", role]))
            .env("PANJIKA_LISTEN", address)
            .envs(variables.iter().copied());
        let mut process = Process::start(&mut command, &log);
        let deadline = Instant::now() + Duration::from_secs(120);
        while !is_ready(address) {
            assert!(
                !process.has_ended() && Instant::now() < deadline,
                "no server: {}",
                std::fs::read_to_string(&log).unwrap()
            );
            std::thread::sleep(Duration::from_millis(20));
        }
        process
    }

    pub(crate) fn command(&self) -> std::process::Command {
        let mut command = panjika();
        command
            .env("PANJIKA_CONFIG", self.folder.join("panjika.toml"))
            .current_dir(&self.folder);
        command
    }

    pub(crate) fn run(&self, arguments: &[&str]) -> Output {
        self.command().args(arguments).output().unwrap()
    }

    pub(crate) fn run_ok(&self, arguments: &[&str]) -> String {
        let output = self.run(arguments);
        assert!(output.status.success(), "{arguments:?}: {output:?}");
        String::from_utf8(output.stdout).unwrap()
    }

    /// Runs statements about the whole of its own server.
    pub(super) fn psql(&self, statements: &[&str]) {
        let psql = Services::postgres_programs().unwrap().join("psql");
        let output = std::process::Command::new(psql)
            .args(["--no-psqlrc", "--set", "ON_ERROR_STOP=1"])
            .args(statements.iter().flat_map(|statement| ["-c", statement]))
            .arg(self.services.postgres_url("postgres"))
            .output()
            .unwrap();
        assert!(output.status.success(), "{output:?}");
    }

    /// What its processes have logged, with all that the main one has yet to write out.
    pub(crate) async fn log(&self) -> String {
        let last = http()
            .get(format!("{}/health", self.url))
            .send()
            .await
            .unwrap();
        let last = last.headers()["x-request-id"].to_str().unwrap();
        eventually(async || {
            let log = std::fs::read_to_string(self.folder.join("panjika.log")).unwrap();
            log.contains(last)
                .then_some(log)
                .ok_or("the last request is not logged".into())
        })
        .await
    }

    /// The warnings and faults that `panjika doctor` finds in a part, each as `level: found: cure`.
    pub(crate) fn doctor(&self, part: &str, variables: &[(&str, &str)]) -> Vec<String> {
        let mut command = self.command();
        command.args(["doctor", "--json"]);
        let output = command.envs(variables.iter().copied()).output().unwrap();
        let report: Value = serde_json::from_slice(&output.stdout)
            .unwrap_or_else(|_| panic!("no report: {output:?}"));
        let findings = report["findings"].as_array().unwrap();
        let has_fault = findings.iter().any(|finding| finding["level"] == "fault");
        assert_eq!(output.status.code(), Some(has_fault.into()));
        findings
            .iter()
            .filter(|finding| finding["part"] == part && finding["level"] != "ok")
            .map(|finding| ["level", "found", "cure"].map(|key| finding[key].as_str().unwrap()))
            .map(|words| words.join(": "))
            .collect()
    }

    pub(crate) fn status(&self) -> Value {
        serde_json::from_slice(&self.run(&["status", "--json"]).stdout).unwrap()
    }

    /// `scope` is `national`, or such as `school:09251234567`.
    pub(crate) fn client(&self, scope: &str) -> Client {
        self.client_as(Role::Administrator, scope)
    }

    pub(crate) fn client_as(&self, role: Role, scope: &str) -> Client {
        let caller = Caller {
            role,
            ..Caller::operator(format!("tester at {scope}"), scope.parse().unwrap())
        };
        Client::new(
            &self.url,
            &self.tokens.issue(&caller, chrono::Utc::now()).unwrap(),
        )
    }

    /// `name` is `national` or a state's letters.
    pub(crate) async fn database(&self, name: &str) -> tokio_postgres::Client {
        connect(&self.database_url(name)).await
    }

    pub(crate) fn database_url(&self, name: &str) -> String {
        let server = self.elsewhere.lock().unwrap().get(name).cloned();
        format!(
            "{}panjika_{}",
            server.unwrap_or(self.services.postgres_url("")),
            name.to_lowercase()
        )
    }

    /// Tells [`Self::database`] of a state that is on another server.
    pub(crate) fn find_on(&self, state: &str, server: &Services) {
        self.elsewhere
            .lock()
            .unwrap()
            .insert(state.into(), server.postgres_url(""));
    }

    /// Registers schools in a district of `state` that no other test uses.
    pub(crate) async fn fresh_schools<const N: usize>(&self, state: &str) -> [SchoolCode; N] {
        let state: State = state.parse().unwrap();
        let district = self.districts_used.fetch_add(1, Ordering::Relaxed);
        let schools = std::array::from_fn(|number| {
            sample::school(
                state,
                (district % 70 + 28) * 50 + district / 70 * 10 + number,
            )
        });
        for code in schools {
            self.client("national")
                .post(
                    "schools",
                    json!({"udise_code": code, "name": "Test School"}),
                )
                .await
                .expect(201);
        }
        schools
    }

    /// Waits until every consumer has applied every change.
    pub(crate) async fn settle(&self) {
        eventually(async || {
            let metrics = metrics(&self.url).await;
            let behind: Vec<&str> = metrics
                .lines()
                .filter(|line| line.starts_with("panjika_lag_batches") && !line.ends_with(" 0"))
                .collect();
            if behind.is_empty() && metrics.contains("panjika_lag_batches") {
                return Ok(());
            }
            tokio::time::sleep(Duration::from_millis(200)).await;
            Err(behind.join("\n"))
        })
        .await;
    }
}
