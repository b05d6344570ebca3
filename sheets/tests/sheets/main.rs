//! The crate through its public API.

mod accounting;
mod cells;
mod census;
mod erasing;
mod files;
mod formats;
mod headers;
mod limits;
mod listed;
mod mapping;
mod people;
mod public_data;
mod rows;
mod samples;
mod values;
mod writing;
mod years;
