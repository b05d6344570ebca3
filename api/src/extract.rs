//! What handlers take from a request's head. Every refusal is in the one error format.

use std::convert::Infallible;
use std::net::IpAddr;
use std::str::FromStr;

use axum::extract::{FromRequestParts, Path};
use axum::http::header::IF_MATCH;
use axum::http::request::Parts;
use axum::http::{StatusCode, Uri};
use panjika_access::Session;
use panjika_model::{Caller, Invalid, message, text};
use panjika_router::Paging;
use serde::de::{DeserializeOwned, Error as _};
use serde::{Deserialize, Deserializer};
use utoipa::IntoParams;
use uuid::Uuid;

use crate::error::{ApiError, Reply};

/// The authenticated caller.
pub(crate) struct Auth(pub(crate) Caller);

impl<S: Sync> FromRequestParts<S> for Auth {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Reply<Self> {
        let session = parts.extensions.get::<Session>();
        session
            .map(|session| Self(session.caller.clone()))
            .ok_or_else(|| ApiError::internal(&"a public route asked for its caller"))
    }
}

/// The client's IP address, behind any trusted proxies.
pub(crate) struct Address(pub(crate) Option<IpAddr>);

impl<S: Sync> FromRequestParts<S> for Address {
    type Rejection = Infallible;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Infallible> {
        Ok(Self(parts.extensions.get().copied()))
    }
}

/// The one variable part of the path. What cannot be an id names no record, so it is a 404.
pub(crate) struct Id<T>(pub(crate) T);

impl<T: FromStr<Err = Invalid>, S: Send + Sync> FromRequestParts<S> for Id<T> {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Reply<Self> {
        let text = Path::<String>::from_request_parts(parts, state)
            .await
            .map(|path| path.0)
            .unwrap_or_default();
        text.parse().map(Self).map_err(|why: Invalid| {
            let code = if why == panjika_model::Pen::MISTYPED {
                "mistyped_pen"
            } else {
                "not_found"
            };
            ApiError::new(StatusCode::NOT_FOUND, code, why.about("The id in the path"))
        })
    }
}

/// An id that is a plain number.
pub(crate) struct Number(pub(crate) i64);

impl FromStr for Number {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        text.parse().map(Self).map_err(|_| {
            Invalid::new(
                "id_not_a_number",
                "is not a number. Take the id from the list.",
            )
        })
    }
}

/// An id that is a UUID.
pub(crate) struct UuidId(pub(crate) Uuid);

impl FromStr for UuidId {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        text.parse()
            .map(Self)
            .map_err(|_| Invalid::new("id_not_a_uuid", "is not a UUID. Take the id from the list."))
    }
}

pub(crate) struct Query<T>(pub(crate) T);

impl<T: DeserializeOwned, S: Sync> FromRequestParts<S> for Query<T> {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Reply<Self> {
        let pairs = form_urlencoded::parse(parts.uri.query().unwrap_or_default().as_bytes());
        serde_path_to_error::deserialize(serde_urlencoded::Deserializer::new(pairs))
            .map(Self)
            .map_err(|error| {
                let name = error.path().to_string();
                let why = error.inner();
                match why.to_string().split('`').nth(1) {
                    Some(field) if name == "." => ApiError::bad_parameter(
                        field,
                        message!(
                            query_field_missing_or_unknown,
                            "The query has a {why}. See /api/v2/docs.",
                            why
                        ),
                    ),
                    _ => ApiError::bad_parameter(
                        &name,
                        message!(query_parameter_unreadable, "{name}: {why}", name, why),
                    ),
                }
            })
    }
}

/// Refuses a query with a parameter that is in none of the lists, for a route that reads it in parts.
pub(crate) fn only_known(uri: &Uri, known: &[&[&str]]) -> Reply<()> {
    let mut pairs = form_urlencoded::parse(uri.query().unwrap_or_default().as_bytes());
    match pairs.find(|(name, _)| !known.iter().any(|names| names.contains(&name.as_ref()))) {
        Some((name, _)) => {
            let name = text::redact(&name);
            let detail = message!(
                query_parameter_unknown,
                "{name} is not a parameter of this route. See /api/v2/docs.",
                name
            );
            Err(ApiError::bad_parameter(&name, detail))
        }
        None => Ok(()),
    }
}

/// For a route that takes no parameter, and refuses any.
pub(crate) struct NoQuery;

impl<S: Sync> FromRequestParts<S> for NoQuery {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Reply<Self> {
        only_known(&parts.uri, &[]).map(|()| Self)
    }
}

/// For a query parameter whose type has `FromStr` and no serde form.
pub(crate) fn parsed<'de, T: FromStr<Err = Invalid>, D: Deserializer<'de>>(
    input: D,
) -> Result<Option<T>, D::Error> {
    String::deserialize(input)?
        .parse()
        .map(Some)
        .map_err(D::Error::custom)
}

/// For a yes-or-no query parameter, in the spellings that clients send.
pub(crate) fn flag<'de, T: From<bool>, D: Deserializer<'de>>(input: D) -> Result<T, D::Error> {
    match String::deserialize(input)?.to_lowercase().as_str() {
        "true" | "1" => Ok(true.into()),
        "false" | "0" => Ok(false.into()),
        _ => Err(D::Error::custom(
            "is neither true nor false. Write one of them.",
        )),
    }
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(crate) struct PageQuery {
    /// The most items on a page: 100 unless given, and 20 in a search.
    #[param(minimum = 1, maximum = 1000)]
    limit: Option<i64>,
    /// The `next_cursor` of the page before.
    cursor: Option<String>,
}

pub(crate) struct Paged<const DEFAULT: i64 = 100>(pub(crate) Paging);

impl<const DEFAULT: i64, S: Sync> FromRequestParts<S> for Paged<DEFAULT> {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Reply<Self> {
        let Query(PageQuery { limit, cursor }) = Query::from_request_parts(parts, state).await?;
        match limit.unwrap_or(DEFAULT) {
            limit @ 1..=1000 => Ok(Self(Paging {
                limit: limit as u16,
                cursor: cursor.filter(|cursor| !cursor.is_empty()),
            })),
            _ => Err(ApiError::bad_parameter(
                "limit",
                message!(
                    limit_out_of_range,
                    "limit is out of range. Write 1 to 1000."
                ),
            )),
        }
    }
}

/// The version that the client last saw, from `If-Match`.
pub(crate) struct IfMatch(pub(crate) Option<i32>);

impl<S: Sync> FromRequestParts<S> for IfMatch {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Reply<Self> {
        let tag = parts
            .headers
            .get(IF_MATCH)
            .map(|tag| tag.to_str().unwrap_or_default().trim())
            .filter(|tag| *tag != "*");
        // No record has version 0, so a tag that is not ours fails as any stale one does.
        Ok(Self(tag.map(|tag| {
            tag.trim_start_matches("W/")
                .trim_matches('"')
                .parse()
                .unwrap_or(0)
        })))
    }
}
