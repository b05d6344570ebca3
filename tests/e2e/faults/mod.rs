//! The fault run: clients work while each part in turn is killed, paused and cut off, some two
//! at once, and a checker then compares what they were told with what is stored.
//!
//! `PANJIKA_TEST_FAULTS` is the number of faults, and `PANJIKA_TEST_SEED` decides their order and lengths.

mod check;
mod clients;
mod features;
mod rig;

use std::sync::Arc;
use std::time::{Duration, Instant};

use rand::rngs::SmallRng;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};

use crate::agreement::assert_exact;
use crate::fixtures::{JVMS_IN_USE, has_jvm};
use crate::reconcile::{found, reconcile};
use check::{Outage, check};
use clients::Clients;
use rig::{Harm, Part, Rig};

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |text| text.parse().unwrap())
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn nothing_acknowledged_is_lost_or_doubled_whatever_fails() {
    if !has_jvm() {
        return;
    }
    let _alone = JVMS_IN_USE.write().await;
    let kinds = Part::ALL.map(|part| Harm::ALL.map(|harm| (part, harm)));
    let mut kinds = kinds.as_flattened().to_vec();
    let (count, seed) = (
        setting("PANJIKA_TEST_FAULTS", kinds.len() as u64) as usize,
        setting("PANJIKA_TEST_SEED", 1),
    );
    let mut random = SmallRng::seed_from_u64(seed);
    let mut rig = Rig::start().await;
    let clients = Arc::new(Clients::new(&rig).await);
    let working = clients.start(seed);

    let mut outages = Vec::new();
    let mut waiting = Vec::new();
    while waiting.len() < count {
        kinds.shuffle(&mut random);
        waiting.extend(&kinds);
    }
    waiting.truncate(count);
    let mut pairs = 0;
    while let Some(first) = waiting.pop() {
        let mut faults: Vec<(Part, Harm)> = vec![first];
        faults.extend(waiting.pop_if(|(part, _)| *part != first.0 && random.random_ratio(1, 3)));
        pairs += faults.len() - 1;
        // A process cannot start before its services.
        faults.sort_by_key(|(part, _)| matches!(part, Part::Process(_)));
        // One in eight outlasts the leases, so that another process takes the work over.
        let lasts = Duration::from_millis(if random.random_ratio(1, 8) {
            12_000
        } else {
            random.random_range(300..4000)
        });
        eprintln!("fault {}: {faults:?} for {lasts:?}", outages.len() + 1);
        let from = Instant::now();
        for &(part, harm) in &faults {
            rig.harm(part, harm);
        }
        tokio::time::sleep(lasts).await;
        for &(part, harm) in &faults {
            rig.heal(part, harm);
        }
        clients.all_served().await;
        let until = Instant::now();
        outages.extend(faults.iter().map(|&(part, _)| Outage { part, from, until }));
        tokio::time::sleep(Duration::from_millis(500)).await;
    }
    let ledger = clients.stop(working).await;
    eprintln!(
        "{count} faults, of which {pairs} came with another; seed {seed}: {}",
        ledger.summary(&outages)
    );

    let site = &rig.site;
    assert_eq!(ledger.unserved(&outages), [""; 0]);
    assert_eq!(check(site, &ledger).await, [""; 0]);
    assert_exact(site).await;
    // Redis was wiped, and its claims are all that there may be to repair.
    let (exit, report) = reconcile(site, &["--repair"]);
    let mut differences = found(&report, "findings");
    differences.retain(|difference| !difference.starts_with("missing_claims "));
    assert_eq!((exit, differences), (0, Vec::new()));
    site.run_ok(&["audit", "verify"]);
    check::notices_what_is_planted(site, &ledger).await;
}
