//! State in, connection out. One database's trouble never uses up what the others need.

mod error;
mod map;
mod migrate;
mod pool;
mod rows;
mod shards;
mod tls;

pub use deadpool_postgres::{ClientWrapper as Client, Transaction};
pub use error::Error;
pub use map::{Database, Server, ShardMap};
pub use pool::Connection;
pub use rows::Columns;
pub use shards::Shards;
