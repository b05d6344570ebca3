//! Marks as the shard keeps them: a roll for a school's month, and a row for each of its days.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use chrono::{DateTime, NaiveDate, NaiveTime, TimeDelta, Utc};
use panjika_model::{
    Month, Pen, Presence, Problem, SchoolCode, SchoolMap, Scope, Topic, day_of, message,
    writable_school,
};
use panjika_registry::Error;
use panjika_router::{Columns, Transaction};
use panjika_stream::figures::{Counts, change, share};

use super::{Mark, Marked, check_day};

pub(super) const PEN_WIDTH: usize = 16;
/// Four bytes of ticks cover 776 days, and no day older than two years can be marked.
const TICKS_A_SECOND: i64 = 64;
/// How far ahead a device's clock may be.
const SKEW: TimeDelta = TimeDelta::minutes(5);

pub(super) fn letter(presence: Presence) -> char {
    match presence {
        Presence::Unmarked => '-',
        Presence::Absent => 'A',
        Presence::Leave => 'L',
        Presence::Present => 'P',
    }
}

pub(super) fn presence(letter: u8) -> Presence {
    match letter {
        b'A' => Presence::Absent,
        b'L' => Presence::Leave,
        b'P' => Presence::Present,
        _ => Presence::Unmarked,
    }
}

fn ticks(day: NaiveDate, at: DateTime<Utc>) -> u32 {
    let began = day.and_time(NaiveTime::MIN).and_utc() - TimeDelta::minutes(330);
    ((at - began).num_milliseconds() * TICKS_A_SECOND / 1000).clamp(0, u32::MAX.into()) as u32
}

/// For each position on the roll, the time of its mark and the mark.
#[derive(Clone, Default, PartialEq)]
struct Day(Vec<(u32, Presence)>);

impl Day {
    fn decode(marks: &str, times: &[u8]) -> Self {
        let times = times
            .as_chunks()
            .0
            .iter()
            .map(|time| u32::from_be_bytes(*time));
        Self(times.zip(marks.bytes().map(presence)).collect())
    }

    fn encode(&self) -> (String, Vec<u8>) {
        (
            self.0
                .iter()
                .map(|(_, presence)| letter(*presence))
                .collect(),
            self.0
                .iter()
                .flat_map(|(time, _)| time.to_be_bytes())
                .collect(),
        )
    }

    /// Keeping the greater of two is what makes order and repetition harmless.
    fn mark(&mut self, position: usize, time: u32, given: Presence, overrules: bool) -> Marked {
        let (known_time, known) = self.0[position];
        let time = if overrules {
            time.max(known_time.saturating_add(1))
        } else {
            time
        };
        self.0[position] = self.0[position].max((time, given));
        match self.0[position].1 {
            standing if standing != given => Marked::Superseded,
            _ if known == given => Marked::Unchanged,
            _ if known == Presence::Unmarked => Marked::Created,
            _ => Marked::Updated,
        }
    }

    fn counts(&self) -> Counts {
        let mut counts = Counts::new();
        for kind in [Presence::Present, Presence::Absent, Presence::Leave] {
            let count = self
                .0
                .iter()
                .filter(|(_, presence)| *presence == kind)
                .count();
            if count > 0 {
                counts.extend([(kind.to_string(), count as i64), ("school_days".into(), 1)]);
            }
        }
        counts
    }
}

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

