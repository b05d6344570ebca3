//! The consumer that keeps the index equal to the shards.

use chrono::{DateTime, Utc};
use futures_util::{StreamExt, TryStreamExt, stream};
use panjika_model::State;
use panjika_router::{Columns, Database, Shards};
use panjika_stream::event::change::Record;
use panjika_stream::{Batch, ChangeLog, Consumer, Error, SetAside, advance, lock_position};

use crate::{Document, Engine, EngineError};

/// The columns that make a [`Document`].
pub(crate) const COLUMNS: &str = "pen, data_version, full_name, date_of_birth, school_udise_code, district_code, status = 'active' AS active";
const BULK_DOCUMENTS: usize = 4000;
const BULKS_AT_ONCE: usize = 4;

pub struct Indexer {
    pub(crate) engine: Engine,
    pub(crate) shards: Shards,
    pub(crate) log: ChangeLog,
}

impl Indexer {
    pub fn new(engine: Engine, shards: Shards, log: ChangeLog) -> Self {
        Self {
            engine,
            shards,
            log,
        }
    }

    /// Writes to the live index and, first, to one being built. If none is being built at this
    /// moment, a later build reads these changes from the shards, where they are already committed.
    pub(crate) async fn write(
        &self,
        documents: &[Document],
    ) -> Result<Vec<(usize, String)>, EngineError> {
        if documents.is_empty() {
            return Ok(Vec::new());
        }
        let next = self.engine.next_alias();
        if !self.engine.indices(&next).await?.is_empty() {
            match self.write_to(&next, documents).await {
                // It has just become the live one.
                Ok(_) | Err(EngineError::NoIndex) => {}
                Err(error) => return Err(error),
            }
        }
        self.write_to(self.engine.live_alias(), documents).await
    }

    pub(crate) async fn write_to(
        &self,
        alias: &str,
        documents: &[Document],
    ) -> Result<Vec<(usize, String)>, EngineError> {
        let bulks: Vec<_> = documents
            .chunks(BULK_DOCUMENTS)
            .map(|bulk| self.engine.write(alias, bulk))
            .collect();
        let replies: Vec<_> = stream::iter(bulks)
            .buffered(BULKS_AT_ONCE)
            .try_collect()
            .await?;
        let refused = replies.into_iter().enumerate().flat_map(|(bulk, refused)| {
            refused
                .into_iter()
                .map(move |(offset, reason)| (bulk * BULK_DOCUMENTS + offset, reason))
        });
        Ok(refused.collect())
    }

    /// Copies the page of a state's students that follows the PEN `after`: through `alias`, or else
    /// as changes are written. Returns its last PEN, or `None` if there are no more students.
    pub(crate) async fn copy_page(
        &self,
        state: State,
        after: &str,
        alias: Option<&str>,
    ) -> Result<Option<String>, Error> {
        let page = &format!("SELECT {COLUMNS} FROM students WHERE pen > $1 ORDER BY pen LIMIT $2");
        let limit = (BULK_DOCUMENTS * BULKS_AT_ONCE) as i64;
        let rows = self
            .shards
            .background(state)
            .await?
            .query(page, &[&after, &limit])
            .await?;
        let documents: Vec<Document> = rows.iter().map(document).collect::<Result<_, _>>()?;
        let refused = match alias {
            Some(alias) => self.write_to(alias, &documents).await?,
            None => self.write(&documents).await?,
        };
        if let Some((offset, reason)) = refused.first() {
            return Err(Error::Consumer(format!(
                "the search engine refuses {}: {reason}",
                documents[*offset].pen
            )));
        }
        Ok(documents.last().map(|last| last.pen.to_string()))
    }

    pub(crate) async fn advance_to(
        &self,
        state: State,
        to: (i64, DateTime<Utc>),
        aside: &[SetAside],
    ) -> Result<(), Error> {
        let mut national = self.shards.background(Database::National).await?;
        let transaction = national.transaction().await?;
        if lock_position(&transaction, Self::NAME, state).await? < to.0 {
            advance(&transaction, Self::NAME, state, to, aside).await?;
        }
        Ok(transaction.commit().await?)
    }
}

pub(crate) fn document(row: &tokio_postgres::Row) -> Result<Document, panjika_router::Error> {
    Ok(Document {
        pen: row.parsed("pen")?,
        version: row.try_get("data_version")?,
        name: row.try_get("full_name")?,
        born: row
            .try_get::<_, chrono::NaiveDate>("date_of_birth")?
            .to_string(),
        school: row.parsed("school_udise_code")?,
        district: row.try_get("district_code")?,
        active: row.try_get("active")?,
    })
}

/// What batches of changes ask to be written.
#[derive(Default)]
pub(crate) struct Writes<'a> {
    pub(crate) documents: Vec<Document>,
    /// Each document's batch, and its change's place in that.
    origins: Vec<(&'a Batch, usize)>,
    aside: Vec<SetAside>,
}

impl<'a> Writes<'a> {
    pub(crate) fn of(batches: &'a [Batch]) -> Self {
        let mut writes = Self::default();
        for batch in batches {
            let changes = SetAside::decode(batch, &mut writes.aside);
            for (index, change) in changes.into_iter().enumerate() {
                let Some(Record::Student(student)) = &change.record else {
                    continue;
                };
                match Document::from_change(change.version, student) {
                    Ok(document) => {
                        writes.documents.push(document);
                        writes.origins.push((batch, index));
                    }
                    Err(reason) => {
                        let event = SetAside::change(batch.position, index, &change, reason);
                        writes.aside.push(event);
                    }
                }
            }
        }
        writes
    }
}

impl Consumer for Indexer {
    const NAME: &str = "indexer";

    async fn apply(&self, state: State, _after: i64, batches: &[Batch]) -> Result<(), Error> {
        let Writes {
            documents,
            origins,
            mut aside,
        } = Writes::of(batches);
        for (offset, reason) in self.write(&documents).await? {
            // Decoded again, which is rare, so that not every change is held meanwhile.
            let (batch, index) = origins[offset];
            let change = batch.changes().unwrap_or_default().swap_remove(index);
            aside.push(SetAside::change(batch.position, index, &change, reason));
        }
        match batches.last() {
            Some(last) => {
                self.advance_to(state, (last.position, last.written_at), &aside)
                    .await
            }
            None => Ok(()),
        }
    }

    async fn rebuild(&self, state: State) -> Result<(), Error> {
        let started = Utc::now();
        let head = self.log.head(state).await?;
        let mut after = String::new();
        while let Some(last) = self.copy_page(state, &after, None).await? {
            after = last;
        }
        self.advance_to(state, (head, started), &[]).await
    }
}
