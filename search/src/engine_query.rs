//! Candidates from the engine, the likeliest first. The scope is part of the query.

use std::time::Duration;

use elasticsearch::SearchParts;
use panjika_model::Members;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::engine::read;
use crate::query::{Candidate, Within};
use crate::terms::{CANDIDATES, Term, Terms};
use crate::{Engine, EngineError};

/// After this the search falls back to the shards.
const TIMEOUT: Duration = Duration::from_secs(2);

fn boosted_term(points: f32, field: &str, value: &str) -> Value {
    json!({"constant_score": {"filter": {"term": {field: value}}, "boost": points}})
}

fn word_query(term: &Term<'_>) -> Value {
    let mut alternatives = vec![
        boosted_term(8.0, "plain", term.word.plain()),
        boosted_term(6.0, "spelling", term.word.spelling()),
        boosted_term(4.0, "key", term.word.key()),
        json!({"constant_score": {"filter": {"terms": {"key": term.near}}, "boost": 2.0}}),
    ];
    alternatives.extend(
        term.abbreviated
            .as_deref()
            .map(|key| boosted_term(1.0, "key", key)),
    );
    json!({"dis_max": {"queries": alternatives}})
}

fn query(terms: &Terms<'_>, within: &Within) -> Value {
    let mut filter = vec![json!({"term": {"active": true}})];
    filter.extend(
        within
            .conditions()
            .map(|(field, value)| json!({"term": {field: value}})),
    );
    let schools = within.areas.iter().filter_map(Members::codes);
    filter.extend(schools.map(|codes| json!({"terms": {"school": codes}})));
    filter.extend(
        terms
            .initials
            .iter()
            .map(|initial| json!({"term": {"initial": initial}})),
    );
    let mut alternatives =
        vec![json!({"bool": {"must": terms.words.iter().map(word_query).collect::<Vec<_>>()}})];
    alternatives.extend(
        terms
            .joined
            .as_deref()
            .map(|key| boosted_term(7.0, "key", key)),
    );
    json!({"bool": {
        "filter": filter,
        "must": {"dis_max": {"queries": alternatives}},
        "should": [
            boosted_term(8.0, "whole", &terms.name.spelling()),
            boosted_term(0.5, "words", &terms.name.words().len().to_string()),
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
            .request_timeout(TIMEOUT)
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
