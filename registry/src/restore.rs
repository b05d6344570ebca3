//! What lets a shard go back to a backup while the others stay where they are: no PEN is issued
//! again, a child who has moved since is in one place, and an erased child stays erased.

use std::time::Duration;

use chrono::{DateTime, Utc};
use panjika_model::{Pen, State};
use panjika_pen::Reservation;
use panjika_router::{Client, Columns, Database};
use uuid::Uuid;

use crate::chunk::begin;
use crate::student::remove;
use crate::transfer::point;
use crate::{Error, Registry};

const LONG: Duration = Duration::from_secs(3600);

impl Registry {
    /// Reserves PENs, and notes any new blocks in the national database. That is done in the
    /// background, so that a state does not need it in order to enrol a child.
    pub(crate) async fn reserve(
        &self,
        shard: &Client,
        state: State,
        count: usize,
    ) -> Result<Reservation<'_>, Error> {
        let reservation = self.issuer.reserve(shard, state, count).await?;
        let (year, blocks) = reservation.new_blocks();
        if !blocks.is_empty() {
            let (shards, blocks) = (self.shards.clone(), blocks.to_vec());
            tokio::spawn(async move {
                let add = "INSERT INTO pen_claims SELECT $1, $2, unnest($3::integer[]) ON CONFLICT DO NOTHING";
                loop {
                    if let Ok(national) = shards.patient(Database::National).await
                        && let Ok(_) = national
                            .execute(add, &[&state.as_str(), &year, &blocks])
                            .await
                    {
                        break;
                    }
                    tokio::time::sleep(Duration::from_secs(2)).await;
                }
            });
        }
        Ok(reservation)
    }

    /// Gives a restored copy, which is not yet in use, the blocks of PENs claimed since its backup.
    pub async fn prepare_restored(
        &self,
        copy: &tokio_postgres::Client,
        state: State,
        taken_at: DateTime<Utc>,
    ) -> Result<(), Error> {
        let claims = "SELECT year, array_agg(block) FROM pen_claims WHERE state = $1 GROUP BY year";
        let national = self.shards.patient(Database::National).await?;
        for row in national.query(claims, &[&state.as_str()]).await? {
            let (year, blocks): (i16, Vec<i32>) = (row.try_get(0)?, row.try_get(1)?);
            let add =
                "INSERT INTO pen_blocks SELECT $1, unnest($2::integer[]) ON CONFLICT DO NOTHING";
            copy.execute(add, &[&year, &blocks]).await?;
        }
        copy.execute("UPDATE shard SET restored_to = $1", &[&taken_at])
            .await?;
        Ok(())
    }

    /// The states that have been restored and not yet mended, each with its backup's time.
    pub async fn restored(&self) -> Result<Vec<(State, DateTime<Utc>)>, Error> {
        let mut restored = Vec::new();
        for state in State::all() {
            let shard = self.shards.patient(state).await?;
            let row = shard
                .query_one("SELECT restored_to FROM shard", &[])
                .await?;
            restored.extend(row.try_get::<_, Option<_>>(0)?.map(|time| (state, time)));
        }
        Ok(restored)
    }

    /// Does again what the other databases show has happened to the restored states' children.
    /// Removals write no event, so the caller then rebuilds what is derived from these states.
    pub async fn mend_restored(&self, restored: &[(State, DateTime<Utc>)]) -> Result<(), Error> {
        let Some(since) = restored.iter().map(|(_, time)| *time).min() else {
            return Ok(());
        };
        let states: Vec<State> = restored.iter().map(|(state, _)| *state).collect();
        for other in State::all() {
            self.repeat_departures(&states, other).await?;
        }
        for other in State::all() {
            self.repeat_arrivals(&states, other).await?;
            self.resume_moves(other).await?;
        }
        self.repeat_erasures(since).await
    }

    pub async fn mark_mended(&self, state: State) -> Result<(), Error> {
        let shard = self.shards.patient(state).await?;
        shard
            .execute("UPDATE shard SET restored_to = NULL", &[])
            .await?;
        Ok(())
    }

    /// A record on `other` whose history shows it leaving a restored state is dropped there.
    async fn repeat_departures(&self, restored: &[State], other: State) -> Result<(), Error> {
        let left = "SELECT pen, earlier.school_udise_code, earlier.data_version, students.data_version
                    FROM student_versions AS earlier JOIN students USING (pen)
                    WHERE earlier.status = 'moving' AND left(earlier.school_udise_code, 2) = ANY($1)";
        let shard = self.shards.patient(other).await?;
        shard.allow(LONG);
        let left = shard.query(left, &[&prefixes(restored, other)]).await?;
        drop(shard);
        for row in left {
            let (pen, school): (Pen, panjika_model::SchoolCode) = (row.parsed(0)?, row.parsed(1)?);
            let (left_at, present): (i32, i32) = (row.try_get(2)?, row.try_get(3)?);
            point(
                &*self.shards.patient(pen.state()).await?,
                pen,
                other,
                present,
            )
            .await?;
            let mut shard = self.shards.patient(school.state()).await?;
            let transaction = begin(&mut shard).await?;
            // One that is on its way out is dropped by its own move.
            let stale = "WITH stale AS (
                             SELECT * FROM students WHERE pen = $1 AND data_version < $2 AND status <> 'moving' FOR UPDATE
                         ), departed AS (
                             INSERT INTO departures SELECT * FROM stale ON CONFLICT DO NOTHING
                         )
                         SELECT FROM stale";
            if transaction
                .execute(stale, &[&pen.as_str(), &left_at])
                .await?
                > 0
            {
                remove(&transaction, pen).await?;
            }
            transaction.commit().await?;
        }
        Ok(())
    }

    /// A child who left `other` for a restored state, and is now nowhere, sets out again from the
    /// copy that the old school kept.
    async fn repeat_arrivals(&self, restored: &[State], other: State) -> Result<(), Error> {
        let sent = "SELECT DISTINCT ON (pen) pen, id FROM transfers
                    WHERE status = 'completed' AND left(to_school, 2) = ANY($1) ORDER BY pen, data_version DESC";
        let shard = self.shards.patient(other).await?;
        shard.allow(LONG);
        let sent = shard.query(sent, &[&prefixes(restored, other)]).await?;
        drop(shard);
        for row in sent {
            let (pen, transfer): (Pen, Uuid) = (row.parsed(0)?, row.try_get(1)?);
            if self.exists(pen).await? {
                continue;
            }
            let mut shard = self.shards.patient(other).await?;
            let transaction = begin(&mut shard).await?;
            let revive = "INSERT INTO students
                          SELECT departures.* FROM transfers JOIN departures USING (pen)
                          WHERE id = $1 AND school_udise_code = from_school
                          ON CONFLICT DO NOTHING";
            let intend = "WITH intent AS (UPDATE transfers SET status = 'moving' WHERE id = $1 RETURNING pen, data_version)
                          UPDATE students SET status = 'moving', data_version = intent.data_version
                          FROM intent WHERE students.pen = intent.pen";
            if transaction.execute(revive, &[&transfer]).await? > 0 {
                transaction.execute(intend, &[&transfer]).await?;
            }
            transaction.commit().await?;
        }
        Ok(())
    }
}

/// What the school codes of the restored states, `other` apart, begin with.
fn prefixes(restored: &[State], other: State) -> Vec<String> {
    let states = restored.iter().filter(|state| **state != other);
    states.flat_map(|state| state.prefixes()).collect()
}
