//! Comparing the index with a shard. Buckets of neighbouring PENs are compared by count and checksum,
//! and only those that differ are compared record by record, as are records that are
//! named one by one.
//!
//! A difference counts only if the record stayed the same from before the indexer caught up until
//! after its document was read, so writes under way raise no alarm.

use std::collections::{BTreeMap, BTreeSet};
use std::pin::pin;
use std::time::Duration;

use elasticsearch::http::StatusCode;
use elasticsearch::{BulkParts, SearchParts};
use futures_util::TryStreamExt;
use panjika_model::{Finding, Findings, State};
use panjika_registry::Registry;
use panjika_stream::{Error, Selection, wait_for};
use serde_json::{Value, json};

use crate::document::BUCKET_LENGTH;
use crate::engine::read;
use crate::indexer::{COLUMNS, document};
use crate::{Document, Engine, EngineError, Indexer};

/// A bucket holds at most 4,096 PENs, and a search returns at most 10,000 documents.
const BUCKETS_PER_SEARCH: usize = 2;
const BUCKETS_PER_ROUND: usize = 50;

/// Count and checksum by bucket. The empty name is for documents that have no bucket.
type Buckets = BTreeMap<String, (u64, u64)>;

struct Indexed {
    version: i64,
    checksum: u64,
    state: Option<State>,
}

/// What is compared record by record.
#[derive(Clone, Copy)]
enum Compared<'a> {
    Buckets(&'a [&'a str]),
    /// At most 10,000.
    Pens(&'a [String]),
}

/// Documents with no known state are reported with the first state's.
fn of_state(state: State) -> Value {
    match state.index() {
        0 => {
            json!({"bool": {"must_not": {"terms": {"state": State::all().skip(1).collect::<Vec<_>>()}}}})
        }
        _ => json!({"term": {"state": state}}),
    }
}

impl Engine {
    async fn search(&self, body: Value) -> Result<Value, EngineError> {
        let index = [self.live_alias()];
        read(
            self.client
                .search(SearchParts::Index(&index))
                .allow_partial_search_results(false)
                .body(body)
                .send()
                .await?,
        )
        .await
    }

    /// Those whose names are in the range. Documents with no bucket go with the first range.
    async fn buckets(
        &self,
        state: State,
        [from, to]: &[String; 2],
    ) -> Result<Buckets, EngineError> {
        let starting = |bound: &str| json!({"range": {"bucket": {"gte": bound}}});
        let mut filter = vec![of_state(state)];
        filter.extend((!from.is_empty()).then(|| starting(from)));
        let beyond = Vec::from_iter((to != Selection::END).then(|| starting(to)));
        let query = json!({"bool": {"filter": filter, "must_not": beyond}});
        let mut buckets = Buckets::new();
        let mut composite = json!({"size": 10_000, "sources": [{"name": {"terms": {"field": "bucket", "missing_bucket": true}}}]});
        loop {
            let aggregation =
                json!({"composite": composite, "aggs": {"sum": {"sum": {"field": "checksum"}}}});
            let reply = self
                .search(json!({"size": 0, "query": query, "aggs": {"buckets": aggregation}}))
                .await?;
            let page = reply["aggregations"]["buckets"]["buckets"]
                .as_array()
                .map(Vec::as_slice)
                .unwrap_or_default();
            for bucket in page {
                let figures = (
                    bucket["doc_count"].as_u64().unwrap_or(0),
                    bucket["sum"]["value"].as_f64().unwrap_or(0.0) as u64,
                );
                buckets.insert(
                    bucket["key"]["name"].as_str().unwrap_or_default().into(),
                    figures,
                );
            }
            if page.len() < 10_000 {
                return Ok(buckets);
            }
            composite["after"] = reply["aggregations"]["buckets"]["after_key"].clone();
        }
    }

