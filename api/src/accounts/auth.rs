//! What people do with their own accounts: sign in and out, passwords, and the second factor.

use axum::http::StatusCode;
use axum::{Extension, Json};
use panjika_access::{Account, Grant, Session, TOKEN_LIFETIME};
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::routes;
use uuid::Uuid;

use crate::body::Body;
use crate::error::Reply;
use crate::extract::{Address, Auth};
use crate::{AppState, Routes};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(login))
        .routes(routes!(logout))
        .routes(routes!(me))
        .routes(routes!(change_password))
        .routes(routes!(forgot_password))
        .routes(routes!(reset_password))
        .routes(routes!(enrol))
        .routes(routes!(confirm_enrolment))
}

#[derive(Serialize, ToSchema)]
pub(super) struct Token {
    access_token: String,
    token_type: &'static str,
    /// Seconds.
    expires_in: i64,
    role: &'static str,
    scope: String,
    /// If true, the token is good only for setting up a second factor.
    second_factor_required: bool,
}

impl From<Grant> for Token {
    fn from(grant: Grant) -> Self {
        Self {
            access_token: grant.token,
            token_type: "Bearer",
            expires_in: TOKEN_LIFETIME.num_seconds(),
            role: grant.role.as_str(),
            scope: grant.scope.to_string(),
            second_factor_required: grant.must_enrol,
        }
    }
}

/// Signs in. An account with a second factor also needs `code`: its app's, or a recovery code.
#[utoipa::path(post, path = "/auth/login", tag = "signing in",
    request_body(content = Object, example = json!({"email": "clerk@example.org", "password": "…", "code": "123456"})),
    responses((status = 200, body = Token)))]
async fn login(app: AppState, Address(address): Address, mut body: Body) -> Reply<Json<Token>> {
    let email = body.exact("email");
    let password = body.exact("password");
    let code = body.exact("code");
    let (email, password) = body.finish_with(&["email", "password"], email.zip(password))?;
    Ok(Json(
        app.accounts
            .login(&email, &password, code.as_deref(), address)
            .await?
            .into(),
    ))
}

/// Ends the token that is sent, on every process.
#[utoipa::path(post, path = "/auth/logout", tag = "signing in", responses((status = 204)))]
async fn logout(app: AppState, Extension(session): Extension<Session>) -> Reply<StatusCode> {
    app.accounts.logout(&session).await?;
    Ok(StatusCode::NO_CONTENT)
}

#[derive(Serialize, ToSchema)]
struct Holder {
    name: String,
    role: &'static str,
    scope: String,
    /// Null for a token from the command line.
    account: Option<Uuid>,
    second_factor: bool,
    second_factor_required: bool,
}

/// Says who holds the token.
#[utoipa::path(get, path = "/auth/me", tag = "signing in", responses((status = 200, body = Holder)))]
async fn me(
    Extension(Session {
        caller,
        must_enrol,
        second_factor,
        ..
    }): Extension<Session>,
) -> Json<Holder> {
    Json(Holder {
        second_factor,
        name: caller.name,
        role: caller.role.as_str(),
        scope: caller.scope.to_string(),
        account: caller.account,
        second_factor_required: must_enrol,
    })
}

/// Changes the password. That ends all the account's tokens, so the reply holds a new one.
#[utoipa::path(post, path = "/auth/password", tag = "signing in",
    request_body(content = Object, example = json!({"password": "…", "new_password": "…"})),
    responses((status = 200, body = Token)))]
async fn change_password(app: AppState, Auth(caller): Auth, mut body: Body) -> Reply<Json<Token>> {
    let both = body.exact("password").zip(body.exact("new_password"));
    let (password, new_password) = body.finish_with(&["password", "new_password"], both)?;
    Ok(Json(
        app.accounts
            .change_password(&caller, &password, &new_password)
            .await?
            .into(),
    ))
}

/// Mails a link at which to choose a password. The reply is the same whether or not the account exists.
#[utoipa::path(post, path = "/auth/password-reset", tag = "signing in",
    request_body(content = Object, example = json!({"email": "clerk@example.org"})), responses((status = 202)))]
async fn forgot_password(
    app: AppState,
    Address(address): Address,
    mut body: Body,
) -> Reply<StatusCode> {
    let email = body.text("email", Account::parse_email);
    app.accounts
        .forgot_password(body.finish_with(&["email"], email)?, address);
    Ok(StatusCode::ACCEPTED)
}

/// Sets a password, with the token from a link.
#[utoipa::path(post, path = "/auth/password-reset/confirm", tag = "signing in",
    request_body(content = Object, example = json!({"token": "…", "new_password": "…"})), responses((status = 204)))]
async fn reset_password(
    app: AppState,
    Address(address): Address,
    mut body: Body,
) -> Reply<StatusCode> {
    let both = body.exact("token").zip(body.exact("new_password"));
    let (token, new_password) = body.finish_with(&["token", "new_password"], both)?;
    app.accounts
        .use_link(&token, &new_password, address)
        .await?;
    Ok(StatusCode::NO_CONTENT)
}

#[derive(Serialize, ToSchema)]
struct FactorSecret {
    /// In base 32, to type into an authenticator app.
    secret: String,
    /// The same as an `otpauth` address, for a QR code.
    url: String,
}

/// Starts to set up a second factor.
#[utoipa::path(post, path = "/auth/totp", tag = "signing in",
    request_body(content = Object, example = json!({"password": "…"})), responses((status = 200, body = FactorSecret)))]
async fn enrol(app: AppState, Auth(caller): Auth, mut body: Body) -> Reply<Json<FactorSecret>> {
    let password = body.exact("password");
    let enrolment = app
        .accounts
        .enrol(&caller, &body.finish_with(&["password"], password)?)
        .await?;
    Ok(Json(FactorSecret {
        secret: enrolment.secret,
        url: enrolment.url,
    }))
}

#[derive(Serialize, ToSchema)]
struct Enrolled {
    /// Each works once in place of a code. They are never shown again.
    recovery_codes: Vec<String>,
    #[serde(flatten)]
    token: Token,
}

/// Turns the second factor on, with a code from the app. The reply holds a new token.
#[utoipa::path(post, path = "/auth/totp/confirm", tag = "signing in",
    request_body(content = Object, example = json!({"code": "123456"})), responses((status = 200, body = Enrolled)))]
async fn confirm_enrolment(
    app: AppState,
    Auth(caller): Auth,
    mut body: Body,
) -> Reply<Json<Enrolled>> {
    let code = body.exact("code");
    let (recovery_codes, grant) = app
        .accounts
        .confirm_enrolment(&caller, &body.finish_with(&["code"], code)?)
        .await?;
    Ok(Json(Enrolled {
        recovery_codes,
        token: grant.into(),
    }))
}
