//! The accept loop: HTTP/1.1, with or without TLS, and with a bound on all that a client can hold.

use std::net::SocketAddr;
use std::path::Path;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use rustls::ServerConfig;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpListener;
use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};
use tokio_io_timeout::TimeoutStream;
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tower::ServiceExt;

const MAX_CONNECTIONS: usize = 10_000;
const MAX_HEAD_BYTES: usize = 64 * 1024;

#[derive(Clone)]
pub struct Server {
    router: Router,
    tls: Option<TlsAcceptor>,
    patience: Duration,
}

impl Server {
    pub(crate) fn new(router: Router, patience: Duration) -> Self {
        Self {
            router,
            tls: None,
            patience,
        }
    }

    /// Both files are PEM. The first may hold a chain.
    pub fn with_tls(self, certificate: &Path, key: &Path) -> Result<Self, String> {
        let unreadable = |path: &Path| format!("tls: cannot read PEM from {}", path.display());
        let chain = CertificateDer::pem_file_iter(certificate)
            .and_then(Iterator::collect)
            .map_err(|_| unreadable(certificate))?;
        let key = PrivateKeyDer::from_pem_file(key).map_err(|_| unreadable(key))?;
        let config = ServerConfig::builder_with_provider(
            rustls::crypto::aws_lc_rs::default_provider().into(),
        )
        .with_safe_default_protocol_versions()
        .and_then(|config| config.with_no_client_auth().with_single_cert(chain, key));
        let config = config.map_err(|error| {
            format!("tls: the certificate and the key cannot be used together: {error}")
        })?;
        Ok(Self {
            tls: Some(Arc::new(config).into()),
            ..self
        })
    }

    /// Serves until `stop`, and then lets the requests under way finish.
    pub async fn run(self, listener: TcpListener, stop: CancellationToken) {
        let (places, connections) = (
            Arc::new(Semaphore::new(MAX_CONNECTIONS)),
            TaskTracker::new(),
        );
        let accept = async || {
            (
                places.clone().acquire_owned().await,
                listener.accept().await,
            )
        };
        while let Some((place, accepted)) = stop.run_until_cancelled(accept()).await {
            let Ok((socket, peer)) =
                accepted.inspect_err(|error| tracing::warn!(%error, "cannot accept a connection"))
            else {
                sleep(Duration::from_millis(100)).await;
                continue;
            };
            let _ = socket.set_nodelay(true);
            let mut socket = TimeoutStream::new(socket);
            socket.set_write_timeout(Some(self.patience));
            let (server, stop, socket) = (self.clone(), stop.clone(), Box::pin(socket));
            connections.spawn(async move {
                let _place = place;
                match &server.tls {
                    None => server.converse(socket, peer, &stop).await,
                    Some(tls) => match timeout(server.patience, tls.accept(socket)).await {
                        Ok(Ok(socket)) => server.converse(socket, peer, &stop).await,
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

    async fn converse(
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
            .header_read_timeout(self.patience)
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
