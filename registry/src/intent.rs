//! Work of several commits: a merge, its undo, a school's new code, and the split of a district.
//!
//! The intent is recorded in `national` before the first commit, and deleted with the last. The
//! request carries it out, on a task of its own and under a lease. If that fails or the process dies,
//! the job runner takes over, so every step must bear repeating. An intent holds its subjects: no
//! other may begin on the same children or schools, and nor may an erasure.

use std::time::Duration;

use futures_util::future::{BoxFuture, join_all};
use panjika_model::{Caller, DistrictCode, SchoolCode, message};
use panjika_router::{Database, Transaction};
use serde::{Deserialize, Serialize};
use tokio::time::{Instant, sleep, sleep_until};
use tokio_postgres::Row;
use tokio_postgres::types::Json;

use crate::{Decision, DistrictSplit, Error, Intents, Registry};

const LEASE: Duration = Duration::from_secs(10);
const RENEW_EVERY: Duration = Duration::from_secs(2);
/// How long a request waits for another's work on its subjects.
const WAIT: Duration = Duration::from_secs(3);
const POLL: Duration = Duration::from_millis(50);

/// It is stored, so a later release must still read each form.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Work {
    Decide {
        pair: i64,
        decision: Decision,
    },
    Recode {
        from: SchoolCode,
        to: SchoolCode,
        district: Option<DistrictCode>,
    },
    SplitDistrict(DistrictSplit),
}

pub(crate) struct Intent {
    id: i64,
    attempt: i32,
    pub(crate) work: Work,
    pub(crate) caller: Caller,
}

/// How work that has deleted its intent ended: done, or refused with nothing changed.
pub(crate) type Ended<T> = Result<T, Error>;

/// Tells the refusal of a first commit from a fault of the store, after which it may have been made.
pub(crate) fn ended<T>(outcome: Result<T, Error>) -> Result<Ended<T>, Error> {
    match outcome {
        Err(fault @ Error::Store(_)) => Err(fault),
        ended => Ok(ended),
    }
}

pub(crate) fn unfinished() -> Error {
    Error::Unfinished(message!(
        work_unfinished,
        "This has been recorded, and will finish by itself. Look again in a minute."
    ))
}

/// Whether no intent holds any of the subjects. It stays so until the transaction ends.
pub(crate) async fn are_free(
    transaction: &Transaction<'_>,
    subjects: &[String],
) -> Result<bool, Error> {
    lock(transaction).await?;
    let held = "SELECT FROM intents WHERE subjects && $1 LIMIT 1";
    Ok(transaction.query_opt(held, &[&subjects]).await?.is_none())
}

/// Keeps other intents, and approvals of erasures, from beginning until the transaction ends.
pub(crate) async fn lock(transaction: &Transaction<'_>) -> Result<(), Error> {
    let lock = "SELECT pg_advisory_xact_lock(hashtext('panjika intents'))";
    Ok(transaction.batch_execute(lock).await?)
}

/// Repeats an attempt, which gives `None` while its subjects are held.
pub(crate) async fn when_free<T, F>(attempt: impl Fn() -> F) -> Result<T, Error>
where
    F: Future<Output = Result<Option<T>, Error>>,
{
    let deadline = Instant::now() + WAIT;
    while Instant::now() < deadline {
        if let Some(begun) = attempt().await? {
            return Ok(begun);
        }
        sleep(POLL).await;
    }
    Err(Error::Busy(message!(
        other_work_under_way,
        "Another change to the same child or school is being finished. Try again in a minute."
    )))
}

impl Intent {
    fn from_row(row: &Row) -> Result<Self, Error> {
        Ok(Self {
            id: row.try_get("id")?,
            attempt: row.try_get("attempt")?,
            work: row.try_get::<_, Json<_>>("work")?.0,
            caller: row.try_get::<_, Json<_>>("caller")?.0,
        })
    }

    /// `None` if another intent holds one of the subjects. The caller has the lease.
    pub(crate) async fn record(
        transaction: &Transaction<'_>,
        caller: &Caller,
        work: Work,
        subjects: &[String],
    ) -> Result<Option<Self>, Error> {
        if !are_free(transaction, subjects).await? {
            return Ok(None);
        }
        let record = "INSERT INTO intents (work, caller, subjects, lease_until)
                      VALUES ($1, $2, $3, clock_timestamp() + make_interval(secs => $4))
                      RETURNING id, attempt, work, caller";
        let row = transaction
            .query_one(
                record,
                &[&Json(work), &Json(caller), &subjects, &LEASE.as_secs_f64()],
            )
            .await?;
        Self::from_row(&row).map(Some)
    }

    /// Deletes the intent. It fails if another process has taken the work over.
    pub(crate) async fn end(&self, transaction: &Transaction<'_>) -> Result<(), Error> {
        let end = "DELETE FROM intents WHERE id = $1 AND attempt = $2";
        match transaction.execute(end, &[&self.id, &self.attempt]).await? {
            0 => Err(unfinished()),
            _ => Ok(()),
        }
    }
}

