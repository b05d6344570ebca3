//! Reading the records that a chunk's rows could be about.

use std::collections::HashSet;

use panjika_access::ShardKeys;
use panjika_model::{Pen, SchoolCode, Student, UdisePen};
use panjika_router::{Columns, Transaction};

use super::{Candidates, KeyedRow};
use crate::student::{columns, select};
use crate::{Error, Students};

impl Students<'_> {
    /// Adds the records that the rows could be about, and those who have left the rows' schools.
    pub(crate) async fn fill(
        self,
        candidates: &mut Candidates,
        transaction: &Transaction<'_>,
        entries: &[KeyedRow<'_>],
    ) -> Result<(), Error> {
        // Sent together, so that they share one round trip.
        let (keys, occupied, departed) = tokio::try_join!(
            async { Ok(self.vault.of_shard(transaction).await?) },
            occupied_schools(transaction, entries),
            self.departed(transaction, entries),
        )?;
        candidates.add_stored(
            self.candidates(transaction, entries, &keys, &occupied)
                .await?,
        );
        candidates.add_departed(departed);
        Ok(())
    }

    async fn departed(
        self,
        transaction: &Transaction<'_>,
        entries: &[KeyedRow<'_>],
    ) -> Result<Vec<Student>, Error> {
        let departed = &format!(
            "SELECT {} FROM departures WHERE school_udise_code = ANY($1)",
            columns()
        );
        let departed = transaction.prepare_cached(departed).await?;
        let rows = transaction.query(&departed, &[&codes_of(entries)]).await?;
        Ok(self.decode_all(&rows)?)
    }

    async fn candidates(
        self,
        transaction: &Transaction<'_>,
        entries: &[KeyedRow<'_>],
        keys: &ShardKeys,
        occupied: &HashSet<SchoolCode>,
    ) -> Result<Vec<Student>, Error> {
        let query = transaction
            .prepare_cached(&select(include_str!("../student/candidates.sql")))
            .await?;
        let pens: Vec<&str> = entries
            .iter()
            .filter_map(|entry| entry.fields.pen.as_ref().map(Pen::as_str))
            .collect();
        let udise_pens: Vec<&str> = entries
            .iter()
            .filter_map(|entry| entry.fields.udise_pen.as_ref().map(UdisePen::as_str))
            .collect();
        let digests = keys.forms(
            entries
                .iter()
                .filter_map(|entry| Some(entry.aadhaar?.digest)),
        );
        // A school's first upload is the common case, and has nobody to match by number or by name.
        let at_occupied = || {
            entries.iter().filter(|entry| {
                entry
                    .school
                    .is_some_and(|school| occupied.contains(&school))
            })
        };
        let admissions: Vec<String> = at_occupied()
            .filter_map(|entry| Some(entry.admission?.key()))
            .collect();
        let mut schools = Vec::new();
        let mut spellings = Vec::new();
        let mut births = Vec::new();
        for entry in at_occupied() {
            if let (Some(school), Some(spelling)) = (&entry.school, entry.spelling) {
                schools.push(school.as_str());
                spellings.push(spelling);
                births.push(entry.fields.date_of_birth);
            }
        }
        let rows = transaction
            .query(
                &query,
                &[
                    &pens,
                    &udise_pens,
                    &digests,
                    &admissions,
                    &schools,
                    &spellings,
                    &births,
                ],
            )
            .await?;
        Ok(self.decode_all(&rows)?)
    }
}

fn codes_of<'a>(entries: &'a [KeyedRow<'_>]) -> Vec<&'a str> {
    let schools = entries.iter().filter_map(|entry| entry.school.as_ref());
    let mut codes: Vec<&str> = schools.map(SchoolCode::as_str).collect();
    codes.dedup();
    codes
}

/// Those of the rows' schools that have any record.
async fn occupied_schools(
    transaction: &Transaction<'_>,
    entries: &[KeyedRow<'_>],
) -> Result<HashSet<SchoolCode>, Error> {
    let occupied = "SELECT code FROM unnest($1::text[]) AS code,
                    LATERAL (SELECT FROM students WHERE school_udise_code = code LIMIT 1) AS found";
    let rows = transaction
        .query(
            &transaction.prepare_cached(occupied).await?,
            &[&codes_of(entries)],
        )
        .await?;
    rows.iter().map(|row| Ok(row.parsed("code")?)).collect()
}
