//! Managing accounts.

mod auth;
mod oauth;

use axum::Json;
use axum::http::StatusCode;
use axum::response::Response;
use chrono::{DateTime, Utc};
use panjika_access::{Handover, NewAccount};
use panjika_model::{Caller, Invalid, text};
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::routes;
use uuid::Uuid;

use crate::area_filter::{AreaFilters, Narrowed};
use crate::body::Body;
use crate::error::Reply;
use crate::extract::{Auth, Id, PageQuery, Paged, UuidId};
use crate::reply::{List, located};
use crate::{App, AppState, Routes};
pub(crate) use oauth::root_routes;

pub(crate) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(create_account, list_accounts))
        .routes(routes!(read_account))
        .routes(routes!(deactivate_account))
        .routes(routes!(activate_account))
        .routes(routes!(reset_account))
        .merge(auth::routes())
        .merge(oauth::routes())
}

#[derive(Serialize, ToSchema)]
struct Account {
    /// For a program, this is its `client_id`.
    #[schema(read_only)]
    id: Uuid,
    /// Null for a program.
    #[schema(example = "clerk@example.org")]
    email: Option<String>,
    name: String,
    #[schema(pattern = "^(administrator|data_entry|viewer|device)$")]
    role: &'static str,
    /// `national`, `state:UP`, `district:0925` or `school:09251234567`.
    #[schema(example = "district:0925")]
    scope: String,
    #[schema(read_only)]
    active: bool,
    #[schema(read_only)]
    second_factor: bool,
    #[schema(read_only)]
    created_at: DateTime<Utc>,
    #[schema(read_only)]
    last_login_at: Option<DateTime<Utc>>,
    /// A program's secret. It is shown once, when it is made.
    #[schema(read_only)]
    #[serde(skip_serializing_if = "Option::is_none")]
    client_secret: Option<String>,
    /// The link at which a person chooses a password, if it could not be mailed. Pass it on.
    #[schema(read_only)]
    #[serde(skip_serializing_if = "Option::is_none")]
    link: Option<String>,
    /// Beside `link`: why the mail server did not take it. Absent where no mail server is set.
    #[schema(read_only)]
    #[serde(skip_serializing_if = "Option::is_none")]
    mail_error: Option<String>,
}

impl Account {
    fn with((account, handover): (panjika_access::Account, Option<Handover>)) -> Self {
        let (secret, mail_error) = handover
            .map(|given| (given.secret, given.mail_error))
            .unzip();
        let (link, client_secret) = if account.email.is_some() {
            (secret, None)
        } else {
            (None, secret)
        };
        Self {
            id: account.id,
            email: account.email,
            name: account.name,
            role: account.role.as_str(),
            scope: account.scope.to_string(),
            active: account.active,
            second_factor: account.has_second_factor,
            created_at: account.created_at,
            last_login_at: account.last_login_at,
            client_secret,
            link,
            mail_error: mail_error.flatten().map(|error| error.to_string()),
        }
    }
}

impl From<panjika_access::Account> for Account {
    fn from(account: panjika_access::Account) -> Self {
        Self::with((account, None))
    }
}

/// Creates an account within the caller's scope, and mails its holder a link. With `"email": null`
/// it is a program's, and the reply holds its OAuth client secret.
#[utoipa::path(post, path = "/accounts", tag = "accounts", request_body = Account, responses((status = 201, body = Account)))]
async fn create_account(app: AppState, Auth(caller): Auth, mut body: Body) -> Reply<Response> {
    if body
        .json()
        .get("email")
        .is_none_or(|email| email.as_str().is_some_and(|email| email.trim().is_empty()))
    {
        body.refuse(
            "email",
            "required",
            Invalid::new(
                "email_required",
                "is required. Give an address, or null for a program.",
            ),
        );
    }
    let email = body.text("email", panjika_access::Account::parse_email);
    let name = body.text("name", text::person);
    let role = body.text("role", str::parse);
    let scope = body.text("scope", str::parse);
    let new = name
        .zip(role)
        .zip(scope)
        .map(|((name, role), scope)| NewAccount {
            email,
            name,
            role,
            scope,
        });
    let new = body.finish_with(&["name", "role", "scope"], new)?;
    let account = Account::with(
        app.accounts
            .create(
                &caller,
                &app.registry.areas().reach(caller.scope).await?,
                new,
            )
            .await?,
    );
    Ok(located(
        StatusCode::CREATED,
        &format!("accounts/{}", account.id),
        Json(account),
    ))
}

