//! Correcting a row of an upload.
