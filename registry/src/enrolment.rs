//! A child's earlier enrolments on a shard: every write to them, and its events.

use std::collections::HashMap;

use panjika_model::{
    Category, Enrolment, Pen, Rupees, SchoolCode, SchoolMap, Schooling, Stamp, Status, Student,
    Year,
};
use panjika_router::{BulkCopy, Columns, Transaction};
use panjika_stream::event::{self, Change, StudentChange, change::Record};
use tokio_postgres::Row;
use tokio_postgres::types::{Json, Type};

use crate::student::Revision;
use crate::{Error, Students};

/// The columns of `past_enrolments` and `ended_enrolments`, in the order of [`insert`].
pub(crate) const COLUMNS: &str = "pen, academic_year, school_udise_code, district_code, current_class, gender, \
    category, cwsn, midday_meal, free_textbooks, uniform_received, has_aadhaar, scholarship_paise, repeater, \
    outcome, data_version, started_on, ended_on, end_reason, fields";
#[rustfmt::skip]
static TYPES: [Type; 20] = [
    Type::TEXT, Type::INT2, Type::TEXT, Type::TEXT, Type::INT2, Type::TEXT,
    Type::TEXT, Type::BOOL, Type::BOOL, Type::BOOL, Type::BOOL, Type::BOOL, Type::INT8, Type::BOOL,
    Type::TEXT, Type::INT4, Type::DATE, Type::DATE, Type::TEXT, Type::JSONB,
];

pub(crate) fn decode(row: &Row) -> Result<Enrolment, panjika_router::Error> {
    Ok(Enrolment {
        pen: row.parsed("pen")?,
        year: row.year("academic_year")?,
        school: row.parsed("school_udise_code")?,
        district: row.parsed("district_code")?,
        class: row.class("current_class")?,
        gender: row.parsed("gender")?,
        category: row.parsed_or_null("category")?,
        cwsn: row.try_get("cwsn")?,
        midday_meal: row.try_get("midday_meal")?,
        free_textbooks: row.try_get("free_textbooks")?,
        uniform_received: row.try_get("uniform_received")?,
        has_aadhaar: row.try_get("has_aadhaar")?,
        scholarship_amount: Rupees::from_paise(row.try_get("scholarship_paise")?),
        repeater: row.try_get("repeater")?,
        outcome: row.parsed("outcome")?,
        data_version: row.try_get("data_version")?,
        started_on: row.try_get("started_on")?,
        ended_on: row.try_get("ended_on")?,
        end_reason: row.parsed_or_null("end_reason")?,
        fields: row
            .try_get::<_, Option<Json<_>>>("fields")?
            .map(|Json(fields)| fields),
    })
}

async fn insert(
    transaction: &Transaction<'_>,
    table: &str,
    enrolments: &[&Enrolment],
) -> Result<(), Error> {
    if enrolments.is_empty() {
        return Ok(());
    }
    let statement = format!("COPY {table} ({COLUMNS}) FROM STDIN BINARY");
    let mut copy = BulkCopy::start(transaction, &statement, &TYPES).await?;
    for enrolment in enrolments {
        copy.write(&[
            &enrolment.pen.as_str(),
            &enrolment.year.start(),
            &enrolment.school.as_str(),
            &enrolment.district.as_str(),
            &enrolment.class.number(),
            &enrolment.gender.as_str(),
            &enrolment.category.map(Category::as_str),
            &enrolment.cwsn,
            &enrolment.midday_meal,
            &enrolment.free_textbooks,
            &enrolment.uniform_received,
            &enrolment.has_aadhaar,
            &enrolment.scholarship_amount.paise(),
            &enrolment.repeater,
            &enrolment.outcome.as_str(),
            &enrolment.data_version,
            &enrolment.started_on,
            &enrolment.ended_on,
            &enrolment.end_reason.map(|reason| reason.as_str()),
            &enrolment.fields.as_ref().map(Json),
        ])
        .await?;
    }
    Ok(copy.finish().await?)
}

