//! How another crate adds a kind of record that belongs to a school.

use async_trait::async_trait;
use panjika_model::{
    Answer, Field, Gap, Outcome, Pen, RowOutcome, School, SchoolCode, SchoolMap, Stamp, Stated,
    Topic, Values,
};
use panjika_router::{Client, Columns, Transaction};
use panjika_stream::figures::Counts;
use serde::{Deserialize, Serialize};
use tokio_postgres::types::Json;
use uuid::Uuid;

use crate::{Error, Registry};

/// A row of any kind, with what a person or a preview has said about it.
#[derive(Clone)]
pub struct RecordRow<'a> {
    pub values: &'a Values,
    /// The same person is named by the serial of their id.
    pub answer: Option<Answer>,
    pub plan: Option<RecordPlan>,
}

impl<'a> RecordRow<'a> {
    pub fn new(values: &'a Values) -> Self {
        Self {
            values,
            answer: None,
            plan: None,
        }
    }
}

/// The record that a row's preview saw. Fields that were edited since are kept.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum RecordPlan {
    New,
    Known { id: String, version: i32 },
}

impl RecordPlan {
    pub fn of(preview: &RowOutcome) -> Option<Self> {
        match preview.outcome {
            Outcome::Created => Some(Self::New),
            Outcome::Updated | Outcome::Unchanged => Some(Self::Known {
                id: preview.id.clone()?,
                version: preview.seen?,
            }),
            Outcome::Rejected => None,
        }
    }
}

/// Rows of one state, in a transaction that has locked their schools.
pub struct Rows<'a> {
    pub transaction: &'a Transaction<'a>,
    pub stamp: Stamp<'a>,
    pub schools: &'a SchoolMap,
    pub rows: &'a [RecordRow<'a>],
    /// One for each row, if the kind [issues ids](RecordKind::issues_ids).
    pub serials: &'a mut (dyn Iterator<Item = Pen> + Send + Sync),
}

/// A child, as one shard may know them.
pub struct Child {
    pub pen: Pen,
    /// Every school that the child has been at, and the codes that those have been given since.
    pub schools: Vec<SchoolCode>,
}

/// Undo, export, erasure and following a school have no default, so a new kind cannot forget them.
#[async_trait]
pub trait RecordKind: Sync {
    /// Its name in events, figures and audit actions.
    fn topic(&self) -> Topic;

    /// What a row may hold.
    fn fields(&self) -> &'static [Field];

    fn issues_ids(&self) -> bool {
        false
    }

    /// Work that cannot be done inside the transaction. Returns the schools to lock.
    async fn prepare(&self, _shard: &Client, rows: &[&Values]) -> Result<Vec<SchoolCode>, Error> {
        Ok(rows
            .iter()
            .filter_map(|row| row.parsed("school_udise_code"))
            .collect())
    }

    /// Writes rows from an upload or a request, and gives an outcome for each.
    async fn apply(&self, rows: Rows<'_>) -> Result<Vec<RowOutcome>, Error>;

    /// Takes back what [`apply`](Self::apply) did for one chunk of `upload`, and gives an outcome for
    /// each of the chunk's. It locks the schools itself, and leaves alone what was edited since.
    async fn undo(
        &self,
        transaction: &Transaction<'_>,
        stamp: Stamp<'_>,
        upload: Uuid,
        outcomes: &[RowOutcome],
    ) -> Result<Vec<RowOutcome>, Error>;

    /// Those of `pens` whose registration must not be undone, because of a record of this kind.
    async fn depends_on(
        &self,
        _transaction: &Transaction<'_>,
        _pens: &[&str],
    ) -> Result<Vec<Pen>, Error> {
        Ok(Vec::new())
    }

    /// Takes children whose registration has been undone out of this kind's figures. `schools` are
    /// locked, and include all that the children have been at.
    async fn drop_children(
        &self,
        _transaction: &Transaction<'_>,
        _schools: &SchoolMap,
        _pens: &[Pen],
    ) -> Result<(), Error> {
        Ok(())
    }

    /// Those of `schools` that have a record of this kind, and so stay when their upload is undone.
    async fn schools_with_records(
        &self,
        transaction: &Transaction<'_>,
        schools: &[&str],
    ) -> Result<Vec<SchoolCode>, Error> {
        // Undone records keep only their count of revisions.
        let counted = "SELECT DISTINCT school_udise_code FROM shares
                       WHERE school_udise_code = ANY($1) AND topic = $2 AND value <> 0 AND measure <> 'revisions'";
        let rows = transaction
            .query(counted, &[&schools, &self.topic().as_str()])
            .await?;
        rows.iter()
            .map(|row| Ok(row.parsed("school_udise_code")?))
            .collect()
    }

    /// What a school's records add to the figures, by period.
    async fn count(
        &self,
        transaction: &Transaction<'_>,
        school: SchoolCode,
    ) -> Result<Vec<(String, Counts)>, Error> {
        let count = "SELECT period, jsonb_object_agg(measure, value) AS counts FROM (
                SELECT period, measure, sum(value) AS value FROM shares
                WHERE school_udise_code = $1 AND topic = $2 GROUP BY period, measure
            ) AS sums GROUP BY period";
        let rows = transaction
            .query(count, &[&school.as_str(), &self.topic().as_str()])
            .await?;
        rows.iter()
            .map(|row| {
                Ok((
                    row.try_get("period")?,
                    row.try_get::<_, Json<_>>("counts")?.0,
                ))
            })
            .collect()
    }

    /// All that one shard holds about a child, for the copy of their record.
    async fn export(&self, shard: &Client, child: &Child) -> Result<Vec<Values>, Error>;

    /// Removes a child's details from one shard, and says whether there were any. The child's schools are locked.
    async fn erase(&self, transaction: &Transaction<'_>, child: &Child) -> Result<bool, Error>;

    /// Follows a locked school to its new code, which may be another state's.
    async fn follow_school(
        &self,
        transaction: &Transaction<'_>,
        stamp: Stamp<'_>,
        from: &School,
        to: &School,
    ) -> Result<(), Error>;

    /// Follows a merge or its undo, after which these are all of one child's records, the kept one
    /// first. It may be repeated.
    async fn follow_merge(&self, _registry: &Registry, _records: &[Pen]) -> Result<(), Error> {
        Ok(())
    }

    /// Finishes the moves to another state that [`follow_school`](Self::follow_school) began.
    async fn follow_up(&self, _registry: &Registry, _from: SchoolCode) -> Result<(), Error> {
        Ok(())
    }

    /// An SQL condition on `schools` for those with this gap, if it is a lack of this kind of record.
    fn gap_condition(&self, _gap: Gap) -> Option<&'static str> {
        None
    }
}
