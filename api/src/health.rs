//! `/health`, `/ready` and `/metrics`, and the report behind `panjika status`.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering;

use axum::Json;
use axum::http::StatusCode;
use metrics::gauge;
use panjika_analytics::Aggregator;
use panjika_model::{Scope, State, message};

use panjika_search::Indexer;
use panjika_stream::{Consumer, Lag, lag, set_aside_counts};
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use crate::error::{ApiError, Reply};
use crate::extract::Auth;
use crate::{App, AppState, Routes, work_metrics};

pub(crate) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(health))
        .routes(routes!(ready))
        .routes(routes!(metrics))
}

pub(crate) fn api_routes() -> Routes {
    Routes::new().routes(routes!(status))
}

#[derive(Serialize)]
pub struct Health {
    /// Whether each part besides the shards answered. Redis must also take writes.
    pub up: BTreeMap<&'static str, bool>,
    pub shards_down: Vec<State>,
    /// By consumer and state. Empty when the national database is down.
    pub lag: BTreeMap<&'static str, BTreeMap<State, Lag>>,
    /// Events that can never be applied, by consumer.
    pub set_aside: BTreeMap<&'static str, i64>,
}

fn consumers(app: &App) -> impl Iterator<Item = &'static str> {
    std::iter::once(Aggregator::NAME).chain(app.engine.as_ref().map(|_| Indexer::NAME))
}

async fn answers(app: &App, state: State) -> bool {
    match app.shards.interactive(state).await {
        Ok(shard) => shard.simple_query("").await.is_ok(),
        Err(_) => false,
    }
}

impl Health {
    pub async fn check(app: &App) -> Self {
        Self::check_within(app, Scope::National).await
    }

    /// Asks only the shards of `scope`.
    async fn check_within(app: &App, scope: Scope) -> Self {
        let mut health = Self {
            up: BTreeMap::new(),
            shards_down: Vec::new(),
            lag: BTreeMap::new(),
            set_aside: BTreeMap::new(),
        };

        if let Some(engine) = &app.engine {
            health.up.insert("search", engine.is_ready().await);
        }
        health.up.insert("redis", app.issuer.redis_is_up().await);
        health.shards_down = match scope.state() {
            Some(state) if answers(app, state).await => Vec::new(),
            Some(state) => vec![state],
            None => app.shards.down().await,
        };
        let aside = set_aside_counts(&app.shards).await;
        health.up.insert("national", aside.is_ok());
        for consumer in consumers(app) {
            if let Ok(aside) = &aside
                && let Ok(lag) = lag(&app.shards, consumer, scope.states()).await
            {
                health.lag.insert(consumer, lag);
                health
                    .set_aside
                    .insert(consumer, aside.get(consumer).copied().unwrap_or(0));
            }
        }
        health
    }

    pub fn is_healthy(&self) -> bool {
        self.up.values().all(|up| *up)
            && self.shards_down.is_empty()
            && self.set_aside.values().all(|count| *count == 0)
    }

    /// Whether every consumer has applied every change.
    pub fn is_caught_up(&self) -> bool {
        !self.lag.is_empty()
            && self
                .lag
                .values()
                .flat_map(BTreeMap::values)
                .all(|lag| lag.batches == Some(0))
    }
}

#[derive(Serialize, ToSchema)]
struct Fine {
    status: &'static str,
}

/// Whether the process is alive.
#[utoipa::path(get, path = "/health", tag = "operations", responses((status = 200, body = Fine)))]
async fn health() -> Json<Fine> {
    Json(Fine { status: "ok" })
}

/// Whether requests can be served. No database's outage makes the process unready: a balancer
/// would then take every process away from the states that still work.
#[utoipa::path(get, path = "/ready", tag = "operations", responses((status = 200, body = Fine)))]
async fn ready(app: AppState) -> Reply<Json<Fine>> {
    if !app.ready.load(Ordering::Relaxed) {
        return Err(ApiError::new(
            StatusCode::SERVICE_UNAVAILABLE,
            "not_ready",
            message!(process_not_ready, "The process is starting or stopping."),
        ));
    }
    Ok(Json(Fine { status: "ready" }))
}

#[derive(Serialize, ToSchema)]
struct Status {
    /// Whether each part besides the shards answers.
    up: BTreeMap<&'static str, bool>,
    /// The states that the scope lies in.
    shards: Vec<ShardStatus>,
    /// Events that can never be applied. Any at all is an alarm.
    set_aside: i64,
}

#[derive(Serialize, ToSchema)]
struct ShardStatus {
    state: &'static str,
    up: bool,
    /// For each consumer, the age of the oldest change that it has yet to apply; null if not known.
    lag_seconds: BTreeMap<&'static str, Option<f64>>,
}

/// Health and lag.
#[utoipa::path(get, path = "/status", tag = "operations", responses((status = 200, body = Status)))]
async fn status(app: AppState, Auth(caller): Auth) -> Json<Status> {
    let health = Health::check_within(&app, caller.scope).await;
    let shard = |state: State| ShardStatus {
        state: state.as_str(),
        up: !health.shards_down.contains(&state),
        lag_seconds: health
            .lag
            .iter()
            .map(|(consumer, lags)| {
                (
                    *consumer,
                    lags.get(&state)
                        .and_then(|lag| lag.batches.and(lag.seconds)),
                )
            })
            .collect(),
    };
    Json(Status {
        shards: caller.scope.states().map(shard).collect(),
        set_aside: health.set_aside.values().sum(),
        up: health.up,
    })
}

/// Metrics, in Prometheus's text format.
#[utoipa::path(get, path = "/metrics", tag = "operations", responses((status = 200, body = String)))]
async fn metrics(app: AppState) -> String {
    let (health, ()) = tokio::join!(Health::check(&app), work_metrics::refresh(&app.shards));
    metrics::counter!("panjika_shed_total").increment(0);
    for (part, up) in health.up {
        gauge!("panjika_up", "part" => part).set(u8::from(up));
    }
    for state in State::all() {
        gauge!("panjika_shard_up", "state" => state.as_str())
            .set(u8::from(!health.shards_down.contains(&state)));
    }
    // What cannot be known just now is NaN, so that no gauge goes on showing an old value.
    let count = |count: Option<i64>| count.map_or(f64::NAN, |count| count as f64);
    for consumer in consumers(&app) {
        gauge!("panjika_events_set_aside", "consumer" => consumer)
            .set(count(health.set_aside.get(consumer).copied()));
        for state in State::all() {
            let lag = health
                .lag
                .get(consumer)
                .and_then(|states| states.get(&state));
            let labels = [("consumer", consumer), ("state", state.as_str())];
            gauge!("panjika_lag_batches", &labels).set(count(lag.and_then(|lag| lag.batches)));
            gauge!("panjika_lag_seconds", &labels)
                .set(lag.and_then(|lag| lag.seconds).unwrap_or(f64::NAN));
            gauge!("panjika_unpublished_batches", "state" => state.as_str())
                .set(count(lag.and_then(|lag| lag.unpublished)));
        }
    }
    app.metrics.render()
}