/// Replaces rows of one of the two tables.
async fn replace(
    transaction: &Transaction<'_>,
    table: &str,
    old: &[&Enrolment],
    new: &[&Enrolment],
) -> Result<(), Error> {
    if !old.is_empty() {
        let delete = format!(
            "DELETE FROM {table} WHERE (pen, academic_year, school_udise_code, data_version)
             IN (SELECT * FROM unnest($1::text[], $2::smallint[], $3::text[], $4::integer[]))"
        );
        let pens = Vec::from_iter(old.iter().map(|row| row.pen.as_str()));
        let years = Vec::from_iter(old.iter().map(|row| row.year.start()));
        let schools = Vec::from_iter(old.iter().map(|row| row.school.as_str()));
        let versions = Vec::from_iter(old.iter().map(|row| row.data_version));
        transaction
            .execute(&delete, &[&pens, &years, &schools, &versions])
            .await?;
    }
    insert(transaction, table, new).await
}

/// A closed year as an event tells it.
pub(crate) fn event(closed: &Enrolment) -> event::Student {
    event::Student {
        status: Status::Active.as_str().into(),
        academic_year: closed.year.start().into(),
        school_udise_code: closed.school.to_string(),
        district_code: closed.district.to_string(),
        current_class: closed.class.number().into(),
        gender: closed.gender.as_str().into(),
        category: closed.category.map_or("", Category::as_str).into(),
        cwsn: closed.cwsn,
        midday_meal: closed.midday_meal,
        free_textbooks: closed.free_textbooks,
        uniform_received: closed.uniform_received,
        has_aadhaar: closed.has_aadhaar,
        scholarship_paise: closed.scholarship_amount.paise(),
        repeater: closed.repeater,
        outcome: closed.outcome.as_str().into(),
        ..event::Student::default()
    }
}

fn only_in<'a>(
    one: &'a [Enrolment],
    other: &'a [Enrolment],
) -> impl Iterator<Item = &'a Enrolment> {
    one.iter().filter(|enrolment| !other.contains(enrolment))
}

/// Writes how children's earlier enrolments differ, before and after. Their records are not written.
pub(crate) async fn save_earlier(
    transaction: &Transaction<'_>,
    children: &[(&Schooling, &Schooling)],
) -> Result<(), Error> {
    let mut changes = Vec::new();
    let [mut old_closed, mut new_closed, mut old_ended, mut new_ended] = [const { Vec::new() }; 4];
    for (before, after) in children {
        old_ended.extend(only_in(&before.ended, &after.ended));
        new_ended.extend(only_in(&after.ended, &before.ended));
        let mut announce = |closed: &Enrolment, was: Option<&Enrolment>, is: Option<&Enrolment>| {
            let change = StudentChange {
                pen: closed.pen.to_string(),
                before: was.map(event),
                after: is.map(event),
            };
            if change.before != change.after {
                changes.push(Change {
                    version: closed.data_version,
                    record: Some(Record::ClosedYear(change)),
                });
            }
        };
        for was in only_in(&before.closed, &after.closed) {
            old_closed.push(was);
            if after.closed_year(was.year).is_none() {
                announce(was, Some(was), None);
            }
        }
        for is in only_in(&after.closed, &before.closed) {
            new_closed.push(is);
            announce(is, before.closed_year(is.year), Some(is));
        }
    }
    replace(transaction, "past_enrolments", &old_closed, &new_closed).await?;
    replace(transaction, "ended_enrolments", &old_ended, &new_ended).await?;
    if !changes.is_empty() {
        panjika_stream::append(transaction, changes.into_iter()).await?;
    }
    Ok(())
}

