//! Recording that children have left, and finding those whom a file left out.