/// The last day that each child can be marked at each school: any if enrolled, and else the day of leaving.
async fn last_days(
    transaction: &Transaction<'_>,
    marks: &[Mark],
) -> Result<HashMap<(Pen, SchoolCode), NaiveDate>, Error> {
    let mut last = HashMap::with_capacity(marks.len());
    let mut pens = Vec::from_iter(marks.iter().map(|mark| mark.pen.as_str()));
    pens.sort_unstable();
    pens.dedup();
    let enrolled =
        "SELECT pen, school_udise_code FROM students WHERE pen = ANY($1) AND status = 'active'";
    for row in transaction
        .query(&transaction.prepare_cached(enrolled).await?, &[&pens])
        .await?
    {
        last.insert(
            (row.parsed("pen")?, row.parsed("school_udise_code")?),
            NaiveDate::MAX,
        );
    }
    let others = marks
        .iter()
        .filter(|mark| !last.contains_key(&(mark.pen, mark.school)));
    let others = Vec::from_iter(BTreeSet::from_iter(others.map(|mark| mark.pen.as_str())));
    if !others.is_empty() {
        for row in transaction
            .query(include_str!("leavers.sql"), &[&others])
            .await?
        {
            last.entry((row.parsed("pen")?, row.parsed("school")?))
                .or_insert(day_of(row.try_get("left_at")?));
        }
    }
    Ok(last)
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

/// Writes marks whose schools are locked, and whose months have been opened.
pub(super) async fn write(
    transaction: &Transaction<'_>,
    scope: Scope,
    schools: &SchoolMap,
    marks: &[Mark],
) -> Result<Vec<Marked>, Error> {
    let month_of = |day: NaiveDate| Month::of(day).first_day();
    let touched = BTreeSet::from_iter(marks.iter().map(|mark| (mark.school, mark.day)));
    let months = touched
        .iter()
        .map(|&(code, day)| (code, month_of(day)))
        .collect();
    let bad_days: HashMap<NaiveDate, Problem> = touched
        .iter()
        .filter_map(|&(_, day)| Some((day, check_day(day).err()?)))
        .collect();
    let (last_days, stored_rolls, stored_days) = tokio::try_join!(
        last_days(transaction, marks),
        fetch(transaction, ("attendance_rolls", "month", "pens"), months),
        fetch(
            transaction,
            ("attendance_days", "day", "marks, times"),
            touched
        ),
    )?;
    let mut rolls = BTreeMap::new();
    let mut before = BTreeMap::new();
    for row in stored_rolls {
        rolls.insert(
            (row.parsed("school_udise_code")?, row.try_get("month")?),
            Roll::new(row.try_get("pens")?),
        );
    }
    for row in stored_days {
        before.insert(
            (row.parsed("school_udise_code")?, row.try_get("day")?),
            Day::decode(row.try_get("marks")?, row.try_get("times")?),
        );
    }

    let mut days = before.clone();
    let now = Utc::now();
    let mut apply = |mark: &Mark| -> Result<Marked, Problem> {
        let Mark {
            school, pen, day, ..
        } = *mark;
        writable_school(schools, scope, Some(school))?;
        if let Some(problem) = bad_days.get(&day) {
            return Err(problem.clone().on("date"));
        }
        if mark
            .at
            .is_some_and(|at| at > now + SKEW || day_of(at) < day)
        {
            let message = message!(
                mark_time_out_of_range,
                "The mark's time is in the future, or before its day. Check the device's clock."
            );
            return Err(Problem::error("bad_date", message).on("marked_at"));
        }
        if last_days.get(&(pen, school)).is_none_or(|last| day > *last) {
            let message = message!(
                not_enrolled_on_day,
                "{pen} is not enrolled at school {school} on {day}. Check the PEN.",
                pen,
                school,
                day
            );
            return Err(Problem::error("not_enrolled", message).on("pen"));
        }
        let roll: &mut Roll = rolls.entry((school, month_of(day))).or_default();
        let position = roll.position_or_add(pen);
        let row = days.entry((school, day)).or_default();
        // As wide as the whole roll, so that the row need not move when the next class is marked.
        row.0
            .resize(roll.len().max(row.0.len()), (0, Presence::Unmarked));
        Ok(row.mark(
            position,
            ticks(day, mark.at.unwrap_or(now)),
            mark.presence,
            mark.at.is_none(),
        ))
    };
    let marked = marks
        .iter()
        .map(|mark| apply(mark).unwrap_or_else(Marked::Refused))
        .collect();

    rolls.retain(|_, roll| roll.grown);
    days.retain(|key, day| before.get(key) != Some(day));
    save(transaction, &rolls, &days).await?;
    let changed = days.iter().filter_map(|(key @ (code, date), day)| {
        let [before, after] = [before.get(key), Some(day)]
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
    Ok(marked)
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

#[cfg(test)]
mod tests {
    use rand::rngs::SmallRng;
    use rand::seq::{IndexedRandom, SliceRandom};
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn neither_order_nor_repetition_changes_the_outcome() {
        let mut random = SmallRng::seed_from_u64(1);
        for _ in 0..200 {
            let mut draw = |_| {
                (
                    random.random_range(..3_usize),
                    random.random_range(1..5),
                    *Presence::ALL.choose(&mut random).unwrap(),
                )
            };
            let mut marks: Vec<_> = (0..8).map(&mut draw).collect();
            let play = |marks: &[(usize, u32, Presence)]| {
                let mut day = Day(vec![(0, Presence::Unmarked); 3]);
                for &(position, time, presence) in marks {
                    day.mark(position, time, presence, false);
                    let (letters, times) = day.encode();
                    day = Day::decode(&letters, &times);
                }
                day.0
            };
            let first = play(&marks);
            for (position, &(time, _)) in first.iter().enumerate() {
                let latest = marks
                    .iter()
                    .filter(|mark| mark.0 == position)
                    .map(|mark| mark.1)
                    .max();
                assert_eq!(time, latest.unwrap_or(0));
            }
            marks.extend(marks.clone());
            marks.shuffle(&mut random);
            assert_eq!(play(&marks), first);
        }
    }

    #[test]
    fn the_oldest_day_that_can_be_marked_still_tells_times_apart() {
        let now = Utc::now();
        let day = day_of(now) - TimeDelta::days(731);
        assert!(ticks(day, now) < ticks(day, now + TimeDelta::milliseconds(20)));
    }
}
