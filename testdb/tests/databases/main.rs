//! The test databases, and what must hold of the schema that the migrations build in them.

mod isolation;

use panjika_model::State;

fn state(letters: &str) -> State {
    letters.parse().unwrap()
}
