//! Uploads for any year, progression, leaving, transfers, merging and undoing, in any order. After
//! each step every year's rosters must be the model's, and its figures a recount.
//!
//! `PANJIKA_TEST_SEEDS=3,4,5` tries other orders.

use std::collections::BTreeSet;

use panjika_model::Year;
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

use super::world::World;
use crate::agreement::assert_rollups_equal_shards;
use crate::harness::{Profile, Site};

const STEPS: usize = 80;

async fn run(site: &Site, seed: u64) {
    let mut schools = Vec::from(site.fresh_schools::<2>("UP").await);
    schools.extend(site.fresh_schools::<1>("UP").await);
    schools.extend(site.fresh_schools::<1>("KL").await);
    let now = Year::current();
    let mut world = World {
        site,
        client: site.client("national"),
        random: SmallRng::seed_from_u64(seed),
        schools,
        years: [now.previous().previous(), now.previous(), now, now.next()],
        children: Vec::new(),
        first_number: seed as usize * 1000,
        uploads: Vec::new(),
        open: BTreeSet::new(),
        log: Vec::new(),
    };
    for step in 0..STEPS {
        let uploads = world.uploads.len();
        match world.random.random_range(0..20) {
            _ if step < 6 || uploads == 0 => world.upload().await,
            _ if step % 30 == 29 => world.merge().await,
            0..5 => world.upload().await,
            5..7 => upload_and_undo(&mut world).await,
            7..10 => {
                let any = world.random.random_range(..uploads);
                world.undo_upload(any).await;
            }
            10..12 => world.progress().await,
            12..14 => world.undo_progression().await,
            14..16 => world.leave().await,
            _ => world.transfer().await,
        }
        world.assert_rosters_agree().await;
        if step % 10 == 9 {
            world.figures().await;
        }
    }
}

async fn upload_and_undo(world: &mut World<'_>) {
    let before = world.figures().await;
    world.upload().await;
    world.assert_rosters_agree().await;
    world.undo_upload(world.uploads.len() - 1).await;
    world.assert_rosters_agree().await;
    assert_eq!(world.figures().await, before, "{:?}", world.log.last());
}

#[tokio::test]
async fn in_any_order_each_year_counts_each_of_its_children_once() {
    let site = Site::start("model-years", Profile::Small);
    let seeds = std::env::var("PANJIKA_TEST_SEEDS").unwrap_or("1,2".into());
    for seed in seeds.split(',') {
        println!("seed {seed}");
        run(&site, seed.parse().unwrap()).await;
    }
    assert_rollups_equal_shards(&site).await;
    // It fails if any year's rollups differ from the shards.
    site.run_ok(&["reconcile"]);
}
