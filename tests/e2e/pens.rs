use std::collections::HashSet;

use futures_util::future::join_all;
use panjika_infra::{Service, sample};
use panjika_model::{Pen, State};
use panjika_pen::Issuer;
use panjika_router::Redis;

use crate::harness::{Profile, Site};

fn issuer(site: &Site) -> Issuer {
    Issuer::new(Redis::node(&site.services.redis_url(), None).unwrap())
}

fn redis<T: redis::FromRedisValue>(site: &Site, command: &[&str]) -> T {
    let mut connection = redis::Client::open(site.services.redis_url()).unwrap();
    redis::cmd(command[0])
        .arg(&command[1..])
        .query(&mut connection)
        .unwrap()
}

#[tokio::test]
async fn concurrent_issuers_repeat_no_pen_while_redis_is_flushed_or_down() {
    let site = Site::prepare("pens", Profile::Small, |_| String::new());
    let state: State = "UP".parse().unwrap();
    // Some 4,000 blocks of 262,144: a forgetful Redis alone would hand out about 30 of them twice.
    let issue = async |flush: bool| {
        let (issuer, shard, mut pens) = (issuer(&site), site.database("UP").await, Vec::new());
        for _ in 0..50 {
            // One in 256 is kept: four from each block, so that a repeated block shows.
            pens.extend(
                issuer
                    .reserve(&shard, state, 10_240)
                    .await
                    .unwrap()
                    .take(10_240)
                    .step_by(256),
            );
            if flush {
                redis::<()>(&site, &["FLUSHALL"]);
            }
        }
        pens
    };
    let mut pens: Vec<Pen> = join_all([true; 4].map(issue)).await.concat();
    site.services.kill(Service::Redis).unwrap();
    pens.extend(join_all([false; 4].map(issue)).await.concat());
    assert_eq!(
        (pens.len(), pens.iter().collect::<HashSet<_>>().len()),
        (16_000, 16_000)
    );

    site.services.restart(Service::Redis).unwrap();
    let (issuer, shard) = (issuer(&site), site.database("UP").await);
    let claimed = shard
        .query("SELECT FROM pen_blocks", &[])
        .await
        .unwrap()
        .len();
    // Each of the eight issuers may end with one bulk claim in stock.
    assert!((4000..4000 + 8 * 16).contains(&claimed), "{claimed}");
    assert_eq!(issuer.restore(&shard, state).await.unwrap(), Some(claimed));
    assert_eq!(issuer.restore(&shard, state).await.unwrap(), Some(0));
}

#[tokio::test]
async fn ten_million_pens_cost_redis_under_a_byte_each() {
    let site = Site::prepare("pen-memory", Profile::Small, |_| String::new());
    let (issuer, schools) = (issuer(&site), sample::schools(1000));
    let mut issued = 0;
    for state in State::all() {
        let wanted = schools
            .iter()
            .filter(|school| school.state() == state)
            .count()
            * 10_000;
        issued += issuer
            .reserve(&site.database(state.as_str()).await, state, wanted)
            .await
            .unwrap()
            .count();
    }
    let keys: Vec<String> = redis(&site, &["KEYS", "*"]);
    let bytes: usize = keys
        .iter()
        .map(|key| redis::<usize>(&site, &["MEMORY", "USAGE", key]))
        .sum();
    println!("{bytes} bytes for {issued} PENs");
    assert!(
        keys.len() == 36 && issued >= 10_000_000 && bytes < 10_000_000,
        "{bytes} bytes for {issued} PENs"
    );
}
