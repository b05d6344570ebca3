//! How many uploads are unfinished, and for how long.

use panjika_router::{Client, Error};

pub struct Backlog {
    /// Waiting for a worker or for a shard. The age is since it was asked to run.
    pub queued: Unfinished,
    /// With a live worker. The age is as for `queued`.
    pub running: Unfinished,
    /// Shown as running, but its worker has died and no other has taken it over. The age is since
    /// its lease ran out.
    pub abandoned: Unfinished,
}

#[derive(Clone, Copy, Default)]
pub struct Unfinished {
    pub uploads: i64,
    /// 0 if there are none.
    pub oldest_seconds: f64,
}

impl Backlog {
    pub async fn read(national: &Client) -> Result<Self, Error> {
        let rows = national.query(include_str!("backlog.sql"), &[]).await?;
        let at_stage = |stage: &str| {
            let found = rows.iter().find(|row| row.get::<_, &str>("stage") == stage);
            found.map_or_else(Unfinished::default, |row| Unfinished {
                uploads: row.get("uploads"),
                oldest_seconds: row.get("oldest_seconds"),
            })
        };
        Ok(Self {
            queued: at_stage("queued"),
            running: at_stage("running"),
            abandoned: at_stage("abandoned"),
        })
    }
}
