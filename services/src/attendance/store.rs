//! Marks as the shard keeps them: a roll for a school's month, and a row for each of its days.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use chrono::NaiveDate;
use panjika_model::{Month, Pen, SchoolCode, SchoolMap, Topic};
use panjika_registry::Error;
use panjika_router::{Columns, Transaction};
use panjika_stream::figures::{change, share};

use super::day::{BLANK, Cell, Day};

pub(super) const PEN_WIDTH: usize = 16;

#[derive(Default)]
struct Roll {
    pens: String,
    positions: HashMap<[u8; PEN_WIDTH], usize>,
    grown: bool,
}

impl Roll {
    fn new(pens: String) -> Self {
        let positions = pens
            .as_bytes()
            .as_chunks()
            .0
            .iter()
            .copied()
            .zip(0..)
            .collect();
        Self {
            pens,
            positions,
            grown: false,
        }
    }

    fn len(&self) -> usize {
        self.pens.len() / PEN_WIDTH
    }

    fn position(&self, pen: Pen) -> Option<usize> {
        self.positions.get(pen.as_str().as_bytes()).copied()
    }

    fn position_or_add(&mut self, pen: Pen) -> usize {
        let key = pen.as_str().as_bytes().as_chunks().0[0];
        let next = self.len();
        *self.positions.entry(key).or_insert_with(|| {
            self.pens.push_str(pen.as_str());
            self.grown = true;
            next
        })
    }
}

/// The stored rows of `table` for some schools' months or days.
async fn fetch(
    transaction: &Transaction<'_>,
    (table, date, columns): (&str, &str, &str),
    wanted: BTreeSet<(SchoolCode, NaiveDate)>,
) -> Result<Vec<tokio_postgres::Row>, Error> {
    let fetch = format!(
        "SELECT found.* FROM unnest($1::text[], $2::date[]) AS wanted (code, date), LATERAL (
             SELECT school_udise_code, {date}, {columns} FROM {table}
             WHERE school_udise_code = wanted.code AND {date} = wanted.date LIMIT 1
         ) AS found"
    );
    let (codes, dates): (Vec<&str>, Vec<NaiveDate>) = wanted
        .iter()
        .map(|(code, date)| (code.as_str(), *date))
        .unzip();
    Ok(transaction
        .query(
            &transaction.prepare_cached(&fetch).await?,
            &[&codes, &dates],
        )
        .await?)
}

fn month_of(day: NaiveDate) -> NaiveDate {
    Month::of(day).first_day()
}

/// Some schools' days, as one transaction reads and changes them.
pub(super) struct Book {
    rolls: ByDate<Roll>,
    stored: ByDate<Day>,
    days: ByDate<Day>,
}

impl Book {
    /// Days that will be changed must be read under their schools' locks.
    pub(super) async fn read(
        transaction: &Transaction<'_>,
        wanted: &BTreeSet<(SchoolCode, NaiveDate)>,
    ) -> Result<Self, Error> {
        let months = wanted.iter().map(|&(code, day)| (code, month_of(day)));
        let (stored_rolls, stored_days) = tokio::try_join!(
            fetch(
                transaction,
                ("attendance_rolls", "month", "pens"),
                months.collect()
            ),
            fetch(
                transaction,
                ("attendance_days", "day", "marks, times"),
                wanted.clone()
            ),
        )?;
        let mut rolls = BTreeMap::new();
        let mut stored = BTreeMap::new();
        for row in stored_rolls {
            rolls.insert(
                (row.parsed("school_udise_code")?, row.try_get("month")?),
                Roll::new(row.try_get("pens")?),
            );
        }
        for row in stored_days {
            stored.insert(
                (row.parsed("school_udise_code")?, row.try_get("day")?),
                Day::decode(row.try_get("marks")?, row.try_get("times")?),
            );
        }

        Ok(Self {
            rolls,
            days: stored.clone(),
            stored,
        })
    }

    /// `None` for a child who is not on the month's roll.
    pub(super) fn cell(&self, school: SchoolCode, day: NaiveDate, pen: Pen) -> Option<Cell> {
        let position = self.rolls.get(&(school, month_of(day)))?.position(pen)?;
        let row = self.days.get(&(school, day));
        Some(*row.and_then(|row| row.0.get(position)).unwrap_or(&BLANK))
    }

    /// A day's row, and the child's position in it. The child is put on the roll if need be.
    pub(super) fn row(
        &mut self,
        school: SchoolCode,
        day: NaiveDate,
        pen: Pen,
    ) -> (&mut Day, usize) {
        let roll = self.rolls.entry((school, month_of(day))).or_default();
        let position = roll.position_or_add(pen);
        let row = self.days.entry((school, day)).or_default();
        // As wide as the whole roll, so that the row need not move when the next class is marked.
        row.0.resize(roll.len().max(row.0.len()), BLANK);
        (row, position)
    }

    pub(super) fn set(&mut self, school: SchoolCode, day: NaiveDate, pen: Pen, cell: Cell) {
        let (row, position) = self.row(school, day, pen);
        row.0[position] = cell;
    }

    /// Writes what has changed, with its events. `schools` has each school whose marks have.
    pub(super) async fn save(
        self,
        transaction: &Transaction<'_>,
        schools: &SchoolMap,
    ) -> Result<(), Error> {
        let Self {
            mut rolls,
            stored,
            mut days,
        } = self;
        rolls.retain(|_, roll| roll.grown);
        days.retain(|key, day| stored.get(key) != Some(day));
        save(transaction, &rolls, &days).await?;
        let changed = days.iter().filter_map(|(key @ (code, date), day)| {
            let [before, after] = [stored.get(key), Some(day)]
                .map(|day| share(schools[code].codes(), (date.to_string(), day?.counts())));
            (before != after).then(|| {
                change(
                    Topic::Attendance,
                    (&format!("{date}/{code}"), 0),
                    None,
                    [before, after],
                )
            })
        });
        panjika_stream::append(transaction, Vec::from_iter(changed).into_iter()).await?;
        Ok(())
    }
}

type ByDate<T> = BTreeMap<(SchoolCode, NaiveDate), T>;

async fn save(
    transaction: &Transaction<'_>,
    rolls: &ByDate<Roll>,
    days: &ByDate<Day>,
) -> Result<(), Error> {
    fn keys<T>(rows: &ByDate<T>) -> (Vec<NaiveDate>, Vec<&str>) {
        rows.keys()
            .map(|(code, date)| (*date, code.as_str()))
            .unzip()
    }
    if !rolls.is_empty() {
        let save =
            "INSERT INTO attendance_rolls SELECT * FROM unnest($1::date[], $2::text[], $3::text[])
                    ON CONFLICT (school_udise_code, month) DO UPDATE SET pens = excluded.pens";
        let ((months, codes), pens) = (
            keys(rolls),
            Vec::from_iter(rolls.values().map(|roll| &roll.pens)),
        );
        transaction
            .execute(
                &transaction.prepare_cached(save).await?,
                &[&months, &codes, &pens],
            )
            .await?;
    }
    if !days.is_empty() {
        let save = "INSERT INTO attendance_days SELECT * FROM unnest($1::date[], $2::text[], $3::text[], $4::bytea[])
                    ON CONFLICT (school_udise_code, day) DO UPDATE SET marks = excluded.marks, times = excluded.times";
        let (dates, codes) = keys(days);
        let (marks, times): (Vec<String>, Vec<Vec<u8>>) = days.values().map(Day::encode).unzip();
        transaction
            .execute(
                &transaction.prepare_cached(save).await?,
                &[&dates, &codes, &marks, &times],
            )
            .await?;
    }
    Ok(())
}
