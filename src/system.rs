//! Builds every part from the configuration. Nothing connects until it is used.

use std::sync::Arc;

use anyhow::{Context, Result};
use metrics_exporter_prometheus::PrometheusBuilder;
use panjika_access::{Accounts, Audit, KeyFile, Limiter, Mailer, Revocations, Tokens, Vault};
use panjika_analytics::{Aggregator, Analytics};
use panjika_api::App;
use panjika_ingest::{Uploads, Webhooks};
use panjika_integrations::{Aadhaar, DigiLocker};
use panjika_pen::Issuer;
use panjika_registry::Registry;
use panjika_router::Redis;
use panjika_router::Shards;
use panjika_search::{Engine, Indexer, Search};
use panjika_sheets::Isolation;
use panjika_stream::{ChangeLog, Producer};

use crate::config::{self, Config};

const LATENCY_BUCKETS: [f64; 11] = [
    0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1.0, 5.0, 30.0,
];

pub(crate) struct System {
    pub(crate) config: Config,
    pub(crate) keys: KeyFile,
    pub(crate) vault: Arc<Vault>,
    pub(crate) app: Arc<App>,
    pub(crate) log: ChangeLog,
    pub(crate) aggregator: Aggregator,
    pub(crate) indexer: Option<Indexer>,
}

/// This program, as the child that reads risky formats.
pub(crate) fn isolation() -> Result<Isolation> {
    // Unlike the program's path, this link still works after an upgrade has replaced the file.
    let running = std::path::PathBuf::from("/proc/self/exe");
    let program = if running.exists() {
        running
    } else {
        std::env::current_exe()?
    };
    Ok(Isolation {
        program,
        args: vec!["read-cells".into()],
    })
}

pub(crate) fn redis(settings: &config::Redis) -> Result<Redis> {
    let read = |path: &std::path::PathBuf| {
        std::fs::read(path).with_context(|| format!("cannot read {}", path.display()))
    };
    let ca_pem = settings.ca_file.as_ref().map(read).transpose()?;
    let connect = if settings.cluster {
        Redis::cluster
    } else {
        Redis::node
    };
    Ok(connect(&settings.url, ca_pem)?)
}

impl System {
    pub(crate) fn new(config: Config) -> Result<Self> {
        let keys = KeyFile::load(&config.key_file)?;
        let vault = Arc::new(Vault::watching(&config.key_file)?);
        let shards = Shards::new(&config.shard_map()?)?;
        let redis = redis(&config.redis).context("redis")?;
        let issuer = Arc::new(Issuer::new(redis.clone()));
        let audit = Audit::new(shards.clone(), vault.clone());
        let mailer =
            Mailer::new(config.mail.as_ref(), &config.public_url()).map_err(anyhow::Error::msg)?;
        let log = ChangeLog::new(shards.clone(), redis.clone());
        let registry = Registry::new(
            shards.clone(),
            issuer.clone(),
            vault.clone(),
            log.clone(),
            audit.clone(),
            panjika_services::KINDS,
        );
        let webhooks = Webhooks::new(&config.webhooks).map_err(anyhow::Error::msg)?;
        let engine = config.search.as_ref().map(Engine::new).transpose()?;
        let app = App {
            tokens: Tokens::new(vault.clone()),
            revocations: Revocations::new(shards.clone(), vault.clone()),
            limiter: Limiter::new(redis, config.limits()),
            accounts: Accounts::new(
                shards.clone(),
                vault.clone(),
                audit.clone(),
                mailer,
                !keys.is_for_development(),
            ),
            audit,
            uploads: Uploads::new(
                shards.clone(),
                vault.clone(),
                registry.clone(),
                webhooks,
                Some(isolation()?),
            ),
            search: Search::new(shards.clone(), registry.clone(), engine.clone()),
            analytics: Analytics::new(shards.clone(), registry.clone()),
            aadhaar: Aadhaar::new(&config.aadhaar, registry.clone()).map_err(anyhow::Error::msg)?,
            digilocker: DigiLocker::new(
                config.digilocker.as_ref(),
                &config.public_url(),
                registry.clone(),
                vault.clone(),
            )
            .map_err(anyhow::Error::msg)?,
            metrics: PrometheusBuilder::new()
                .set_buckets(&LATENCY_BUCKETS)?
                .install_recorder()?,
            ready: false.into(),
            shards: shards.clone(),
            engine: engine.clone(),
            issuer,
            registry,
        };
        Ok(Self {
            aggregator: Aggregator::new(shards.clone(), log.clone()),
            indexer: engine.map(|engine| Indexer::new(engine, shards, log.clone())),
            app: Arc::new(app),
            config,
            keys,
            vault,
            log,
        })
    }

    pub(crate) fn producer(&self) -> Result<Option<Producer>> {
        Ok(self.config.kafka.as_ref().map(Producer::new).transpose()?)
    }
}
