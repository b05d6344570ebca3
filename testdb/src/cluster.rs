//! The servers that a test process shares, and the migrated templates that its tests copy.

use std::panic::resume_unwind;
use std::sync::LazyLock;

use panjika_router::{Database, ShardMap, Shards};
use panjika_servers::{Durability, Error, Postgres, Redis, Server, TemporaryFolder};
use tokio_postgres::{Client, NoTls};

const TEMPLATE_PREFIX: &str = "template_";

pub(crate) static CLUSTER: LazyLock<Cluster> = LazyLock::new(|| {
    let cluster = Cluster::start().unwrap_or_else(|error| panic!("{error}"));
    let create = || block_on(cluster.create_templates());
    let created = std::thread::scope(|scope| scope.spawn(create).join());
    created.unwrap_or_else(|panic| resume_unwind(panic));
    cluster
});

pub(crate) struct Cluster {
    pub(crate) postgres: Server,
    pub(crate) redis: Server,
    _folder: TemporaryFolder,
}

impl Cluster {
    fn start() -> Result<Cluster, Error> {
        let folder = TemporaryFolder::create()?;
        let never = &|| false;
        let postgres_folder = folder.subfolder("postgres")?;
        let postgres = Postgres::prepare(&postgres_folder, Durability::Disposable, never)?;
        let redis_folder = folder.subfolder("redis")?;
        let redis = Redis::prepare(&redis_folder)?;
        Ok(Cluster {
            postgres: Server::start(postgres_folder, Box::new(postgres), never)?,
            redis: Server::start(redis_folder, Box::new(redis), never)?,
            _folder: folder,
        })
    }

    pub(crate) fn maintenance_url(&self) -> String {
        format!("{}/postgres", self.postgres.url())
    }

    /// Their sessions end with the runtime that this runs on, as copying a database requires.
    async fn create_templates(&self) {
        let map = shard_map(&self.postgres.url(), TEMPLATE_PREFIX);
        let shards = Shards::new(&map).expect("the map is valid");
        let server = connect(&self.maintenance_url()).await;
        for database in [Database::National, shard_template()] {
            let create = format!("CREATE DATABASE {}", map.database_name(database));
            server.batch_execute(&create).await.expect(&create);
            let migrated = shards.wait_for(database).await;
            migrated.unwrap_or_else(|error| panic!("{error}"));
        }
        let shard = connect(&map.url(shard_template()).expect("it is on the server")).await;
        let disown = "DELETE FROM shard";
        shard.batch_execute(disown).await.expect(disown);
    }
}

/// Any state will do, since all shards have one schema.
fn shard_template() -> Database {
    let shard = Database::all().find(|database| *database != Database::National);
    shard.expect("there are states")
}

pub(crate) fn template_name(database: Database) -> String {
    let template = match database {
        Database::National => Database::National,
        Database::Shard(_) => shard_template(),
    };
    format!("{TEMPLATE_PREFIX}{template}").to_lowercase()
}

pub(crate) fn shard_map(url: &str, prefix: &str) -> ShardMap {
    let server = panjika_router::Server {
        url: url.into(),
        connections: 24,
        waiting: 500,
        ca_file: None,
    };
    ShardMap {
        servers: [("test".into(), server)].into(),
        placement: Database::all().map(|one| (one, "test".into())).collect(),
        prefix: prefix.into(),
    }
}

pub(crate) async fn connect(url: &str) -> Client {
    let connected = tokio_postgres::connect(url, NoTls).await;
    let (client, socket) = connected.expect("the tests' Postgres answers");
    tokio::spawn(socket);
    client
}

/// Runs `work` on a runtime of its own, so it must be called on a thread that has none.
pub(crate) fn block_on(work: impl Future<Output = ()>) {
    let mut builder = tokio::runtime::Builder::new_current_thread();
    let runtime = builder.enable_all().build().expect("a runtime");
    runtime.block_on(work);
}
