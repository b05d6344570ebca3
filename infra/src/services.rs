//! The set of services that belongs to one data folder.

use std::fmt;
use std::panic::resume_unwind;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use panjika_servers::{
    Cancelled, Durability, Error, Folder, Lock, Postgres, Redis, Server, ServerKind, Signal,
    kill_leftovers,
};

use crate::kafka::{self, Kafka};
use crate::search::Search;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Service {
    Postgres,
    Redis,
    Kafka,
    Search,
}

/// How Kafka and the search engine are configured.
#[derive(Clone, Copy)]
pub enum Setup {
    /// Tuned for one small machine, and open to all.
    Development,
    /// Kafka as its distribution configures it, which creates any topic that is asked for.
    Stock,
    /// Stock, with users and rights. Kafka allows anything at its usual address, and at `sasl_port`
    /// knows the user `panjika`. The engine has the users of `elasticsearch.roles.yml`.
    /// Every password is `open-sesame`.
    Secured { sasl_port: u16 },
}

impl Service {
    const ALL: [Service; 4] = [Self::Postgres, Self::Redis, Self::Kafka, Self::Search];

    fn name(self) -> &'static str {
        match self {
            Service::Postgres => Postgres::NAME,
            Service::Redis => Redis::NAME,
            Service::Kafka => Kafka::NAME,
            Service::Search => Search::NAME,
        }
    }

    fn folder_name(self) -> &'static str {
        match self {
            Service::Postgres => "postgres",
            Service::Redis => "redis",
            Service::Kafka => "kafka",
            Service::Search => "search",
        }
    }

    fn start(self, dir: &Folder, setup: Setup, cancelled: Cancelled) -> Result<Server, Error> {
        let folder = dir.subfolder(self.folder_name())?;
        let kind: Box<dyn ServerKind> = match self {
            Service::Postgres => {
                Box::new(Postgres::prepare(&folder, Durability::Durable, cancelled)?)
            }
            Service::Redis => Box::new(Redis::prepare(&folder)?),
            Service::Kafka => Box::new(Kafka::prepare(&folder, setup, cancelled)?),
            Service::Search => Box::new(Search::prepare(&folder, setup, cancelled)?),
        };
        Server::start(folder, kind, cancelled)
    }
}

impl fmt::Display for Service {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// Running services. Dropping this stops them; on Linux they also end when this process does.
pub struct Services {
    servers: Vec<(Service, Server)>,
    _lock: Lock,
}

impl Services {
    /// Creates `dir` (mode 0700) if need be, locks it, ends whatever a killed run left behind, and
    /// starts the wanted services in parallel. Returns when each of them answers.
    ///
    /// If one fails, or `cancelled` becomes true, all that were started are stopped again.
    pub fn start(
        dir: &Path,
        wanted: &[Service],
        cancelled: &AtomicBool,
    ) -> Result<Services, Error> {
        Self::start_with(dir, wanted, Setup::Development, cancelled)
    }

    /// The same, with Kafka and the engine configured as an operator might have them.
    pub fn start_with(
        dir: &Path,
        wanted: &[Service],
        setup: Setup,
        cancelled: &AtomicBool,
    ) -> Result<Services, Error> {
        let dir = Folder::create(dir)?;
        let lock = dir.try_lock("services.lock")?;
        let mut services = Services {
            servers: Vec::new(),
            _lock: lock.ok_or_else(|| Error::Locked(dir.path().to_owned()))?,
        };
        // The killed run may have had services that this one does not want.
        for name in Service::ALL.map(Service::folder_name) {
            if dir.join(name).is_dir() {
                kill_leftovers(&dir.subfolder(name)?)?;
            }
        }

        let failed = AtomicBool::new(false);
        let give_up = || cancelled.load(Ordering::Relaxed) || failed.load(Ordering::Relaxed);
        let start = |service: Service| {
            let outcome = service
                .start(&dir, setup, &give_up)
                .map(|server| (service, server));
            outcome.inspect_err(|_| failed.store(true, Ordering::Relaxed))
        };
        let mut errors = Vec::new();
        thread::scope(|scope| {
            let threads: Vec<_> = Service::ALL
                .into_iter()
                .filter(|service| wanted.contains(service))
                .map(|service| scope.spawn(move || start(service)))
                .collect();
            for thread in threads {
                match thread.join().unwrap_or_else(|panic| resume_unwind(panic)) {
                    Ok(server) => services.servers.push(server),
                    Err(error) => errors.push(error),
                }
            }
        });
        // One failure cancels the other starts, and it is the one to report.
        let cause = errors
            .into_iter()
            .min_by_key(|error| matches!(error, Error::Cancelled));
        cause.map_or(Ok(services), Err)
    }

    /// The superuser's URL for `database`. Only `postgres` exists at first.
    ///
    /// # Panics
    /// If Postgres was not among the wanted services.
    pub fn postgres_url(&self, database: &str) -> String {
        let url = self.url(Service::Postgres).expect("Postgres was started");
        format!("{url}/{database}")
    }

    /// # Panics
    /// If Redis was not among the wanted services.
    pub fn redis_url(&self) -> String {
        self.url(Service::Redis).expect("Redis was started")
    }

    /// The value for `bootstrap.servers`.
    pub fn kafka_brokers(&self) -> Option<String> {
        self.url(Service::Kafka)
    }

    pub fn search_url(&self) -> Option<String> {
        self.url(Service::Search)
    }

    /// Sends SIGKILL to the service and all its children, and returns when they have gone.
    pub fn kill(&self, service: Service) -> Result<(), Error> {
        self.server(service)?.kill()
    }

    /// Freezes the service and all its children until [`Self::resume`].
    pub fn pause(&self, service: Service) -> Result<(), Error> {
        self.server(service)
            .map(|server| server.signal(Signal::STOP))
    }

    pub fn resume(&self, service: Service) -> Result<(), Error> {
        self.server(service)
            .map(|server| server.signal(Signal::CONT))
    }

    /// Starts the service again on the same port and data, first stopping it if it still runs.
    /// Returns when it answers.
    pub fn restart(&self, service: Service) -> Result<(), Error> {
        self.server(service)?.restart()
    }

    /// A service that has ended without being asked to.
    pub fn exited(&self) -> Option<Service> {
        let (service, _) = self
            .servers
            .iter()
            .find(|(_, server)| server.has_exited())?;
        Some(*service)
    }

    /// A Java class path with Kafka and its command-line tools, fetched if need be.
    pub fn kafka_classpath() -> Result<String, Error> {
        kafka::classpath(&|| false)
    }

    /// The folder of the newest Postgres's programs, such as `pgbench`.
    pub fn postgres_programs() -> Option<std::path::PathBuf> {
        panjika_servers::postgres_programs(None)
    }

    fn server(&self, service: Service) -> Result<&Server, Error> {
        let found = self.servers.iter().find(|(started, _)| *started == service);
        let (_, server) = found.ok_or(Error::NotStarted(service.name()))?;
        Ok(server)
    }

    fn url(&self, service: Service) -> Option<String> {
        self.server(service).ok().map(Server::url)
    }
}

impl fmt::Debug for Services {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let services = self.servers.iter().map(|(service, _)| service);
        f.debug_list().entries(services).finish()
    }
}

impl Drop for Services {
    fn drop(&mut self) {
        // They are independent, so stop them in parallel.
        thread::scope(|scope| {
            for server in self.servers.drain(..) {
                scope.spawn(move || drop(server));
            }
        });
    }
}
