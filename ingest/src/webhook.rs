//! Calling other systems, as when an upload has finished, signed as Standard Webhooks lays out.
//!
//! A call goes only to a host on the operator's list, and follows no redirect.

use std::sync::Arc;
use std::time::Duration;

use aws_lc_rs::hmac;
use base64::prelude::{BASE64_STANDARD, Engine};
use futures_util::future::join_all;
use panjika_model::{Message, message};
use panjika_router::Database;
use reqwest::{Client, StatusCode, Url, redirect};
use serde::Deserialize;
use serde_json::json;
use tokio_postgres::Row;
use uuid::Uuid;

use crate::{Error, Upload, Uploads};

const TIMEOUT: Duration = Duration::from_secs(10);
/// With the wait doubling from a second, the last attempt comes some 18 hours after the first.
const MAX_ATTEMPTS: i32 = 17;

/// Why a message did not arrive.
#[derive(Debug, thiserror::Error)]
pub enum DeliveryError {
    #[error("the receiver answered {0}")]
    Answered(StatusCode),
    #[error("{0}")]
    NotSent(String),
}

impl DeliveryError {
    /// The receiver is up, and refused this one message.
    pub(crate) fn is_refusal(&self) -> bool {
        matches!(self, Self::Answered(status) if status.is_client_error())
    }
}

#[derive(Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct WebhookSettings {
    /// Each is `host`, for any port, or `host:port`.
    pub allowed_hosts: Vec<String>,
    pub secret: String,
    /// Where each day's meals are sent. Its host must be allowed.
    pub meals_url: Option<String>,
}

#[derive(Clone)]
pub struct Webhooks {
    allowed_hosts: Arc<[String]>,
    key: hmac::Key,
    client: Client,
    pub(crate) meals_url: Option<String>,
}

impl Webhooks {
    pub fn new(settings: &WebhookSettings) -> Result<Self, String> {
        let secret = match settings.secret.strip_prefix("whsec_") {
            Some(encoded) => BASE64_STANDARD
                .decode(encoded)
                .map_err(|_| "webhooks.secret: what follows whsec_ must be base64")?,
            None => settings.secret.clone().into_bytes(),
        };
        if !settings.allowed_hosts.is_empty() && secret.len() < 24 {
            return Err("webhooks.secret: give at least 24 random bytes, or allow no hosts".into());
        }
        let client = Client::builder()
            .redirect(redirect::Policy::none())
            .no_proxy()
            .timeout(TIMEOUT)
            .user_agent("panjika")
            .build();
        let webhooks = Self {
            meals_url: settings.meals_url.clone(),
            allowed_hosts: settings
                .allowed_hosts
                .iter()
                .map(|host| host.to_lowercase())
                .collect(),
            key: hmac::Key::new(hmac::HMAC_SHA256, &secret),
            client: client.map_err(|error| error.to_string())?,
        };
        if let Some(url) = &settings.meals_url {
            webhooks
                .allowed(url)
                .map_err(|why| format!("webhooks.meals_url: {why}"))?;
        }
        Ok(webhooks)
    }

    pub(crate) fn allowed(&self, text: &str) -> Result<Url, Message> {
        let url = Url::parse(text)
            .ok()
            .filter(|_| text.len() <= 2000 && !text.contains(char::is_control))
            .filter(|url| {
                matches!(url.scheme(), "http" | "https")
                    && url.username().is_empty()
                    && url.password().is_none()
            })
            .ok_or_else(|| {
                message!(
                    webhook_url_unusable,
                    "This is not a usable address. Write an http or https URL with no user name."
                )
            })?;
        let host = url.host_str().unwrap_or_default();
        let with_port = format!("{host}:{}", url.port_or_known_default().unwrap_or_default());
        if self
            .allowed_hosts
            .iter()
            .any(|allowed| allowed == host || *allowed == with_port)
        {
            Ok(url)
        } else {
            Err(message!(
                webhook_host_not_allowed,
                "This host is not on the allow-list. Ask the operator to add it to webhooks.allowed_hosts."
            ))
        }
    }

