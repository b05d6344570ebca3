//! Taking back what one row of an upload wrote.
