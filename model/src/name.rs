//! Comparing names as Indians write them.
