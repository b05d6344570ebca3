//! Who may do what, and what is left behind.

mod accounts;
mod audit;
mod keys;
mod limits;
mod privacy;
mod routes;
mod scopes;
mod secrets;
mod tls;

use serde_json::{Value, json};

use crate::fixtures::{text, with};
use crate::harness::{Client, Reply, Site};

const PASSWORD: &str = "tamarind kite monsoon ledger";

fn token_in(link: &str) -> String {
    link.split("token=")
        .nth(1)
        .unwrap()
        .chars()
        .take(43)
        .collect()
}

async fn choose_password(url: &str, link: &str, password: &str) -> Reply {
    let body = json!({"token": token_in(link), "new_password": password});
    Client::new(url, "")
        .post("auth/password-reset/confirm", body)
        .await
}

/// Creates an account with [`PASSWORD`] on a site that sends no mail, and returns its id.
async fn open_account(site: &Site, email: &str, role: &str, scope: &str) -> String {
    let account = json!({"email": email, "name": "Test Holder", "role": role, "scope": scope});
    let account = site
        .client("national")
        .post("accounts", account)
        .await
        .expect(201);
    choose_password(&site.url, &text(&account["link"]), PASSWORD)
        .await
        .expect(204);
    text(&account["id"])
}

async fn login(url: &str, email: &str, more: Value) -> Reply {
    Client::new(url, "")
        .post(
            "auth/login",
            with(json!({"email": email, "password": PASSWORD}), more),
        )
        .await
}

fn holder(url: &str, reply: Reply) -> Client {
    Client::new(url, &text(&reply.expect(200)["access_token"]))
}

async fn sign_in(site: &Site, email: &str) -> Client {
    holder(&site.url, login(&site.url, email, json!({})).await)
}

/// The code that an authenticator app shows `steps` half minutes from now.
fn code(url: &str, steps: u64) -> String {
    let now = chrono::Utc::now().timestamp() as u64;
    totp_rs::Totp::from_url(url)
        .unwrap()
        .generate(now + 30 * steps)
        .to_string()
}
