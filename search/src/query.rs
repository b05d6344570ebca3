//! The search box. An id is looked up on the shards. For a name, candidates are fetched and ranked.

use std::collections::{BTreeSet, HashMap};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use chrono::NaiveDate;
use panjika_model::name::Name;
use panjika_model::{Identifier, Members, Pen, Scope, State, Student, message, text};
use panjika_registry::{Error, Registry};
use panjika_router::{Database, Page, Paging, Shards};

use crate::terms::{CANDIDATES, Terms};
use crate::{Engine, shard_query};

const MAX_WORDS: usize = 8;
/// How long the engine is skipped after a failure, so that its outage costs little time.
const BACKOFF: Duration = Duration::from_secs(1);

#[derive(Clone, Default)]
pub struct Filters {
    /// A student must be in all of them.
    pub areas: Vec<Scope>,
    pub date_of_birth: Option<NaiveDate>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Source {
    Engine,
    Shards,
}

pub struct Answer {
    pub page: Page<Student>,
    pub source: Source,
    /// States that could not be searched.
    pub missing: Vec<State>,
    /// Something that the person searching should know.
    pub notice: Option<String>,
    /// More names match than one search can list.
    pub truncated: bool,
}

impl Answer {
    fn from_shards(items: Vec<Student>, missing: Vec<State>, notice: Option<String>) -> Self {
        Self {
            page: Page {
                items,
                next_cursor: None,
            },
            source: Source::Shards,
            missing,
            notice,
            truncated: false,
        }
    }
}

pub(crate) struct Candidate {
    pub(crate) pen: Pen,
    pub(crate) name: String,
    pub(crate) state: State,
}

#[derive(Default)]
pub(crate) struct Candidates {
    pub(crate) items: Vec<Candidate>,
    /// Others matched, and were not fetched.
    pub(crate) truncated: bool,
}

/// Where the scope and the filters overlap.
pub(crate) struct Within {
    /// The caller's scope, and each area given as a filter. A student must be in all of them.
    pub(crate) areas: Vec<Members>,
    /// The state that those areas lie in, unless the search is national.
    state: Option<State>,
    pub(crate) born: Option<NaiveDate>,
}

/// Whether the codes alone show that two areas have no student in common.
fn are_disjoint(a: Scope, b: Scope) -> bool {
    let states_differ = a.state().zip(b.state()).is_some_and(|(a, b)| a != b);
    states_differ || (a.level() == b.level() && a != b)
}

impl Within {
    /// `None` when they do not overlap. The schools of blocks and clusters are still to be listed.
    fn new(scope: Scope, filters: &Filters) -> Option<Self> {
        let mut areas = vec![scope];
        areas.extend(&filters.areas);
        if areas
            .iter()
            .any(|&a| areas.iter().any(|&b| are_disjoint(a, b)))
        {
            return None;
        }
        Some(Self {
            state: areas.iter().find_map(|area| area.state()),
            areas: areas.into_iter().map(Members::unlisted).collect(),
            born: filters.date_of_birth,
        })
    }

    /// As the engine's fields and values, but for blocks and clusters, which its documents do not name.
    pub(crate) fn conditions(&self) -> impl Iterator<Item = (&'static str, String)> {
        let below_state = self.areas.iter().filter_map(|area| match area.scope {
            Scope::National | Scope::State(_) | Scope::Block(_) | Scope::Cluster(_) => None,
            Scope::District(code) => Some(("district", code.to_string())),
            Scope::School(code) => Some(("school", code.to_string())),
        });
        let state = self.state.map(|state| ("state", state.to_string()));
        let born = self.born.map(|date| ("born", date.to_string()));
        state.into_iter().chain(below_state).chain(born)
    }

