use std::time::Duration;

use reqwest::header::HeaderMap;
use reqwest::multipart::{Form, Part};
use reqwest::{Method, RequestBuilder};
use serde_json::Value;

use super::eventually;

/// For loopback only: reading the system's certificates takes longer than a request does.
///
/// A test blocks its thread while a command runs, and would not see that the server has closed an
/// idle connection meanwhile, so it keeps none. A benchmark keeps them, for a shorter time than the server does.
pub(crate) fn http() -> reqwest::Client {
    let builder = reqwest::Client::builder()
        .no_proxy()
        .pool_max_idle_per_host(if cfg!(debug_assertions) {
            0
        } else {
            usize::MAX
        })
        .pool_idle_timeout(Duration::from_secs(20));
    builder.tls_built_in_root_certs(false).build().unwrap()
}

pub(crate) async fn metrics(url: &str) -> String {
    String::from_utf8(Reply::to(http().get(format!("{url}/metrics"))).await.body).unwrap()
}

#[derive(Clone)]
pub(crate) struct Client {
    http: reqwest::Client,
    url: String,
    token: String,
}

pub(crate) struct Reply {
    pub(crate) status: u16,
    pub(crate) headers: HeaderMap,
    pub(crate) body: Vec<u8>,
}

impl Reply {
    pub(crate) async fn to(request: RequestBuilder) -> Self {
        let response = request.send().await.unwrap();
        Self {
            status: response.status().as_u16(),
            headers: response.headers().clone(),
            body: response.bytes().await.unwrap().into(),
        }
    }

    #[track_caller]
    pub(crate) fn expect(self, status: u16) -> Value {
        assert_eq!(
            self.status,
            status,
            "{}",
            String::from_utf8_lossy(&self.body)
        );
        if self.body.is_empty() {
            Value::Null
        } else {
            serde_json::from_slice(&self.body).unwrap()
        }
    }
}

impl Client {
    pub(crate) fn new(url: &str, token: &str) -> Self {
        Self {
            http: http(),
            url: url.into(),
            token: token.into(),
        }
    }

    pub(crate) fn token(&self) -> &str {
        &self.token
    }

    /// The same token, for another process.
    pub(crate) fn at(&self, url: &str) -> Self {
        Self::new(url, &self.token)
    }

    /// The same process, for another caller.
    pub(crate) fn with_token(&self, token: &str) -> Self {
        Self {
            token: token.into(),
            ..self.clone()
        }
    }

    pub(crate) fn request(&self, method: Method, path: &str) -> RequestBuilder {
        self.http
            .request(method, format!("{}/api/v2/{path}", self.url))
            .bearer_auth(&self.token)
    }

    pub(crate) async fn get(&self, path: &str) -> Reply {
        Reply::to(self.request(Method::GET, path)).await
    }

    pub(crate) async fn read(&self, path: &str) -> Value {
        self.get(path).await.expect(200)
    }

    pub(crate) async fn post(&self, path: &str, body: Value) -> Reply {
        Reply::to(self.request(Method::POST, path).json(&body)).await
    }

    pub(crate) async fn put(&self, path: &str, body: Value) -> Reply {
        Reply::to(self.request(Method::PUT, path).json(&body)).await
    }

    pub(crate) async fn patch(&self, path: &str, body: Value) -> Reply {
        Reply::to(self.request(Method::PATCH, path).json(&body)).await
    }

    pub(crate) async fn delete(&self, path: &str) -> Reply {
        Reply::to(self.request(Method::DELETE, path)).await
    }

    /// Every item of a list, page by page. `path` has a query.
    pub(crate) async fn items(&self, path: &str) -> Vec<Value> {
        let mut items = Vec::new();
        let mut cursor = String::new();
        loop {
            let page = self.read(&format!("{path}&cursor={cursor}")).await;
            items.extend(page["items"].as_array().unwrap().iter().cloned());
            match page["next_cursor"].as_str() {
                Some(next) => cursor = next.into(),
                None => return items,
            }
        }
    }

    /// `what` is the kind and any query: `students?dry_run=true`.
    pub(crate) async fn send_file(&self, what: &str, file: impl Into<Vec<u8>>) -> Reply {
        let (kind, query) = what.split_once('?').unwrap_or((what, ""));
        self.send_form(&format!("{kind}/bulk-upload?{query}"), file)
            .await
    }

    pub(crate) async fn send_form(&self, path: &str, file: impl Into<Vec<u8>>) -> Reply {
        let form = Form::new().part("file", Part::bytes(file.into()).file_name("roster"));
        Reply::to(self.request(Method::POST, path).multipart(form)).await
    }

    pub(crate) async fn wait(&self, upload: &Value) -> Value {
        eventually(async || {
            let upload = self
                .read(&format!(
                    "uploads/{}?wait=100",
                    upload["id"].as_str().unwrap()
                ))
                .await;
            if matches!(upload["status"].as_str(), Some("queued" | "running")) {
                Err(upload.to_string())
            } else {
                Ok(upload)
            }
        })
        .await
    }

    /// Sends a file and waits until its upload is done.
    pub(crate) async fn upload(&self, what: &str, file: impl Into<Vec<u8>>) -> Value {
        let upload = self
            .wait(&self.send_file(what, file).await.expect(202))
            .await;
        assert_eq!(upload["status"], "done", "{upload}");
        upload
    }

    pub(crate) async fn rows(&self, upload: &Value) -> Vec<Value> {
        self.items(&format!(
            "uploads/{}/rows?limit=1000",
            upload["id"].as_str().unwrap()
        ))
        .await
    }

    pub(crate) async fn search(&self, query: &str, filters: &str) -> Value {
        Reply::to(
            self.request(Method::GET, &format!("search/students?{filters}"))
                .query(&[("q", query)]),
        )
        .await
        .expect(200)
    }
}
