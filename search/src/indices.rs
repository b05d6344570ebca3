//! Creating, describing and switching indices. Each request is safe to repeat, and is retried.

use elasticsearch::CountParts;
use elasticsearch::http::StatusCode;
use elasticsearch::indices::{
    IndicesCreateParts, IndicesDeleteParts, IndicesGetMappingParts, IndicesPutMappingParts,
    IndicesRefreshParts,
};
use serde_json::{Value, json};

use crate::engine::read;
use crate::retry::with_retries;
use crate::{Engine, EngineError};

impl Engine {
    /// The settings and mappings of a new index.
    pub(crate) fn definition(&self) -> Value {
        json!({
            "settings": {
                "number_of_shards": self.settings.shards,
                "number_of_replicas": self.settings.replicas,
                // Stated, because by default an index that nobody has searched lately is not refreshed.
                "refresh_interval": "1s",
                // Only repair deletes, and it must then be able to write any version.
                "gc_deletes": "0s",
            },
            "mappings": serde_json::from_str::<Value>(include_str!("mapping.json")).expect("embedded JSON"),
        })
    }

    /// Creates an index under the alias of the one being built. Its name must be new.
    pub(crate) async fn create(&self, index: &str, meta: Value) -> Result<(), EngineError> {
        let mut body = self.definition();
        body["mappings"]["_meta"] = meta;
        body["aliases"] = json!({ self.next_alias(): {} });
        let (indices, body) = (&self.client.indices(), &body);
        let created = with_retries(|| async move {
            let request = indices.create(IndicesCreateParts::Index(index)).body(body);
            read::<Value>(request.send().await?).await
        });
        match created.await {
            // By a try that timed out.
            Err(EngineError::Refused(_, kind)) if kind == "resource_already_exists_exception" => {
                Ok(())
            }
            outcome => outcome.map(drop),
        }
    }

    pub(crate) async fn remove(&self, index: &str) -> Result<(), EngineError> {
        let (indices, names) = (&self.client.indices(), &[index]);
        let removed = with_retries(|| async move {
            let request = indices.delete(IndicesDeleteParts::Index(names));
            read::<Value>(request.send().await?).await
        });
        match removed.await {
            Err(EngineError::NoIndex) => Ok(()),
            outcome => outcome.map(drop),
        }
    }

    /// What we have noted in an index's mapping, which lives and dies with its documents.
    pub(crate) async fn meta(&self, index: &str) -> Result<Value, EngineError> {
        let (indices, names) = (&self.client.indices(), &[index]);
        let mut reply: Value = with_retries(|| async move {
            let request = indices.get_mapping(IndicesGetMappingParts::Index(names));
            read(request.send().await?).await
        })
        .await?;
        Ok(reply[index]["mappings"]["_meta"].take())
    }

    pub(crate) async fn set_meta(&self, index: &str, meta: Value) -> Result<(), EngineError> {
        let (indices, names) = (&self.client.indices(), &[index]);
        let body = &json!({"_meta": meta});
        with_retries(|| async move {
            let request = indices.put_mapping(IndicesPutMappingParts::Index(names));
            read::<Value>(request.body(body).send().await?).await
        })
        .await
        .map(drop)
    }

    /// Makes what has been written searchable.
    pub(crate) async fn refresh(&self, index: &str) -> Result<(), EngineError> {
        let (indices, names) = (&self.client.indices(), &[index]);
        with_retries(|| async move {
            let request = indices.refresh(IndicesRefreshParts::Index(names));
            read::<Value>(request.send().await?).await
        })
        .await
        .map(drop)
    }

    /// The searchable documents. Fails unless every shard of the index answers.
    pub(crate) async fn count(&self, index: &str) -> Result<u64, EngineError> {
        let names = &[index];
        with_retries(|| async move {
            let request = self.client.count(CountParts::Index(names));
            let reply: Value = read(request.send().await?).await?;
            let is_whole = reply["_shards"]["successful"] == reply["_shards"]["total"];
            reply["count"].as_u64().filter(|_| is_whole).ok_or_else(|| {
                let found = "for some of the index's shards";
                EngineError::Refused(StatusCode::SERVICE_UNAVAILABLE, found.into())
            })
        })
        .await
    }

    /// Makes the index the live one, and deletes the one that was, in one step.
    pub(crate) async fn switch_to(&self, index: &str) -> Result<(), EngineError> {
        let indices = &self.client.indices();
        with_retries(|| async move {
            let live = self.indices_now(self.live_alias()).await?;
            // By a try that timed out, or by a process that took the build over.
            if live.iter().any(|live| live == index) {
                return Ok(());
            }
            let mut actions = vec![
                json!({"remove": {"index": index, "alias": self.next_alias()}}),
                json!({"add": {"index": index, "alias": self.live_alias()}}),
            ];
            actions.extend(
                live.iter()
                    .map(|old| json!({"remove_index": {"index": old}})),
            );
            let request = indices.update_aliases().body(json!({"actions": actions}));
            read::<Value>(request.send().await?).await.map(drop)
        })
        .await
    }
}
