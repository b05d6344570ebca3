//! Real Postgres, Redis, Kafka and Elasticsearch servers, private to one data folder and bound to
//! loopback, for `panjika dev`, tests and benchmarks.
//!
//! Invariant: only processes started from this data folder are ever signalled.

mod java;
mod kafka;
mod maven;
pub mod realistic;
pub mod sample;
mod search;
mod services;

pub use panjika_servers::Error;
pub use services::{Service, Services, Setup};
