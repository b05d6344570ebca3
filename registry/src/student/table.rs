//! The `students` table: every write goes through one binary COPY.

use foldhash::HashSet;
use panjika_model::name::NameKeys;
use panjika_model::{Pen, SchoolCode, Stamp, Student};
use panjika_router::{BulkCopy, Transaction};
use panjika_stream::Events;
use panjika_stream::event::{Change, StudentChange, change::Record};
use tokio_postgres::Row;
use tokio_postgres::types::ToSql;

use super::columns;
use crate::{Error, Students, forget_sole_writers};

/// A new record, or a record's next version with the one that it replaces.
pub(crate) struct Revision<'a> {
    pub(crate) before: Option<&'a Student>,
    pub(crate) after: &'a Student,
    name: NameKeys,
}

impl<'a> Revision<'a> {
    pub(crate) fn new(before: Option<&'a Student>, after: &'a Student) -> Self {
        Self::named(before, after, NameKeys::of(&after.full_name))
    }

    /// For a caller that already has the keys of `after`'s name.
    pub(crate) fn named(before: Option<&'a Student>, after: &'a Student, name: NameKeys) -> Self {
        Self {
            before,
            after,
            name,
        }
    }

    pub(crate) fn change(&self) -> Change {
        let student = StudentChange {
            pen: self.after.pen.to_string(),
            before: self.before.map(super::event),
            after: Some(super::event(self.after)),
        };
        Change {
            version: self.after.data_version,
            record: Some(Record::Student(student)),
        }
    }
}

/// A save whose rows Postgres may still be working through.
#[must_use]
pub(super) struct Saving(Option<(BulkCopy<'static>, Events)>);

impl Saving {
    pub(super) async fn finish(self, transaction: &Transaction<'_>) -> Result<(), Error> {
        if let Some((copy, events)) = self.0 {
            tokio::try_join!(copy.finish(), events.append(transaction))?;
        }
        Ok(())
    }
}

impl Students<'_> {
    pub(crate) fn decode(self, row: &Row) -> Result<Student, panjika_router::Error> {
        columns::decode(row, &self.vault)
    }

    pub(crate) fn decode_all(self, rows: &[Row]) -> Result<Vec<Student>, panjika_router::Error> {
        rows.iter().map(|row| self.decode(row)).collect()
    }

    /// Moves replaced versions to the history, copies the records in, and appends their events.
    /// The transaction must hold their schools' locks.
    pub(crate) async fn save(
        self,
        transaction: &Transaction<'_>,
        writes: &[Revision<'_>],
    ) -> Result<(), Error> {
        self.start_saving(transaction, writes, &HashSet::default())
            .await?
            .finish(transaction)
            .await
    }

    /// `own` are the schools whose sole writer the caller is.
    pub(super) async fn start_saving(
        self,
        transaction: &Transaction<'_>,
        writes: &[Revision<'_>],
        own: &HashSet<SchoolCode>,
    ) -> Result<Saving, Error> {
        if writes.is_empty() {
            return Ok(Saving(None));
        }
        let schools = writes.iter().map(|write| &write.after.school_udise_code);
        let shared = HashSet::from_iter(schools.filter(|school| !own.contains(*school)));
        let shared = Vec::from_iter(shared.into_iter().map(SchoolCode::as_str));
        forget_sole_writers(transaction, &shared).await?;
        let replaced: Vec<&str> = writes
            .iter()
            .filter_map(|write| Some(write.before?.pen.as_str()))
            .collect();
        if !replaced.is_empty() {
            let retire = "WITH replaced AS (DELETE FROM students WHERE pen = ANY($1) RETURNING *)
                          INSERT INTO student_versions SELECT * FROM replaced";
            transaction
                .execute(&transaction.prepare_cached(retire).await?, &[&replaced])
                .await?;
        }
        let copy = self.send(transaction, "students", writes).await?;
        let mut events = Events::default();
        for write in writes {
            events.push(&write.change());
        }
        Ok(Saving(Some((copy, events))))
    }

    /// Saves each of `before` as `change` leaves it.
    pub(crate) async fn save_changed(
        self,
        transaction: &Transaction<'_>,
        stamp: Stamp<'_>,
        before: &[Student],
        mut change: impl FnMut(&mut Student) + Send,
    ) -> Result<Vec<Student>, Error> {
        let mut after = before.to_vec();
        for student in &mut after {
            change(student);
            student.restamp(stamp);
        }
        let writes: Vec<Revision<'_>> = before
            .iter()
            .zip(&after)
            .map(|(before, after)| Revision::new(Some(before), after))
            .collect();
        self.save(transaction, &writes).await?;
        Ok(after)
    }

    /// Puts a record that comes from another shard here, with its earlier versions, in place of
    /// anything that this shard has of it. No event is written.
    pub async fn import(
        self,
        transaction: &Transaction<'_>,
        earlier: &[Student],
        present: &Student,
    ) -> Result<(), Error> {
        delete_with_history(transaction, present.pen).await?;
        forget_sole_writers(transaction, &[present.school_udise_code.as_str()]).await?;
        for (table, versions) in [
            ("student_versions", earlier),
            ("students", std::slice::from_ref(present)),
        ] {
            let writes =
                Vec::from_iter(versions.iter().map(|version| Revision::new(None, version)));
            let copy = self.send(transaction, table, &writes).await?;
            copy.finish().await?;
        }
        Ok(())
    }

    /// Sends the rows of a COPY, which the caller finishes.
    async fn send(
        &self,
        transaction: &Transaction<'_>,
        table: &str,
        writes: &[Revision<'_>],
    ) -> Result<BulkCopy<'static>, Error> {
        let keys = self.vault.of_shard(transaction).await?;
        let (names, types) = &*columns::WRITTEN;
        let statement = format!("COPY {table} ({}) FROM STDIN BINARY", names.join(", "));
        let mut copy = BulkCopy::start(transaction, &statement, types).await?;
        let mut cells = Vec::new();
        for write in writes {
            cells.clear();
            columns::encode(write.after, &write.name, (&self.vault, &keys), &mut cells);
            let row: Vec<&(dyn ToSql + Sync)> = cells.iter().map(|cell| cell as _).collect();
            copy.write(&row).await?;
        }
        copy.flush().await?;
        Ok(copy)
    }
}

/// Deletes a record, its history and its blocking keys, when it is erased or another shard holds it.
pub async fn delete_with_history(transaction: &Transaction<'_>, pen: Pen) -> Result<(), Error> {
    let remove = "WITH history AS (DELETE FROM student_versions WHERE pen = $1),
                       keys AS (DELETE FROM blocking_keys WHERE pen = $1)
                  DELETE FROM students WHERE pen = $1";
    transaction
        .execute(&transaction.prepare_cached(remove).await?, &[&pen.as_str()])
        .await?;
    Ok(())
}
