//! Keeping each student's stored blocking keys equal to their record.
//!
//! A key is a keyed digest, so it shows no name, birth date or number. It is also enciphered under
//! the rotating key, as a stored Aadhaar digest is, so a retired key file is of no use against it.

use std::collections::HashMap;

use panjika_access::{ShardKeys, Vault};
use panjika_model::name::Word;
use panjika_model::{Findings, State};
use panjika_registry::{Error, failpoint};
use panjika_stream::Selection;
use serde::Serialize;
use tokio::task::block_in_place;
use tokio_postgres::Row;
use tokio_postgres::types::ToSql;

use super::judge::Person;
use super::record::{COLUMNS, COMPARED, Record};
use crate::Checks;
use crate::progress::Progress;
use crate::walk::Table;

/// The columns of `blocking_keys`. A key's low three bits are its index here.
const KINDS: [&str; 8] = [
    "aadhaar",
    "udise_pen",
    "apaar_id",
    "child",
    "father",
    "mother",
    "family",
    "parents",
];
/// After so many rows are written, the search should not wait for autovacuum to notice.
const VACUUM_AFTER: usize = 100_000;

#[derive(PartialEq)]
struct Keys {
    facts: i64,
    by_kind: [Option<i64>; KINDS.len()],
}

impl Keys {
    fn from_row(row: &Row) -> Self {
        Self {
            facts: row.get("facts"),
            by_kind: KINDS.map(|column| row.get(column)),
        }
    }
}

pub(super) fn stored_keys(row: &Row) -> impl Iterator<Item = i64> + use<> {
    Keys::from_row(row).by_kind.into_iter().flatten()
}

/// Works out keys, under one generation of the rotating key for a whole search.
pub(super) struct KeyMaker<'a> {
    vault: &'a Vault,
    generation: ShardKeys,
}

impl<'a> KeyMaker<'a> {
    pub(super) fn new(vault: &'a Vault) -> Self {
        Self {
            vault,
            generation: vault.present_keys(),
        }
    }

    /// Never negative, and with its low three bits clear.
    fn digest(&self, value: impl Serialize) -> i64 {
        let bytes = postcard::to_stdvec(&value).expect("it holds only text and numbers");
        let wrapped = self
            .generation
            .wrap(&self.vault.digest("blocking key", &bytes));
        i64::from_be_bytes(*wrapped.last_chunk().expect("it has 18 bytes")) & i64::MAX & !7
    }

    /// After any one typing mistake, in the birth date, the child's name or a parent's, some key is
    /// still the same. The last key tolerates mistakes in both the date and the child's name.
    fn keys(&self, person: &Person<'_>) -> Keys {
        let sorted_keys = |whose| {
            let mut keys: Vec<&str> = person.name(whose)?.words().iter().map(Word::key).collect();
            keys.sort_unstable();
            Some(keys)
        };
        let [child, father, mother] = [0, 1, 2].map(sorted_keys);
        let [father, mother] = [father.as_ref(), mother.as_ref()];
        let [aadhaar, udise_pen, apaar_id] = person.ids;
        let initial = person
            .name(0)
            .and_then(|name| name.words().first())
            .map(Word::initial);
        let born = person.born;
        let digests = [
            aadhaar.map(|id| self.digest(("aadhaar", id))),
            udise_pen.map(|id| self.digest(("udise_pen", id))),
            apaar_id.map(|id| self.digest(("apaar_id", id))),
            Some(self.digest(("child", born, &child))),
            father.map(|father| self.digest(("father", born, father))),
            mother.map(|mother| self.digest(("mother", born, mother))),
            (father.or(mother)).map(|parent| self.digest(("family", &child, parent))),
            (father.zip(mother)).map(|parents| self.digest(("parents", initial, parents))),
        ];
        Keys {
            facts: self.digest(("facts", person)),
            by_kind: std::array::from_fn(|kind| digests[kind].map(|key| key | kind as i64)),
        }
    }
}

impl Checks<'_> {
    /// Brings up to date the keys of the students who changed, and of the ranges that are due. With
    /// `note`, each student whose keys or compared facts differ is noted as unsearched.
    pub(super) async fn update_keys(
        self,
        state: State,
        maker: &KeyMaker<'_>,
        note: bool,
        progress: &mut Progress<'_>,
    ) -> Result<(), Error> {
        let generation = Some(maker.generation.generation());
        if std::mem::replace(&mut progress.stored.key_generation, generation) != generation {
            progress.stored.position = None;
        }
        let no_findings = &mut Findings::default();
        let walk = progress.walk(state, &[Table::Students]).await?;
        let mut walk = walk.in_small_parts();
        let mut written = 0;
        while let Some((_, pens)) = walk.next(no_findings).await? {
            let count = self.update_part(state, &pens, maker, note).await?;
            walk.save(no_findings).await?;
            written += count;
            if count > 0 {
                failpoint("duplicate-search");
            }
        }
        walk.save(no_findings).await?;
        if written >= VACUUM_AFTER {
            let shard = self.shards.background(state).await?;
            shard.set_timeout(std::time::Duration::from_secs(3600));
            shard.batch_execute("VACUUM ANALYZE blocking_keys").await?;
        }
        Ok(())
    }

    /// Returns how many students' keys were written or deleted.
    async fn update_part(
        self,
        state: State,
        pens: &Selection,
        maker: &KeyMaker<'_>,
        note: bool,
    ) -> Result<usize, Error> {
        let selected = pens.condition("pen", 1);
        let records =
            format!("SELECT {COLUMNS}, data_version FROM students WHERE {selected} AND {COMPARED}");
        let stored = format!("SELECT * FROM blocking_keys WHERE {selected}");
        let shard = self.shards.background(state).await?;
        let records = shard.query(&records, &[&pens.keys()]).await?;
        let stored = shard.query(&stored, &[&pens.keys()]).await?;
        let mut stored: HashMap<&str, Keys> = stored
            .iter()
            .map(|row| (row.get("pen"), Keys::from_row(row)))
            .collect();
        let mut pens: Vec<&str> = Vec::new();
        let mut versions: Vec<i32> = Vec::new();
        let mut facts = Vec::new();
        let mut by_kind: [Vec<Option<i64>>; KINDS.len()] = Default::default();
        block_in_place(|| {
            for row in &records {
                let pen = row.get("pen");
                let keys = maker.keys(&Record::new(row, maker.vault).person());
                if stored.remove(pen).is_none_or(|stored| stored != keys) {
                    pens.push(pen);
                    versions.push(row.get("data_version"));
                    facts.push(keys.facts);
                    for (column, key) in by_kind.iter_mut().zip(keys.by_kind) {
                        column.push(key);
                    }
                }
            }
        });
        let gone = Vec::from_iter(stored.into_keys());
        let count = pens.len() + gone.len();
        if count > 0 {
            let mut values: Vec<&(dyn ToSql + Sync)> = vec![&note, &gone, &pens, &versions, &facts];
            values.extend(by_kind.iter().map(|column| column as &(dyn ToSql + Sync)));
            shard
                .execute(include_str!("save_keys.sql"), &values)
                .await?;
        }
        Ok(count)
    }
}