    async fn documents(
        &self,
        compared: Compared<'_>,
    ) -> Result<BTreeMap<String, Indexed>, EngineError> {
        let in_buckets = |buckets: &[&str]| {
            let mut any = vec![json!({"terms": {"bucket": buckets}})];
            any.extend(
                buckets
                    .contains(&"")
                    .then(|| json!({"bool": {"must_not": {"exists": {"field": "bucket"}}}})),
            );
            json!({"bool": {"should": any}})
        };
        let queries = match compared {
            Compared::Buckets(buckets) => {
                buckets.chunks(BUCKETS_PER_SEARCH).map(in_buckets).collect()
            }
            Compared::Pens(pens) => vec![json!({"ids": {"values": pens}})],
        };
        let mut documents = BTreeMap::new();
        for query in queries {
            let body = json!({"size": 10_000, "version": true, "_source": ["checksum", "state"], "query": query});
            for hit in self.search(body).await?["hits"]["hits"]
                .as_array()
                .into_iter()
                .flatten()
            {
                let indexed = Indexed {
                    version: hit["_version"].as_i64().unwrap_or(0),
                    checksum: hit["_source"]["checksum"].as_u64().unwrap_or(0),
                    state: hit["_source"]["state"]
                        .as_str()
                        .and_then(|state| state.parse().ok()),
                };
                documents.insert(hit["_id"].as_str().unwrap_or_default().into(), indexed);
            }
        }
        Ok(documents)
    }

    async fn delete(&self, ids: &[&str]) -> Result<(), EngineError> {
        let body: String = ids
            .iter()
            .map(|id| format!("{}\n", json!({"delete": {"_id": id}})))
            .collect();
        let reply: Value = read(
            self.client
                .bulk(BulkParts::Index(self.live_alias()))
                .body(vec![body])
                .send()
                .await?,
        )
        .await?;
        if reply["errors"] == true {
            let found = "with an error for a deletion";
            Err(EngineError::Refused(StatusCode::OK, found.into()))
        } else {
            Ok(())
        }
    }
}

impl Indexer {
    /// Checks the listed PENs, or the buckets whose names lie in a range of PENs.
    pub async fn verify(
        &self,
        registry: &Registry,
        state: State,
        pens: &Selection,
        repair: bool,
        findings: &mut Findings,
    ) -> Result<(), Error> {
        let range = match pens {
            Selection::Between(range) => range,
            Selection::Listed(pens) => {
                return self
                    .verify_each(registry, state, Compared::Pens(pens), repair, findings)
                    .await;
            }
        };
        self.settle(state).await?;
        let (indexed, stored) = tokio::try_join!(
            async { Ok(self.engine.buckets(state, range).await?) },
            self.stored_buckets(state, range)
        )?;
        let names = indexed
            .keys()
            .chain(stored.keys())
            .filter(|name| indexed.get(*name) != stored.get(*name));
        let differing: Vec<&str> = BTreeSet::from_iter(names.map(String::as_str))
            .into_iter()
            .collect();
        for buckets in differing.chunks(BUCKETS_PER_ROUND) {
            self.verify_each(
                registry,
                state,
                Compared::Buckets(buckets),
                repair,
                findings,
            )
            .await?;
        }
        Ok(())
    }

    async fn verify_each(
        &self,
        registry: &Registry,
        state: State,
        compared: Compared<'_>,
        repair: bool,
        findings: &mut Findings,
    ) -> Result<(), Error> {
        let found = self.compare(registry, state, compared).await?;
        if repair && !found.is_empty() {
            let ids = Vec::from_iter(found.iter().map(|finding| finding.subject.as_str()));
            self.rewrite(state, compared, &ids).await?;
        }
        for finding in found {
            findings.add(Finding {
                repaired: repair,
                ..finding
            });
        }
        Ok(())
    }

    /// Makes everything committed so far searchable.
    async fn settle(&self, state: State) -> Result<(), Error> {
        wait_for(&self.log, self, state, self.log.head(state).await?).await?;
        Ok(self.engine.refresh(self.engine.live_alias()).await?)
    }

    async fn stored_buckets(
        &self,
        state: State,
        [from, to]: &[String; 2],
    ) -> Result<Buckets, Error> {
        // A bucket's name is the start of its PENs, so the last bucket reaches past the range.
        let past_last = String::from_iter(to.chars().take(BUCKET_LENGTH)) + Selection::END;
        let pens = Selection::Between([
            from.clone(),
            if to == Selection::END {
                to.clone()
            } else {
                past_last
            },
        ]);
        let query = format!(
            "SELECT {COLUMNS} FROM students WHERE {}",
            pens.condition("pen", 1)
        );
        let shard = self.shards.background(state).await?;
        shard.set_timeout(Duration::from_secs(3600));
        let mut rows = pin!(shard.query_raw(&query, [pens.keys()]).await?);
        let mut buckets = Buckets::new();
        while let Some(row) = rows.try_next().await? {
            let document = document(&row)?;
            if document.school.state() == state
                && (from.as_str()..to.as_str()).contains(&document.bucket())
            {
                let (count, sum) = buckets.entry(document.bucket().into()).or_default();
                *count += 1;
                *sum += u64::from(document.checksum());
            }
        }
        Ok(buckets)
    }

