//! Undoing an upload.
