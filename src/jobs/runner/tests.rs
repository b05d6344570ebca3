use std::future::pending;
use std::sync::{Mutex, Once};

use anyhow::bail;
use tokio::task::JoinHandle;
use tokio::time::timeout;
use tracing_subscriber::util::SubscriberInitExt;

use super::*;

const SHORT: Duration = Duration::from_millis(10);
const LONG: Duration = Duration::from_secs(24 * 3600);

/// The database and the starting time of every pass.
#[derive(Default)]
struct Passes(Mutex<Vec<(Database, Instant)>>);

impl Passes {
    /// Returns how many passes the database has now had.
    fn note(&self, database: Database) -> usize {
        self.0.lock().unwrap().push((database, Instant::now()));
        self.of(database).len()
    }

    fn of(&self, database: Database) -> Vec<Instant> {
        let passes = self.0.lock().unwrap();
        let own = passes.iter().filter(|(other, _)| *other == database);
        own.map(|(_, at)| *at).collect()
    }
}

struct Running {
    passes: Arc<Passes>,
    stop: CancellationToken,
    runner: JoinHandle<()>,
}

impl Running {
    fn start(period: Duration, work: Work<Passes>) -> Self {
        // A log line that is first reached on a thread with no subscriber can stay off for every
        // thread, which would hide it from the test of logging.
        static SUBSCRIBER: Once = Once::new();
        SUBSCRIBER.call_once(|| {
            tracing::subscriber::set_global_default(tracing_subscriber::registry()).unwrap();
        });
        let job = Job {
            name: "example",
            role: None,
            period,
            work,
        };
        let passes = Arc::<Passes>::default();
        let stop = CancellationToken::new();
        let runner = tokio::spawn(run(
            [job],
            passes.clone(),
            Failures::default(),
            stop.clone(),
        ));
        Self {
            passes,
            stop,
            runner,
        }
    }

    async fn wait_for(&self, database: Database, passes: usize) {
        let reached = async {
            while self.passes.of(database).len() < passes {
                sleep(SHORT).await;
            }
        };
        let reached = timeout(Duration::from_secs(30), reached).await;
        assert!(reached.is_ok(), "{database} had under {passes} passes");
    }
}

fn note(passes: &Passes, database: Database) -> Pass<'_> {
    passes.note(database);
    Box::pin(async { Ok(()) })
}

#[tokio::test]
async fn a_job_goes_on_after_an_error_and_a_panic_and_rests_between_passes() {
    let work = Work::Once(|passes: &Passes| {
        let number = passes.note(Database::National);
        assert_ne!(number, 1, "a panic before the pass is polled");
        Box::pin(async move {
            match number {
                2 => panic!("a panic in the pass"),
                3 => bail!("an error"),
                _ => Ok(()),
            }
        })
    });
    let running = Running::start(SHORT, work);
    running.wait_for(Database::National, 5).await;
    let times = running.passes.of(Database::National);
    assert!(times.windows(2).all(|pair| pair[1] - pair[0] >= SHORT));
}

#[tokio::test]
async fn a_database_that_hangs_delays_no_other_and_does_not_prevent_stopping() {
    let work = Work::EachDatabase(|passes: &Passes, database| match database {
        Database::National => note(passes, database).then(|_| pending()).boxed(),
        Database::Shard(_) => note(passes, database),
    });
    let running = Running::start(SHORT, work);
    for state in State::all() {
        running.wait_for(state.into(), 3).await;
    }
    assert_eq!(running.passes.of(Database::National).len(), 1);

    running.stop.cancel();
    let stopped = timeout(Duration::from_secs(30), running.runner).await;
    stopped.unwrap().unwrap();
    assert_eq!(Arc::strong_count(&running.passes), 1, "a task lives on");
}

#[tokio::test]
async fn states_are_staggered_over_the_period() {
    let started = Instant::now();
    let work = Work::EachState(|passes, state| note(passes, state.into()));
    let running = Running::start(SHORT * 37, work);
    for (number, database) in (1..).zip(Database::all()) {
        if database != Database::National {
            running.wait_for(database, 1).await;
            assert!(running.passes.of(database)[0] >= started + SHORT * number);
        }
    }
    assert_eq!(running.passes.of(Database::National), []);
}

#[tokio::test]
async fn only_some_kinds_of_work_run_at_start() {
    let once = Running::start(LONG, Work::Once(|passes| note(passes, Database::National)));
    let at_start = Running::start(LONG, Work::EachDatabaseAndAtStart(note));
    let staggered = Running::start(LONG, Work::EachDatabase(note));
    once.wait_for(Database::National, 1).await;
    for database in Database::all() {
        at_start.wait_for(database, 1).await;
    }
    let counts = [once, at_start, staggered].map(|job| job.passes.0.lock().unwrap().len());
    assert_eq!(counts, [1, 37, 0]);
}

#[test]
fn an_outage_is_logged_when_it_starts_now_and_then_and_when_it_ends() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let plain = tracing_subscriber::fmt().without_time().with_target(false);
    let plain = plain.with_ansi(false).with_writer(file.reopen().unwrap());
    let _logging = plain.finish().set_default();

    let mut log = FailureLog::new("moves", Some(Database::Shard("KL".parse().unwrap())));
    let start = Instant::now();
    for (second, error) in [
        (0, None),
        (1, Some("down")),
        (2, Some("down")),
        (600, Some("down")),
        (601, Some("full")),
        (602, None),
        (603, None),
        (604, Some("down")),
    ] {
        let outcome = error.map_or(Ok(()), |error| Err(anyhow!(error)));
        log.record(outcome, start + Duration::from_secs(second));
    }
    let written = std::fs::read_to_string(&file).unwrap();
    assert_eq!(
        Vec::from_iter(written.lines().map(str::trim)),
        [
            r#"WARN a job is failing job="moves" database="KL" failures=1 error=down"#,
            r#"WARN a job is failing job="moves" database="KL" failures=4 error=full"#,
            r#"INFO a job has recovered job="moves" database="KL" failures=4"#,
            r#"WARN a job is failing job="moves" database="KL" failures=1 error=down"#,
        ]
    );
}
