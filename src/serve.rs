//! Running a process's roles until it is told to stop. `panjika dev` runs the same code.

use std::path::Path;
use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use anyhow::{Context, Result, ensure};

use futures_util::FutureExt;
use futures_util::future::join3;
use panjika_api::ServerCertificate;
use panjika_model::State;
use panjika_stream::{Direct, catch_up, consume, relay};
use tokio::net::TcpListener;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::task::{JoinSet, spawn_blocking};
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;

use crate::config::{Config, Role, Tls, UnknownVariable};
use crate::system::System;
use crate::{jobs, logs};

/// How long requests under way get to finish.
const GRACE: Duration = Duration::from_secs(5);
const CHECK_CERTIFICATE_EVERY: Duration = Duration::from_secs(2);

pub(crate) async fn run(file: &Path, roles: Vec<Role>) -> Result<ExitCode> {
    let stop = stop_on_signal(&[])?;
    // From here on SIGHUP does not end the process, even while it is starting.
    let _hangups = signal(SignalKind::hangup())?;
    let mut config = Config::load_quietly(file).inspect_err(|_| UnknownVariable::print_all())?;
    if !roles.is_empty() {
        config.set_roles(roles);
    }
    logs::start(&config.log, None)?;
    for variable in UnknownVariable::all() {
        tracing::warn!("{variable} {}", variable.cure());
    }
    let listener = TcpListener::bind(config.listen)
        .await
        .with_context(|| format!("cannot listen on {}", config.listen))?;
    let system = Arc::new(System::new(config)?);
    ensure!(
        !system.keys.is_for_development(),
        "{} was made by `panjika dev`, and is not for real records. Make a key file with `panjika keys new`, for new databases.",
        system.config.key_file.display()
    );
    let started = async {
        let checked = system.keys.check_against(&system.app.shards).await;
        checked.context(
            "cannot start. If the databases do not exist yet, run `panjika migrate --create`",
        )?;
        system.app.revocations.load().await;
        anyhow::Ok(())
    };
    if stop
        .run_until_cancelled(started)
        .await
        .transpose()?
        .is_some()
    {
        tracing::info!(address = %listener.local_addr()?, "serving");
        system.app.ready.store(true, Ordering::Relaxed);
        serve(system, listener, stop).await?;
    }
    Ok(ExitCode::SUCCESS)
}

/// A token that Ctrl-C, SIGTERM or any of `more` cancels.
pub(crate) fn stop_on_signal(more: &[SignalKind]) -> Result<CancellationToken> {
    let stop = CancellationToken::new();
    for &kind in [SignalKind::interrupt(), SignalKind::terminate()]
        .iter()
        .chain(more)
    {
        let mut signals = signal(kind)?;
        let stop = stop.clone();
        tokio::spawn(async move {
            signals.recv().await;
            stop.cancel();
        });
    }
    Ok(stop)
}

/// Runs each role as a task. If one of them fails, all stop.
pub(crate) async fn serve(
    system: Arc<System>,
    listener: TcpListener,
    stop: CancellationToken,
) -> Result<()> {
    let config = &system.config;
    let app = system.app.clone();
    let mut server =
        panjika_api::server(app.clone(), config.transport()?, config.has_role(Role::Api));
    let hangups = signal(SignalKind::hangup())?;
    let load = |tls: &Tls| ServerCertificate::load(&tls.certificate, &tls.key).map(Arc::new);
    let certificate = config
        .tls
        .as_ref()
        .map(load)
        .transpose()
        .map_err(anyhow::Error::msg)?;
    if let Some(certificate) = &certificate {
        server = server.with_tls(certificate.clone());
    }
    let mut tasks = JoinSet::new();
    let served = CancellationToken::new();
    let flushing = tokio::spawn({
        let served = served.clone();
        async move { app.audit.keep_flushing(served.cancelled()).await }
    });
    tasks.spawn(jobs::start(system.clone(), stop.clone()).await.map(Ok));
    tasks.spawn(server.run(listener, stop.clone()).map(Ok));
    tasks.spawn(housekeeping(system.clone(), stop.clone()));
    tasks.spawn(reload_certificate(certificate, hangups, stop.clone()));
    for role in [Role::Uploads, Role::Relay, Role::Aggregator, Role::Indexer] {
        if system.config.has_role(role) {
            tasks.spawn(run_role(system.clone(), role, stop.clone()));
        }
    }
    let failure = async {
        while let Some(ended) = tasks.join_next().await {
            ended??;
        }
        Ok(())
    };
    let outcome = stop.run_until_cancelled(failure).await.unwrap_or(Ok(()));
    system.app.ready.store(false, Ordering::Relaxed);
    stop.cancel();
    let _ = timeout(GRACE, async { while tasks.join_next().await.is_some() {} }).await;
    // The audit log is flushed last, so that it has the entries of the final requests.
    served.cancel();
    let _ = timeout(GRACE, flushing).await;
    outcome
}

/// Loads the TLS certificate again when its files change, and at each SIGHUP.
async fn reload_certificate(
    certificate: Option<Arc<ServerCertificate>>,
    mut hangups: Signal,
    stop: CancellationToken,
) -> Result<()> {
    loop {
        let on_signal = tokio::select! {
            () = stop.cancelled() => return Ok(()),
            _ = hangups.recv() => true,
            () = sleep(CHECK_CERTIFICATE_EVERY), if certificate.is_some() => false,
        };
        match certificate.clone() {
            Some(certificate) => spawn_blocking(move || certificate.reload(on_signal)).await?,
            None => tracing::info!("SIGHUP reloads only the TLS certificate, and none is set"),
        }
    }
}

async fn run_role(system: Arc<System>, role: Role, stop: CancellationToken) -> Result<()> {
    let System {
        config,
        app,
        log,
        aggregator,
        indexer,
        ..
    } = &*system;
    match (role, &config.kafka, indexer) {
        (Role::Uploads, _, _) => app.uploads.run_workers(config.upload_workers, &stop).await,
        (Role::Relay, _, _) => run_relay(&system, &stop).await?,
        (Role::Aggregator, Some(kafka), _) => consume(kafka, log, aggregator, &stop).await?,
        (Role::Indexer, Some(kafka), Some(indexer)) => {
            consume(kafka, log, indexer, &stop).await?;
        }
        (Role::Api | Role::Jobs | Role::Aggregator | Role::Indexer, _, _) => {}
    }
    Ok(())
}

async fn run_relay(system: &System, stop: &CancellationToken) -> Result<()> {
    let log = &system.log;
    let poll = Duration::from_millis(system.config.stream.poll_ms);
    if let Some(producer) = system.producer()? {
        relay(log, &producer, poll, stop).await;
        return Ok(());
    }
    // An earlier run may have published to Kafka what no aggregator then read.
    let left_over = async {
        for state in State::all() {
            let caught_up = async {
                catch_up(log, &system.aggregator, state, log.published(state).await?).await
            };
            if let Err(error) = caught_up.await {
                tracing::warn!(%state, %error, "could not check for changes left over");
            }
        }
    };
    let direct = Direct(log, &system.aggregator);
    tokio::join!(
        stop.run_until_cancelled(left_over),
        relay(log, &direct, poll, stop)
    );
    Ok(())
}

/// What every process does: it reports callers' requests to the rate limiter, follows revocations
/// and keys, and announces its commits.
async fn housekeeping(system: Arc<System>, stop: CancellationToken) -> Result<()> {
    stop.run_until_cancelled(join3(
        system.app.limiter.keep_reporting(),
        system.app.revocations.follow(),
        system.log.announce(),
    ))
    .await;
    Ok(())
}