impl Intents<'_> {
    /// Runs `work` on a task of its own, which goes on if the caller hangs up.
    pub(crate) async fn detached<T: Send + 'static>(
        self,
        caller: &Caller,
        work: impl for<'a> FnOnce(&'a Registry, &'a Caller) -> BoxFuture<'a, Result<T, Error>>
        + Send
        + 'static,
    ) -> Result<T, Error> {
        let registry = self.0.clone();
        let caller = caller.clone();
        match tokio::spawn(async move { work(&registry, &caller).await }).await {
            Ok(outcome) => outcome,
            Err(stopped) if stopped.is_panic() => std::panic::resume_unwind(stopped.into_panic()),
            Err(_) => Err(unfinished()),
        }
    }

    /// Does the work for the request that recorded it. If that fails, the caller is told that it will finish.
    pub(crate) async fn carry_out<T>(
        self,
        intent: &Intent,
        work: BoxFuture<'_, Result<Ended<T>, Error>>,
    ) -> Result<T, Error> {
        self.under_lease(intent, work)
            .await
            .unwrap_or_else(|error| {
                tracing::warn!(intent = intent.id, %error, "recorded work must wait");
                Err(unfinished())
            })
    }

    /// The work is dropped if the lease runs out. If it fails, the lease is given up.
    async fn under_lease<T>(
        self,
        intent: &Intent,
        work: BoxFuture<'_, Result<T, Error>>,
    ) -> Result<T, Error> {
        let outcome = tokio::select! {
            outcome = work => outcome,
            () = self.keep_lease(intent) => return Err(unfinished()),
        };
        if outcome.is_err() {
            // If this fails too, the lease runs out.
            let _ = self.set_lease(intent, Duration::ZERO).await;
        }
        outcome
    }

    /// Returns once the lease has run out.
    async fn keep_lease(self, intent: &Intent) {
        let mut ends = Instant::now() + LEASE;
        loop {
            let renew = async {
                loop {
                    sleep(RENEW_EVERY).await;
                    let asked = Instant::now();
                    if matches!(self.set_lease(intent, LEASE).await, Ok(true)) {
                        break asked + LEASE;
                    }
                }
            };
            tokio::select! {
                renewed = renew => ends = renewed,
                () = sleep_until(ends) => return,
            }
        }
    }

    async fn set_lease(self, intent: &Intent, time: Duration) -> Result<bool, Error> {
        let set = "UPDATE intents SET lease_until = now() + make_interval(secs => $3) WHERE id = $1 AND attempt = $2";
        let national = self.shards.interactive(Database::National).await?;
        let held = national
            .execute(set, &[&intent.id, &intent.attempt, &time.as_secs_f64()])
            .await?;
        Ok(held > 0)
    }

    /// Takes over some of the work that nobody is doing, longest waiting first. Returns the first failure.
    pub async fn resume(self) -> Result<(), Error> {
        let claim = "UPDATE intents SET attempt = attempt + 1, lease_until = now() + make_interval(secs => $1)
                     WHERE id IN (SELECT id FROM intents WHERE lease_until < now() ORDER BY lease_until LIMIT 4 FOR UPDATE SKIP LOCKED)
                     RETURNING id, attempt, work, caller";
        let national = self.shards.interactive(Database::National).await?;
        let rows = national.query(claim, &[&LEASE.as_secs_f64()]).await?;
        drop(national);
        let resume = |row| async move {
            let intent = &Intent::from_row(row)?;
            let refusal = match intent.work {
                Work::Decide { pair, decision } => {
                    let work = self.duplicates().finish(intent, pair, decision);
                    self.under_lease(intent, Box::pin(work)).await?.err()
                }
                Work::SplitDistrict(ref split) => {
                    let work = self.areas().finish_split(intent, split);
                    self.under_lease(intent, Box::pin(work)).await?.err()
                }
                Work::Recode { from, to, district } => {
                    let work = self.schools().finish_recode(intent, from, (to, district));
                    self.under_lease(intent, Box::pin(work)).await?.err()
                }
            };
            if let Some(error) = refusal {
                tracing::warn!(intent = intent.id, %error, "recorded work was refused");
            }
            Ok(())
        };
        let resumed = Vec::from_iter(rows.iter().map(resume));
        join_all(resumed).await.into_iter().collect()
    }

    /// The subjects of each intent that began more than `age` ago.
    pub async fn older_than(self, age: Duration) -> Result<Vec<Vec<String>>, Error> {
        let old = "SELECT subjects FROM intents WHERE created_at < now() - make_interval(secs => $1) ORDER BY id";
        let national = self.shards.background(Database::National).await?;
        let rows = national.query(old, &[&age.as_secs_f64()]).await?;
        rows.iter()
            .map(|row| Ok(row.try_get("subjects")?))
            .collect()
    }
}
