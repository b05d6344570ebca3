//! The accept loop: HTTP/1.1, with or without TLS, and with limits on connections, header size and idle time.

use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use rustls::ServerConfig;
use rustls::crypto::aws_lc_rs::default_provider;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpListener;
use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};
use tokio_io_timeout::TimeoutStream;
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tower::ServiceExt;

use crate::ServerCertificate;

const MAX_CONNECTIONS: usize = 10_000;
const MAX_HEAD_BYTES: usize = 64 * 1024;

#[derive(Clone)]
pub struct Server {
    router: Router,
    tls: Option<TlsAcceptor>,
    client_timeout: Duration,
}

impl Server {
    pub(crate) fn new(router: Router, client_timeout: Duration) -> Self {
        Self {
            router,
            tls: None,
            client_timeout,
        }
    }

    pub fn with_tls(self, certificate: Arc<ServerCertificate>) -> Self {
        let config = ServerConfig::builder_with_provider(default_provider().into())
            .with_safe_default_protocol_versions()
            .expect("the provider supports the default versions")
            .with_no_client_auth()
            .with_cert_resolver(certificate);
        Self {
            tls: Some(Arc::new(config).into()),
            ..self
        }
    }

    /// Serves until `stop`, and then lets the requests under way finish.
    pub async fn run(self, listener: TcpListener, stop: CancellationToken) {
        let slots = Arc::new(Semaphore::new(MAX_CONNECTIONS));
        let connections = TaskTracker::new();
        let accept = async || (slots.clone().acquire_owned().await, listener.accept().await);
        while let Some((slot, accepted)) = stop.run_until_cancelled(accept()).await {
            let Ok((socket, peer)) =
                accepted.inspect_err(|error| tracing::warn!(%error, "cannot accept a connection"))
            else {
                sleep(Duration::from_millis(100)).await;
                continue;
            };
            let _ = socket.set_nodelay(true);
            let mut socket = TimeoutStream::new(socket);
            socket.set_write_timeout(Some(self.client_timeout));
            let server = self.clone();
            let stop = stop.clone();
            let socket = Box::pin(socket);
            connections.spawn(async move {
                let _slot = slot;
                match &server.tls {
                    None => server.serve_connection(socket, peer, &stop).await,
                    Some(tls) => match timeout(server.client_timeout, tls.accept(socket)).await {
                        Ok(Ok(socket)) => server.serve_connection(socket, peer, &stop).await,
                        Ok(Err(error)) => tracing::info!(%error, "a TLS handshake failed"),
                        Err(_) => {}
                    },
                }
            });
        }
        drop(listener);
        connections.close();
        connections.wait().await;
    }

    async fn serve_connection(
        &self,
        socket: impl AsyncRead + AsyncWrite + Unpin,
        peer: SocketAddr,
        stop: &CancellationToken,
    ) {
        let answer = service_fn(|mut request: hyper::Request<hyper::body::Incoming>| {
            request.extensions_mut().insert(peer);
            self.router.clone().oneshot(request)
        });
        let mut http = http1::Builder::new();
        http.timer(TokioTimer::new())
            .header_read_timeout(self.client_timeout)
            .max_buf_size(MAX_HEAD_BYTES);
        let mut connection = pin!(http.serve_connection(TokioIo::new(socket), answer));
        if stop
            .run_until_cancelled(connection.as_mut())
            .await
            .is_none()
        {
            connection.as_mut().graceful_shutdown();
            let _ = connection.await;
        }
    }
}
