//! Transfers between schools.

use axum::Json;
use axum::body::Bytes;
use axum::http::StatusCode;
use axum::response::Response;
use chrono::{DateTime, NaiveDate, Utc};
use panjika_model::transfer::{Terms, TransferStatus, Verdict};
use panjika_model::{Caller, Identifier, Pen};
use panjika_registry::{TransferId, TransferRequest};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use crate::area_filter::{AreaFilters, Narrowed};
use crate::body::Body;
use crate::error::Reply;
use crate::extract::{Auth, Id, PageQuery, Paged, Query};
use crate::guard::visit;
use crate::reply::{List, located};
use crate::{App, AppState, Routes};

pub(crate) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(request_transfer))
        .routes(routes!(list_transfers))
        .routes(routes!(read_transfer))
        .routes(routes!(approve_transfer))
        .routes(routes!(reject_transfer))
        .routes(routes!(cancel_transfer))
}

#[derive(Serialize, ToSchema)]
pub(crate) struct Transfer {
    id: String,
    pen: String,
    /// Only for the old school's side, and while the record is in its state.
    full_name: Option<String>,
    /// `requested`, `released`, `moving`, `completed`, `rejected` or `cancelled`.
    #[schema(value_type = String)]
    status: TransferStatus,
    from_school: String,
    to_school: Option<String>,
    /// The day of the move. Until the child has moved it is null, unless a school has given one.
    date: Option<NaiveDate>,
    /// The year that it lands in, and the child's class in that year. Null until they are known.
    academic_year: Option<String>,
    current_class: Option<i16>,
    requested_by: String,
    decided_by: Option<String>,
    created_at: DateTime<Utc>,
    updated_at: DateTime<Utc>,
}

impl From<panjika_registry::Transfer> for Transfer {
    fn from(transfer: panjika_registry::Transfer) -> Self {
        Self {
            id: transfer.id.to_string(),
            pen: visit::show(transfer.pen),
            full_name: transfer.full_name,
            status: transfer.status,
            from_school: transfer.from.0.to_string(),
            to_school: transfer.to.map(|(school, _)| school.to_string()),
            date: transfer.terms.date,
            academic_year: transfer.terms.year.map(|year| year.to_string()),
            current_class: transfer.terms.class.map(|class| class.number()),
            requested_by: transfer.requested_by,
            decided_by: transfer.decided_by,
            created_at: transfer.created_at,
            updated_at: transfer.updated_at,
        }
    }
}

/// Moves a child, if the scope holds both schools. The old school alone releases the child, with or
/// without `to_school`. The new school alone, giving `date_of_birth`, asks for the child, or admits
/// one who is in no school. It lands in the year of `date`, which is today unless given.
/// `current_class` and `leaving_reason` are optional.
#[utoipa::path(post, path = "/students/{pen}/transfers", tag = "transfers", params(("pen" = String, Path)),
    request_body(content = Object, example = json!({"to_school": "09251234567", "date_of_birth": "2015-04-03"})),
    responses((status = 201, body = Transfer)))]
async fn request_transfer(
    app: AppState,
    Auth(caller): Auth,
    Id(id): Id<Identifier>,
    mut body: Body,
) -> Reply<Response> {
    let request = TransferRequest {
        to_school: body.text("to_school", str::parse),
        date_of_birth: body.date("date_of_birth"),
        class: body.class("current_class"),
        date: body.date("date"),
        leaving_reason: body.text("leaving_reason", str::parse),
    };
    body.finish()?;
    let transfer = app
        .registry
        .transfers()
        .request(&caller, id, request)
        .await?;
    Ok(located(
        StatusCode::CREATED,
        &format!("transfers/{}", transfer.id),
        Json(Transfer::from(transfer)),
    ))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct ListQuery {
    /// `requested` lists those that wait for a decision, and `released` the children in no school.
    #[param(value_type = Option<String>)]
    status: Option<TransferStatus>,
    #[param(value_type = Option<String>)]
    pen: Option<Pen>,
}

/// Lists transfers into and out of the scope, newest first.
#[utoipa::path(get, path = "/transfers", tag = "transfers", params(ListQuery, AreaFilters, PageQuery), responses((status = 200, body = List<Transfer>)))]
async fn list_transfers(
    app: AppState,
    Narrowed(scope): Narrowed,
    Query(query): Query<ListQuery>,
    Paged(paging): Paged,
) -> Reply<Json<List<Transfer>>> {
    let Some(scope) = scope else {
        return Ok(Json(List::empty()));
    };
    let (page, missing) = app
        .registry
        .transfers()
        .list(scope, query.status, query.pen, &paging)
        .await?;
    Ok(Json(List::new(page, &missing)))
}

/// Reads a transfer.
#[utoipa::path(get, path = "/transfers/{id}", tag = "transfers", params(("id" = String, Path)), responses((status = 200, body = Transfer)))]
async fn read_transfer(
    app: AppState,
    Auth(caller): Auth,
    Id(id): Id<TransferId>,
) -> Reply<Json<Transfer>> {
    Ok(Json(
        app.registry.transfers().get(caller.scope, id).await?.into(),
    ))
}

async fn decide(
    app: &App,
    caller: &Caller,
    id: TransferId,
    verdict: Verdict,
) -> Reply<Json<Transfer>> {
    Ok(Json(
        app.registry
            .transfers()
            .decide(caller, id, verdict)
            .await?
            .into(),
    ))
}

/// Approves a request, and moves the child. For the old school, its district or higher. A body is
/// optional: its `date`, `current_class` and `leaving_reason` replace those of the request.
#[utoipa::path(post, path = "/transfers/{id}/approve", tag = "transfers", params(("id" = String, Path)),
    request_body(content = Option<Object>, example = json!({"date": "2026-07-01"})), responses((status = 200, body = Transfer)))]
async fn approve_transfer(
    app: AppState,
    Auth(caller): Auth,
    Id(id): Id<TransferId>,
    body: Bytes,
) -> Reply<Json<Transfer>> {
    let mut body = Body::optional(&body)?;
    let terms = Terms {
        date: body.date("date"),
        class: body.class("current_class"),
        reason: body.text("leaving_reason", str::parse),
        year: None,
    };
    body.finish_ignoring_unknown()?;
    let transfers = app.registry.transfers();
    Ok(Json(
        transfers
            .decide_on(&caller, id, Verdict::Approve, terms)
            .await?
            .into(),
    ))
}

/// Rejects a request. For the old school, its district or higher.
#[utoipa::path(post, path = "/transfers/{id}/reject", tag = "transfers", params(("id" = String, Path)), responses((status = 200, body = Transfer)))]
async fn reject_transfer(
    app: AppState,
    Auth(caller): Auth,
    Id(id): Id<TransferId>,
) -> Reply<Json<Transfer>> {
    decide(&app, &caller, id, Verdict::Reject).await
}

/// Withdraws a request. For the school that asked.
#[utoipa::path(post, path = "/transfers/{id}/cancel", tag = "transfers", params(("id" = String, Path)), responses((status = 200, body = Transfer)))]
async fn cancel_transfer(
    app: AppState,
    Auth(caller): Auth,
    Id(id): Id<TransferId>,
) -> Reply<Json<Transfer>> {
    decide(&app, &caller, id, Verdict::Cancel).await
}
