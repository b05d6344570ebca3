//! What the engine says of itself, of our rights and of our indices. Nothing is changed or retried.

use std::time::Duration;

use elasticsearch::http::Method;
use elasticsearch::http::headers::HeaderMap;
use elasticsearch::http::request::JsonBody;
use serde::Deserialize;
use serde_json::{Map, Value, json};

use crate::engine::read;
use crate::{Engine, EngineError};

const TIMEOUT: Duration = Duration::from_secs(4);
/// What searching, indexing and rebuilding need on the aliases and their indices.
const PRIVILEGES: [&str; 3] = ["manage", "read", "write"];

pub struct Version {
    pub is_opensearch: bool,
    pub number: String,
}

#[derive(Deserialize)]
pub struct Health {
    /// `green`, `yellow` or `red`.
    pub status: String,
    pub number_of_data_nodes: u16,
    pub unassigned_shards: u32,
}

pub struct IndexState {
    pub name: String,
    /// The settings, such as `read_only_allow_delete`, by which it refuses writes.
    pub blocks: Vec<String>,
}

impl Engine {
    async fn ask<T: serde::de::DeserializeOwned>(
        &self,
        path: &str,
        body: Option<Value>,
    ) -> Result<T, EngineError> {
        let method = body.as_ref().map_or(Method::Get, |_| Method::Post);
        let (headers, body) = (HeaderMap::new(), body.map(JsonBody::new));
        let request = self
            .client
            .send(method, path, headers, None::<&()>, body, Some(TIMEOUT));
        read(request.await?).await
    }

    /// The index that searches read.
    pub async fn live_index(&self) -> Result<Option<IndexState>, EngineError> {
        self.index_state(self.live_alias()).await
    }

    /// The index that is being built.
    pub async fn next_index(&self) -> Result<Option<IndexState>, EngineError> {
        self.index_state(&self.next_alias()).await
    }

    async fn index_state(&self, name: &str) -> Result<Option<IndexState>, EngineError> {
        let indices: Map<String, Value> = match self.ask(&format!("/{name}/_settings"), None).await
        {
            Err(EngineError::NoIndex) => return Ok(None),
            reply => reply?,
        };
        Ok(indices.into_iter().next().map(|(name, index)| {
            let blocks = index["settings"]["index"]["blocks"].as_object();
            let blocks = blocks.into_iter().flatten().filter(|(_, on)| *on == "true");
            IndexState {
                name,
                blocks: blocks.map(|(block, _)| block.clone()).collect(),
            }
        }))
    }

    pub async fn version(&self) -> Result<Version, EngineError> {
        // The banner is an optional module, and the only place where OpenSearch names itself.
        let banner: Value = self.ask("/", None).await.unwrap_or_default();
        let number = match &banner["version"]["number"] {
            Value::Null => {
                let reply: Value = self.ask("/_nodes/_local/process", None).await?;
                let mut nodes = reply["nodes"].as_object().into_iter().flatten();
                nodes
                    .next()
                    .map_or(Value::Null, |(_, node)| node["version"].clone())
            }
            number => number.clone(),
        };
        Ok(Version {
            is_opensearch: banner["version"]["distribution"] == "opensearch",
            number: number.as_str().unwrap_or("unknown").into(),
        })
    }

    /// Of one index, or of the whole cluster.
    pub async fn health(&self, index: Option<&str>) -> Result<Health, EngineError> {
        let index = index.map(|index| format!("/{index}")).unwrap_or_default();
        self.ask(&format!("/_cluster/health{index}"), None).await
    }

    /// Each as `write on NAME`. `None` if the engine cannot say: OpenSearch, or security is off.
    pub async fn missing_privileges(&self) -> Result<Option<Vec<String>>, EngineError> {
        let names = [self.live_alias().into(), format!("{}-*", self.live_alias())];
        let body = json!({"index": [{"names": names, "privileges": PRIVILEGES}]});
        let reply: Value = match self
            .ask("/_security/user/_has_privileges", Some(body))
            .await
        {
            Err(EngineError::Refused(..) | EngineError::NoIndex) => return Ok(None),
            reply => reply?,
        };
        let missing = names.iter().flat_map(|name| {
            let granted = &reply["index"][name];
            let missing = PRIVILEGES.iter().filter(move |one| granted[**one] != true);
            missing.map(move |privilege| format!("{privilege} on {name}"))
        });
        Ok(Some(missing.collect()))
    }
}
