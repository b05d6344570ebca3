//! Many slow searches at once.

use std::cell::Cell;
use std::time::Duration;

use futures_util::future::join_all;
use panjika_model::Role;
use tokio::time::sleep;

use super::{SITE, while_others_look_up};
use crate::fixtures::{child, enrol};

/// Makes each search on a shard take as long as a common name's does in a large state.
const SLOW_DOWN: &str = "
    CREATE FUNCTION pause() RETURNS boolean LANGUAGE sql AS $$
        SELECT CASE WHEN current_setting('test.paused', true) = 'yes' THEN true
               ELSE set_config('test.paused', 'yes', true) || pg_sleep(0.3) IS NOT NULL END $$;
    CREATE FUNCTION slowly_contains(text[], text[]) RETURNS boolean LANGUAGE sql
        AS 'SELECT pause() AND arraycontains($1, $2)';
    CREATE FUNCTION slowly_overlaps(text[], text[]) RETURNS boolean LANGUAGE sql
        AS 'SELECT pause() AND arrayoverlap($1, $2)';
    CREATE OPERATOR @> (LEFTARG = text[], RIGHTARG = text[], FUNCTION = slowly_contains);
    CREATE OPERATOR && (LEFTARG = text[], RIGHTARG = text[], FUNCTION = slowly_overlaps)";

#[tokio::test]
async fn thirty_searches_wait_their_turn_and_another_callers_goes_ahead_of_them() {
    let [school] = SITE.fresh_schools("BR").await;
    let shard = SITE.database("BR").await;
    shard.batch_execute(SLOW_DOWN).await.unwrap();
    let district = SITE.client(&format!("district:{}", school.default_district()));
    let clerk = SITE.client_as(Role::DataEntry, &format!("school:{school}"));
    let pen = enrol(&clerk, child(school, "Ravi Kumar")).await;

    let answered = Cell::new(0);
    let search = async || {
        assert_eq!(district.search("Kumar", "").await["items"][0]["pen"], pen);
        answered.set(answered.get() + 1);
    };
    let others = async {
        while answered.get() == 0 {
            sleep(Duration::from_millis(20)).await;
        }
        assert_eq!(district.search(&pen, "").await["items"][0]["pen"], pen);
        assert_eq!(clerk.search("Kumar", "").await["items"][0]["pen"], pen);
        assert!(answered.get() < 25, "they waited for {}", answered.get());
    };
    let most_at_once = async {
        let running = "SELECT FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'PgSleep'";
        let mut most = 0;
        while answered.get() < 30 {
            most = most.max(shard.execute(running, &[]).await.unwrap());
            sleep(Duration::from_millis(20)).await;
        }
        most
    };
    let load = async { tokio::join!(most_at_once, join_all((0..30).map(|_| search())), others).0 };
    assert_eq!(while_others_look_up("BR", load).await, 2);
}
