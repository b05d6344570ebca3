//! The crate through its public API.

mod erasing;
mod files;
mod formats;
mod limits;
mod listed;
mod mapping;
mod people;
mod public_data;
mod rows;
mod samples;
mod writing;
mod years;
