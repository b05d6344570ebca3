//! Candidates from one shard's own index of name keys. The scope is part of the query.

use std::collections::HashSet;

use panjika_model::{AreaLevel, Members, Scope, State};
use panjika_router::{AreaColumns, Columns, Error, Shards};
use tokio_postgres::Row;
use tokio_postgres::types::ToSql;

use crate::query::{Candidate, Candidates, Within};
use crate::terms::{CANDIDATES, Terms};

/// The most matches that one tier reads, so that a very common name stays cheap.
const READ_AT_MOST: usize = 1000;

const STUDENTS: AreaColumns = AreaColumns::by_school(None, "district_code", "school_udise_code");

/// The names that hold one key from each of some sets.
struct Tier<'a> {
    keys: Vec<Vec<&'a str>>,
    /// And that are spelt as the query is.
    exact: bool,
}

/// Closest first. Each is limited by itself, so that common names cannot crowd out closer ones.
fn tiers<'a>(terms: &'a Terms<'_>) -> Vec<Tier<'a>> {
    let tier = |keys| Tier { keys, exact: false };
    let with_initials = Vec::from_iter(terms.name.words().iter().map(|word| vec![word.key()]));
    let mut tiers = vec![Tier {
        keys: with_initials.clone(),
        exact: true,
    }];
    tiers.extend(terms.joined.as_deref().map(|key| tier(vec![vec![key]])));
    tiers.push(tier(with_initials));
    if !terms.initials.is_empty() {
        let whole_words = terms.words.iter().map(|term| vec![term.word.key()]);
        tiers.push(tier(whole_words.collect()));
    }
    let near = terms.words.iter().map(|term| {
        let others = term.near.iter().chain(&term.abbreviated);
        others
            .map(String::as_str)
            .chain([term.word.key()])
            .collect()
    });
    tiers.push(tier(near.collect()));
    tiers
}

/// The tier's conditions on `students`. Its sets of keys are the parameters from `$5` on.
fn conditions(tier: &Tier<'_>, within: &Within) -> String {
    let mut by_name =
        Vec::from_iter((0..tier.keys.len()).map(|set| format!("name_keys && ${}", set + 5)));
    let mut marks = Vec::from_iter(within.areas.iter().filter_map(|area| match area.scope {
        Scope::District(code) => Some(format!("'{code}'::integer")),
        Scope::Block(_) | Scope::Cluster(_) => {
            area.district.map(|code| format!("'{code}'::integer"))
        }
        Scope::National | Scope::State(_) | Scope::School(_) => None,
    }));
    marks.extend(within.born.map(|_| "birth_mark($1)".into()));
    if tier.exact {
        marks.push("spelling_mark($2)".into());
        by_name.push("name_spelling = $2".into());
    }
    if !marks.is_empty() {
        by_name.push(format!(
            "search_marks(district_code, name_spelling, date_of_birth) @> ARRAY[{}]",
            marks.join(", ")
        ));
    }
    let by_name = by_name.join(" AND ");
    // `IS TRUE` hides a condition from the index that is not wanted. A school or a cluster has few children, and
    // its state may have many of the name.
    let is_small = |area: &Members| area.scope.level() <= AreaLevel::Cluster;
    let by_name = if within.areas.iter().any(is_small) {
        format!("status = 'active' AND ({by_name}) IS TRUE")
    } else {
        format!("(status = 'active') IS TRUE AND {by_name}")
    };
    let areas = within
        .areas
        .iter()
        .map(|area| STUDENTS.filter_members(area));
    Vec::from_iter(areas.chain([by_name])).join(" AND ")
}

async fn read_tier(
    shards: &Shards,
    state: State,
    (terms, tier): (&Terms<'_>, &Tier<'_>),
    within: &Within,
) -> Result<Vec<Row>, Error> {
    let query = format!(
        include_str!("candidates.sql"),
        conditions = conditions(tier, within),
        read_at_most = READ_AT_MOST,
        words = terms.name.words().len(),
        candidates = CANDIDATES,
    );
    let spelling = terms.name.spelling();
    let keys = Vec::from_iter(terms.words.iter().map(|term| term.word.key()));
    let initials = Vec::from_iter(terms.initials.iter().map(|letter| format!("% {letter}%")));
    let mut values: Vec<&(dyn ToSql + Sync)> = vec![&within.born, &spelling, &keys, &initials];
    for set in &tier.keys {
        values.push(set);
    }
    shards.query_in_order(state, &query, &values).await
}

/// Stops at the first tier that has more than can be listed, since the rest would rank below it.
pub(crate) async fn candidates(
    shards: &Shards,
    state: State,
    terms: &Terms<'_>,
    within: &Within,
) -> Result<Candidates, Error> {
    let mut found = Candidates::default();
    let mut seen = HashSet::new();
    for tier in tiers(terms) {
        for row in read_tier(shards, state, (terms, &tier), within).await? {
            found.truncated |= row.try_get::<_, i64>("matches")? > CANDIDATES as i64;
            let pen = row.parsed("pen")?;
            if seen.insert(pen) {
                let name = row.try_get("full_name")?;
                found.items.push(Candidate { pen, name, state });
            }
        }
        // Names that run the words together rank below those that do not, which are still to come.
        let is_joined = terms.joined.is_some() && tier.keys.len() == 1;
        if found.truncated && !is_joined {
            break;
        }
    }
    Ok(found)
}
