//! A file for another year.
