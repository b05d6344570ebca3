//! Reading marks back by child.

use std::collections::{BTreeMap, HashMap};

use chrono::NaiveDate;
use panjika_model::{Class, Month, Pen, Presence, SchoolCode, Scope, Student, Year};
use panjika_registry::{Error, Sort, StudentFilter};
use panjika_router::{Columns, Page, Paging};

use super::day::{letter, presence};
use super::store::PEN_WIDTH;
use crate::Attendance;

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
    pub(super) fn new(school: SchoolCode, month: Month, marks: &[(NaiveDate, Presence)]) -> Self {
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
        let day = row.try_get("day")?;
        by_month
            .entry((Month::of(day), row.parsed("school_udise_code")?))
            .or_default()
            .push((day, row.try_get("marks")?));
    }
    // Read second: rolls only grow, so these hold every position that the days have.
    let rolls = "SELECT school_udise_code, month, pens FROM attendance_rolls
                 WHERE school_udise_code = ANY($1) AND month BETWEEN $2 AND $3 ORDER BY month";
    let mut marks = HashMap::<_, Marks>::new();
    for row in shard
        .query(rolls, &[&schools, &Month::of(first).first_day(), &last])
        .await?
    {
        let (school, pens): (SchoolCode, &str) =
            (row.parsed("school_udise_code")?, row.try_get("pens")?);
        let days = by_month
            .remove(&(Month::of(row.try_get("month")?), school))
            .unwrap_or_default();
        for (position, pen) in pens.as_bytes().chunks(PEN_WIDTH).enumerate() {
            let Ok(pen) = String::from_utf8_lossy(pen).parse() else {
                continue;
            };
            let own = days.iter().filter_map(|(day, letters)| {
                Some((*day, presence(*letters.as_bytes().get(position)?)))
            });
            marks
                .entry((school, pen))
                .or_default()
                .extend(own.filter(|(_, presence)| *presence != Presence::Unmarked));
        }
    }
    Ok(marks)
}

impl Attendance<'_> {
    /// A class as it is now or, for a day of an earlier year that the school has a roster of, as it was.
    pub(super) async fn class_list(
        self,
        scope: Scope,
        (school, day): (SchoolCode, NaiveDate),
        (class, section): (Option<Class>, Option<String>),
        paging: &Paging,
    ) -> Result<Page<Student>, Error> {
        let mut filter = StudentFilter::enrolled(school, class, section);
        if Year::of(day) < Year::current() {
            let year = Some(Year::of(day));
            let whole = StudentFilter {
                year,
                ..StudentFilter::enrolled(school, None, None)
            };
            let one = Paging {
                limit: 1,
                cursor: None,
            };
            let roster = self
                .students()
                .list(scope, &whole, Sort::default(), &one)
                .await?;
            filter.year = year.filter(|_| !roster.items.is_empty());
        }
        self.students()
            .list(scope, &filter, Sort::default(), paging)
            .await
    }

    /// A month of the children who are in a school, a class or a section.
    pub async fn register(
        self,
        scope: Scope,
        (school, month): (SchoolCode, Month),
        class: (Option<Class>, Option<String>),
        paging: &Paging,
    ) -> Result<Page<RegisterRow>, Error> {
        let school = self.schools().get(scope, school).await?.udise_code;
        let Page { items, next_cursor } = self
            .class_list(scope, (school, month.first_day()), class, paging)
            .await?;
        let shard = self.shards.interactive(school.state()).await?;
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
}
