//! Candidates from one shard's own index of name keys. The scope is part of the query.

use panjika_model::State;
use panjika_router::{Columns, Error, Shards};
use tokio_postgres::types::ToSql;

use crate::query::{Candidate, Within};
use crate::terms::{CANDIDATES, Terms};

/// The most matches that one tier reads, so that a very common name stays cheap.
const READ_AT_MOST: usize = 20_000;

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
        .map(|word| format!("name_keys && ${}", word + 7))
        .collect();
    let tier = |condition: &str| {
        format!(
            "(SELECT pen, full_name FROM (
                  SELECT * FROM students
                  WHERE {condition} AND status = 'active'
                    AND ($1::text IS NULL OR district_code = $1)
                    AND ($2::text IS NULL OR school_udise_code = $2)
                    AND ($3::date IS NULL OR date_of_birth = $3)
                  LIMIT {READ_AT_MOST}
              ) AS matches
              ORDER BY name_spelling = $4 DESC, name_keys && $5 DESC, abs(cardinality(name_keys) - {words})
              LIMIT {CANDIDATES})",
            words = terms.name.words().len(),
        )
    };
    let query = [
        tier("name_keys @> $5"),
        tier("name_keys && $6"),
        tier(&each_word.join(" AND ")),
    ]
    .join(" UNION ");

    let (district, school) = (
        within.district.map(|code| code.to_string()),
        within.school.map(|code| code.to_string()),
    );
    let (spelling, joined) = (terms.name.spelling(), terms.joined.as_slice());
    let mut values: Vec<&(dyn ToSql + Sync)> =
        vec![&district, &school, &within.born, &spelling, &keys, &joined];
    values.extend(alternatives.iter().map(|keys| keys as &(dyn ToSql + Sync)));
    let rows = shards.quick(state).await?.query(&query, &values).await?;
    rows.iter()
        .map(|row| {
            Ok(Candidate {
                pen: row.parsed(0)?,
                name: row.try_get(1)?,
                state,
            })
        })
        .collect()
}
