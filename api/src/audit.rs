//! Reading the audit log, which is itself audited.

use axum::Json;
use chrono::{DateTime, Utc};
use panjika_access::{Entry, EntryFilter};
use panjika_model::{Identifier, State, text};
use panjika_router::Paging;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;
use uuid::Uuid;

use crate::area_filter::{AreaFilters, Narrowed};
use crate::error::Reply;
use crate::extract::{Auth, Id, PageQuery, Paged, Query};
use crate::guard::visit;
use crate::reply::List;
use crate::{AppState, Routes};

pub(crate) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_audit))
        .routes(routes!(student_audit))
}

#[derive(Serialize, ToSchema)]
pub(crate) struct AuditEntry {
    id: Uuid,
    at: DateTime<Utc>,
    actor: String,
    account: Option<Uuid>,
    /// The actor's.
    scope: String,
    address: Option<String>,
    /// Such as `read`, `search`, `export`, `refused`, `login` or `student.edit`.
    action: String,
    subject: Option<String>,
    /// The children whose records were written, shown or asked for.
    pens: Vec<String>,
}

impl From<Entry> for AuditEntry {
    fn from(
        Entry {
            id,
            at,
            actor,
            account,
            scope,
            address,
            action,
            subject,
            pens,
            ..
        }: Entry,
    ) -> Self {
        Self {
            id,
            at,
            actor,
            account,
            scope,
            address,
            action,
            subject,
            pens,
        }
    }
}

fn page(paging: &Paging, (entries, missing): (Vec<Entry>, Vec<State>)) -> Json<List<AuditEntry>> {
    Json(List::new(
        paging.page(entries.into_iter().map(|entry| (entry.id, entry)).collect()),
        &missing,
    ))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct AuditQuery {
    /// An email address, or the name on a token from the command line.
    actor: Option<String>,
    action: Option<String>,
}

/// What those within the caller's scope have done, newest first.
#[utoipa::path(get, path = "/audit", tag = "audit", params(AuditQuery, AreaFilters, PageQuery), responses((status = 200, body = List<AuditEntry>)))]
async fn list_audit(
    app: AppState,
    Narrowed(scope): Narrowed,
    Query(query): Query<AuditQuery>,
    Paged(paging): Paged,
) -> Reply<Json<List<AuditEntry>>> {
    let given = |text: Option<String>| {
        text.as_deref()
            .map(text::tidy)
            .filter(|text| !text.is_empty())
    };
    let filter = EntryFilter {
        actor: given(query.actor),
        action: given(query.action),
    };
    let Some(scope) = scope else {
        return Ok(Json(List::empty()));
    };
    let reach = app.registry.areas().reach(scope).await?;
    let before = paging.after()?.unwrap_or(Uuid::max());
    visit::mark("audit.read", None);
    Ok(page(
        &paging,
        app.audit
            .entries(&reach, &filter, before, paging.fetch())
            .await?,
    ))
}

/// Who has seen, changed or asked for a child's record, newest first. It outlasts an erasure.
#[utoipa::path(get, path = "/students/{pen}/audit", tag = "audit", params(("pen" = String, Path), PageQuery),
    responses((status = 200, body = List<AuditEntry>)))]
async fn student_audit(
    app: AppState,
    Auth(caller): Auth,
    Id(id): Id<Identifier>,
    Paged(paging): Paged,
) -> Reply<Json<List<AuditEntry>>> {
    let (pen, entries) = app
        .registry
        .privacy()
        .trail(
            caller.scope,
            id,
            paging.after()?.unwrap_or(Uuid::max()),
            paging.fetch(),
        )
        .await?;
    visit::mark("audit.read", Some(pen.to_string()));
    Ok(page(&paging, entries))
}
