//! Counts by district, year, class, gender and category: from events, or from a shard's records.

use std::collections::BTreeMap;

use panjika_model::{Category, Class, DistrictCode, Gender, Invalid, Passage, State, Year};
use panjika_router::{Columns, Error};
use panjika_stream::event::{Change, Student, change::Record};
use panjika_stream::{Batch, SetAside};
use tokio_postgres::Row;

use crate::service_tally::ServiceTally;

/// Counts the students of school `$1`, or of the whole shard if it is null, in the `enrolment` table's columns.
pub(crate) const RECOUNT: &str = concat!(
    "SELECT district_code,\n",
    include_str!("counts.sql"),
    "FROM enrolments WHERE $1::text IS NULL OR school_udise_code = $1 GROUP BY 1, 2, 3, 4, 5, 6"
);

/// The `enrolment` table's columns that make a [`Group`].
pub(crate) const GROUP: &str = "academic_year, closed, class, gender, category";

/// The `enrolment` table's columns that make [`Counts`], in their order there.
pub(crate) const COUNT_COLUMNS: [&str; 10] = [
    "students",
    "cwsn",
    "midday_meal",
    "free_textbooks",
    "uniform_received",
    "with_aadhaar",
    "with_scholarship",
    "scholarship_paise",
    "repeaters",
    "passed_out",
];

/// A query that adds up the `enrolment` table's counts, grouped `by` some columns.
pub(crate) fn sums_query(by: &str, condition: &str) -> String {
    let sums = COUNT_COLUMNS
        .map(|column| format!("sum({column})::bigint AS {column}"))
        .join(", ");
    format!("SELECT {by}, {sums} FROM enrolment WHERE {condition} GROUP BY {by}")
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Group {
    pub(crate) year: Year,
    /// The year is over for these children.
    pub(crate) closed: bool,
    pub(crate) class: Class,
    pub(crate) gender: Gender,
    pub(crate) category: Option<Category>,
}

impl Group {
    pub(crate) fn from_row(row: &Row) -> Result<Self, Error> {
        Ok(Self {
            year: row.year("academic_year")?,
            closed: row.try_get("closed")?,
            class: row.class("class")?,
            gender: row.parsed("gender")?,
            category: match row.try_get::<_, &str>("category")? {
                "" => None,
                _ => Some(row.parsed("category")?),
            },
        })
    }
}

pub(crate) const COUNTS: usize = COUNT_COLUMNS.len();

pub(crate) type Cell = (DistrictCode, Group);

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Counts(pub(crate) [i64; COUNTS]);

impl Counts {
    pub(crate) fn from_row(row: &Row) -> Result<Self, Error> {
        let mut counts = Self::default();
        for (count, column) in counts.0.iter_mut().zip(COUNT_COLUMNS) {
            *count = row.try_get(column)?;
        }
        Ok(counts)
    }

    pub(crate) fn add(&mut self, other: Self, sign: i64) {
        self.0
            .iter_mut()
            .zip(other.0)
            .for_each(|(count, more)| *count += sign * more);
    }

    pub(crate) fn named(self) -> NamedCounts {
        let [
            students,
            cwsn,
            midday_meal,
            free_textbooks,
            uniform_received,
            with_aadhaar,
            with_scholarship,
            scholarship_paise,
            repeaters,
            passed_out,
        ] = self.0;
        NamedCounts {
            students,
            cwsn,
            midday_meal,
            free_textbooks,
            uniform_received,
            with_aadhaar,
            with_scholarship,
            scholarship_paise,
            repeaters,
            passed_out,
        }
    }
}

pub(crate) struct NamedCounts {
    pub(crate) students: i64,
    pub(crate) cwsn: i64,
    pub(crate) midday_meal: i64,
    pub(crate) free_textbooks: i64,
    pub(crate) uniform_received: i64,
    pub(crate) with_aadhaar: i64,
    pub(crate) with_scholarship: i64,
    pub(crate) scholarship_paise: i64,
    pub(crate) repeaters: i64,
    pub(crate) passed_out: i64,
}

#[derive(Default)]
pub(crate) struct Tally {
    pub(crate) cells: BTreeMap<Cell, Counts>,
    pub(crate) services: ServiceTally,
}

impl Tally {
    /// From the rows of [`RECOUNT`].
    pub(crate) fn from_rows(rows: &[Row]) -> Result<Self, Error> {
        let cell = |row: &Row| {
            Ok((
                (row.parsed("district_code")?, Group::from_row(row)?),
                Counts::from_row(row)?,
            ))
        };
        Ok(Self {
            cells: rows.iter().map(cell).collect::<Result<_, Error>>()?,
            services: ServiceTally::default(),
        })
    }

    /// Adds the batches' effect, or with a `sign` of -1 takes it away. Returns what cannot be counted.
    pub(crate) fn add(&mut self, state: State, batches: &[Batch], sign: i64) -> Vec<SetAside> {
        let mut aside = Vec::new();
        for batch in batches {
            for (index, change) in SetAside::decode(batch, &mut aside).iter().enumerate() {
                if let Err(why) = self.add_change(state, change, sign) {
                    aside.push(SetAside::change(
                        batch.position,
                        index,
                        change,
                        format!("a value {why}"),
                    ));
                }
            }
        }
        aside
    }

    fn add_change(&mut self, state: State, change: &Change, sign: i64) -> Result<(), Invalid> {
        let (before, after) = match &change.record {
            Some(Record::Student(student) | Record::ClosedYear(student)) => (
                contribution(state, student.before.as_ref())?,
                contribution(state, student.after.as_ref())?,
            ),
            _ => (None, None),
        };
        self.services.add(state, change, sign)?;
        for (contribution, sign) in [(before, -sign), (after, sign)] {
            if let Some((cell, counts)) = contribution {
                self.cells.entry(cell).or_default().add(counts, sign);
            }
        }
        Ok(())
    }

    pub(crate) fn trim(&mut self) {
        self.cells.retain(|_, counts| *counts != Counts::default());
        self.services.trim();
    }
}

/// What one student adds to the counts.
fn contribution(
    state: State,
    student: Option<&Student>,
) -> Result<Option<(Cell, Counts)>, Invalid> {
    let Some(student) = student.filter(|student| student.status == "active") else {
        return Ok(None);
    };
    let district: DistrictCode = student.district_code.parse()?;
    if district.state() != state || !(0..=i64::from(i32::MAX)).contains(&student.scholarship_paise)
    {
        return Err(Invalid::new(
            "district_or_amount_out_of_range",
            "is out of range: the district, or the scholarship.",
        ));
    }
    let group = Group {
        year: student.academic_year.try_into()?,
        closed: !student.outcome.is_empty(),
        class: i64::from(student.current_class).try_into()?,
        gender: student.gender.parse()?,
        category: Some(&student.category)
            .filter(|code| !code.is_empty())
            .map(|code| code.parse())
            .transpose()?,
    };
    let counts = [
        1,
        student.cwsn.into(),
        student.midday_meal.into(),
        student.free_textbooks.into(),
        student.uniform_received.into(),
        student.has_aadhaar.into(),
        (student.scholarship_paise > 0).into(),
        student.scholarship_paise,
        student.repeater.into(),
        (student.outcome == Passage::PassedOut.as_str()).into(),
    ];
    Ok(Some(((district, group), Counts(counts))))
}
