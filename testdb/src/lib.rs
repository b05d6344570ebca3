//! Real, freshly migrated databases for a crate's own tests, without the `panjika` binary.
//!
//! ```no_run
//! # async fn example() {
//! let db = panjika_testdb::TestDatabases::with_states(&["UP", "KL"]).await;
//! let shards: panjika_router::Shards = db.shards();
//! # }
//! ```
//!
//! A test process starts one Postgres and one Redis when it first needs them, and they end with it.

mod cluster;

use std::sync::atomic::{AtomicUsize, Ordering};

use panjika_model::State;
use panjika_router::{Database, ShardMap, Shards};

use crate::cluster::{CLUSTER, block_on, connect};

/// One test's national database and shards. Keep it until the test ends: dropping it drops them.
pub struct TestDatabases {
    map: ShardMap,
    shards: Shards,
    created: Vec<Database>,
}

impl TestDatabases {
    /// The national database, and a shard for each state, given by its letters. Any other state
    /// has no database, so it behaves as a shard that is down.
    pub async fn with_states(states: &[&str]) -> Self {
        static NEXT: AtomicUsize = AtomicUsize::new(0);
        let prefix = format!("test{}_", NEXT.fetch_add(1, Ordering::Relaxed));
        let map = cluster::shard_map(&CLUSTER.postgres.url(), &prefix);
        let mut this = Self {
            shards: Shards::new(&map).expect("the map is valid"),
            map,
            created: Vec::new(),
        };
        let states = states.iter().map(|letters| {
            let state: State = letters.parse().expect("a state's two letters");
            Database::Shard(state)
        });
        let server = connect(&CLUSTER.maintenance_url()).await;
        for database in std::iter::once(Database::National).chain(states) {
            let name = this.map.database_name(database);
            let template = cluster::template_name(database);
            let copy = format!("CREATE DATABASE {name} TEMPLATE {template}");
            server.batch_execute(&copy).await.expect(&copy);
            this.created.push(database);
            // Its first use records whose shard it is.
            this.shards.wait_for(database).await.expect("a new copy");
        }
        this
    }

    pub fn shards(&self) -> Shards {
        self.shards.clone()
    }

    /// For a second [`Shards`], as another process would have.
    pub fn shard_map(&self) -> &ShardMap {
        &self.map
    }

    /// A plain session outside the pools, like an operator's `psql`.
    pub async fn connect(&self, database: impl Into<Database>) -> tokio_postgres::Client {
        let url = self.map.url(database.into());
        connect(&url.expect("every database is on the server")).await
    }

    /// The Redis server that all tests of this process share.
    pub fn redis_url(&self) -> String {
        CLUSTER.redis.url()
    }
}

impl Drop for TestDatabases {
    /// Each database takes 8 MB, and a process may run hundreds of tests. The test does not wait.
    fn drop(&mut self) {
        let names = self.created.iter().map(|one| self.map.database_name(*one));
        let names: Vec<String> = names.collect();
        std::thread::spawn(|| {
            block_on(async {
                let server = connect(&CLUSTER.maintenance_url()).await;
                for name in names {
                    let drop = format!("DROP DATABASE IF EXISTS {name} WITH (FORCE)");
                    server.batch_execute(&drop).await.expect(&drop);
                }
            });
        });
    }
}
