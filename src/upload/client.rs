//! The command line's side of the API.

use std::time::Duration;

use anyhow::{Context, Result, bail};
use panjika_model::Scope;
use reqwest::{Method, RequestBuilder, Response};
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::cli::Server;
use crate::operate;

/// Reads are tried this often, two seconds apart, to ride out a dropped link or a restart.
const READ_ATTEMPTS: usize = 30;

pub(super) struct Client {
    http: reqwest::Client,
    url: String,
    token: String,
}

impl Client {
    pub(super) fn new(server: &Server) -> Result<Self> {
        let url = match &server.url {
            Some(url) => url.trim_end_matches('/').to_owned(),
            None => server
                .installation
                .config()
                .context("no server is named. Give --url")?
                .url(),
        };
        let token = match &server.token {
            Some(token) => token.trim().to_owned(),
            None => {
                let local = server
                    .installation
                    .config()
                    .is_ok_and(|config| config.url() == url);
                // A token made from local keys must not be handed to some other server.
                anyhow::ensure!(
                    local,
                    "no token is given for {url}. Give --token, or set PANJIKA_TOKEN."
                );
                operate::issue(
                    &operate::tokens(&server.installation)?,
                    Scope::National,
                    None,
                )?
            }
        };
        Ok(Self {
            http: reqwest::Client::builder()
                .connect_timeout(Duration::from_secs(30))
                // Well before the server closes it, which could cross with the next request.
                .pool_idle_timeout(Duration::from_secs(20))
                .build()?,
            url,
            token,
        })
    }

    pub(super) fn request(&self, method: Method, path: &str) -> RequestBuilder {
        self.http
            .request(method, format!("{}/api/v2/{path}", self.url))
            .bearer_auth(&self.token)
    }

    pub(super) async fn send<T: DeserializeOwned>(&self, request: RequestBuilder) -> Result<T> {
        Ok(self.accepted(request.send().await).await?.json().await?)
    }

    pub(super) async fn get(&self, path: &str) -> Result<Response> {
        let send = || {
            self.request(Method::GET, path)
                .timeout(Duration::from_secs(3600))
                .send()
        };
        let mut reply = send().await;
        for _ in 1..READ_ATTEMPTS {
            if reply
                .as_ref()
                .is_ok_and(|reply| !matches!(reply.status().as_u16(), 429 | 502..=504))
            {
                break;
            }
            tokio::time::sleep(Duration::from_secs(2)).await;
            reply = send().await;
        }
        self.accepted(reply).await
    }

    async fn accepted(&self, reply: reqwest::Result<Response>) -> Result<Response> {
        let reply = reply
            .map_err(reqwest::Error::without_url)
            .with_context(|| format!("no answer from {}. Is it running?", self.url))?;
        let status = reply.status();
        if status.is_success() {
            return Ok(reply);
        }
        let problem: Value = reply.json().await.unwrap_or_default();
        bail!(
            "{} ({status})",
            problem["detail"]
                .as_str()
                .unwrap_or("The server refused the request.")
        )
    }
}
