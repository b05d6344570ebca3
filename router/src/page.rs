//! Lists come in pages. A cursor holds the last item's sort key, so writes never shift a page.

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio_postgres::Row;
use tokio_postgres::types::ToSql;

use crate::{Database, Error, Shards};

/// The cursor is not one that this list gave out.
#[derive(Debug)]
pub struct BadCursor;

#[derive(Clone, Debug)]
pub struct Paging {
    pub limit: u16,
    pub cursor: Option<String>,
}

pub struct Page<T> {
    pub items: Vec<T>,
    pub next_cursor: Option<String>,
}

impl Paging {
    /// For a list that is known to be short, such as a school's.
    pub const ALL: Self = Self {
        limit: u16::MAX,
        cursor: None,
    };

    /// The key that the cursor holds.
    pub fn after<K: DeserializeOwned>(&self) -> Result<Option<K>, BadCursor> {
        let decode = |cursor: &String| {
            let json = String::from_utf8(BASE64_URL_SAFE_NO_PAD.decode(cursor).ok()?).ok()?;
            // Postgres takes no NUL in text, and no key that we gave out has one.
            serde_json::from_str(&json)
                .ok()
                .filter(|_| !json.contains("\\u0000"))
        };
        self.cursor
            .as_ref()
            .map(|cursor| decode(cursor).ok_or(BadCursor))
            .transpose()
    }

    /// One more than a page holds, which shows whether another follows.
    pub fn fetch(&self) -> i64 {
        i64::from(self.limit) + 1
    }

    /// A page of a list that is short enough to have been read whole.
    pub fn page_of<K: Ord + Serialize + DeserializeOwned, T>(
        &self,
        mut all: Vec<T>,
        key: impl Fn(&T) -> K,
    ) -> Result<Page<T>, BadCursor> {
        let after = self.after()?;
        all.retain(|item| Some(key(item)) > after);
        all.sort_by_key(&key);
        Ok(self.page(all.into_iter().map(|item| (key(&item), item)).collect()))
    }

    /// `keyed` holds up to [`Self::fetch`] items that follow the cursor, in order.
    pub fn page<K: Serialize, T>(&self, mut keyed: Vec<(K, T)>) -> Page<T> {
        let more = keyed.len() > self.limit.into();
        keyed.truncate(self.limit.into());
        let last = keyed
            .last()
            .filter(|_| more)
            .and_then(|(key, _)| serde_json::to_vec(key).ok());
        Page {
            items: keyed.into_iter().map(|(_, item)| item).collect(),
            next_cursor: last.map(|key| BASE64_URL_SAFE_NO_PAD.encode(key)),
        }
    }
}

impl Shards {
    /// Runs a query that an index is meant to answer, in that index's order. Going by its statistics
    /// Postgres may prefer to scan or sort, and then reads a state's rows to give a page.
    pub async fn query_in_order(
        &self,
        database: impl Into<Database>,
        query: &str,
        values: &[&(dyn ToSql + Sync)],
    ) -> Result<Vec<Row>, Error> {
        let by_index =
            "SET LOCAL enable_seqscan = off; SET LOCAL enable_sort = off; SET LOCAL jit = off;
                        SET LOCAL max_parallel_workers_per_gather = 0";
        let mut connection = self.interactive(database).await?;
        let transaction = connection.transaction().await?;
        transaction.batch_execute(by_index).await?;
        let rows = transaction.query(query, values).await?;
        transaction.commit().await?;
        Ok(rows)
    }
}
