//! The nightly job's cost follows what changed.
