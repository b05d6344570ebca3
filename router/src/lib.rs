//! State in, connection out. One database's trouble never uses up what the others need.

mod address;
mod area;
mod backup;
mod bulk;
mod copies;
mod error;
mod lock;
mod map;
mod migrate;
mod page;
mod pool;
mod redis;
mod relocate;
mod rows;
mod shards;
mod stagger;
mod tls;

pub use area::AreaColumns;
pub use backup::{Restored, Snapshots};
pub use bulk::BulkCopy;
pub use deadpool_postgres::{ClientWrapper as Client, Transaction};
pub use error::Error;
pub use map::{Database, Server, ShardMap};
pub use page::{BadCursor, Page, Paging};
pub use pool::Connection;
pub use redis::Redis;
pub use relocate::Relocation;
pub use rows::Columns;
pub use shards::Shards;
