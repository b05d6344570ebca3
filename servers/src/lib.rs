//! Runs a server as a child process, private to one folder and bound to loopback. It has the
//! settings for Postgres and Redis, and uses no other crate of ours, so any crate's tests may use it.
//!
//! Invariant: only processes started from the given folder are ever signalled.

mod account;
mod error;
mod folder;
mod pid;
pub mod ports;
mod postgres;
mod process;
pub mod programs;
mod redis;
mod server;
mod temporary;

pub use account::{Account, ParentDeathSignal};
pub use error::Error;
pub use folder::{Folder, Lock};
pub use postgres::{Durability, Postgres, postgres_programs};
pub use process::{POLL, Process, kill_leftovers};
pub use redis::Redis;
pub use rustix::process::Signal;
pub use server::{Server, ServerKind};
pub use temporary::TemporaryFolder;

/// Polled during every long wait; true means stop waiting and clean up.
pub type Cancelled<'a> = &'a (dyn Fn() -> bool + Sync);
