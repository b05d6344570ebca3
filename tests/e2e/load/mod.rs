//! No caller's load stalls the others.
