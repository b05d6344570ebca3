use std::sync::atomic::{AtomicUsize, Ordering};

use panjika_access::Entry;
use panjika_model::{Caller, State};
use panjika_registry::{Begin, Error, commit, rollback};

use crate::setup;

#[derive(Clone, Copy, Debug)]
enum End {
    Commit,
    Rollback,
    Refuse,
}

#[tokio::test]
async fn a_write_commits_with_its_audit_entry_or_not_at_all() {
    let (registry, db) = setup::registry(&[]).await;
    let state: State = "UP".parse().unwrap();
    // The work loses a race, on a unique key, in its first `races` attempts.
    for (block, end, races, expected_attempts, is_stored) in [
        (1, End::Commit, 0, 1, true),
        (2, End::Rollback, 0, 1, false),
        (3, End::Refuse, 0, 1, false),
        (4, End::Commit, 2, 3, true),
        (5, End::Commit, usize::MAX, 9, false),
    ] {
        let attempts = &AtomicUsize::new(0);
        let outcome = registry
            .write(Begin::interactive(state), |transaction| {
                Box::pin(async move {
                    let insert = "INSERT INTO pen_blocks VALUES (1999, $1)";
                    transaction.execute(insert, &[&block]).await?;
                    if attempts.fetch_add(1, Ordering::Relaxed) < races {
                        transaction.execute(insert, &[&block]).await?;
                    }
                    match end {
                        End::Commit => {
                            commit(Entry::new(&Caller::system(), "test").about(block), ())
                        }
                        End::Rollback => rollback(()),
                        End::Refuse => Err(Error::NotFound("thing")),
                    }
                })
            })
            .await;
        let count =
            "SELECT (SELECT count(*) FROM pen_blocks WHERE year = 1999 AND block = $1) AS written,
            (SELECT count(*) FROM audit WHERE action = 'test' AND subject = $1::text) AS audited";
        let row = db
            .connect(state)
            .await
            .query_one(count, &[&block])
            .await
            .unwrap();
        let found: [i64; 2] = [row.get("written"), row.get("audited")];
        assert_eq!(
            found,
            [i64::from(is_stored); 2],
            "{end:?} after {races} races"
        );
        assert_eq!(attempts.load(Ordering::Relaxed), expected_attempts);
        assert_eq!(outcome.is_ok(), is_stored || matches!(end, End::Rollback));
    }
}
