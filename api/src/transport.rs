//! What is done to every request and reply at the edge: whose address it is, how slow its body may
//! be, and the headers that keep a browser safe.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use axum::body::{Body, HttpBody};
use axum::extract::{Request, State};
use axum::http::header::{self, HeaderName};
use axum::http::{HeaderMap, HeaderValue, Method};
use axum::middleware::Next;
use axum::response::Response;
use futures_util::{StreamExt, stream};
use ipnet::IpNet;
use tokio::time::{Instant, timeout_at};
use tower_http::cors::CorsLayer;

/// A tenth of what a poor 2G link sends.
const SLOWEST_BYTES_A_SECOND: u64 = 250;
const POLICY: &str = "default-src 'self'; img-src 'self' data:; object-src 'none'; base-uri 'none'; \
                      form-action 'self'; frame-ancestors 'none'";

pub struct Transport {
    /// Only these may say who the client is.
    trusted_proxies: Vec<IpNet>,
    cors_origins: Vec<HeaderValue>,
    /// Clients reach the service over TLS, ours or a proxy's.
    pub(crate) secure: bool,
    /// How long a client may be silent.
    pub(crate) client_timeout: Duration,
}

impl Transport {
    pub fn new(
        trusted_proxies: &[String],
        cors_origins: &[String],
        secure: bool,
        client_timeout: Duration,
    ) -> Result<Self, String> {
        let network = |text: &String| {
            let network = text
                .parse()
                .or_else(|_| text.parse::<IpAddr>().map(IpNet::from));
            network.map_err(|_| {
                format!(
                    "trusted_proxies: write {text} as an address, or a network such as 192.0.2.0/24"
                )
            })
        };
        let origin = |text: &String| {
            let host = text
                .strip_prefix("https://")
                .or(text.strip_prefix("http://"));
            let origin = host
                .filter(|host| !host.contains(['/', '*']))
                .and_then(|_| text.parse().ok());
            origin.ok_or_else(|| {
                format!("cors_origins: write {text} as one origin, such as https://mis.example")
            })
        };
        Ok(Self {
            trusted_proxies: trusted_proxies
                .iter()
                .map(network)
                .collect::<Result<_, _>>()?,
            cors_origins: cors_origins.iter().map(origin).collect::<Result<_, _>>()?,
            secure,
            client_timeout,
        })
    }

    /// Reads `X-Forwarded-For` from the right, and stops at the first address that is not a trusted proxy.
    fn client(&self, peer: IpAddr, headers: &HeaderMap) -> IpAddr {
        let lines = headers.get_all("x-forwarded-for").into_iter().rev();
        let mut hops = lines
            .flat_map(|line| line.to_str().unwrap_or_default().rsplit(','))
            .map(str::trim);
        let mut client = peer.to_canonical();
        while self
            .trusted_proxies
            .iter()
            .any(|proxy| proxy.contains(&client))
            && let Some(Ok(hop)) = hops.next().map(|hop| {
                hop.parse()
                    .or_else(|_| hop.parse().map(|hop: SocketAddr| hop.ip()))
            })
        {
            client = hop.to_canonical();
        }
        client
    }

    pub(crate) fn cors(&self) -> Option<CorsLayer> {
        let named = HeaderName::from_static;
        let layer = CorsLayer::new()
            .allow_origin(self.cors_origins.clone())
            .allow_methods([
                Method::GET,
                Method::POST,
                Method::PUT,
                Method::PATCH,
                Method::DELETE,
            ])
            .allow_headers([
                header::AUTHORIZATION,
                header::CONTENT_TYPE,
                header::IF_MATCH,
                named("idempotency-key"),
            ])
            .expose_headers([
                header::ETAG,
                header::LOCATION,
                header::RETRY_AFTER,
                named("x-request-id"),
            ]);
        Some(layer).filter(|_| !self.cors_origins.is_empty())
    }
}

/// Fails the body if it pauses for longer than `client_timeout`, or falls that far behind the slowest rate.
fn paced(body: Body, client_timeout: Duration) -> Body {
    let next = move |(mut pieces, due): (axum::body::BodyDataStream, Option<Instant>)| async move {
        let pause_ends = Instant::now() + client_timeout;
        let due = due.unwrap_or(pause_ends);
        let piece = timeout_at(due.min(pause_ends), pieces.next())
            .await
            .map_err(axum::Error::new)?
            .transpose()?;
        Ok::<_, axum::Error>(piece.map(|piece| {
            let earned = Duration::from_millis(piece.len() as u64 * 1000 / SLOWEST_BYTES_A_SECOND);
            (piece, (pieces, Some(due + earned)))
        }))
    };
    Body::from_stream(stream::try_unfold((body.into_data_stream(), None), next))
}

pub(crate) async fn edge(
    State(transport): State<Arc<Transport>>,
    request: Request,
    next: Next,
) -> Response {
    crate::observe::observe(request, |request| serve(&transport, request, next)).await
}

async fn serve(transport: &Transport, mut request: Request, next: Next) -> Response {
    if let Some(peer) = request.extensions().get::<SocketAddr>() {
        let client = transport.client(peer.ip(), request.headers());
        request.extensions_mut().insert(client);
    }
    if !request.body().is_end_stream() {
        request = request.map(|body| paced(body, transport.client_timeout));
    }
    let mut response = next.run(request).await;
    let always = [
        (header::CACHE_CONTROL, "no-store"),
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::REFERRER_POLICY, "same-origin"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::X_FRAME_OPTIONS, "DENY"),
    ];
    let strict = transport.secure.then_some((
        header::STRICT_TRANSPORT_SECURITY,
        "max-age=31536000; includeSubDomains",
    ));
    for (name, value) in always.into_iter().chain(strict) {
        response
            .headers_mut()
            .entry(name)
            .or_insert(HeaderValue::from_static(value));
    }
    response
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_trusted_proxy_says_who_the_client_is() {
        let transport = Transport::new(
            &["192.0.2.0/24".into(), "::1".into()],
            &[],
            false,
            Duration::ZERO,
        )
        .unwrap();
        for (peer, forwarded, client) in [
            ("198.51.100.1", "203.0.113.9", "198.51.100.1"),
            ("192.0.2.1", "203.0.113.9", "203.0.113.9"),
            ("::ffff:192.0.2.1", "203.0.113.9:443", "203.0.113.9"),
            ("::1", "203.0.113.7, 203.0.113.9, 192.0.2.2", "203.0.113.9"),
            ("192.0.2.1", "203.0.113.9, unknown", "192.0.2.1"),
        ] {
            let headers = HeaderMap::from_iter([(
                HeaderName::from_static("x-forwarded-for"),
                forwarded.parse().unwrap(),
            )]);
            assert_eq!(
                transport
                    .client(peer.parse().unwrap(), &headers)
                    .to_string(),
                client
            );
        }
    }
}
