//! Candidates from the engine, the likeliest first. The scope is part of the query.

use std::time::Duration;

use elasticsearch::SearchParts;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::engine::read;
use crate::query::{Candidate, Within};
use crate::terms::{CANDIDATES, Term, Terms};
use crate::{Engine, EngineError};

/// Past this, the shards will answer sooner.
const PATIENCE: Duration = Duration::from_secs(2);

fn worth(points: f32, field: &str, value: &str) -> Value {
    json!({"constant_score": {"filter": {"term": {field: value}}, "boost": points}})
}

fn word_query(term: &Term<'_>) -> Value {
    let mut ways = vec![
        worth(8.0, "plain", term.word.plain()),
        worth(6.0, "spelling", term.word.spelling()),
        worth(4.0, "key", term.word.key()),
        json!({"constant_score": {"filter": {"terms": {"key": term.near}}, "boost": 2.0}}),
    ];
    ways.extend(
        term.abbreviated
            .as_deref()
            .map(|key| worth(1.0, "key", key)),
    );
    json!({"dis_max": {"queries": ways}})
}

fn query(terms: &Terms<'_>, within: &Within) -> Value {
    let mut filter = vec![json!({"term": {"active": true}})];
    filter.extend(
        within
            .conditions()
            .map(|(field, value)| json!({"term": {field: value}})),
    );
    filter.extend(
        terms
            .initials
            .iter()
            .map(|initial| json!({"term": {"initial": initial}})),
    );
    let mut ways =
        vec![json!({"bool": {"must": terms.words.iter().map(word_query).collect::<Vec<_>>()}})];
    ways.extend(terms.joined.as_deref().map(|key| worth(7.0, "key", key)));
    json!({"bool": {
        "filter": filter,
        "must": {"dis_max": {"queries": ways}},
        "should": [
            worth(8.0, "whole", &terms.name.spelling()),
            worth(0.5, "words", &terms.name.words().len().to_string()),
        ],
    }})
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Reply {
    hits: Hits,
}

#[derive(Default, Deserialize)]
struct Hits {
    hits: Vec<Hit>,
}

#[derive(Deserialize)]
struct Hit {
    fields: Fields,
}

#[derive(Deserialize)]
struct Fields {
    pen: [panjika_model::Pen; 1],
    name: [String; 1],
    state: [panjika_model::State; 1],
}

impl Engine {
    pub(crate) async fn candidates(
        &self,
        terms: &Terms<'_>,
        within: &Within,
    ) -> Result<Vec<Candidate>, EngineError> {
        let body = json!({
            "size": CANDIDATES,
            "track_total_hits": false,
            "stored_fields": "_none_",
            "docvalue_fields": ["pen", "name", "state"],
            "query": query(terms, within),
        });
        let response = self
            .client
            .search(SearchParts::Index(&[self.live_alias()]))
            .allow_partial_search_results(false)
            .filter_path(&["hits.hits.fields"])
            .request_timeout(PATIENCE)
            .body(body)
            .send()
            .await?;
        let hits = read::<Reply>(response).await?.hits.hits.into_iter();
        Ok(hits
            .map(
                |Hit {
                     fields:
                         Fields {
                             pen: [pen],
                             name: [name],
                             state: [state],
                         },
                 }| Candidate { pen, name, state },
            )
            .collect())
    }
}