    fn holds(&self, student: &Student) -> bool {
        let in_area = |area: &Members| student.is_within(area);
        self.areas.iter().all(in_area) && self.born.is_none_or(|date| date == student.date_of_birth)
    }
}

enum Query {
    Id(Identifier),
    MistypedPen,
    Name(Name),
    /// It can only be a state's id.
    StateId,
}

/// States' ids have no one form, so any one word with some digits may be one.
fn as_state_id(typed: &str) -> Option<String> {
    let digits = typed.bytes().filter(u8::is_ascii_digit).count();
    text::label(typed)
        .ok()
        .filter(|id| digits >= 3 && !id.contains(' '))
}

fn parse(typed: &str) -> Result<Query, Error> {
    let typed = text::tidy(typed);
    match typed.parse() {
        Ok(pen) => return Ok(Query::Id(Identifier::Pen(pen))),
        Err(Pen::MISTYPED) => return Ok(Query::MistypedPen),
        Err(_) => {}
    }
    if let Ok(id) = typed
        .parse()
        .map(Identifier::UdisePen)
        .or_else(|_| typed.parse().map(Identifier::ApaarId))
    {
        return Ok(Query::Id(id));
    }
    let name = text::person(&typed).map(|name| Name::new(&name)).ok();
    let name = name.filter(|name| (1..=MAX_WORDS).contains(&name.words().len()));
    name.map(Query::Name).or(as_state_id(&typed).map(|_| Query::StateId)).ok_or_else(|| {
        let message = message!(search_query_not_understood, "Type a name of up to 8 words, a PEN, an 11-digit UDISE+ PEN, a 12-digit APAAR id or the state's student id.");
        Error::invalid("bad_query", "q", message)
    })
}

#[derive(Clone)]
pub struct Search {
    shards: Shards,
    registry: Registry,
    engine: Option<Engine>,
    failed_at: Arc<Mutex<Option<Instant>>>,
}

impl Search {
    pub fn new(shards: Shards, registry: Registry, engine: Option<Engine>) -> Self {
        Self {
            shards,
            registry,
            engine,
            failed_at: Arc::default(),
        }
    }

    pub async fn students(
        &self,
        scope: Scope,
        typed: &str,
        filters: Filters,
        paging: &Paging,
    ) -> Result<Answer, Error> {
        let query = parse(typed)?;
        let Some(mut within) = Within::new(scope, &filters) else {
            return Ok(Answer::from_shards(Vec::new(), Vec::new(), None));
        };
        for area in &mut within.areas {
            *area = self.registry.areas().members(area.scope).await?;
        }
        let students = self.registry.students();
        let is_ours = matches!(query, Query::Id(Identifier::Pen(_)) | Query::MistypedPen);
        let (mut items, mut missing) = match as_state_id(typed).filter(|_| !is_ours) {
            Some(id) => {
                let states =
                    State::all().filter(|state| within.state.is_none_or(|own| own == *state));
                students.find_by_state_id(scope, states, &id).await?
            }
            None => Default::default(),
        };
        let mut answer = match query {
            Query::Id(id) => {
                let (found, down) = students.find(scope, id).await?;
                items.retain(|student| found.iter().all(|other| other.pen != student.pen));
                missing.retain(|state| !down.contains(state));
                Answer::from_shards([found, items].concat(), [down, missing].concat(), None)
            }
            Query::Name(name) if items.is_empty() => {
                self.by_name(scope, &name, &within, paging).await?
            }
            Query::Name(_) | Query::StateId => Answer::from_shards(items, missing, None),
            Query::MistypedPen => Answer::from_shards(
                Vec::new(),
                Vec::new(),
                Some(format!("This PEN {}", Pen::MISTYPED)),
            ),
        };
        answer.page.items.retain(|student| {
            within.holds(student)
                && student.status != panjika_model::Status::Erased
                && !student.undone
        });
        match (within.state, answer.missing.is_empty()) {
            (Some(state), false) => Err(panjika_router::Error::Unavailable {
                database: Database::Shard(state),
                reason: "it did not answer a search".into(),
            }
            .into()),
            _ => Ok(answer),
        }
    }

