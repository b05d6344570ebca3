//! A run's payments, and the file for the bank.

use axum::Json;
use axum::response::Response;
use panjika_model::{RunId, Stated, Values, message};
use panjika_services::{Record, Scholarships};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::export::{ExportQuery, export};
use super::scholarships::{ScholarshipRun, with_totals};
use crate::error::{ApiError, Reply};
use crate::extract::{Auth, Id, PageQuery, Paged, Query};
use crate::guard::visit;
use crate::reply::{File, List};
use crate::{AppState, Routes};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_payments))
        .routes(routes!(payment_file))
        .routes(routes!(retry_payments))
}

/// `status` is `pending`, `paid` or `failed`. The bank's results add `settled_on`, `bank_reference` and `failure`,
/// or `paid_under` if an earlier attempt was paid after all. One that has been stopped is `failed`, and `withdrawn` is `erased` or `double`.
#[derive(Serialize, ToSchema)]
#[schema(value_type = Object, example = json!({"reference": "UP-R3FA9C21B7-L345-A1", "pen": "UP-2026-2C387F9F", "scheme": "SC-GIRLS",
    "period": "2026-27", "amount": "1500.50", "status": "pending"}))]
pub(crate) struct Payment(Values);

impl From<Values> for Payment {
    fn from(payment: Values) -> Self {
        payment.parsed("pen").map(visit::show);
        Self(payment)
    }
}

impl From<Record> for Payment {
    fn from(payment: Record) -> Self {
        payment.whole().into()
    }
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct StatusQuery {
    /// `pending`, `paid` or `failed`.
    status: Option<String>,
}

/// Lists a run's payments.
#[utoipa::path(get, path = "/scholarships/runs/{id}/payments", tag = "scholarships", params(("id" = String, Path), StatusQuery, PageQuery),
    responses((status = 200, body = List<Payment>)))]
async fn list_payments(
    app: AppState,
    Auth(caller): Auth,
    Id(id): Id<RunId>,
    Query(StatusQuery { status }): Query<StatusQuery>,
    Paged(paging): Paged,
) -> Reply<Json<List<Payment>>> {
    if status
        .as_deref()
        .is_some_and(|status| !["pending", "paid", "failed"].contains(&status))
    {
        return Err(ApiError::bad_parameter(
            "status",
            message!(unknown_payment_status, "Write pending, paid or failed."),
        ));
    }
    Ok(Json(List::new(
        Scholarships(&app.registry)
            .payments(caller.scope, id, status.as_deref(), &paging)
            .await?,
        &[],
    )))
}

/// The run's pending payments, for the bank. One keeps its reference however often it is exported.
#[utoipa::path(get, path = "/scholarships/runs/{id}/payment-file", tag = "scholarships", params(("id" = String, Path), ExportQuery),
    responses((status = 200, content((File = "text/csv"), (File = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet")))))]
async fn payment_file(
    app: AppState,
    Auth(caller): Auth,
    Id(id): Id<RunId>,
    format: Query<ExportQuery>,
) -> Reply<Response> {
    let columns = &[
        "reference",
        "pen",
        "full_name",
        "school_udise_code",
        "scheme",
        "period",
        "amount",
    ];
    let registry = &app.registry;
    let page = |paging| async move {
        Scholarships(registry)
            .payments(caller.scope, id, Some("pending"), &paging)
            .await
    };
    export(&format!("payments-{id}"), format, columns, page).await
}

/// Makes the run's failed payments pending again, each under a new reference. For the district or higher.
#[utoipa::path(post, path = "/scholarships/runs/{id}/retry", tag = "scholarships", params(("id" = String, Path)), responses((status = 200, body = ScholarshipRun)))]
async fn retry_payments(
    app: AppState,
    Auth(caller): Auth,
    Id(id): Id<RunId>,
) -> Reply<Json<ScholarshipRun>> {
    Scholarships(&app.registry)
        .retry_payments(&caller, id)
        .await?;
    with_totals(&app, &caller, id).await
}
