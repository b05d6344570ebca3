//! A roster for any year, and its undo.