    async fn call(&self, url: &str, upload: &Upload) -> Result<(), DeliveryError> {
        let mut data = json!(upload.counts);
        data["id"] = json!(upload.id);
        data["status"] = json!(upload.status);
        data["dry_run"] = json!(upload.is_dry_run());
        data["rows"] = json!(upload.counts.rows());
        let body =
            json!({"type": "upload.finished", "timestamp": upload.finished_at, "data": data});
        self.post(url, &upload.id.to_string(), &body).await
    }

    /// A message that is sent again has the same `id`.
    pub(crate) async fn post(
        &self,
        url: &str,
        id: &str,
        body: &serde_json::Value,
    ) -> Result<(), DeliveryError> {
        // Checked again: the list may have changed since an upload was sent.
        let url = self
            .allowed(url)
            .map_err(|why| DeliveryError::NotSent(why.to_string()))?;
        let body = body.to_string();
        let now = chrono::Utc::now().timestamp();
        let signature = hmac::sign(&self.key, format!("{id}.{now}.{body}").as_bytes());
        let request = self
            .client
            .post(url)
            .header("content-type", "application/json")
            .header("webhook-id", id)
            .header("webhook-timestamp", now)
            .header(
                "webhook-signature",
                format!("v1,{}", BASE64_STANDARD.encode(signature)),
            );
        let status = request
            .body(body)
            .send()
            .await
            .map_err(|error| DeliveryError::NotSent(error.without_url().to_string()))?
            .status();
        if status.is_success() {
            Ok(())
        } else {
            Err(DeliveryError::Answered(status))
        }
    }
}

impl Uploads {
    /// Sends up to 32 of the webhooks that are due. Each is delivered at least once.
    pub async fn deliver_webhooks(&self) -> Result<(), Error> {
        let claim = "UPDATE webhooks SET attempts = attempts + 1, due_at = now() + interval '30 s'
                     WHERE upload_id IN (
                         SELECT upload_id FROM webhooks JOIN uploads ON id = upload_id
                         WHERE webhooks.status = 'pending' AND webhooks.due_at <= now() AND finished_at IS NOT NULL
                         LIMIT 32 FOR UPDATE OF webhooks SKIP LOCKED)
                     RETURNING upload_id, url, attempts";
        let national = self.shards.background(Database::National).await?;
        let due = national
            .query(&national.prepare_cached(claim).await?, &[])
            .await?;
        drop(national);
        let deliveries = due.iter().map(|row| self.deliver(row));
        join_all(deliveries).await.into_iter().collect()
    }

    async fn deliver(&self, webhook: &Row) -> Result<(), Error> {
        let id: Uuid = webhook.try_get("upload_id")?;
        let url = webhook.try_get("url")?;
        let attempts: i32 = webhook.try_get("attempts")?;
        let sent = self.webhooks.call(url, &self.fetch(id).await?).await;
        let error = sent.err().map(|error| error.to_string());
        let status = match &error {
            None => "delivered",
            Some(error) => {
                tracing::warn!(upload = %id, attempts, error, "a webhook was not delivered");
                if attempts < MAX_ATTEMPTS {
                    "pending"
                } else {
                    "abandoned"
                }
            }
        };
        let note = "UPDATE webhooks SET status = $2, last_error = $3, due_at = now() + make_interval(secs => 2 ^ (attempts - 1))
                    WHERE upload_id = $1";
        self.shards
            .background(Database::National)
            .await?
            .execute(note, &[&id, &status, &error])
            .await?;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_listed_hosts_are_allowed() {
        let allowed_hosts = vec!["Hooks.example".into(), "127.0.0.1:8443".into()];
        let webhooks = Webhooks::new(&WebhookSettings {
            meals_url: None,
            allowed_hosts,
            secret: "s".repeat(24),
        })
        .unwrap();
        for (url, allowed) in [
            ("https://hooks.example/done", true),
            ("http://HOOKS.example:81/", true),
            ("https://127.0.0.1:8443/", true),
            ("https://127.0.0.1/", false),
            ("https://hooks.example.other.example/", false),
            ("https://hooks.example@other.example/", false),
            ("https://other.example/hooks.example", false),
            ("ftp://hooks.example/", false),
        ] {
            assert_eq!(webhooks.allowed(url).is_ok(), allowed, "{url}");
        }
    }
}
