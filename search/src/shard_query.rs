//! Candidates from one shard's own index of name keys. The scope is part of the query.

use panjika_model::State;
use panjika_router::{AreaColumns, Columns, Error, Shards};
use tokio_postgres::types::ToSql;

use crate::query::{Candidate, Within};
use crate::terms::{CANDIDATES, Terms};

/// The most matches that one tier reads, so that a very common name stays cheap.
const READ_AT_MOST: usize = 20_000;

const STUDENTS: AreaColumns = AreaColumns {
    state: None,
    district: "district_code",
    school: "school_udise_code",
};

pub(crate) async fn candidates(
    shards: &Shards,
    state: State,
    terms: &Terms<'_>,
    within: &Within,
) -> Result<Vec<Candidate>, Error> {
    let keys: Vec<&str> = terms.words.iter().map(|term| term.word.key()).collect();
    let alternatives: Vec<Vec<&str>> = terms
        .words
        .iter()
        .map(|term| {
            term.near
                .iter()
                .chain(&term.abbreviated)
                .map(String::as_str)
                .chain([term.word.key()])
                .collect()
        })
        .collect();
    let each_word: Vec<String> = (0..alternatives.len())
        .map(|word| format!("name_keys && ${}", word + 5))
        .collect();
    let areas: Vec<String> = within
        .areas
        .iter()
        .map(|&area| STUDENTS.filter(area))
        .collect();
    let tier = |keys_match: &str| {
        format!(
            include_str!("candidates.sql"),
            keys_match = keys_match,
            areas = areas.join(" AND "),
            read_at_most = READ_AT_MOST,
            words = terms.name.words().len(),
            candidates = CANDIDATES,
        )
    };
    let query = [
        tier("name_keys @> $3"),
        tier("name_keys && $4"),
        tier(&each_word.join(" AND ")),
    ]
    .join(" UNION ");

    let spelling = terms.name.spelling();
    let joined = terms.joined.as_slice();
    let mut values: Vec<&(dyn ToSql + Sync)> = vec![&within.born, &spelling, &keys, &joined];
    values.extend(alternatives.iter().map(|keys| keys as &(dyn ToSql + Sync)));
    let rows = shards
        .interactive(state)
        .await?
        .query(&query, &values)
        .await?;
    rows.iter()
        .map(|row| {
            Ok(Candidate {
                pen: row.parsed("pen")?,
                name: row.try_get("full_name")?,
                state,
            })
        })
        .collect()
}
