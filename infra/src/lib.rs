//! Real Postgres, Redis, Kafka and Elasticsearch servers, private to one data folder and bound to
//! loopback, for `panjika dev`, tests and benchmarks.
//!
//! Invariant: only processes started from this data folder are ever signalled.

mod account;
mod error;
mod folder;
mod java;
mod kafka;
mod maven;
mod pid;
mod ports;
mod postgres;
mod process;
mod programs;
mod redis;
pub mod sample;
mod search;
mod server;
mod services;

pub use error::Error;
pub use services::{Service, Services};

/// Polled during every long wait; true means stop waiting and clear up.
type Cancelled<'a> = &'a (dyn Fn() -> bool + Sync);
