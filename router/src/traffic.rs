//! Whether a session is in the middle of a query, read off the messages that pass over its socket.
//!
//! The driver does not say, and asking the server would cost a round trip for every borrowing.

use std::io;
use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard};
use std::task::{Context, Poll, ready};

use futures_util::future::BoxFuture;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio_postgres::tls::{ChannelBinding, TlsConnect, TlsStream};

/// Splits one direction of Postgres's protocol into messages: a tag, a length, and a body.
#[derive(Default)]
struct Messages {
    header: [u8; 5],
    header_bytes: usize,
    body_left: usize,
}

impl Messages {
    /// Calls `ended` with the tag and the last byte of each message that ends within `bytes`.
    fn read(&mut self, mut bytes: &[u8], mut ended: impl FnMut(u8, u8)) {
        while !bytes.is_empty() {
            let mut length = 1;
            if self.header_bytes < self.header.len() {
                self.header[self.header_bytes] = bytes[0];
                self.header_bytes += 1;
                let [_, declared @ ..] = self.header;
                self.body_left = (u32::from_be_bytes(declared) as usize).saturating_sub(4);
            } else {
                length = self.body_left.min(bytes.len());
                self.body_left -= length;
            }
            if self.header_bytes == self.header.len() && self.body_left == 0 {
                self.header_bytes = 0;
                ended(self.header[0], bytes[length - 1]);
            }
            bytes = &bytes[length..];
        }
    }
}

#[derive(Default)]
struct Counts {
    sent: Messages,
    received: Messages,
    requests: u64,
    answers: u64,
    /// The number of the last request that runs a statement.
    last_statement: u64,
    in_transaction: bool,
    /// The socket has yet to take some of what was sent.
    is_blocked: bool,
}

impl Counts {
    fn note_sent(&mut self, bytes: &[u8]) {
        self.sent.read(bytes, |tag, _| {
            // Closing a prepared statement (C) takes no time, and follows most queries.
            if !matches!(tag, b'C' | b'S') {
                self.last_statement = self.requests + 1;
            }
            // A simple query (Q) and a sync (S) each end a request.
            self.requests += u64::from(matches!(tag, b'Q' | b'S'));
        });
    }

    fn note_received(&mut self, bytes: &[u8]) {
        self.received.read(bytes, |tag, last| match tag {
            // Ready for the next query, with the transaction's status.
            b'Z' => {
                self.answers += 1;
                self.in_transaction = last != b'I';
            }
            // A COPY begins to take rows. It skips the sync that followed it, and ends at the next.
            b'G' => {
                self.answers += 1;
                self.last_statement = self.last_statement.max(self.answers + 1);
            }
            _ => {}
        });
    }
}

/// What one session has sent and received.
#[derive(Clone)]
pub(crate) struct Traffic(Arc<Mutex<Counts>>);

impl Traffic {
    pub(crate) fn new() -> Self {
        let mut counts = Counts::default();
        // The startup message has no tag, and is answered as a query is.
        counts.note_sent(b"Q");
        Self(Arc::new(Mutex::new(counts)))
    }

    fn counts(&self) -> MutexGuard<'_, Counts> {
        self.0.lock().expect("never poisoned")
    }

    pub(crate) fn is_running(&self) -> bool {
        let counts = self.counts();
        counts.answers < counts.last_statement || counts.is_blocked || counts.sent.header_bytes > 0
    }

    pub(crate) fn is_idle(&self) -> bool {
        !self.is_running() && !self.counts().in_transaction
    }

    /// Wraps a plain stream, or a TLS connector whose stream is then wrapped.
    pub(crate) fn watch<T>(&self, inner: T) -> Watched<T> {
        Watched {
            inner,
            traffic: self.clone(),
        }
    }
}

pub(crate) struct Watched<T> {
    inner: T,
    traffic: Traffic,
}

impl<T: AsyncRead + Unpin> AsyncRead for Watched<T> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let before = buffer.filled().len();
        ready!(Pin::new(&mut self.inner).poll_read(context, buffer))?;
        self.traffic
            .counts()
            .note_received(&buffer.filled()[before..]);
        Poll::Ready(Ok(()))
    }
}

impl<T: AsyncWrite + Unpin> AsyncWrite for Watched<T> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let written = Pin::new(&mut self.inner).poll_write(context, bytes);
        let mut counts = self.traffic.counts();
        counts.is_blocked = written.is_pending();
        if let Poll::Ready(Ok(length)) = written {
            counts.note_sent(&bytes[..length]);
        }
        written
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.inner).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.inner).poll_shutdown(context)
    }
}

impl<T: TlsStream + Unpin> TlsStream for Watched<T> {
    fn channel_binding(&self) -> ChannelBinding {
        self.inner.channel_binding()
    }
}

impl<S, T> TlsConnect<S> for Watched<T>
where
    T: TlsConnect<S, Future: Send + 'static>,
{
    type Stream = Watched<T::Stream>;
    type Error = T::Error;
    type Future = BoxFuture<'static, Result<Self::Stream, T::Error>>;

    fn connect(self, stream: S) -> Self::Future {
        let handshake = self.inner.connect(stream);
        let traffic = self.traffic;
        Box::pin(async move { Ok(traffic.watch(handshake.await?)) })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Capitals are sent. `<` goes before a received tag, and `<z` is ready within a transaction.
    fn is_idle_after(messages: &str, bytes_at_once: usize) -> bool {
        let traffic = Traffic::new();
        traffic.counts().note_sent(&[0, 0, 0, 8, 0, 3, 0, 0]);
        for word in ["<Z"].into_iter().chain(messages.split_whitespace()) {
            let (tag, body) = match word.trim_start_matches('<') {
                "Z" => (b'Z', "I"),
                "z" => (b'Z', "T"),
                "S" | "c" => (word.as_bytes()[0], ""),
                tag => (tag.as_bytes()[0], "ZSQ Z"),
            };
            let length = (body.len() as u32 + 4).to_be_bytes();
            for bytes in [&[tag][..], &length, body.as_bytes()]
                .concat()
                .chunks(bytes_at_once)
            {
                if word.starts_with('<') {
                    traffic.counts().note_received(bytes);
                } else {
                    traffic.counts().note_sent(bytes);
                }
            }
        }
        traffic.is_idle()
    }

    #[test]
    fn a_session_is_idle_once_every_statement_is_answered_and_no_transaction_is_open() {
        for (messages, is_idle) in [
            ("", true),
            ("B E S <D", false),
            ("B E S <D <C <Z", true),
            ("B E S <D <C <Z C S", true),
            ("C S Q <Z", false),
            ("Q Q <Z", false),
            ("Q <z", false),
            ("Q <z Q <Z", true),
            ("B E S <G", false),
            ("B E S <G d d c S", false),
            ("B E S <G d d c S <C <Z", true),
        ] {
            for bytes_at_once in [1, 3, 100] {
                assert_eq!(
                    is_idle_after(messages, bytes_at_once),
                    is_idle,
                    "{messages}"
                );
            }
        }
    }
}
