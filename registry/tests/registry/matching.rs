//! Which child a row is about.
