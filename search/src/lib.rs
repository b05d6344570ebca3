//! The indexer and the search queries.
//!
//! The engine only suggests PENs. Every record shown is read from its shard under the caller's
//! scope, so a stale index can miss a child but never shows old details or another scope's child.

mod build;
mod document;
mod engine;
mod engine_query;
mod indexer;
mod indices;
mod inspect;
mod query;
mod reindex;
mod retry;
mod shard_query;
mod terms;
mod verify;

pub use document::Document;
pub use engine::{Engine, EngineError, EngineSettings};
pub use indexer::Indexer;
pub use inspect::{Health, IndexState, Version};
pub use query::{Answer, Filters, Search, Source};
