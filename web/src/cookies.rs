//! The cookies, none of which a script can read, and the token that ties a form to them.

use aws_lc_rs::hmac;
use axum::http::header::COOKIE;
use axum::http::{HeaderMap, HeaderValue};
use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};

pub(crate) const SESSION: &str = "panjika-session";
/// A random value, so that the sign-in form is protected too.
pub(crate) const VISITOR: &str = "panjika-visitor";
pub(crate) const LANGUAGE: &str = "panjika-language";

#[derive(Clone, Copy)]
pub(crate) struct Jar {
    pub(crate) secure: bool,
}

impl Jar {
    /// With the prefix, a browser takes the cookie from no other host, not even a sibling.
    fn full_name(self, name: &str) -> String {
        format!("{}{name}", if self.secure { "__Host-" } else { "" })
    }

    pub(crate) fn read(self, headers: &HeaderMap, name: &str) -> Option<String> {
        let start = self.full_name(name) + "=";
        let mut cookies = headers
            .get_all(COOKIE)
            .into_iter()
            .filter_map(|line| line.to_str().ok())
            .flat_map(|line| line.split(';'));
        cookies
            .find_map(|cookie| cookie.trim().strip_prefix(&start))
            .filter(|value| !value.is_empty())
            .map(str::to_owned)
    }

    /// An empty value removes the cookie. All but the language end with the browser's session.
    pub(crate) fn write(self, name: &str, value: &str) -> HeaderValue {
        let life = match (name, value) {
            (_, "") => "; Max-Age=0",
            (LANGUAGE, _) => "; Max-Age=31536000",
            _ => "",
        };
        let secure = if self.secure { "; Secure" } else { "" };
        let cookie = format!(
            "{}={value}; Path=/; HttpOnly; SameSite=Lax{secure}{life}",
            self.full_name(name)
        );
        cookie.try_into().expect("our values are ASCII")
    }
}

pub(crate) fn random() -> String {
    BASE64_URL_SAFE_NO_PAD.encode(rand::random::<[u8; 16]>())
}

/// Signs a fresh nonce with the cookies. It differs on every page, so compression cannot leak it.
pub(crate) struct FormKey(hmac::Key);

impl FormKey {
    pub(crate) fn new(visitor: &str, session: Option<&str>) -> Self {
        Self(hmac::Key::new(
            hmac::HMAC_SHA256,
            format!("{visitor} {}", session.unwrap_or_default()).as_bytes(),
        ))
    }

    pub(crate) fn token(&self) -> String {
        let nonce = random();
        format!(
            "{nonce}.{}",
            BASE64_URL_SAFE_NO_PAD.encode(hmac::sign(&self.0, nonce.as_bytes()))
        )
    }

    pub(crate) fn accepts(&self, token: &str) -> bool {
        let parts = token
            .split_once('.')
            .and_then(|(nonce, tag)| Some((nonce, BASE64_URL_SAFE_NO_PAD.decode(tag).ok()?)));
        parts.is_some_and(|(nonce, tag)| hmac::verify(&self.0, nonce.as_bytes(), &tag).is_ok())
    }
}
