//! Reading marks back by child.

use std::collections::{BTreeMap, HashMap};

use chrono::NaiveDate;
use panjika_model::{Class, Month, Pen, Presence, SchoolCode, Scope, State};
use panjika_router::Columns;

use super::store::{PEN_WIDTH, letter, presence};
use crate::chunk::begin;
use crate::{Error, Page, Paging, Registry, Sort, Status, Student, StudentFilter, school};

/// A child's marked days at one school, oldest first.
pub(crate) type Marks = Vec<(NaiveDate, Presence)>;

/// A child's month at one school.
pub struct Attended {
    pub school: SchoolCode,
    pub month: Month,
    /// A letter for each day of the month: P, A, L or a dash.
    pub marks: String,
}

impl Attended {
    fn new(school: SchoolCode, month: Month, marks: &[(NaiveDate, Presence)]) -> Self {
        let on = |day| {
            marks
                .iter()
                .find(|(marked, _)| *marked == day)
                .map_or(Presence::Unmarked, |(_, presence)| *presence)
        };
        let marks = (1..=31)
            .filter_map(|number| month.day(number))
            .map(on)
            .map(letter)
            .collect();
        Self {
            school,
            month,
            marks,
        }
    }
}

pub struct RegisterRow {
    pub student: Student,
    pub attended: Attended,
}

/// The marks that some schools have made from one day to another.
pub(crate) async fn marks_of(
    shard: &tokio_postgres::Client,
    schools: &[String],
    (first, last): (NaiveDate, NaiveDate),
) -> Result<HashMap<(SchoolCode, Pen), Marks>, Error> {
    let days = "SELECT school_udise_code, day, marks FROM attendance_days
                WHERE school_udise_code = ANY($1) AND day BETWEEN $2 AND $3 ORDER BY day";
    let mut by_month = BTreeMap::<(Month, SchoolCode), Vec<(NaiveDate, String)>>::new();
    for row in shard.query(days, &[&schools, &first, &last]).await? {
        let day = row.try_get(1)?;
        by_month
            .entry((Month::of(day), row.parsed(0)?))
            .or_default()
            .push((day, row.try_get(2)?));
    }
    // Read second: rolls only grow, so these hold every place that the days have.
    let rolls = "SELECT school_udise_code, month, pens FROM attendance_rolls
                 WHERE school_udise_code = ANY($1) AND month BETWEEN $2 AND $3 ORDER BY month";
    let mut marks = HashMap::<_, Marks>::new();
    for row in shard
        .query(rolls, &[&schools, &Month::of(first).first_day(), &last])
        .await?
    {
        let (school, pens): (SchoolCode, &str) = (row.parsed(0)?, row.try_get(2)?);
        let days = by_month
            .remove(&(Month::of(row.try_get(1)?), school))
            .unwrap_or_default();
        for (place, pen) in pens.as_bytes().chunks(PEN_WIDTH).enumerate() {
            let Ok(pen) = String::from_utf8_lossy(pen).parse() else {
                continue;
            };
            let own = days.iter().filter_map(|(day, letters)| {
                Some((*day, presence(*letters.as_bytes().get(place)?)))
            });
            marks
                .entry((school, pen))
                .or_default()
                .extend(own.filter(|(_, presence)| *presence != Presence::Unmarked));
        }
    }
    Ok(marks)
}

impl Registry {
    pub(super) async fn class_list(
        &self,
        scope: Scope,
        school: SchoolCode,
        (class, section): (Option<Class>, Option<String>),
        paging: &Paging,
    ) -> Result<Page<Student>, Error> {
        let filter = StudentFilter {
            school,
            status: Status::Active,
            class,
            section,
            gender: None,
            category: None,
            cwsn: None,
        };
        self.students(scope, &filter, Sort::default(), paging).await
    }

    /// A month of the children who are in a school, a class or a section now.
    pub async fn register(
        &self,
        scope: Scope,
        (school, month): (SchoolCode, Month),
        class: (Option<Class>, Option<String>),
        paging: &Paging,
    ) -> Result<Page<RegisterRow>, Error> {
        let school = self.school(scope, school).await?.udise_code;
        let Page { items, next_cursor } = self.class_list(scope, school, class, paging).await?;
        let shard = self.shards.quick(school.state()).await?;
        let mut marks = marks_of(
            &shard,
            &[school.to_string()],
            (month.first_day(), month.last_day()),
        )
        .await?;
        let row = |student: Student| RegisterRow {
            attended: Attended::new(
                school,
                month,
                &marks.remove(&(school, student.pen)).unwrap_or_default(),
            ),
            student,
        };
        Ok(Page {
            items: items.into_iter().map(row).collect(),
            next_cursor,
        })
    }

    /// Those of `schools`, and of the codes that they have been given since, whose rolls hold the child.
    async fn rolls_with(
        &self,
        state: State,
        schools: &[String],
        pen: Pen,
    ) -> Result<Vec<(SchoolCode, Month)>, Error> {
        let rolls = "WITH RECURSIVE known (code) AS (
                         SELECT unnest($1::text[]) COLLATE \"C\"
                         UNION SELECT recoded_to FROM schools JOIN known ON udise_code = code WHERE recoded_to IS NOT NULL)
                     SELECT school_udise_code, month FROM attendance_rolls
                     WHERE school_udise_code = ANY(ARRAY(SELECT code FROM known)) AND strpos(pens, $2) > 0 ORDER BY month";
        let rows = self
            .shards
            .quick(state)
            .await?
            .query(rolls, &[&schools, &pen.as_str()])
            .await?;
        rows.iter()
            .map(|row| Ok((row.parsed(0)?, Month::of(row.try_get(1)?))))
            .collect()
    }

    /// Every month that the child has at some of a state's schools.
    pub(crate) async fn attended(
        &self,
        state: State,
        schools: &[String],
        pen: Pen,
    ) -> Result<Vec<Attended>, Error> {
        let mut months = Vec::new();
        for (school, month) in self.rolls_with(state, schools, pen).await? {
            let shard = self.shards.quick(state).await?;
            let mut marks = marks_of(
                &shard,
                &[school.to_string()],
                (month.first_day(), month.last_day()),
            )
            .await?;
            months.push(Attended::new(
                school,
                month,
                &marks.remove(&(school, pen)).unwrap_or_default(),
            ));
        }
        Ok(months)
    }

    /// Takes a child off the rolls. The marks stay in the schools' figures, and are nobody's.
    pub(crate) async fn erase_attendance(
        &self,
        state: State,
        schools: &[String],
        pen: Pen,
    ) -> Result<(), Error> {
        let (codes, _): (Vec<SchoolCode>, Vec<Month>) = self
            .rolls_with(state, schools, pen)
            .await?
            .into_iter()
            .unzip();
        let mut shard = self.shards.quick(state).await?;
        let transaction = begin(&mut shard).await?;
        school::lock(&transaction, &codes).await?;
        let erase = "UPDATE attendance_rolls SET pens = replace(pens, $2, repeat(' ', 16))
                     WHERE school_udise_code = ANY($1) AND strpos(pens, $2) > 0";
        let codes = Vec::from_iter(codes.iter().map(SchoolCode::as_str));
        transaction.execute(erase, &[&codes, &pen.as_str()]).await?;
        Ok(transaction.commit().await?)
    }
}
