//! The shards' change logs, the relay to Kafka, and the consumer loop.
//!
//! A record and its change event commit together. Every consumer applies each state's batches
//! exactly in the order of their positions: a replay is ignored, and a gap is filled, never skipped.

mod changed;
mod consumer;
pub mod figures;
mod group;
mod kafka;
mod lag;
mod log;
mod notifier;
mod relay;
mod selection;

/// The published event schema.
pub mod event {
    #![allow(
        clippy::large_enum_variant,
        reason = "generated; nearly every change is the large kind"
    )]
    include!(concat!(env!("OUT_DIR"), "/panjika.v1.rs"));
}

pub use changed::{Changed, positioned_after};
pub use consumer::{
    Consumer, Direct, SetAside, advance, catch_up, lock_position, position, wait_for,
};
pub use group::consume;
pub use kafka::{KafkaSettings, Layout, Partition, Problem, Producer, Topic, TopicSettings};
pub use lag::{Lag, lag, set_aside_counts};
pub use log::{Batch, ChangeLog, Events, Mark, advance_position, append, pending};
pub use relay::{Sink, relay};
pub use selection::Selection;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Store(#[from] panjika_router::Error),
    #[error("Kafka: {0}")]
    Kafka(#[from] Problem),
    /// A consumer's own store failed. The batch is tried again.
    #[error("{0}")]
    Consumer(String),
}

impl From<tokio_postgres::Error> for Error {
    fn from(error: tokio_postgres::Error) -> Self {
        Self::Store(error.into())
    }
}
