//! One child's enrolments, in every state that they have been in.

use std::collections::BTreeSet;

use panjika_model::{Enrolment, Identifier, Pen, Scope, State, Status, Student};
use panjika_router::{Columns, Database, Shards};

use crate::enrolment::{COLUMNS, decode};
use crate::{Error, Students};

pub struct ListedEnrolment {
    /// Its `outcome` means nothing while it `is_open`.
    pub enrolment: Enrolment,
    /// The child is enrolled in it now.
    pub is_open: bool,
    /// Whether its year's figures count it.
    pub counted: bool,
}

/// A record, and those that have been merged into it.
pub(crate) struct Merged {
    pub(crate) pens: Vec<Pen>,
    /// Every state that may hold an enrolment of theirs.
    pub(crate) states: BTreeSet<State>,
    versions: Vec<Student>,
}

impl Students<'_> {
    pub(crate) async fn with_merged(self, student: &Student) -> Result<Merged, Error> {
        let dropped = r#"WITH RECURSIVE merged (pen) AS (
                SELECT $1::text COLLATE "C"
                UNION SELECT CASE WHEN first_pen = pen THEN second_pen ELSE first_pen END
                FROM duplicates JOIN merged ON kept_pen = pen WHERE status = 'merged')
            SELECT pen FROM merged WHERE pen <> $1"#;
        let national = self.shards.interactive(Database::National).await?;
        let rows = national.query(dropped, &[&student.pen.as_str()]).await?;
        drop(national);
        let mut records = vec![student.clone()];
        for row in rows {
            records.extend(self.locate(row.parsed("pen")?).await?);
        }
        let mut versions = Vec::new();
        for record in &records {
            let shard = self
                .shards
                .interactive(record.school_udise_code.state())
                .await?;
            versions.extend(self.versions(&shard, record.pen).await?);
        }
        Ok(Merged {
            pens: records.iter().map(|record| record.pen).collect(),
            states: versions
                .iter()
                .map(|version| version.school_udise_code.state())
                .collect(),
            versions,
        })
    }

    /// The enrolments of these records that one state holds, but for those that a merge has set aside.
    pub(crate) async fn earlier_in(
        self,
        state: State,
        merged: &Merged,
    ) -> Result<Vec<ListedEnrolment>, panjika_router::Error> {
        let read = format!(
            "SELECT {COLUMNS}, true AS counted FROM past_enrolments WHERE pen = ANY($1)
             UNION ALL SELECT {COLUMNS}, false FROM ended_enrolments WHERE pen = ANY($1) AND merged_pen IS NULL"
        );
        let pens = Vec::from_iter(merged.pens.iter().map(Pen::as_str));
        let rows = self
            .shards
            .interactive(state)
            .await?
            .query(&read, &[&pens])
            .await?;
        let listed = |row| {
            let mut enrolment = decode(row)?;
            if enrolment.fields.is_none() {
                let then = (enrolment.pen, enrolment.data_version);
                let version = merged
                    .versions
                    .iter()
                    .find(|version| (version.pen, version.data_version) == then);
                enrolment.fields = version.map(Enrolment::fields_of);
            }
            Ok(ListedEnrolment {
                enrolment,
                is_open: false,
                counted: row.try_get("counted")?,
            })
        };
        rows.iter().map(listed).collect()
    }

    /// A child's record, their enrolments in no order, and the states that did not answer.
    pub async fn enrolments(
        self,
        scope: Scope,
        id: Identifier,
    ) -> Result<(Student, Vec<ListedEnrolment>, Vec<State>), Error> {
        let student = self.get(scope, id).await?;
        let merged = &self.with_merged(&student).await?;
        let (found, missing) = Shards::ask_each(merged.states.clone().into_iter(), |state| {
            self.earlier_in(state, merged)
        })
        .await?;
        let mut listed: Vec<ListedEnrolment> = found.into_iter().flatten().collect();
        let is_closed = student
            .previous
            .is_some_and(|previous| previous.year == student.academic_year);
        if student.status.is_live() && !is_closed && !student.left_before_year() {
            let is_open = student.status == Status::Active;
            let mut enrolment = Enrolment::of(&student, student.leavers_outcome());
            enrolment.ended_on.take_if(|_| student.left_on.is_none());
            listed.push(ListedEnrolment {
                enrolment,
                is_open,
                counted: is_open,
            });
        }
        Ok((student, listed, missing))
    }
}
