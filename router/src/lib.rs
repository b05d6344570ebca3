//! State in, connection out. One database's trouble never uses up what the others need.

mod address;
mod backup;
mod bulk;
mod copies;
mod error;
mod map;
mod migrate;
mod pool;
mod relocate;
mod rows;
mod shards;
mod tls;
mod turns;

pub use backup::{Restored, Snapshots};
pub use bulk::BulkCopy;
pub use deadpool_postgres::{ClientWrapper as Client, Transaction};
pub use error::Error;
pub use map::{Database, Server, ShardMap};
pub use pool::Connection;
pub use relocate::Relocation;
pub use rows::Columns;
pub use shards::Shards;
