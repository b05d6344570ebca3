//! What a database holds, in a form that two copies can be compared by.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use tokio_postgres::Client;

use crate::{Error, migrate};

/// A table's number of rows, and a sum of their hashes.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct TableSum {
    pub rows: i64,
    hash: String,
}

impl TableSum {
    pub(crate) fn empty() -> Self {
        Self {
            rows: 0,
            hash: "0".into(),
        }
    }
}

pub type Contents = BTreeMap<String, TableSum>;

/// The first table of `original` that `copy` lacks, or holds other rows in.
pub(crate) fn first_difference<'a>(original: &'a Contents, copy: &Contents) -> Option<&'a str> {
    let differs = |(table, sum): &(&String, &TableSum)| copy.get(*table) != Some(*sum);
    original.iter().find(differs).map(|(table, _)| &**table)
}

/// A database's tables, views and sequences.
#[derive(Default)]
pub(crate) struct Relations {
    /// Each of our tables' name, and its name for SQL.
    tables: Vec<(String, String)>,
    /// Those that another role has added. Our role may be unable to read them or to make them again.
    pub(crate) others: Vec<String>,
}

impl Relations {
    pub(crate) async fn read(client: &Client) -> Result<Self, Error> {
        let mut relations = Self::default();
        for row in client.query(include_str!("relations.sql"), &[]).await? {
            let full_name: String = row.try_get("full_name")?;
            let is_in_our_schema: bool = row.try_get("is_in_our_schema")?;
            // An administrator who has run a migration owns its tables.
            let is_ours = row.try_get("has_our_owner")?
                || is_in_our_schema && migrate::defines(row.try_get("main_name")?);
            if !is_ours {
                relations.others.push(full_name);
            } else if is_in_our_schema && row.try_get("has_rows")? {
                relations.tables.push((row.try_get("name")?, full_name));
            }
        }
        Ok(relations)
    }

    /// Reads every row of our tables.
    pub(crate) async fn contents(&self, client: &Client) -> Result<Contents, Error> {
        // A row's text must not depend on the server's settings.
        let formats = "SET TimeZone = 'UTC'; SET DateStyle = ISO; SET IntervalStyle = postgres;
                       SET bytea_output = hex; SET extra_float_digits = 1";
        client.batch_execute(formats).await?;
        let mut contents = Contents::new();
        for (name, full_name) in &self.tables {
            let sum = format!(
                "SELECT count(*) AS row_count,
                        coalesce(sum(('x' || left(md5(stored::text), 15))::bit(60)::bigint), 0)::text AS hash_sum
                 FROM ONLY {full_name} AS stored"
            );
            for row in client.query_typed(&sum, &[]).await? {
                let sum = TableSum {
                    rows: row.try_get("row_count")?,
                    hash: row.try_get("hash_sum")?,
                };
                contents.insert(name.clone(), sum);
            }
        }
        Ok(contents)
    }
}
