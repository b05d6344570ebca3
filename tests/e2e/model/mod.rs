//! Random operations against the register and against a plain model of it.

mod moves;
mod operations;
mod world;
mod years;
