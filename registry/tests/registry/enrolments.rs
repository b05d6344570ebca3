//! Leaving, transfers and merges land in their year.
