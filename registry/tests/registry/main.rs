//! The registry against real databases, without the binary.

mod enrolments;
mod fields;
mod matching;
mod rosters;
mod setup;
mod transactions;
