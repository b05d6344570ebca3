//! Issuing PENs. A PEN is issued once, even if Redis loses its data.
//!
//! Serials come in blocks. A block is drawn at random, claimed in Redis with one atomic command,
//! and then recorded on the state's shard, which is authoritative. Only then are its serials used.

mod bitmap;
mod issuer;

pub use issuer::{Issuer, Reservation};

pub use panjika_model::Pen;

/// Serials in a block. A state's bitmap for a year is then 32 KiB, however many PENs it issues.
const BLOCK: u32 = 1024;
