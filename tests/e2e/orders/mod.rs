//! Work that is cut short finishes by itself, and features are right in any order.