    /// The records, except those that are moving to another state or on the wrong shard.
    async fn stored(
        &self,
        state: State,
        compared: Compared<'_>,
    ) -> Result<BTreeMap<String, Document>, Error> {
        let (matches, keys) = match compared {
            Compared::Buckets(buckets) => {
                ("BETWEEN key || '0000' AND key || 'FFFF'", buckets.to_vec())
            }
            Compared::Pens(pens) => ("= key", pens.iter().map(String::as_str).collect()),
        };
        let query = format!(
            "SELECT {COLUMNS} FROM unnest($1::text[]) AS key,
             LATERAL (SELECT * FROM students WHERE pen {matches} OFFSET 0) AS record WHERE status <> 'moving'"
        );
        let rows = self
            .shards
            .background(state)
            .await?
            .query(&query, &[&keys])
            .await?;
        let documents = rows
            .iter()
            .map(document)
            .collect::<Result<Vec<_>, _>>()?
            .into_iter();
        Ok(documents
            .filter(|document| document.school.state() == state)
            .map(|document| (document.pen.to_string(), document))
            .collect())
    }

    async fn compare(
        &self,
        registry: &Registry,
        state: State,
        compared: Compared<'_>,
    ) -> Result<Vec<Finding>, Error> {
        let before = self.stored(state, compared).await?;
        self.settle(state).await?;
        let indexed = self.engine.documents(compared).await?;
        let after = self.stored(state, compared).await?;

        let mut found = Vec::new();
        for (pen, record) in after.iter().filter(|(pen, record)| {
            before
                .get(*pen)
                .is_some_and(|before| before.version == record.version)
        }) {
            let (kind, detail) = match indexed.get(pen) {
                None => (
                    "missing_document",
                    "The index lacks this record.".to_owned(),
                ),
                Some(document) if document.checksum == u64::from(record.checksum()) => continue,
                Some(document) => (
                    "stale_document",
                    format!(
                        "The document, at version {}, differs from the record, at version {}.",
                        document.version, record.version
                    ),
                ),
            };
            found.push(Finding {
                district: record.district.parse().ok(),
                ..Finding::difference(kind, pen, detail, false)
            });
        }
        let ours = |document: &Indexed| document.state.map_or(state.index() == 0, |of| of == state);
        for (id, _) in indexed
            .iter()
            .filter(|(id, document)| ours(document) && !after.contains_key(*id))
        {
            let exists = match id.parse::<panjika_model::Pen>() {
                Ok(pen) if pen.as_str() == id => registry
                    .students()
                    .exists(pen)
                    .await
                    .map_err(|error| Error::Consumer(error.to_string()))?,
                _ => false,
            };
            found.extend((!exists).then(|| {
                Finding::difference(
                    "extra_document",
                    id,
                    "No shard has a record for this document.",
                    false,
                )
            }));
        }
        Ok(found)
    }

    /// Deleting comes first, as a wrong document may claim any version. The records are read
    /// afterwards, so a write that the deletion took with it is written again.
    async fn rewrite(
        &self,
        state: State,
        compared: Compared<'_>,
        ids: &[&str],
    ) -> Result<(), Error> {
        for ids in ids.chunks(10_000) {
            self.engine.delete(ids).await?;
        }
        // The engine forgets a deleted version once its clock, which ticks five times a second, has moved on.
        tokio::time::sleep(Duration::from_millis(600)).await;
        let mut stored = self.stored(state, compared).await?;
        self.write(
            &ids.iter()
                .filter_map(|id| stored.remove(*id))
                .collect::<Vec<_>>(),
        )
        .await?;
        Ok(self.engine.refresh(self.engine.live_alias()).await?)
    }
}
