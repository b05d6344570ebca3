//! A session's process on the server: starting it, and seeing it end.

use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use tokio::io::AsyncWriteExt;
use tokio::time::timeout;
use tokio_postgres::config::SslMode;
use tokio_postgres::tls::{MakeTlsConnect, NoTls};
use tokio_postgres::{CancelToken, Client, Config};
use tokio_postgres_rustls::MakeRustlsConnect;

use crate::error::describe;
use crate::socket::{Endpoint, Socket};
use crate::traffic::Traffic;

/// A server that does not take a cancel request in this time is silent.
const CANCEL_TIMEOUT: Duration = Duration::from_secs(2);
/// A cancel request stops only the statement that is running, and others may be queued behind it.
const CANCEL_EVERY: Duration = Duration::from_secs(1);
/// After this many, the server answers but the session's own route to it must be broken.
const MAX_CANCELS: usize = 10;

/// Does a client's reading and writing. Dropping it fails every query that is waiting.
pub(crate) type Driver = BoxFuture<'static, ()>;

pub(crate) struct Backend {
    pub(crate) traffic: Traffic,
    /// Whether its database had none of our tables when it started.
    pub(crate) found_blank: bool,
    socket: Socket,
    endpoint: Endpoint,
    config: Config,
    tls: MakeRustlsConnect,
    cancel: CancelToken,
}

impl Backend {
    pub(crate) async fn start(
        endpoint: Endpoint,
        config: &Config,
        tls: &MakeRustlsConnect,
    ) -> Result<(Client, Driver, Self), String> {
        let socket = endpoint.open(config).await;
        let socket = socket.map_err(|error| format!("error connecting to server: {error}"))?;
        let traffic = Traffic::new();
        let started = if config.get_ssl_mode() == SslMode::Disable {
            let started = config
                .connect_raw(traffic.watch(socket.clone()), NoTls)
                .await;
            started.map(|(client, driver)| (client, driver.map(drop).boxed()))
        } else {
            let tls = traffic.watch(connector(tls, &endpoint)?);
            let started = config.connect_raw(socket.clone(), tls).await;
            started.map(|(client, driver)| (client, driver.map(drop).boxed()))
        };
        let (client, driver) = started.map_err(|error| describe(&error))?;
        let backend = Self {
            traffic,
            found_blank: false,
            socket,
            endpoint,
            config: config.clone(),
            tls: tls.clone(),
            cancel: client.cancel_token(),
        };
        Ok((client, driver, backend))
    }

    /// Cancels any query, and returns once the process has exited or the server is found silent.
    /// Postgres leaves a session's socket open until then. The driver must have been dropped.
    pub(crate) async fn end(mut self) {
        let mut must_cancel = self.traffic.is_running();
        for _ in 0..MAX_CANCELS {
            if must_cancel && timeout(CANCEL_TIMEOUT, self.cancel()).await != Ok(Some(())) {
                return;
            }
            let _ = self.socket.shutdown().await;
            if timeout(CANCEL_EVERY, self.socket.closed_by_server())
                .await
                .is_ok()
            {
                return;
            }
            must_cancel = true;
        }
    }

    /// `Some` once the server has taken the request.
    async fn cancel(&self) -> Option<()> {
        let mut socket = self.endpoint.open(&self.config).await.ok()?;
        let tls = connector(&self.tls, &self.endpoint).ok()?;
        // The server may close its end before we have closed ours, which is reported as an error.
        let _ = self.cancel.cancel_query_raw(socket.clone(), tls).await;
        socket.closed_by_server().await;
        Some(())
    }
}

fn connector(
    tls: &MakeRustlsConnect,
    endpoint: &Endpoint,
) -> Result<<MakeRustlsConnect as MakeTlsConnect<Socket>>::TlsConnect, String> {
    MakeTlsConnect::<Socket>::make_tls_connect(&mut tls.clone(), endpoint.host_name())
        .map_err(|error| error.to_string())
}
