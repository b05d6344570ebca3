//! The roster of any year, with that year's values.

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use panjika_model::{Enrolment, Passage, Pen, SchoolCode, Scope, State, Status, Student, Year};
use panjika_router::Connection;
use tokio_postgres::Client;

use crate::enrolment::{COLUMNS, decode};
use crate::school::codes_within;
use crate::student::{columns, select};
use crate::{Error, Students, members_on};

/// The status that an enrolment ended in. A child who went on to the next year was enrolled throughout.
fn status_in(enrolment: &Enrolment) -> Status {
    match enrolment.outcome {
        Passage::Promoted | Passage::Repeating => Status::Active,
        Passage::PassedOut => Status::PassedOut,
        Passage::Left => Status::Left,
    }
}

impl Students<'_> {
    /// The children whom a year counts in a school or a district or, given a `status`, that year's
    /// children who have it. It stops reading at `limit` of them.
    pub(super) async fn of_year(
        self,
        scope: Scope,
        (state, area): (State, Scope),
        year: Year,
        status: Option<Status>,
        limit: i64,
    ) -> Result<Vec<Student>, Error> {
        let shard = self.shards.interactive(state).await?;
        shard.set_timeout(Duration::from_secs(30));
        let schools = codes_within(&shard, area).await?;
        let schools = Vec::from_iter(schools.iter().map(SchoolCode::as_str));
        self.of_year_at(scope, (shard, &schools), year, status, limit)
            .await
    }

    pub(super) async fn of_year_at(
        self,
        scope: Scope,
        (shard, schools): (Connection, &[&str]),
        year: Year,
        status: Option<Status>,
        limit: i64,
    ) -> Result<Vec<Student>, Error> {
        let parts = format!(
            "SELECT {COLUMNS}, true AS counted FROM past_enrolments WHERE school_udise_code = ANY($1) AND academic_year = $2
             UNION ALL
             SELECT {COLUMNS}, false FROM ended_enrolments
             WHERE school_udise_code = ANY($1) AND academic_year = $2 AND merged_pen IS NULL AND $3
             ORDER BY counted DESC, data_version DESC LIMIT $4"
        );
        // Read first, so that a progression under way cannot hide a child from both statements.
        let latest = select(
            "school_udise_code = ANY($1) AND academic_year = $2 AND status = $3 AND status <> 'erased' AND undone IS NOT TRUE LIMIT $4",
        );
        let wanted = status.unwrap_or(Status::Active).as_str();
        let mut students = self.decode_all(
            &shard
                .query(&latest, &[&schools, &year.start(), &wanted, &limit])
                .await?,
        )?;
        students.retain(|student| !student.left_before_year());
        let rows = shard
            .query(
                &parts,
                &[
                    &schools,
                    &year.start(),
                    &(status == Some(Status::Left)),
                    &limit,
                ],
            )
            .await?;
        let mut earlier: Vec<Enrolment> = rows.iter().map(decode).collect::<Result<_, _>>()?;
        let mut listed: HashSet<Pen> = students.iter().map(|student| student.pen).collect();
        earlier.retain(|enrolment| {
            status.is_none_or(|status| status == status_in(enrolment))
                && listed.insert(enrolment.pen)
        });

        let known = self.as_known(&shard, scope, &earlier).await?;
        let elsewhere = self.add_fields(&shard, &mut earlier).await?;
        drop(shard);
        for position in elsewhere {
            self.add_fields_from_afar(&mut earlier[position]).await?;
        }
        students.extend(earlier.iter().filter_map(|enrolment| {
            let person = known.get(&enrolment.pen)?;
            Some(Student {
                status: status_in(enrolment),
                ..enrolment.view(person)
            })
        }));
        Ok(students)
    }

    /// Each child's record if the scope holds it, and else as the enrolment's school last knew it.
    /// An erased child has none.
    async fn as_known(
        self,
        shard: &Client,
        scope: Scope,
        enrolments: &[Enrolment],
    ) -> Result<HashMap<Pen, Student>, Error> {
        let pens = Vec::from_iter(enrolments.iter().map(|enrolment| enrolment.pen.as_str()));
        let present = self.decode_all(&shard.query(&select("pen = ANY($1)"), &[&pens]).await?)?;
        let members = members_on(shard, scope).await?;
        let mut known: HashMap<Pen, Student> = present
            .into_iter()
            .filter(|student| student.is_within(&members) || student.status == Status::Erased)
            .map(|student| (student.pen, student))
            .collect();
        let gone = enrolments
            .iter()
            .filter(|enrolment| !known.contains_key(&enrolment.pen));
        let (pens, schools): (Vec<&str>, Vec<&str>) = gone
            .map(|gone| (gone.pen.as_str(), gone.school.as_str()))
            .unzip();
        if !pens.is_empty() {
            let last_known = format!(include_str!("last_known.sql"), columns = columns());
            let copies = self.decode_all(&shard.query(&last_known, &[&pens, &schools]).await?)?;
            known.extend(copies.into_iter().map(|student| (student.pen, student)));
        }
        // A file for an earlier year can place a child at a school that the record has never named.
        let (pens, versions): (Vec<&str>, Vec<i32>) = enrolments
            .iter()
            .filter(|enrolment| !known.contains_key(&enrolment.pen))
            .map(|enrolment| (enrolment.pen.as_str(), enrolment.data_version))
            .unzip();
        if !pens.is_empty() {
            let nearest = format!(include_str!("nearest_copy.sql"), columns = columns());
            let copies = self.decode_all(&shard.query(&nearest, &[&pens, &versions]).await?)?;
            known.extend(copies.into_iter().map(|student| (student.pen, student)));
        }
        known.retain(|_, student| student.status != Status::Erased && !student.undone);
        Ok(known)
    }

    /// Format 1 kept a closed year's fields only in the history. Gives the positions of the
    /// enrolments whose history is not on this shard.
    async fn add_fields(
        self,
        shard: &Client,
        enrolments: &mut [Enrolment],
    ) -> Result<Vec<usize>, Error> {
        let lacking = enrolments
            .iter()
            .filter(|enrolment| enrolment.fields.is_none());
        let (pens, versions): (Vec<&str>, Vec<i32>) = lacking
            .map(|enrolment| (enrolment.pen.as_str(), enrolment.data_version))
            .unzip();
        if pens.is_empty() {
            return Ok(Vec::new());
        }
        let versions = self.versions_at(shard, &pens, &versions).await?;
        let versions: HashMap<Pen, &Student> = versions
            .iter()
            .map(|version| (version.pen, version))
            .collect();
        let mut elsewhere = Vec::new();
        for (position, enrolment) in enrolments.iter_mut().enumerate() {
            if enrolment.fields.is_none() {
                enrolment.fields = versions
                    .get(&enrolment.pen)
                    .map(|version| Enrolment::fields_of(version));
                elsewhere.extend(enrolment.fields.is_none().then_some(position));
            }
        }
        Ok(elsewhere)
    }

    /// The history goes with a child to another state.
    async fn add_fields_from_afar(self, enrolment: &mut Enrolment) -> Result<(), Error> {
        if let Some(student) = self.locate(enrolment.pen).await? {
            let shard = self
                .shards
                .interactive(student.school_udise_code.state())
                .await?;
            self.add_fields(&shard, std::slice::from_mut(enrolment))
                .await?;
        }
        Ok(())
    }
}
