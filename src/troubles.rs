//! Databases that a loss, a move or a restore has left out of service, as `status` and `doctor` say it.

use panjika_router::{Database, Shards, Trouble};

use crate::cli::Installation;

/// What is wrong, and its cure.
pub(crate) fn explain(
    installation: &Installation,
    shards: &Shards,
    (database, trouble): &(Database, Trouble),
) -> (String, String) {
    let server = shards.server_of(*database);
    let move_here = installation.command(&format!("shard move {database} --to {server}"));
    match trouble {
        Trouble::Lost(lost) => (lost.fact(), lost.cure()),
        Trouble::NotCreated => (
            format!("{database} has not been created"),
            format!(
                "Unless there is a backup to restore, run: {}",
                installation.command("migrate --create")
            ),
        ),
        Trouble::Paused if *database == Database::National => (
            "national is read-only, or refuses connections".into(),
            "Undo that with ALTER DATABASE".into(),
        ),
        Trouble::Paused => (
            format!("{database} takes no writes, as during a move"),
            format!("If no move is running, run: {move_here}"),
        ),
        Trouble::Moving => (
            format!("the move of {database} is not finished"),
            format!("If it is not running, run: {move_here}"),
        ),
    }
}

/// The same for states whose restore has not ended.
pub(crate) fn unfinished_restore(
    installation: &Installation,
    states: &[String],
) -> Option<(String, String)> {
    let found = format!(
        "the restore of {} is not finished, so later erasures and moves have not been repeated",
        states.join(", ")
    );
    let command = installation.command("restore --finish");
    let cure = format!("If it is not running, run: {command}");
    (!states.is_empty()).then_some((found, cure))
}
