//! Which server holds which database.

use std::collections::BTreeMap;
use std::fmt;
use std::path::PathBuf;

use panjika_model::State;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Database {
    National,
    Shard(State),
}

impl Database {
    pub fn all() -> impl Iterator<Item = Database> {
        std::iter::once(Self::National).chain(State::all().map(Self::Shard))
    }
}

impl From<State> for Database {
    fn from(state: State) -> Self {
        Self::Shard(state)
    }
}

impl fmt::Display for Database {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::National => f.pad("national"),
            Self::Shard(state) => state.fmt(f),
        }
    }
}

#[derive(Clone)]
pub struct Server {
    /// `postgresql://user:password@host:port`, with commas between a primary and its standbys. A
    /// database named in it is used only to create ours.
    pub url: String,
    /// The most connections that one process opens to this server, over all its databases.
    pub connections: usize,
    /// The most requests that wait for one of its databases. More are refused.
    pub waiting: usize,
    /// Trusted in place of the system's certificates.
    pub ca_file: Option<PathBuf>,
}

#[derive(Clone)]
pub struct ShardMap {
    pub servers: BTreeMap<String, Server>,
    /// A server's name for every database.
    pub placement: BTreeMap<Database, String>,
    /// Databases are called `<prefix>national`, `<prefix>up` and so on.
    pub prefix: String,
}

impl ShardMap {
    pub fn database_name(&self, database: Database) -> String {
        format!("{}{database}", self.prefix).to_lowercase()
    }

    /// A URL that Postgres's own tools accept, with the password in it.
    pub fn url(&self, database: Database) -> Option<String> {
        let url = &self.servers.get(self.placement.get(&database)?)?.url;
        let [before, hosts, _, query] = split_url(url)?;
        Some(format!(
            "{before}{hosts}/{}{query}",
            self.database_name(database)
        ))
    }
}

/// What comes before the hosts, the hosts, the path and the query.
pub(crate) fn split_url(url: &str) -> Option<[&str; 4]> {
    let (scheme, rest) = url
        .split_once("://")
        .filter(|(scheme, _)| scheme.starts_with("postgres"))?;
    let (before, rest) = url.split_at(scheme.len() + 3 + rest.find('@').map_or(0, |at| at + 1));
    let (rest, query) = rest.split_at(rest.find('?').unwrap_or(rest.len()));
    let (hosts, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
    Some([before, hosts, path, query])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_shard_url_swaps_the_database_and_keeps_the_rest() {
        let up = Database::Shard("UP".parse().unwrap());
        for (given, expected) in [
            ("postgresql://a:b@h:1", "postgresql://a:b@h:1/p_up"),
            ("postgresql://a@h:1,i:2/x", "postgresql://a@h:1,i:2/p_up"),
            (
                "postgres://a@h/postgres?sslmode=require",
                "postgres://a@h/p_up?sslmode=require",
            ),
            (
                "postgres://h?sslmode=require",
                "postgres://h/p_up?sslmode=require",
            ),
        ] {
            let server = Server {
                url: given.into(),
                connections: 4,
                waiting: 4,
                ca_file: None,
            };
            let map = ShardMap {
                servers: [("s".into(), server)].into(),
                placement: [(up, "s".into())].into(),
                prefix: "p_".into(),
            };
            assert_eq!(map.url(up).unwrap(), expected);
        }
    }
}
