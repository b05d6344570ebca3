//! A socket to Postgres that outlives its driver, so that we can see the server close it.

use std::io;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard};
use std::task::{Context, Poll};

use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::{TcpStream, UnixStream, lookup_host};
use tokio_postgres::Config;
use tokio_postgres::config::Host;

const DEFAULT_PORT: u16 = 5432;

/// Where one server listens.
#[derive(Clone)]
pub(crate) enum Endpoint {
    /// With the name that its certificate must have.
    Tcp(SocketAddr, String),
    Unix(PathBuf),
}

impl Endpoint {
    /// Those of a URL, in the order in which to try them.
    pub(crate) async fn all(config: &Config) -> io::Result<Vec<Self>> {
        let hosts = config.get_hosts();
        let addresses = config.get_hostaddrs();
        let ports = config.get_ports();
        let mut endpoints = Vec::new();
        for index in 0..hosts.len().max(addresses.len()) {
            let port = *ports.get(index).or(ports.first()).unwrap_or(&DEFAULT_PORT);
            let name = match hosts.get(index) {
                Some(Host::Tcp(name)) => name.as_str(),
                _ => "",
            };
            let tcp = |address| Self::Tcp(address, name.to_owned());
            match (addresses.get(index), hosts.get(index)) {
                (Some(&address), _) => endpoints.push(tcp(SocketAddr::new(address, port))),
                (None, Some(Host::Unix(folder))) => {
                    endpoints.push(Self::Unix(folder.join(format!(".s.PGSQL.{port}"))));
                }
                (None, _) => endpoints.extend(lookup_host((name, port)).await?.map(tcp)),
            }
        }
        Ok(endpoints)
    }

    pub(crate) fn host_name(&self) -> &str {
        match self {
            Self::Tcp(_, name) => name,
            Self::Unix(_) => "",
        }
    }

    pub(crate) async fn open(&self, config: &Config) -> io::Result<Socket> {
        let stream: Pin<Box<dyn Stream>> = match self {
            Self::Tcp(address, _) => {
                let stream = TcpStream::connect(address).await?;
                set_options(&stream, config)?;
                Box::pin(stream)
            }
            Self::Unix(path) => Box::pin(UnixStream::connect(path).await?),
        };
        Ok(Socket(Arc::new(Mutex::new(stream))))
    }
}

/// The URL's options for TCP.
fn set_options(stream: &TcpStream, config: &Config) -> io::Result<()> {
    stream.set_nodelay(true)?;
    let socket = SockRef::from(stream);
    #[cfg(target_os = "linux")]
    if let Some(&time) = config.get_tcp_user_timeout() {
        socket.set_tcp_user_timeout(Some(time))?;
    }
    if config.get_keepalives() {
        let mut keepalive = TcpKeepalive::new().with_time(config.get_keepalives_idle());
        if let Some(interval) = config.get_keepalives_interval() {
            keepalive = keepalive.with_interval(interval);
        }
        if let Some(retries) = config.get_keepalives_retries() {
            keepalive = keepalive.with_retries(retries);
        }
        socket.set_tcp_keepalive(&keepalive)?;
    }
    Ok(())
}

trait Stream: AsyncRead + AsyncWrite + Send {}

impl<T: AsyncRead + AsyncWrite + Send> Stream for T {}

/// It closes when its last clone is dropped. One clone is used at a time.
#[derive(Clone)]
pub(crate) struct Socket(Arc<Mutex<Pin<Box<dyn Stream>>>>);

impl Socket {
    fn stream(&self) -> MutexGuard<'_, Pin<Box<dyn Stream>>> {
        self.0.lock().expect("never poisoned")
    }

    /// Discards what arrives until the server closes its end.
    pub(crate) async fn closed_by_server(&mut self) {
        let _ = tokio::io::copy(self, &mut tokio::io::sink()).await;
    }
}

impl AsyncRead for Socket {
    fn poll_read(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        self.stream().as_mut().poll_read(context, buffer)
    }
}

impl AsyncWrite for Socket {
    fn poll_write(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.stream().as_mut().poll_write(context, bytes)
    }

    fn poll_flush(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.stream().as_mut().poll_flush(context)
    }

    fn poll_shutdown(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.stream().as_mut().poll_shutdown(context)
    }
}
