//! `panjika status`: health and lag, asked of the services directly.

use std::collections::BTreeMap;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::Result;
use futures_util::future::join_all;
use panjika_api::Health;
use panjika_model::State;
use panjika_reconcile::Restores;
use panjika_router::{Database, Schema, Survey};
use serde_json::json;
use tokio::time::timeout;

use crate::cli::Installation;
use crate::system::System;
use crate::{exit_code, old_databases, say, troubles};

const INSPECTION_TIMEOUT: Duration = Duration::from_secs(3);

pub(crate) async fn run(installation: &Installation, as_json: bool) -> Result<ExitCode> {
    let system = System::new(installation.config()?)?;
    let shards = &system.app.shards;
    // First, since it finds the shards that have moved.
    let survey = shards.survey().await;
    let mut health = Health::check(&system.app).await;
    let mut kafka_problem = None;
    if let Some(kafka) = &system.config.kafka {
        kafka_problem = kafka.check().await.err();
        health.up.insert("kafka", kafka_problem.is_none());
    }
    let alarms = alarms(installation, &system, &survey, &health).await;
    let is_healthy = health.is_healthy() && alarms.is_empty();
    if as_json {
        let config = &system.config;
        let mut map = system.config.shard_map()?;
        for (database, server) in &mut map.placement {
            *server = system.app.shards.server_of(*database).into();
        }
        let mut report = json!(health);
        let addresses = json!({
            "healthy": is_healthy,
            "alarms": alarms,
            "old_databases": survey.old,
            "caught_up": health.is_caught_up(),
            "url": config.url(),
            "national": map.url(Database::National),
            "shards": State::all().map(|state| (state, map.url(state.into()))).collect::<BTreeMap<_, _>>(),
            "redis": config.redis.url,
            "kafka": config.kafka.as_ref().map(|kafka| &kafka.brokers),
            "kafka_problem": kafka_problem,
            "search": config.search.as_ref().map(|search| &search.url),
        });
        for (name, value) in addresses.as_object().into_iter().flatten() {
            report[name] = value.clone();
        }
        say(format_args!("{report:#}"));
    } else {
        print(&health);
        if let Some(problem) = kafka_problem {
            say(format_args!("Kafka: {problem}"));
        }
        for (_, why) in &survey.silent {
            say(format_args!("Postgres: {why}"));
        }
        if !health.shards_down.is_empty() || health.up.values().any(|up| !up) {
            say("`panjika doctor` says why each is down, and names the cure.");
        }
        for alarm in alarms {
            say(format_args!("ALARM: {alarm}"));
        }
        if !survey.old.is_empty() {
            say(
                "Erasure does not reach these old copies. Drop them with `panjika old-databases drop`:",
            );
        }
        for old in &survey.old {
            say(format_args!("  {}", old_databases::describe(old)));
        }
    }
    Ok(exit_code(!is_healthy))
}

/// What is wrong with the databases that being down does not explain, each with its cure.
async fn alarms(
    installation: &Installation,
    system: &System,
    survey: &Survey,
    health: &Health,
) -> Vec<String> {
    let shards = &system.app.shards;
    let explain = |trouble| troubles::explain(installation, shards, trouble);
    let mut alarms = Vec::from_iter(survey.troubles.iter().map(explain));
    let national = (!health.up["national"]).then_some(Database::National);
    let down = health
        .shards_down
        .iter()
        .map(|state| Database::Shard(*state));
    let unexplained = national.into_iter().chain(down).filter(|database| {
        let server = shards.server_of(*database);
        !survey.silent.iter().any(|(name, _)| name == server)
            && !survey.troubles.iter().any(|(one, _)| one == database)
    });
    let inspect = |database| timeout(INSPECTION_TIMEOUT, shards.inspect_schema(database));
    for schema in join_all(unexplained.map(inspect)).await {
        if let Ok(Ok(Schema::Emptied(lost))) = schema {
            alarms.push((lost.fact(), lost.cure()));
        }
    }
    if health.shards_down.is_empty()
        && let Ok(unmended) = Restores(&system.app.registry).unmended().await
    {
        let states = Vec::from_iter(unmended.iter().map(|(state, _)| state.to_string()));
        alarms.extend(troubles::unfinished_restore(installation, &states));
    }
    Vec::from_iter(alarms.iter().map(|(what, cure)| format!("{what}. {cure}")))
}

fn print(health: &Health) {
    for (part, up) in &health.up {
        say(format_args!(
            "{part:<11} {}",
            if *up { "up" } else { "DOWN" }
        ));
    }
    let down: String = health
        .shards_down
        .iter()
        .map(|state| format!(" {state}"))
        .collect();
    let up = State::COUNT - health.shards_down.len();
    say(format_args!(
        "{:<11} {up} up{}{down}",
        "shards",
        if down.is_empty() { "" } else { ", DOWN:" }
    ));
    for (consumer, states) in &health.lag {
        let behind: Vec<_> = states
            .iter()
            .filter_map(|(state, lag)| {
                Some((state, lag.batches.filter(|batches| *batches > 0)?, lag))
            })
            .collect();
        say(format_args!(
            "{consumer:<11} {}",
            if behind.is_empty() {
                "caught up"
            } else {
                "behind"
            }
        ));
        for (state, batches, lag) in behind {
            let unpublished = lag.unpublished.unwrap_or(0);
            let seconds = lag.seconds.unwrap_or(0.0);
            say(format_args!(
                "  {state}: {batches} batches ({unpublished} unpublished), the oldest {seconds:.1} s old"
            ));
        }
    }
    for (consumer, count) in health.set_aside.iter().filter(|(_, count)| **count > 0) {
        say(format_args!(
            "ALARM: the {consumer} has set {count} events aside. See the table set_aside in the national database."
        ));
    }
}
