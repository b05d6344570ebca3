//! Named points at which a test can stop work of several commits. A release build has none.

use crate::Error;

fn is_named(variable: &str, name: &str) -> bool {
    cfg!(debug_assertions) && std::env::var(variable).is_ok_and(|wanted| wanted == name)
}

/// In a debug build, `PANJIKA_CRASH_AT=name` ends the process here, as `kill -9` would.
pub fn failpoint(name: &str) {
    if is_named("PANJIKA_CRASH_AT", name) {
        std::process::exit(137);
    }
}

/// The same, and `PANJIKA_FAIL_AT=name` makes it an error.
pub fn fallible_point(name: &str) -> Result<(), Error> {
    failpoint(name);
    if is_named("PANJIKA_FAIL_AT", name) {
        return Err(Error::Setup(format!("made to fail at {name}")));
    }
    Ok(())
}
