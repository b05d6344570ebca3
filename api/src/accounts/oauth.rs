//! For programs: OAuth 2.0 client credentials (RFC 6749, section 4.4), and the keys that sign tokens.

use std::collections::BTreeMap;

use axum::Json;
use axum::extract::rejection::FormRejection;
use axum::extract::{Extension, Form};
use axum::http::header::{AUTHORIZATION, WWW_AUTHENTICATE};
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use base64::prelude::{BASE64_STANDARD, Engine};
use panjika_access::Error;
use panjika_model::{Message, message};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::auth::Token;
use crate::error::{Code, Reply, message_of, reason_and_args};
use crate::extract::Address;
use crate::{AppState, Routes};

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(client_token))
}

pub(crate) fn root_routes() -> Routes {
    Routes::new().routes(routes!(public_keys))
}

#[derive(Deserialize, ToSchema)]
struct TokenRequest {
    #[schema(example = "client_credentials")]
    grant_type: String,
    /// These two may be sent as HTTP Basic credentials instead.
    #[schema(nullable = false)]
    client_id: Option<String>,
    #[schema(nullable = false)]
    client_secret: Option<String>,
    /// The client's own scope unless given, or one inside it.
    #[schema(nullable = false, example = "district:0925")]
    scope: Option<String>,
}

/// The form of error that OAuth clients expect.
#[derive(Serialize, ToSchema)]
struct OAuthError {
    error: String,
    error_description: String,
    /// Names the sentence, for a translation. Absent if it has none.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    reason: Option<String>,
    /// The values in the sentence, by name. Given with `reason`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    args: Option<BTreeMap<String, String>>,
}

fn refuse(error: &str, description: Message) -> Reply<Response> {
    let (reason, args) = reason_and_args(description.wording);
    let body = (
        Extension(Code(error.into())),
        Json(OAuthError {
            error: error.into(),
            error_description: description.text,
            reason,
            args,
        }),
    );
    Ok(match error {
        "invalid_client" => (
            StatusCode::UNAUTHORIZED,
            [(WWW_AUTHENTICATE, "Basic realm=\"panjika\"")],
            body,
        )
            .into_response(),
        _ => (StatusCode::BAD_REQUEST, body).into_response(),
    })
}

fn basic(headers: &HeaderMap) -> Option<(String, String)> {
    let encoded = headers
        .get(AUTHORIZATION)?
        .to_str()
        .ok()?
        .strip_prefix("Basic ")?;
    let both = String::from_utf8(BASE64_STANDARD.decode(encoded).ok()?).ok()?;
    both.split_once(':')
        .map(|(id, secret)| (id.into(), secret.into()))
}

/// Gives a program a token for its id and secret.
#[utoipa::path(post, path = "/oauth/token", tag = "signing in",
    request_body(content = TokenRequest, content_type = "application/x-www-form-urlencoded"),
    responses((status = 200, body = Token), (status = 400, body = OAuthError), (status = 401, body = OAuthError)))]
async fn client_token(
    app: AppState,
    Address(address): Address,
    headers: HeaderMap,
    form: Result<Form<TokenRequest>, FormRejection>,
) -> Reply<Response> {
    let Ok(Form(request)) = form else {
        return refuse(
            "invalid_request",
            message!(
                token_request_not_a_form,
                "Send a form with grant_type=client_credentials."
            ),
        );
    };
    if request.grant_type != "client_credentials" {
        return refuse(
            "unsupported_grant_type",
            message!(unknown_grant_type, "Write grant_type=client_credentials."),
        );
    }
    let Ok(scope) = request
        .scope
        .filter(|scope| !scope.is_empty())
        .map(|scope| scope.parse())
        .transpose()
    else {
        return refuse(
            "invalid_scope",
            message!(
                token_scope_unreadable,
                "Write the scope as national, state:UP, district:0925 or school:09251234567."
            ),
        );
    };
    let (id, secret) = basic(&headers)
        .or(request.client_id.zip(request.client_secret))
        .unwrap_or_default();
    let granted = match app.accounts.client(&id, &secret).await {
        Ok(client) => {
            let reach = app.registry.areas().reach(client.scope).await?;
            app.accounts
                .client_login(&client, &reach, scope.unwrap_or(client.scope), address)
                .await
        }
        Err(error) => Err(error),
    };
    match granted {
        Err(Error::Unauthenticated(problem) | Error::Invalid(problem)) => {
            refuse(&problem.code, message_of(&problem))
        }
        granted => Ok(Json(Token::from(granted?)).into_response()),
    }
}

/// The public keys that verify tokens, as a JWK set.
#[utoipa::path(get, path = "/.well-known/jwks.json", tag = "signing in", responses((status = 200, body = Object)))]
async fn public_keys(app: AppState) -> Json<serde_json::Value> {
    Json(app.tokens.published())
}