/// The year that a new child joins in each of `schools`: the one that most of its children are in.
pub(crate) async fn open_years(
    transaction: &Transaction<'_>,
    schools: &SchoolMap,
) -> Result<HashMap<SchoolCode, Year>, Error> {
    let codes = Vec::from_iter(schools.keys().map(SchoolCode::as_str));
    let read = transaction
        .prepare_cached(include_str!("open_years.sql"))
        .await?;
    let now = Year::current();
    let open_year = |row: &Row| {
        let code: SchoolCode = row.parsed("code")?;
        let year =
            |column| Ok::<_, Error>(row.try_get::<_, Option<i16>>(column)?.map(Year::starting));
        let is_finished = |year: &Year| *year < now && schools[&code].certified.contains(year);
        let open = match (year("busiest")?, year("last_closed")?) {
            (Some(busiest), _) if !is_finished(&busiest) => busiest,
            (None, Some(closed)) if closed >= now => now.next(),
            _ => now,
        };
        Ok((code, open))
    };
    transaction
        .query(&read, &[&codes])
        .await?
        .iter()
        .map(open_year)
        .collect()
}

impl Students<'_> {
    /// Records with their earlier enrolments, in the same order.
    pub(crate) async fn schoolings(
        self,
        transaction: &Transaction<'_>,
        students: Vec<Student>,
    ) -> Result<Vec<Schooling>, Error> {
        let mut children = Vec::from_iter(students.into_iter().map(Schooling::new));
        if children.is_empty() {
            return Ok(children);
        }
        let positions: HashMap<Pen, usize> = children
            .iter()
            .enumerate()
            .map(|(position, child)| (child.student.pen, position))
            .collect();
        let read = format!(
            "SELECT {COLUMNS}, true AS counted FROM past_enrolments WHERE pen = ANY($1)
             UNION ALL SELECT {COLUMNS}, false FROM ended_enrolments WHERE pen = ANY($1)
             ORDER BY academic_year, data_version"
        );
        let pens = Vec::from_iter(positions.keys().map(Pen::as_str));
        let mut undated = Vec::new();
        for row in transaction
            .query(&transaction.prepare_cached(&read).await?, &[&pens])
            .await?
        {
            let enrolment = decode(&row)?;
            let child = &mut children[positions[&enrolment.pen]];
            if !row.try_get::<_, bool>("counted")? {
                child.ended.push(enrolment);
                continue;
            }
            if enrolment.fields.is_none() {
                undated.push((enrolment.pen, enrolment.data_version));
            }
            child.closed.push(enrolment);
        }
        if !undated.is_empty() {
            // Format 1 kept a closed year's fields only in the history.
            let (pens, versions): (Vec<&str>, Vec<i32>) = undated
                .iter()
                .map(|(pen, version)| (pen.as_str(), version))
                .unzip();
            for version in self.past_versions(transaction, &pens, &versions).await? {
                let closed = &mut children[positions[&version.pen]].closed;
                for closed in closed
                    .iter_mut()
                    .filter(|closed| closed.data_version == version.data_version)
                {
                    closed
                        .fields
                        .get_or_insert_with(|| Enrolment::fields_of(&version));
                }
            }
        }
        Ok(children)
    }

    /// Saves how each child differs, before and after. A record that has changed becomes its next
    /// version. The transaction must hold the schools' locks.
    pub(crate) async fn save_schoolings(
        self,
        transaction: &Transaction<'_>,
        stamp: Stamp<'_>,
        children: &mut [(Schooling, Schooling)],
    ) -> Result<(), Error> {
        for (before, after) in children.iter_mut() {
            if before.student != after.student {
                after.student.restamp(stamp);
            }
        }
        let children = Vec::from_iter(children.iter().map(|(before, after)| (before, after)));
        save_earlier(transaction, &children).await?;
        let changed = children
            .iter()
            .filter(|(before, after)| before.student != after.student);
        let writes = Vec::from_iter(
            changed.map(|(before, after)| Revision::new(Some(&before.student), &after.student)),
        );
        self.save(transaction, &writes).await
    }
}
