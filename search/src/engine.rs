//! The connection to Elasticsearch or OpenSearch, using only API that the two share.

use std::path::PathBuf;
use std::time::Duration;

use elasticsearch::auth::Credentials;
use elasticsearch::cert::{Certificate, CertificateValidation};
use elasticsearch::http::response::Response;
use elasticsearch::http::transport::{SingleNodeConnectionPool, TransportBuilder};
use elasticsearch::http::{StatusCode, Url};
use elasticsearch::indices::IndicesGetAliasParts;
use elasticsearch::{BulkParts, Elasticsearch};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::Document;
use crate::retry::{Backoff, with_retries};

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct EngineSettings {
    pub url: String,
    /// The alias that searches read. Indices are named after it.
    #[serde(default = "default_index")]
    pub index: String,
    #[serde(default = "one")]
    pub shards: u16,
    #[serde(default = "one")]
    pub replicas: u16,
    pub username: Option<String>,
    pub password: Option<String>,
    /// Trusted besides the system's certificates.
    pub ca_file: Option<PathBuf>,
}

fn default_index() -> String {
    "panjika-students".into()
}

fn one() -> u16 {
    1
}

#[derive(Debug, thiserror::Error)]
pub enum EngineError {
    #[error("search settings: {0}")]
    Settings(String),
    #[error("the search engine did not answer: {0}")]
    Unreachable(#[from] elasticsearch::Error),
    #[error("the search index does not exist")]
    NoIndex,
    /// The status, and the type of the error.
    #[error("the search engine answered {0} {1}")]
    Refused(StatusCode, String),
}

impl From<EngineError> for panjika_stream::Error {
    fn from(error: EngineError) -> Self {
        Self::Consumer(error.to_string())
    }
}

#[derive(Clone)]
pub struct Engine {
    pub(crate) client: Elasticsearch,
    pub(crate) settings: EngineSettings,
}

/// The body of a successful reply. A refusal's text is dropped, as it may quote a child's name.
pub(crate) async fn read<T: DeserializeOwned>(response: Response) -> Result<T, EngineError> {
    match response.status_code() {
        status if status.is_success() => Ok(response.json().await?),
        StatusCode::NOT_FOUND => Err(EngineError::NoIndex),
        status => {
            let reply: Value = response.json().await.unwrap_or_default();
            let kind = reply["error"]["type"].as_str().unwrap_or_default();
            Err(EngineError::Refused(status, kind.into()))
        }
    }
}

#[derive(Deserialize)]
struct BulkReply {
    errors: bool,
    #[serde(default)]
    items: Vec<BulkItem>,
}

#[derive(Deserialize)]
struct BulkItem {
    index: ItemResult,
}

#[derive(Deserialize)]
struct ItemResult {
    status: u16,
    #[serde(default)]
    error: Value,
}

impl ItemResult {
    /// `Some` with the reason if the engine will never take the document.
    fn outcome(&self) -> Result<Option<String>, EngineError> {
        let kind = self.error["type"].as_str().unwrap_or_default();
        match self.status {
            // 409: the engine has this version or a later one.
            200 | 201 | 409 => Ok(None),
            400 if kind != "index_closed_exception" => Ok(Some(format!("400 {kind}"))),
            404 => Err(EngineError::NoIndex),
            status => Err(EngineError::Refused(
                StatusCode::from_u16(status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR),
                kind.into(),
            )),
        }
    }
}

impl Engine {
    /// Checks the settings. The engine need not be up.
    pub fn new(settings: &EngineSettings) -> Result<Self, EngineError> {
        let refuse = |what: &str, why: &dyn std::fmt::Display| {
            EngineError::Settings(format!("{what}: {why}"))
        };
        let plain = |byte: u8| byte.is_ascii_lowercase() || byte.is_ascii_digit() || byte == b'-';
        if settings.index.is_empty() || !settings.index.bytes().all(plain) {
            return Err(refuse(
                "index",
                &"use lower-case letters, digits and dashes",
            ));
        }
        let url = Url::parse(&settings.url).map_err(|error| refuse("url", &error))?;
        let mut transport = TransportBuilder::new(SingleNodeConnectionPool::new(url))
            .disable_proxy()
            .timeout(Duration::from_secs(60));
        match (settings.username.clone(), settings.password.clone()) {
            (Some(username), Some(password)) => {
                transport = transport.auth(Credentials::Basic(username, password))
            }
            (None, None) => {}
            _ => return Err(refuse("username and password", &"give both or neither")),
        }
        if let Some(path) = &settings.ca_file {
            let pem = std::fs::read(path).map_err(|error| refuse("ca_file", &error))?;
            let certificate =
                Certificate::from_pem(&pem).map_err(|error| refuse("ca_file", &error))?;
            transport = transport.cert_validation(CertificateValidation::Full(certificate));
        }
        let transport = transport.build().map_err(|error| refuse("url", &error))?;
        Ok(Self {
            client: Elasticsearch::new(transport),
            settings: settings.clone(),
        })
    }

