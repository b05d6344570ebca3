//! Private local services.
