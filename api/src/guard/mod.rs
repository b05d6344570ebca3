//! What every request goes through: its token, the rate limit, its route's rule, and the audit log.

pub(crate) mod costly;
mod filters;
pub(crate) mod rules;
pub(crate) mod visit;

use std::net::IpAddr;

use axum::extract::{MatchedPath, Request};
use axum::http::header::{ALLOW, AUTHORIZATION};
use axum::http::{HeaderMap, StatusCode};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use panjika_access::{Entry, OverLimit, Session, TokenError};
use panjika_model::{Caller, Pen, Role, Scope, message};

use panjika_web::SamePage;

use crate::error::{ApiError, Code, Reply};
use crate::extract::Address;
use crate::{App, AppState};
use rules::Rule;

async fn authenticate(app: &App, headers: &HeaderMap, address: Option<IpAddr>) -> Reply<Session> {
    let refuse = |code, detail| ApiError::new(StatusCode::UNAUTHORIZED, code, detail);
    let header = headers
        .get(AUTHORIZATION)
        .and_then(|value| value.to_str().ok()?.split_once(' '));
    let Some((_, token)) = header.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"))
    else {
        return Err(refuse(
            "no_token",
            message!(
                token_missing,
                "Send a token, as Authorization: Bearer TOKEN."
            ),
        ));
    };
    let mut session = app
        .tokens
        .verify(token.trim())
        .map_err(|error| match error {
            TokenError::Expired => refuse(
                "token_expired",
                message!(token_expired, "The token has expired. Get a new one."),
            ),
            TokenError::Invalid => refuse(
                "bad_token",
                message!(
                    token_not_valid,
                    "The token is not valid. Send a whole token from this installation."
                ),
            ),
        })?;
    if app.revocations.is_revoked(&session).await? {
        return Err(refuse(
            "token_revoked",
            message!(token_revoked, "The token has been ended. Sign in again."),
        ));
    }
    session.caller.address = address;
    Ok(session)
}

fn authorise(session: &Session, rule: Rule) -> Reply<()> {
    let refuse = |code, detail| Err(ApiError::new(StatusCode::FORBIDDEN, code, detail));
    match rule {
        Rule::Marks if session.caller.role != Role::Device => {
            authorise(session, Rule::Needs(Role::DataEntry))
        }
        Rule::Needs(_) if session.must_enrol => refuse(
            "second_factor_required",
            message!(
                second_factor_not_set_up,
                "Set up a second factor first, with POST /auth/totp."
            ),
        ),
        Rule::Needs(role) if session.caller.role < role => refuse(
            "role_too_low",
            message!(
                route_needs_role,
                "This needs the role {role}. Ask someone who has it.",
                role
            ),
        ),
        _ => Ok(()),
    }
}

fn too_many(over: &OverLimit) -> ApiError {
    let detail = message!(
        rate_limit_reached,
        "The limit is {limit} requests a minute. Try again in {seconds} seconds.",
        limit = over.limit,
        seconds = over.retry_after
    );
    ApiError::new(StatusCode::TOO_MANY_REQUESTS, "rate_limited", detail)
        .retry_after(over.retry_after)
}

fn method_not_allowed(path: &str) -> Response {
    let allowed: Vec<&str> = rules::of_path(path).map(|(method, ..)| method).collect();
    let detail = message!(
        method_not_allowed,
        "This route does not take that method. See /api/v2/docs."
    );
    (
        [(ALLOW, allowed.join(", "))],
        ApiError::new(StatusCode::METHOD_NOT_ALLOWED, "method_not_allowed", detail),
    )
        .into_response()
}

pub(crate) async fn guard(
    app: AppState,
    path: MatchedPath,
    Address(address): Address,
    mut request: Request,
    next: Next,
) -> Response {
    let Some((rule, route)) = rules::of(request.method().as_str(), path.as_str()) else {
        return method_not_allowed(path.as_str());
    };
    let session = match rule {
        Rule::Probe => return next.run(request).await,
        Rule::Public => Ok(None),
        _ => authenticate(&app, request.headers(), address)
            .await
            .map(Some),
    };
    // Devices and account management have a separate rate limit. A busy device then cannot block the
    // clerks, and an account that has used up its school's requests can still be deactivated.
    let is_device = matches!(&session, Ok(Some(session)) if session.caller.role == Role::Device);
    let separate_limit = is_device || route.contains(" /accounts") || route.ends_with("/logout");
    let (caller, admitted) = match &session {
        Ok(Some(session)) if request.extensions().get::<SamePage>().is_some() => {
            (session.caller.clone(), Ok(()))
        }
        Ok(Some(session)) => (
            session.caller.clone(),
            app.limiter.admit(&session.caller, separate_limit).await,
        ),
        _ => (
            Caller {
                role: Role::Viewer,
                address,
                ..Caller::operator("nobody", Scope::National)
            },
            app.limiter.admit_anonymous(address).await,
        ),
    };
    // Of a refused request's path only a PEN is kept: the rest may be a mistyped secret.
    let asked_for = request
        .uri()
        .path()
        .split('/')
        .find_map(|part| part.parse::<Pen>().ok());
    let serve = async {
        admitted.as_ref().map_err(too_many)?;
        if let Some(session) = session? {
            authorise(&session, rule)?;
            filters::refuse_unapplied(route, request.uri().query())?;
            if app.audit.is_full() {
                let detail = message!(
                    audit_log_full,
                    "The audit log cannot be written just now. Try again shortly."
                );
                return Err(ApiError::new(
                    StatusCode::SERVICE_UNAVAILABLE,
                    "busy",
                    detail,
                ));
            }
            request.extensions_mut().insert(session);
            app.uploads.note_request();
            if costly::is_costly(route, caller.scope) {
                // Boxed, so that other requests' futures stay small.
                return Box::pin(costly::in_turn(&caller, next.run(request))).await;
            }
        }
        Ok(next.run(request).await)
    };
    let (response, visit) = visit::during(&caller, serve).await;
    let response = response.into_response();

    let status = response.status();
    if status.is_client_error() {
        // Rate-limited requests are audited once a minute, not once each.
        if admitted.err().is_none_or(|over| over.first) && !app.audit.is_full() {
            let code = response
                .extensions()
                .get::<Code>()
                .map_or("", |code| &code.0);
            let subject = format!("{route}: {} {code}", status.as_u16());
            app.audit.record_later(
                Entry::new(&caller, "refused")
                    .about(subject.trim_end())
                    .of(asked_for),
            );
        }
    } else if status.is_success() && (visit.action.is_some() || !visit.pens.is_empty()) {
        let entry = Entry::new(&caller, visit.action.unwrap_or("read"));
        app.audit.record_later(
            entry
                .about(visit.subject.as_deref().unwrap_or(route))
                .of(visit.pens),
        );
    }
    response
}
