//! `panjika dev`: private services, a configuration that points at them, and sample data.

use std::fs::{self, File};
use std::io::Write;
use std::net::{Ipv4Addr, SocketAddr};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use panjika_access::KeyFile;
use panjika_api::Health;
use panjika_infra::{Service, Services};
use panjika_reconcile::Checks;

use panjika_model::{Scope, State};

use tokio::net::TcpListener;
use tokio::signal::unix::SignalKind;
use tokio::task::spawn_blocking;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;

use crate::cli::Dev;
use crate::config::{Config, DEV_CONFIG};
use crate::system::System;
use crate::{demo, logs, operate, sample, say, serve};

const KEY_FILE: &str = "keys.json";
const LOG_FILE: &str = "panjika.log";
/// Exists from a folder's first start until its sample data has loaded.
const SAMPLE_DUE: &str = "sample-due";

pub(crate) async fn run(arguments: Dev) -> Result<ExitCode> {
    // A closed terminal sends SIGHUP.
    let stop = serve::stop_on_signal(&[SignalKind::hangup()])?;
    let listener = listen(arguments.port).await?;
    let Some(services) = start_services(&arguments, &stop).await? else {
        return Ok(ExitCode::SUCCESS);
    };
    let outcome = run_on(&services, &arguments, listener, &stop).await;
    spawn_blocking(move || drop(services)).await?;
    outcome.map(|()| ExitCode::SUCCESS)
}

async fn listen(port: Option<u16>) -> Result<TcpListener> {
    let bind = |port: u16| TcpListener::bind((Ipv4Addr::LOCALHOST, port));
    match (port, bind(port.unwrap_or(8080)).await) {
        (_, Ok(listener)) => Ok(listener),
        (None, Err(_)) => Ok(bind(0).await?),
        (Some(port), Err(error)) => {
            bail!("cannot listen on port {port}: {error}. Choose another with --port.")
        }
    }
}

/// `None` if told to stop meanwhile.
async fn start_services(arguments: &Dev, stop: &CancellationToken) -> Result<Option<Services>> {
    let all = &[
        Service::Postgres,
        Service::Redis,
        Service::Kafka,
        Service::Search,
    ];
    let wanted = &all[..if arguments.full { 4 } else { 2 }];
    eprintln!(
        "Starting {} in {}",
        wanted
            .iter()
            .map(Service::to_string)
            .collect::<Vec<_>>()
            .join(", "),
        arguments.data.display()
    );
    let cancelled = Arc::new(AtomicBool::new(false));
    let data = arguments.data.clone();
    let flag = cancelled.clone();
    let stop = stop.clone();
    tokio::spawn(async move {
        stop.cancelled().await;
        flag.store(true, Ordering::Relaxed);
    });
    match spawn_blocking(move || Services::start(&data, wanted, &cancelled)).await? {
        Err(panjika_infra::Error::Cancelled) => Ok(None),
        started => Ok(Some(started?)),
    }
}

async fn run_on(
    services: &Services,
    arguments: &Dev,
    listener: TcpListener,
    stop: &CancellationToken,
) -> Result<()> {
    let data = &arguments.data;
    if !data.join(DEV_CONFIG).exists() && !arguments.empty {
        File::create(data.join(SAMPLE_DUE))?;
    }
    if !data.join(KEY_FILE).exists() && !data.join(DEV_CONFIG).exists() {
        KeyFile::generate(true)?.save_new(&data.join(KEY_FILE))?;
    }
    let config = write_config(data, services, listener.local_addr()?)?;
    logs::start(
        &config.log,
        Some(private_file().append(true).open(data.join(LOG_FILE))?),
    )?;
    let system = Arc::new(System::new(config)?);
    let Some(prepared) = stop
        .run_until_cancelled(operate::prepare(&system, true))
        .await
    else {
        return Ok(());
    };
    prepared?;

    let supervise = async {
        let watch = async {
            finish_starting(&system, arguments).await?;
            loop {
                sleep(Duration::from_secs(1)).await;
                if let Some(service) = services.exited() {
                    tracing::error!(
                        "{service} has ended; starting it again. Its log is in {}",
                        data.display()
                    );
                    tokio::task::block_in_place(|| services.restart(service))?;
                }
            }
        };
        let outcome: Option<Result<()>> = stop.run_until_cancelled(watch).await;
        stop.cancel();
        outcome.unwrap_or(Ok(()))
    };
    let (served, supervised) = tokio::join!(
        serve::serve(system.clone(), listener, stop.clone()),
        supervise
    );
    served.and(supervised)
}

fn private_file() -> fs::OpenOptions {
    let mut options = File::options();
    options.create(true).write(true).mode(0o600);
    options
}

fn write_config(data: &Path, services: &Services, address: SocketAddr) -> Result<Config> {
    let mut text = format!(
        "# Written by `panjika dev` at each start. To change a setting, use its PANJIKA_* variable.\n\
         listen = \"{address}\"\nkey_file = \"{KEY_FILE}\"\ndatabase_prefix = \"\"\n\n\
         [postgres.private]\nurl = \"{}\"\n\n[redis]\nurl = \"{}\"\n",
        services.postgres_url("postgres"),
        services.redis_url(),
    );
    if let Some((brokers, engine)) = services.kafka_brokers().zip(services.search_url()) {
        text += &format!(
            "\n[kafka]\nbrokers = \"{brokers}\"\n\n[search]\nurl = \"{engine}\"\nreplicas = 0\n"
        );
    }
    let file = data.join(DEV_CONFIG);
    let draft = data.join("panjika.toml.new");
    private_file()
        .truncate(true)
        .open(&draft)?
        .write_all(text.as_bytes())?;
    fs::rename(draft, &file)?;
    Config::load(&file)
}

/// Loads the sample if it is due, declares the process ready, and says how to use it.
async fn finish_starting(system: &System, arguments: &Dev) -> Result<()> {
    // The private Redis saves nothing, so every start finds it empty.
    for state in State::all() {
        Checks(&system.app.registry).restore_claims(state).await?;
    }
    let due = arguments.data.join(SAMPLE_DUE);
    if due.exists() {
        if !arguments.empty {
            eprintln!("Loading sample data");
            sample::load(system)
                .await
                .context("cannot load the sample data")?;
        }
        fs::remove_file(due)?;
    }
    let logins = demo::logins(system).await?;
    let settled = async {
        while !Some(Health::check(&system.app).await)
            .is_some_and(|health| health.is_caught_up() && health.up.values().all(|up| *up))
        {
            sleep(Duration::from_millis(250)).await;
        }
    };
    if timeout(Duration::from_secs(90), settled).await.is_err() {
        eprintln!(
            "Search and the dashboards are still catching up; `panjika status` shows how far they are."
        );
    }
    system.app.ready.store(true, Ordering::Relaxed);

    let url = system.config.url();
    let data = arguments.data.display();
    let token = operate::issue(&system.app.tokens, Scope::National, None)?;
    say(format_args!(
        "\nPanjika is ready at {url}\n\
         API docs: {url}/api/v2/docs\n\
         Log:      {data}/{LOG_FILE}\n\n\
         Sign in there with one of these:\n\n{logins}\n\
         A national token, good for 8 hours, and a request to try:\n\n\
         export PANJIKA_TOKEN={token}\n\
         curl -H \"Authorization: Bearer $PANJIKA_TOKEN\" {url}/api/v2/analytics/state/UP/enrollment\n\n\
         Ctrl-C stops everything."
    ));
    Ok(())
}
