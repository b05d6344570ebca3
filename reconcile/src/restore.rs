//! What lets a shard go back to a backup while the others stay where they are: no PEN is issued
//! again, a child who has moved since is in one place, and an erased child stays erased.

use std::time::Duration;

use chrono::{DateTime, Utc};
use panjika_access::Entry;
use panjika_model::{Caller, Pen, SchoolCode, State};
use panjika_registry::{Begin, Error, commit, delete_with_history, rollback, set_pen_pointer};
use panjika_router::{Columns, Database};
use uuid::Uuid;

use crate::Restores;

const LONG: Duration = Duration::from_secs(3600);

impl Restores<'_> {
    /// Gives a restored copy, which is not yet in use, the blocks of PENs claimed since its backup.
    pub async fn prepare(
        self,
        copy: &tokio_postgres::Client,
        state: State,
        taken_at: DateTime<Utc>,
    ) -> Result<(), Error> {
        let claims = "SELECT year, array_agg(block) AS blocks FROM pen_claims WHERE state = $1 GROUP BY year";
        let national = self.shards.background(Database::National).await?;
        for row in national.query(claims, &[&state.as_str()]).await? {
            let (year, blocks): (i16, Vec<i32>) = (row.try_get("year")?, row.try_get("blocks")?);
            let add =
                "INSERT INTO pen_blocks SELECT $1, unnest($2::integer[]) ON CONFLICT DO NOTHING";
            copy.execute(add, &[&year, &blocks]).await?;
        }
        copy.execute("UPDATE shard SET restored_to = $1", &[&taken_at])
            .await?;
        Ok(())
    }

    /// The states that have been restored and not yet mended, each with its backup's time.
    pub async fn unmended(self) -> Result<Vec<(State, DateTime<Utc>)>, Error> {
        let mut restored = Vec::new();
        for state in State::all() {
            let shard = self.shards.background(state).await?;
            let row = shard
                .query_one("SELECT restored_to FROM shard", &[])
                .await?;
            restored.extend(
                row.try_get::<_, Option<_>>("restored_to")?
                    .map(|time| (state, time)),
            );
        }
        Ok(restored)
    }

    /// Does again what the other databases show has happened to the restored states' children.
    /// Removals write no event, so the caller then rebuilds what is derived from these states.
    pub async fn mend(self, restored: &[(State, DateTime<Utc>)]) -> Result<(), Error> {
        let Some(since) = restored.iter().map(|(_, time)| *time).min() else {
            return Ok(());
        };
        let states: Vec<State> = restored.iter().map(|(state, _)| *state).collect();
        for other in State::all() {
            self.repeat_departures(&states, other).await?;
        }
        for other in State::all() {
            self.repeat_arrivals(&states, other).await?;
            // A move that must wait does not hold up the restore: the job runner finishes it.
            if let Err(error) = self.transfers().resume_moves(other).await {
                tracing::warn!(state = %other, %error, "a move must wait");
            }
        }
        self.privacy().repeat_erasures(since).await?;
        self.transfers().copy_again(&states).await
    }

    pub async fn mark_mended(self, state: State) -> Result<(), Error> {
        let shard = self.shards.background(state).await?;
        shard
            .execute("UPDATE shard SET restored_to = NULL", &[])
            .await?;
        Ok(())
    }

    /// A record on `other` whose history shows it leaving a restored state is dropped there.
    async fn repeat_departures(self, restored: &[State], other: State) -> Result<(), Error> {
        let left = "SELECT pen, earlier.school_udise_code, earlier.data_version AS left_at, students.data_version
                    FROM student_versions AS earlier JOIN students USING (pen)
                    WHERE earlier.status = 'moving' AND left(earlier.school_udise_code, 2) = ANY($1)";
        let shard = self.shards.background(other).await?;
        shard.set_timeout(LONG);
        let left = shard.query(left, &[&prefixes(restored, other)]).await?;
        drop(shard);
        for row in left {
            let pen: Pen = row.parsed("pen")?;
            let school: SchoolCode = row.parsed("school_udise_code")?;
            let left_at: i32 = row.try_get("left_at")?;
            let present: i32 = row.try_get("data_version")?;
            set_pen_pointer(
                &*self.shards.background(pen.state()).await?,
                pen,
                other,
                present,
            )
            .await?;
            // A record that is moving is skipped, since finishing its move deletes it.
            let stale =  "WITH stale AS (
                             SELECT * FROM students WHERE pen = $1 AND data_version < $2 AND status <> 'moving' FOR UPDATE
                         ), departed AS (
                             INSERT INTO departures SELECT * FROM stale ON CONFLICT DO NOTHING
                         )
                         SELECT FROM stale";
            self.write(Begin::background(school.state()), |transaction| {
                Box::pin(async move {
                    if transaction
                        .execute(stale, &[&pen.as_str(), &left_at])
                        .await?
                        == 0
                    {
                        return rollback(());
                    }
                    delete_with_history(&transaction, pen).await?;
                    commit(
                        Entry::new(&Caller::system(), "restore.remove").about(pen),
                        (),
                    )
                })
            })
            .await?;
        }
        Ok(())
    }

    /// A child who left `other` for a restored state, and is now on no shard, is sent again from the copy that the old school kept.
    async fn repeat_arrivals(self, restored: &[State], other: State) -> Result<(), Error> {
        let sent = "SELECT DISTINCT ON (pen) pen, id FROM transfers
                    WHERE status = 'completed' AND left(to_school, 2) = ANY($1) ORDER BY pen, data_version DESC";
        let shard = self.shards.background(other).await?;
        shard.set_timeout(LONG);
        let sent = shard.query(sent, &[&prefixes(restored, other)]).await?;
        drop(shard);
        for row in sent {
            let (pen, transfer): (Pen, Uuid) = (row.parsed("pen")?, row.try_get("id")?);
            if self.students().exists(pen).await? {
                continue;
            }
            let revive = "INSERT INTO students
                          SELECT departures.* FROM transfers JOIN departures USING (pen)
                          WHERE id = $1 AND school_udise_code = from_school
                          ON CONFLICT DO NOTHING RETURNING school_udise_code";
            let intend = "WITH intent AS (UPDATE transfers SET status = 'moving' WHERE id = $1 RETURNING pen, data_version)
                          UPDATE students SET status = 'moving', data_version = intent.data_version
                          FROM intent WHERE students.pen = intent.pen";
            self.write(Begin::background(other), |transaction| {
                Box::pin(async move {
                    let Some(revived) = transaction.query_opt(revive, &[&transfer]).await? else {
                        return rollback(());
                    };
                    let school: &str = revived.try_get("school_udise_code")?;
                    panjika_registry::forget_sole_writers(&transaction, &[school]).await?;
                    transaction.execute(intend, &[&transfer]).await?;
                    commit(
                        Entry::new(&Caller::system(), "restore.resend").about(pen),
                        (),
                    )
                })
            })
            .await?;
        }
        Ok(())
    }
}

/// What the school codes of the restored states, `other` apart, begin with.
fn prefixes(restored: &[State], other: State) -> Vec<String> {
    let states = restored.iter().filter(|state| **state != other);
    states.flat_map(|state| state.prefixes()).collect()
}
