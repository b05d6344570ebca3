//! Building a fresh index beside the live one, and switching the alias to it in one step.
//!
//! From the moment the new index exists the indexer writes to both, and only then are the shards
//! copied. Versions settle which of the two writes stays.

use std::time::Duration;

use elasticsearch::indices::{IndicesCreateParts, IndicesDeleteParts, IndicesRefreshParts};
use panjika_model::State;
use panjika_router::Database;
use panjika_stream::Error;
use serde_json::{Value, json};
use tokio::time::sleep;
use uuid::Uuid;

use crate::engine::read;
use crate::{Engine, EngineError, Indexer};

const LEASE: Duration = Duration::from_secs(20);

impl Indexer {
    /// Returns how many students the new index holds, or `None` if another process is building one.
    pub async fn reindex(&self) -> Result<Option<u64>, Error> {
        let builder = Uuid::now_v7();
        if !self.lease(builder, LEASE).await? {
            return Ok(None);
        }
        let keep_lease = async {
            loop {
                sleep(LEASE / 5).await;
                if !self.lease(builder, LEASE).await? {
                    return Err(Error::Consumer(
                        "another process took the rebuild over".into(),
                    ));
                }
            }
        };
        let built = tokio::select! {
            built = self.build(builder) => built,
            lost = keep_lease => lost,
        };
        self.lease(builder, Duration::ZERO).await?;
        built.map(Some)
    }

    /// Builds the index if it is missing, or if a build was left unfinished.
    pub async fn ensure_index(&self) -> Result<(), Error> {
        let live = self.engine.indices(self.engine.live_alias()).await?;
        if live.is_empty()
            || !self
                .engine
                .indices(&self.engine.next_alias())
                .await?
                .is_empty()
        {
            self.reindex()
                .await?
                .inspect(|students| tracing::info!(students, "built the search index"));
        }
        Ok(())
    }

    async fn lease(&self, builder: Uuid, time: Duration) -> Result<bool, Error> {
        let lease =
            "UPDATE search_rebuild SET builder = $1, until = now() + make_interval(secs => $2)
                     WHERE builder = $1 OR until <= now()";
        let national = self.shards.background(Database::National).await?;
        Ok(national
            .execute(lease, &[&builder, &time.as_secs_f64()])
            .await?
            > 0)
    }

    async fn build(&self, builder: Uuid) -> Result<u64, Error> {
        let index = format!("{}-{}", self.engine.live_alias(), builder.simple());
        self.engine.start_index(&index).await?;
        let mut students = 0;
        let mut heads = Vec::new();
        let started = chrono::Utc::now();
        for state in State::all() {
            heads.push((state, self.log.head(state).await?));
            students += self.copy(state, Some(&self.engine.next_alias())).await?;
        }
        self.engine.switch_to(&index).await?;
        // The copy holds these changes, so an indexer that is behind need not go through them.
        for (state, head) in heads {
            self.advance_to(state, (head, started), &[]).await?;
        }
        Ok(students)
    }
}

impl Engine {
    async fn start_index(&self, index: &str) -> Result<(), EngineError> {
        let indices = self.client.indices();
        for unfinished in self.indices(&self.next_alias()).await? {
            read::<Value>(
                indices
                    .delete(IndicesDeleteParts::Index(&[&unfinished]))
                    .send()
                    .await?,
            )
            .await?;
        }
        let body = json!({
            "settings": {
                "number_of_shards": self.settings.shards,
                "number_of_replicas": self.settings.replicas,
                // Stated, because by default an index that nobody has searched lately is not refreshed.
                "refresh_interval": "1s",
                // Only repair deletes, and it must then be able to write any version.
                "gc_deletes": "0s",
            },
            "mappings": serde_json::from_str::<Value>(include_str!("mapping.json")).expect("embedded JSON"),
            "aliases": { self.next_alias(): {} },
        });
        read::<Value>(
            indices
                .create(IndicesCreateParts::Index(index))
                .body(body)
                .send()
                .await?,
        )
        .await
        .map(drop)
    }

    /// Makes what has been written searchable.
    pub(crate) async fn refresh(&self, index: &str) -> Result<(), EngineError> {
        read::<Value>(
            self.client
                .indices()
                .refresh(IndicesRefreshParts::Index(&[index]))
                .send()
                .await?,
        )
        .await
        .map(drop)
    }

    async fn switch_to(&self, index: &str) -> Result<(), EngineError> {
        let indices = self.client.indices();
        self.refresh(index).await?;
        let mut actions = vec![
            json!({"remove": {"index": index, "alias": self.next_alias()}}),
            json!({"add": {"index": index, "alias": self.live_alias()}}),
        ];
        actions.extend(
            self.indices(self.live_alias())
                .await?
                .iter()
                .map(|old| json!({"remove_index": {"index": old}})),
        );
        read::<Value>(
            indices
                .update_aliases()
                .body(json!({"actions": actions}))
                .send()
                .await?,
        )
        .await
        .map(drop)
    }
}
