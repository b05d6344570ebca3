//! What a request costs: the databases that it asks, and the rows that it reads.
