//! Erasure reaches uploads.
