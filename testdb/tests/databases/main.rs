//! The test databases, and what must hold of the schema that the migrations build in them.

mod blocks;
mod connections;
mod isolation;
mod old_writers;
mod privacy;

use panjika_model::State;

/// A condition on `pg_class`: our tables, without their partitions and the migrations' own history.
const OUR_TABLES: &str = "relnamespace = current_schema()::regnamespace AND relkind IN ('r', 'p')
                          AND NOT relispartition AND relname <> 'refinery_schema_history'";

fn state(letters: &str) -> State {
    letters.parse().unwrap()
}