/// Lists the accounts within the caller's scope, oldest first.
#[utoipa::path(get, path = "/accounts", tag = "accounts", params(AreaFilters, PageQuery), responses((status = 200, body = List<Account>)))]
async fn list_accounts(
    app: AppState,
    Narrowed(scope): Narrowed,
    Paged(paging): Paged,
) -> Reply<Json<List<Account>>> {
    let Some(scope) = scope else {
        return Ok(Json(List::empty()));
    };
    let reach = app.registry.areas().reach(scope).await?;
    let accounts = app
        .accounts
        .list(&reach, paging.after()?.unwrap_or_default(), paging.fetch())
        .await?;
    Ok(Json(List::new(
        paging.page_of(accounts, |account| account.id)?,
        &[],
    )))
}

/// Reads an account.
#[utoipa::path(get, path = "/accounts/{id}", tag = "accounts", params(("id" = Uuid, Path)), responses((status = 200, body = Account)))]
async fn read_account(
    app: AppState,
    Auth(caller): Auth,
    Id(UuidId(id)): Id<UuidId>,
) -> Reply<Json<Account>> {
    Ok(Json(
        app.accounts
            .account(&app.registry.areas().reach(caller.scope).await?, id)
            .await?
            .into(),
    ))
}

async fn set_active(app: &App, caller: &Caller, id: Uuid, active: bool) -> Reply<Json<Account>> {
    Ok(Json(
        app.accounts
            .set_active(
                caller,
                &app.registry.areas().reach(caller.scope).await?,
                id,
                active,
            )
            .await?
            .into(),
    ))
}

/// Deactivates an account. Its tokens have ended when the reply comes.
#[utoipa::path(post, path = "/accounts/{id}/deactivate", tag = "accounts", params(("id" = Uuid, Path)), responses((status = 200, body = Account)))]
async fn deactivate_account(
    app: AppState,
    Auth(caller): Auth,
    Id(UuidId(id)): Id<UuidId>,
) -> Reply<Json<Account>> {
    set_active(&app, &caller, id, false).await
}

/// Lets a deactivated account sign in again.
#[utoipa::path(post, path = "/accounts/{id}/activate", tag = "accounts", params(("id" = Uuid, Path)), responses((status = 200, body = Account)))]
async fn activate_account(
    app: AppState,
    Auth(caller): Auth,
    Id(UuidId(id)): Id<UuidId>,
) -> Reply<Json<Account>> {
    set_active(&app, &caller, id, true).await
}

/// Ends an account's password or secret and its tokens, and issues a link or a new secret. With
/// `second_factor`, that is removed too.
#[utoipa::path(post, path = "/accounts/{id}/reset", tag = "accounts", params(("id" = Uuid, Path)),
    request_body(content = Object, example = json!({"second_factor": false})), responses((status = 200, body = Account)))]
async fn reset_account(
    app: AppState,
    Auth(caller): Auth,
    Id(UuidId(id)): Id<UuidId>,
    mut body: Body,
) -> Reply<Json<Account>> {
    let second_factor = body.flag("second_factor").unwrap_or(false);
    body.finish()?;
    let reach = app.registry.areas().reach(caller.scope).await?;
    Ok(Json(Account::with(
        app.accounts
            .reset(&caller, &reach, id, second_factor)
            .await?,
    )))
}
