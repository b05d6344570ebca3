//! How another crate adds a kind of record that belongs to a school.

use async_trait::async_trait;
use panjika_model::{
    Field, Gap, Pen, RowOutcome, School, SchoolCode, SchoolMap, Stamp, State, Stated, Topic, Values,
};
use panjika_router::{Client, Transaction};
use panjika_stream::figures::Counts;
use tokio_postgres::types::Json;

use crate::{Error, Registry};

/// Rows of one state, in a transaction that has locked their schools.
pub struct Rows<'a> {
    pub transaction: &'a Transaction<'a>,
    pub stamp: Stamp<'a>,
    pub schools: &'a SchoolMap,
    pub rows: &'a [&'a Values],
    /// One for each row, if the kind [issues ids](RecordKind::issues_ids).
    pub serials: &'a mut (dyn Iterator<Item = Pen> + Send + Sync),
}

/// A child, as one shard may know them.
pub struct Child {
    pub pen: Pen,
    /// Every school that the child has been at, and the codes that those have been given since.
    pub schools: Vec<SchoolCode>,
}

/// Export, erasure and following a school have no default, so a new kind cannot forget them.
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

    /// Finishes work of several commits that is under way in a state.
    async fn resume(&self, _registry: &Registry, _state: State) -> Result<(), Error> {
        Ok(())
    }

    /// An SQL condition on `schools` for those with this gap, if it is a lack of this kind of record.
    fn gap_condition(&self, _gap: Gap) -> Option<&'static str> {
        None
    }
}