    pub(crate) fn live_alias(&self) -> &str {
        &self.settings.index
    }

    /// Names the index that is being built, while one is.
    pub(crate) fn next_alias(&self) -> String {
        format!("{}-next", self.settings.index)
    }

    /// Whether searches can be served.
    pub async fn is_ready(&self) -> bool {
        self.indices_now(self.live_alias())
            .await
            .is_ok_and(|indices| !indices.is_empty())
    }

    /// The indices behind an alias.
    pub(crate) async fn indices(&self, alias: &str) -> Result<Vec<String>, EngineError> {
        with_retries(|| self.indices_now(alias)).await
    }

    /// The same, from one try.
    pub(crate) async fn indices_now(&self, alias: &str) -> Result<Vec<String>, EngineError> {
        let response = self
            .client
            .indices()
            .get_alias(IndicesGetAliasParts::Name(&[alias]))
            .request_timeout(Duration::from_secs(3))
            .send()
            .await?;
        match read::<serde_json::Map<String, Value>>(response).await {
            Ok(indices) => Ok(indices.into_iter().map(|(index, _)| index).collect()),
            Err(EngineError::NoIndex) => Ok(Vec::new()),
            Err(error) => Err(error),
        }
    }

    /// Writes documents through an alias. Returns the offsets of those that the engine will never
    /// take, with the reason. Those that it is too busy for are sent again; any other failed item
    /// fails the call, which is safe to repeat.
    pub(crate) async fn write(
        &self,
        alias: &str,
        documents: &[Document],
    ) -> Result<Vec<(usize, String)>, EngineError> {
        let body: String = documents.iter().map(Document::bulk_lines).collect();
        // Listing every item's outcome is costly, so it is asked for only by a second try.
        if !self.bulk(alias, &body, &["errors"]).await?.errors {
            return Ok(Vec::new());
        }
        let mut pending = Vec::from_iter(0..documents.len());
        let mut refused = Vec::new();
        let mut backoff = Backoff::new();
        loop {
            let lines = pending.iter().map(|offset| documents[*offset].bulk_lines());
            let body: String = lines.collect();
            let wanted = ["errors", "items.*.status", "items.*.error.type"];
            let items = self.bulk(alias, &body, &wanted).await?.items;
            let mut busy = None;
            for (offset, item) in std::mem::take(&mut pending).into_iter().zip(items) {
                match item.index.outcome() {
                    Ok(reason) => refused.extend(reason.map(|reason| (offset, reason))),
                    Err(error) if error.is_transient() => {
                        pending.push(offset);
                        busy = Some(error);
                    }
                    Err(error) => return Err(error),
                }
            }
            match busy {
                Some(error) => backoff.wait_after(error).await?,
                None => return Ok(refused),
            }
        }
    }

    async fn bulk(
        &self,
        alias: &str,
        body: &str,
        wanted: &[&str],
    ) -> Result<BulkReply, EngineError> {
        with_retries(|| async move {
            let request = self
                .client
                .bulk(BulkParts::Index(alias))
                // Else a missing index would be created, empty and with no mapping.
                .require_alias(true)
                .filter_path(wanted)
                .body(vec![body]);
            read(request.send().await?).await
        })
        .await
    }
}