    async fn by_name(
        &self,
        scope: Scope,
        name: &Name,
        within: &Within,
        paging: &Paging,
    ) -> Result<Answer, Error> {
        let shown: usize = paging.after()?.unwrap_or(0);
        let (candidates, source, mut missing) = self.candidates(&Terms::new(name), within).await?;
        let ranked = rank(name, candidates.items);
        let truncated = candidates.truncated || ranked.len() > CANDIDATES;
        let ranked = ranked
            .into_iter()
            .take(CANDIDATES)
            .zip(1..)
            .map(|(candidate, rank_number): (_, usize)| (rank_number, candidate));
        let page = paging.page(ranked.skip(shown).collect());

        let states: BTreeSet<State> = page.items.iter().map(|candidate| candidate.state).collect();
        let wanted = &page.items;
        let fetch = |state: State| async move {
            let pens: Vec<&str> = wanted
                .iter()
                .filter(|candidate| candidate.state == state)
                .map(|candidate| candidate.pen.as_str())
                .collect();
            self.registry.students().by_pen(scope, state, &pens).await
        };
        let (found, down) = Shards::ask_each(states.into_iter(), fetch).await?;
        missing.extend(down);
        let mut found: HashMap<Pen, Student> = found
            .into_iter()
            .flatten()
            .map(|student| (student.pen, student))
            .collect();
        let items = wanted
            .iter()
            .filter_map(|candidate| found.remove(&candidate.pen));
        let items = items
            .filter(|student| student.status == panjika_model::Status::Active)
            .collect();
        let fell_back = source == Source::Shards && self.engine.is_some();
        let notice = fell_back
            .then(|| "The search engine is unavailable, so the shards answered.".to_owned());
        Ok(Answer {
            page: Page {
                items,
                next_cursor: page.next_cursor,
            },
            source,
            missing,
            notice,
            truncated,
        })
    }

    async fn candidates(
        &self,
        terms: &Terms<'_>,
        within: &Within,
    ) -> Result<(Candidates, Source, Vec<State>), Error> {
        let backing_off = self
            .failed_at
            .lock()
            .expect("never poisoned")
            .is_some_and(|at| at.elapsed() < BACKOFF);
        if let Some(engine) = self.engine.as_ref().filter(|_| !backing_off) {
            match engine.candidates(terms, within).await {
                Ok(items) => {
                    let truncated = items.len() == CANDIDATES;
                    return Ok((Candidates { items, truncated }, Source::Engine, Vec::new()));
                }
                Err(error) => {
                    tracing::warn!(%error, "searching the shards instead");
                    *self.failed_at.lock().expect("never poisoned") = Some(Instant::now());
                }
            }
        }
        let states = within.state.map_or(Scope::National, Scope::State).states();
        let (found, missing) = Shards::ask_each(states, |state| {
            shard_query::candidates(&self.shards, state, terms, within)
        })
        .await?;
        let candidates = Candidates {
            truncated: found.iter().any(|shard| shard.truncated),
            items: found.into_iter().flat_map(|shard| shard.items).collect(),
        };
        Ok((candidates, Source::Shards, missing))
    }
}

/// The candidates that match, best first, in an order that is the same from page to page.
fn rank(query: &Name, candidates: Vec<Candidate>) -> Vec<Candidate> {
    let mut scores: HashMap<String, f32> = HashMap::new();
    let mut scored: Vec<(f32, Candidate)> = candidates
        .into_iter()
        .map(|candidate| {
            (
                *scores
                    .entry(candidate.name.clone())
                    .or_insert_with_key(|name| query.score(&Name::new(name))),
                candidate,
            )
        })
        .filter(|(score, _)| *score > 0.0)
        .collect();
    scored.sort_by(|(a_score, a), (b_score, b)| {
        b_score
            .total_cmp(a_score)
            .then_with(|| (&a.name, a.pen).cmp(&(&b.name, b.pen)))
    });
    scored.into_iter().map(|(_, candidate)| candidate).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_filter_narrows_the_scope_and_never_replaces_it() {
        let filters = Filters {
            areas: vec!["district:0925".parse().unwrap()],
            ..Filters::default()
        };
        for (scope, expected) in [
            ("national", Some("state=UP district=0925")),
            ("state:UP", Some("state=UP district=0925")),
            (
                "school:09251234567",
                Some("state=UP school=09251234567 district=0925"),
            ),
            ("state:TN", None),
            ("district:0926", None),
        ] {
            let conditions = Within::new(scope.parse().unwrap(), &filters).map(|within| {
                let each = within
                    .conditions()
                    .map(|(field, value)| format!("{field}={value}"));
                each.collect::<Vec<_>>().join(" ")
            });
            assert_eq!(conditions.as_deref(), expected, "{scope}");
        }
    }
}
