//! The registry against real databases, without the binary.

mod fields;
mod setup;
mod transactions;
