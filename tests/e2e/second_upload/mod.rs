//! What follows a school's first upload: corrections, mistakes and the next year.

mod absent;
mod admission;
mod erasure;
mod fixes;
mod review;
mod undo;
mod values;
mod years;
