//! Which ranges of which index hold a list's entries. `router/src/migrate/index_list.rs` has the
//! same expressions.

use std::collections::BTreeMap;

use panjika_model::{Reach, Scope};

/// A list of reads needs no index of its own, since most entries are reads.
const COMMON_ACTION: &str = "read";
/// Up to this many of a district's schools that share a prefix are looked up one by one. They may
/// have come from another district, whose entries would have to be passed over.
const FEW_SCHOOLS: usize = 8;

/// Followed by a scope. An actor's name is cut short, since an index takes no long key.
pub(super) const ACTOR: &str = r"left(actor, 100) || E'\n' || scope";

/// The entries whose `expression` is one of `keys`.
pub(super) struct Lookup {
    pub(super) expression: String,
    /// The condition of the index, if it is partial.
    pub(super) within: String,
    pub(super) keys: Vec<String>,
}

impl Lookup {
    fn new(expression: &str, within: &str, keys: Vec<String>) -> Self {
        Self {
            expression: expression.into(),
            within: within.into(),
            keys,
        }
    }

    fn and_action(self, action: Option<&str>) -> Self {
        let Some(action) = action.filter(|action| *action != COMMON_ACTION) else {
            return self;
        };
        let with_action = |key| format!("{key} {action}");
        Self {
            expression: format!("{} || ' ' || action", self.expression),
            within: format!("{} AND action <> '{COMMON_ACTION}'", self.within),
            keys: self.keys.iter().map(with_action).collect(),
        }
    }

    /// `keys` are values of [`ACTOR`].
    pub(super) fn of_actor(keys: Vec<String>, action: Option<&str>) -> Self {
        Self::new(ACTOR, "true", keys).and_action(action)
    }

    /// `None` when the order of ids serves, as for all that the nation has done.
    pub(super) fn of_area(reach: &Reach, action: Option<&str>) -> Option<Vec<Self>> {
        let lookups = match reach.scope {
            Scope::National => {
                let action = action.filter(|action| *action != COMMON_ACTION)?;
                let within = format!("action <> '{COMMON_ACTION}'");
                return Some(vec![Self::new("action", &within, vec![action.into()])]);
            }
            Scope::State(state) => vec![Self::new("state", "true", vec![state.to_string()])],
            Scope::District(_) | Scope::Block(_) | Scope::Cluster(_) | Scope::School(_) => {
                Self::of_schools(reach)
            }
        };
        let lookups = lookups.into_iter().filter(|lookup| !lookup.keys.is_empty());
        Some(lookups.map(|lookup| lookup.and_action(action)).collect())
    }

    /// An entry names no district, but most of a district's schools share their first four digits.
    fn of_schools(reach: &Reach) -> Vec<Self> {
        let mut by_prefix = BTreeMap::<&str, Vec<String>>::new();
        for code in &reach.schools {
            let scopes = by_prefix.entry(&code.as_str()[..4]).or_default();
            scopes.push(Scope::School(*code).to_string());
        }
        let mut scopes = vec![reach.scope.to_string()];
        scopes.extend(reach.subdistricts.iter().map(Scope::to_string));
        let mut prefixes = Vec::new();
        for (prefix, schools) in by_prefix {
            if schools.len() <= FEW_SCHOOLS {
                scopes.extend(schools);
            } else {
                prefixes.push(prefix.to_owned());
            }
        }
        vec![
            Self::new("scope", "true", scopes),
            Self::new("substr(scope, 8, 4)", "scope LIKE 'school:%'", prefixes),
        ]
    }
}
