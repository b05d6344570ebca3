//! Undoing one stored chunk of an upload.
