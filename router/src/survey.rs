//! What each server's list of databases shows: old copies, and databases that are lost or closed.

use std::time::Duration;

use futures_util::future::join_all;
use serde::Serialize;
use tokio::time::timeout;

use crate::copies::{MOVING, OLD, RESTORING, VERIFYING};
use crate::inspect::is_unmended;
use crate::{Database, Error, Lost, Shards, create};

/// A server that takes longer is reported as silent.
const SURVEY_TIMEOUT: Duration = Duration::from_secs(5);

pub(crate) struct Listed {
    pub(crate) name: String,
    takes_writes: bool,
}

/// A copy of a database that is not in use. It holds children's records, and erasure does not reach it.
#[derive(Serialize)]
pub struct OldDatabase {
    pub server: String,
    pub name: String,
    /// Whether it is a command's working copy, which a killed command leaves behind.
    pub is_scratch: bool,
    /// `None` if our role may not ask.
    pub bytes: Option<i64>,
    #[serde(skip)]
    database: Database,
}

impl OldDatabase {
    pub fn is_verifying(&self) -> bool {
        self.name.ends_with(VERIFYING)
    }
}

/// Why a database that its server should have does not serve.
pub enum Trouble {
    Lost(Lost),
    NotCreated,
    /// It is read-only or closed, by a move that is running or was interrupted before its decision.
    Paused,
    /// Its move has been decided, and has not been finished.
    Moving,
}

#[derive(Default)]
pub struct Survey {
    pub old: Vec<OldDatabase>,
    pub troubles: Vec<(Database, Trouble)>,
    /// The servers that did not answer, with the reasons.
    pub silent: Vec<(String, String)>,
}

/// Whether `name` is a copy of the database `live`, and then whether it is a scratch copy.
fn copy_kind(live: &str, name: &str) -> Option<bool> {
    let suffix = name.strip_prefix(live)?;
    match suffix.strip_prefix(OLD) {
        Some(time) => {
            (!time.is_empty() && time.bytes().all(|byte| byte.is_ascii_digit())).then_some(false)
        }
        None => [MOVING, RESTORING, VERIFYING]
            .contains(&suffix)
            .then_some(true),
    }
}

impl Shards {
    pub(crate) async fn databases_on(&self, server: &str) -> Result<Vec<Listed>, Error> {
        let list = "SELECT datname::text AS name, datallowconn AND NOT EXISTS (
                        SELECT FROM pg_db_role_setting
                        WHERE setdatabase = pg_database.oid AND 'default_transaction_read_only=on' = ANY(setconfig)
                    ) AS takes_writes
                    FROM pg_database ORDER BY datname";
        let client = self.server_session(server).await?;
        let listed = |row: &tokio_postgres::Row| {
            Ok(Listed {
                name: row.try_get("name")?,
                takes_writes: row.try_get("takes_writes")?,
            })
        };
        client.query(list, &[]).await?.iter().map(listed).collect()
    }

    async fn old_among(&self, server: &str, listed: &[Listed]) -> Result<Vec<OldDatabase>, Error> {
        let mut old = Vec::new();
        for database in Database::all() {
            let live = self.copy_on(database, server)?;
            for Listed { name, .. } in listed {
                if let Some(is_scratch) = copy_kind(&live.name, name) {
                    old.push(OldDatabase {
                        server: server.into(),
                        name: name.clone(),
                        is_scratch,
                        bytes: None,
                        database,
                    });
                }
            }
        }
        if !old.is_empty() {
            let client = self.server_session(server).await?;
            let size = "SELECT pg_database_size($1::name) AS bytes";
            for one in &mut old {
                let row = client.query_one(size, &[&one.name]).await;
                one.bytes = row.and_then(|row| row.try_get("bytes")).ok();
            }
        }
        Ok(old)
    }

    /// Changes nothing, and ends within seconds whatever is down.
    pub async fn survey(&self) -> Survey {
        let look = |server| async move {
            let listed = async {
                let listed = self.databases_on(server).await?;
                Ok::<_, Error>((self.old_among(server, &listed).await?, listed))
            };
            match timeout(SURVEY_TIMEOUT, listed).await {
                Ok(listed) => listed.map_err(|error| error.to_string()),
                Err(_) => Err("the server did not answer".to_owned()),
            }
        };
        let moves = async {
            for database in Database::all() {
                self.follow_move(database).await?;
            }
            self.unfinished_moves().await
        };
        let (answers, moves) = tokio::join!(
            join_all(self.server_names().map(look)),
            timeout(SURVEY_TIMEOUT, moves)
        );
        let moves = moves.ok().and_then(Result::ok).unwrap_or_default();
        let mut survey = Survey::default();
        let mut missing = Vec::new();
        for (server, answer) in self.server_names().zip(answers) {
            let (old, listed) = match answer {
                Ok(answer) => answer,
                Err(reason) => {
                    survey.silent.push((server.into(), reason));
                    continue;
                }
            };
            survey.old.extend(old);
            for database in Database::all().filter(|one| self.server_of(*one) == server) {
                let name = self.name_of(database);
                match listed.iter().find(|one| one.name == name) {
                    _ if moves.contains_key(&database) => {}
                    Some(found) if found.takes_writes => {}
                    Some(_) => survey.troubles.push((database, Trouble::Paused)),
                    None => missing.push(database),
                }
            }
        }
        let moving = moves.into_keys().map(|one| (one, Trouble::Moving));
        survey.troubles.extend(moving);
        let explain = |database| async move {
            let existed = timeout(SURVEY_TIMEOUT, self.has_existed(database)).await;
            match existed.ok()?.ok()? {
                true => Some(Trouble::Lost(self.lost(database))),
                false => Some(Trouble::NotCreated),
            }
        };
        // Without the national database, nothing says which of the others have existed.
        for database in missing {
            let Some(trouble) = explain(database).await else {
                break;
            };
            survey.troubles.push((database, trouble));
        }
        survey.troubles.sort_by_key(|(database, _)| *database);
        survey
    }

    /// Drops it for good, unless a command is using it or it may be the only copy.
    pub async fn drop_old(&self, old: &OldDatabase) -> Result<(), Error> {
        let database = old.database;
        let named = self.copy_on(database, &old.server)?;
        let mut copy = named.clone();
        copy.name.clone_from(&old.name);
        let is_verifying = old.is_verifying();
        let _claim = if is_verifying { &copy } else { &named }.claim().await?;
        if !is_verifying {
            let live = self.live_copy(database).await?;
            if self.unfinished_moves().await?.contains_key(&database)
                || !live.exists().await?
                || create::is_blank(&live.connect().await?).await?
            {
                return Err(Error::Setup(format!(
                    "{database} is not in use, so this may be its only copy. `panjika status` says what to do first"
                )));
            }
            if !old.is_scratch && is_unmended(&live.connect().await?, database).await? {
                return Err(Error::Setup(format!(
                    "the restore of {database} is not finished. First run `panjika restore --finish`"
                )));
            }
        }
        copy.discard().await
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_our_own_copies_are_old() {
        for (name, expected) in [
            ("p_kl_old_20270102140000", Some(false)),
            ("p_kl_moving", Some(true)),
            ("p_kl_restoring", Some(true)),
            ("p_kl_verifying", Some(true)),
            ("p_kl", None),
            ("p_kl_old_", None),
            // Another installation's, whose prefix is p_kl_old_.
            ("p_kl_old_up", None),
            ("p_kl_reports", None),
        ] {
            assert_eq!(copy_kind("p_kl", name), expected, "{name}");
        }
    }
}
