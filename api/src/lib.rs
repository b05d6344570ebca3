//! The HTTP front. A handler extracts, calls one function of another crate, and shapes the reply.

mod accounts;
mod analytics;
mod area_filter;
mod audit;
mod body;
mod certifications;
mod completeness;
mod districts;
mod duplicates;
mod error;
mod extract;
mod fields;
mod guard;
mod health;
mod observe;
mod openapi;
mod privacy;
mod progression;
mod reconciliations;
mod reply;
mod schools;
mod search;
mod server;
mod server_certificate;
mod services;
mod students;
mod subdistricts;
mod transfers;
mod transport;
mod uploads;
mod work_metrics;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use axum::extract::DefaultBodyLimit;
use axum::http::StatusCode;
use axum::middleware;
use axum::routing::any;
use metrics_exporter_prometheus::PrometheusHandle;
use panjika_access::{Accounts, Audit, Limiter, Revocations, Tokens};
use panjika_analytics::Analytics;
use panjika_ingest::Uploads;
use panjika_integrations::{Aadhaar, DigiLocker};
use panjika_model::message;
use panjika_pen::Issuer;
use panjika_registry::Registry;
use panjika_router::Shards;
use panjika_search::{Engine, Search};
use tower_http::catch_panic::CatchPanicLayer;
use tower_http::compression::CompressionLayer;
use tower_http::compression::predicate::{NotForContentType, Predicate, SizeAbove};
use utoipa_axum::router::OpenApiRouter;

use crate::error::ApiError;
pub use crate::health::Health;
pub use crate::server::Server;
pub use crate::server_certificate::ServerCertificate;
pub use crate::transport::Transport;

const BASE: &str = "/api/v2";
/// For every body but an upload's and a batch of marks.
const MAX_BODY_BYTES: usize = 64 * 1024;

/// Everything that handlers call.
pub struct App {
    pub shards: Shards,
    pub tokens: Tokens,
    pub revocations: Revocations,
    pub limiter: Limiter,
    pub accounts: Accounts,
    pub audit: Audit,
    pub issuer: Arc<Issuer>,
    pub registry: Registry,
    pub uploads: Uploads,
    pub engine: Option<Engine>,
    pub search: Search,
    pub analytics: Analytics,
    pub aadhaar: Aadhaar,
    pub digilocker: DigiLocker,
    pub metrics: PrometheusHandle,
    /// False while the process is starting or stopping.
    pub ready: AtomicBool,
}

type Routes = OpenApiRouter<Arc<App>>;
type AppState = axum::extract::State<Arc<App>>;

async fn no_such_route() -> ApiError {
    ApiError::new(
        StatusCode::NOT_FOUND,
        "no_such_route",
        message!(no_such_route, "There is no such route. See /api/v2/docs."),
    )
}

/// The health routes, and with `api` all the others and the portal.
pub fn server(app: Arc<App>, transport: Transport, api: bool) -> Server {
    let mut routes = health::routes();
    if api {
        let families = [
            students::routes(),
            fields::routes(),
            completeness::routes(),
            schools::routes(),
            districts::routes(),
            subdistricts::routes(),
            uploads::routes(),
            search::routes(),
            analytics::routes(),
            transfers::routes(),
            progression::routes(),
            certifications::routes(),
            duplicates::routes(),
            reconciliations::routes(),
            accounts::routes(),
            audit::routes(),
            privacy::routes(),
            services::routes(),
            health::api_routes(),
        ];
        routes = routes.merge(accounts::root_routes()).nest(
            BASE,
            families.into_iter().fold(Routes::new(), Routes::merge),
        );
    }
    let (router, paths) = routes.split_for_parts();
    // Compressing a reply that fits in one packet saves nothing. Workbooks are zipped already.
    let worth_compressing = SizeAbove::new(1400).and(NotForContentType::const_new(reply::XLSX));
    let router = router
        .route_layer(middleware::from_fn_with_state(app.clone(), guard::guard))
        .merge(openapi::routes(paths))
        .route(&format!("{BASE}/{{*rest}}"), any(no_such_route))
        .layer(DefaultBodyLimit::max(MAX_BODY_BYTES))
        .with_state(app);
    let router = if api {
        router
            .clone()
            .merge(panjika_web::router(router, transport.secure))
    } else {
        router.fallback(no_such_route)
    };
    // The layers are added as one tuple, because a route is cloned once for each layer around it, on every request.
    let inner = (
        CompressionLayer::new().compress_when(worth_compressing),
        CatchPanicLayer::custom(|_| {
            axum::response::IntoResponse::into_response(ApiError::internal(&"a handler panicked"))
        }),
    );
    let client_timeout = transport.client_timeout;
    let cors = transport.cors();
    let edge = middleware::from_fn_with_state(Arc::new(transport), transport::edge);
    let router = match cors {
        Some(cors) => router.layer((edge, cors, inner)),
        None => router.layer((edge, inner)),
    };
    Server::new(router, client_timeout)
}
