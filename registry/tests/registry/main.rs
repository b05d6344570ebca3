//! The registry against real databases, without the binary.

mod certification;
mod enrolments;
mod fields;
mod matching;
mod setup;
mod transactions;
