//! Outside checks: Aadhaar's Secure QR, and DigiLocker.

use axum::Json;
use axum::http::StatusCode;
use panjika_integrations::{BirthCertificate, Error, NotRead};
use panjika_model::{Identifier, Stated, Values};
use panjika_services::{Record, Verifications};
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use crate::body::Body;
use crate::error::{ApiError, Reply};
use crate::extract::{Auth, Id};
use crate::guard::visit;
use crate::{AppState, Routes};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(verify_aadhaar))
        .routes(routes!(read_verification))
        .routes(routes!(fetch_documents))
}

impl From<Error> for ApiError {
    fn from(error: Error) -> Self {
        match error {
            Error::Record(error) => error.into(),
            Error::NotConfigured(problem) => Self::of(StatusCode::CONFLICT, problem),
            Error::Failed(problem) => Self::of(StatusCode::BAD_GATEWAY, problem),
            Error::TimedOut(problem) => Self::of(StatusCode::GATEWAY_TIMEOUT, problem),
        }
    }
}

/// `outcome` is `verified`, `certificate_expired` (signed and matching, but the signer's certificate had
/// run out by the card's own date), `mismatch` or `bad_signature`. `student_version` is the version of the record that was compared.
#[derive(Serialize, ToSchema)]
#[schema(value_type = Object, example = json!({"pen": "UP-2026-2C387F9F", "outcome": "verified", "student_version": 1,
    "matches": {"full_name": true, "date_of_birth": true, "gender": true, "aadhaar": null},
    "certificate": {"expires_on": "2029-02-27", "expired": false, "valid_when_signed": true}}))]
pub(crate) struct Verification(Values);

impl From<Values> for Verification {
    fn from(check: Values) -> Self {
        check.parsed("pen").map(visit::show);
        Self(check)
    }
}

impl From<Record> for Verification {
    fn from(check: Record) -> Self {
        check.whole().into()
    }
}

/// Compares a record with the digits of an Aadhaar card's Secure QR, offline. Only the outcome is kept.
#[utoipa::path(post, path = "/integrations/aadhaar/verify", tag = "integrations",
    request_body(content = Object, example = json!({"pen": "UP-2026-2C387F9F", "qr": "2374971804"})), responses((status = 200, body = Verification)))]
async fn verify_aadhaar(
    app: AppState,
    Auth(caller): Auth,
    mut body: Body,
) -> Reply<Json<Verification>> {
    let request = body.text("pen", str::parse).zip(body.exact("qr"));
    let (child, qr) = body.finish_with(&["pen", "qr"], request)?;
    Ok(Json(app.aadhaar.verify(&caller, child, &qr).await?.into()))
}

/// The outcome of the child's last Aadhaar check in their present state.
#[utoipa::path(get, path = "/students/{pen}/verification", tag = "integrations", params(("pen" = String, Path)), responses((status = 200, body = Verification)))]
async fn read_verification(
    app: AppState,
    Auth(caller): Auth,
    Id(id): Id<Identifier>,
) -> Reply<Json<Verification>> {
    let check = Verifications(&app.registry).get(caller.scope, id).await?;
    Ok(Json(
        check
            .ok_or(panjika_registry::Error::NotFound("Aadhaar check"))?
            .into(),
    ))
}

#[derive(Serialize, ToSchema)]
struct Documents {
    pen: String,
    /// `consent_needed` or `fetched`.
    status: &'static str,
    /// Where the guardian signs in. DigiLocker sends them back to the portal's `/digilocker` with `state` and `code`.
    authorization_url: Option<String>,
    documents: Vec<IssuedDocument>,
    /// Offered for the record, which is not changed. An account may hold those of brothers and sisters.
    birth_certificates: Vec<Offer>,
}

#[derive(Serialize, ToSchema)]
struct IssuedDocument {
    name: String,
    doctype: String,
    issuer: String,
    date: String,
    /// Why a birth certificate is not among `birth_certificates`: `no_xml`, `failed`, `unreadable` or
    /// `too_many`. Null for one that is, and for every other kind of document.
    not_read: Option<&'static str>,
}

#[derive(Serialize, ToSchema)]
struct Offer {
    /// `full_name`, `date_of_birth`, `gender`, `father_name` and `mother_name`.
    #[schema(value_type = Object)]
    details: BirthCertificate,
    /// Those that the record has otherwise, or lacks.
    differs: Vec<&'static str>,
}

/// With `pen`, begins asking for the guardian's consent. With the `state` and `code` that they come back with,
/// lists their issued documents. The same person must make both calls, within 15 minutes.
#[utoipa::path(post, path = "/integrations/digilocker/fetch-documents", tag = "integrations",
    request_body(content = Object, example = json!({"pen": "UP-2026-2C387F9F"})), responses((status = 200, body = Documents)))]
async fn fetch_documents(
    app: AppState,
    Auth(caller): Auth,
    mut body: Body,
) -> Reply<Json<Documents>> {
    let child = body.text("pen", str::parse);
    let state = body.exact("state");
    let code = body.exact("code");
    if state.is_none() && code.is_none() {
        let (pen, url) = app
            .digilocker
            .ask_consent(&caller, body.finish_with(&["pen"], child)?)
            .await?;
        visit::mark("digilocker.ask", None);
        return Ok(Json(Documents {
            pen: visit::show(pen),
            status: "consent_needed",
            authorization_url: Some(url),
            documents: Vec::new(),
            birth_certificates: Vec::new(),
        }));
    }
    let (state, code) = body.finish_with(&["state", "code"], state.zip(code))?;
    let fetched = app.digilocker.fetch(&caller, &state, &code).await?;
    visit::mark("digilocker.fetch", None);
    let document = |panjika_integrations::Document {
                        name,
                        doctype,
                        issuer,
                        date,
                        not_read,
                    }| IssuedDocument {
        name,
        doctype,
        issuer,
        date,
        not_read: not_read.map(NotRead::as_str),
    };
    let offer = |details: BirthCertificate| Offer {
        differs: details.differences(&fetched.student),
        details,
    };
    Ok(Json(Documents {
        pen: visit::show(fetched.student.pen),
        status: "fetched",
        authorization_url: None,
        documents: fetched.documents.into_iter().map(document).collect(),
        birth_certificates: fetched.birth_certificates.into_iter().map(offer).collect(),
    }))
}
