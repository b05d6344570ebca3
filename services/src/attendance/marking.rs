//! Taking marks: each at a school where the child was on that day, and at one school only.

use std::collections::{BTreeSet, HashMap};

use chrono::{DateTime, NaiveDate, TimeDelta, Utc};
use panjika_model::{
    Pen, Presence, Problem, SchoolCode, SchoolMap, Scope, day_of, message, writable_school,
};
use panjika_registry::{Error, school};
use panjika_router::{Columns, Transaction};

use super::day::{Cell, Precedence, ticks};
use super::stay::{Stay, Stays};
use super::store::Book;
use super::{Mark, Marked, check_day};

pub(super) const NOT_ENROLLED: &str = "not_enrolled";
/// How far ahead a device's clock may be.
const SKEW: TimeDelta = TimeDelta::minutes(5);

/// What became of a mark.
pub(super) struct Written {
    pub(super) marked: Marked,
    /// What it was written over, if it was stored.
    pub(super) replaced: Option<Cell>,
    /// Other schools' marks of the same child and day, which it removed.
    pub(super) displaced: Vec<(SchoolCode, Cell)>,
}

impl From<Marked> for Written {
    fn from(marked: Marked) -> Self {
        Self {
            marked,
            replaced: None,
            displaced: Vec::new(),
        }
    }
}

/// The stays of children, each given with a school of this shard.
pub(super) async fn stays_of(
    transaction: &Transaction<'_>,
    children: BTreeSet<(Pen, SchoolCode)>,
) -> Result<HashMap<Pen, Stays>, Error> {
    let mut stays = HashMap::with_capacity(children.len());
    let pens = Vec::from_iter(children.iter().map(|(pen, _)| pen.as_str()));
    add_stays(transaction, include_str!("stays.sql"), &pens, &mut stays).await?;
    // Only a child who was registered in another state, or has left a school of this one, can have arrived.
    let may_have_arrived = |(pen, school): &&(Pen, SchoolCode)| {
        let own = stays.get(pen);
        own.is_some_and(|own| pen.state() != school.state() || own.0.len() > 1)
    };
    let pens = children.iter().filter(may_have_arrived);
    let pens = Vec::from_iter(pens.map(|(pen, _)| pen.as_str()));
    add_stays(transaction, include_str!("arrivals.sql"), &pens, &mut stays).await?;
    Ok(stays)
}

async fn add_stays(
    transaction: &Transaction<'_>,
    query: &str,
    pens: &[&str],
    stays: &mut HashMap<Pen, Stays>,
) -> Result<(), Error> {
    if pens.is_empty() {
        return Ok(());
    }
    let query = transaction.prepare_cached(query).await?;
    for row in transaction.query(&query, &[&pens]).await? {
        stays.entry(row.parsed("pen")?).or_default().0.push(Stay {
            school: row.parsed("school")?,
            started_on: row.try_get("started_on")?,
            ended_on: row.try_get("ended_on")?,
        });
    }
    Ok(())
}

fn not_enrolled(
    &Mark {
        school, pen, day, ..
    }: &Mark,
) -> Problem {
    let message = message!(
        not_enrolled_on_day,
        "{pen} is not enrolled at school {school} on {day}. Check the PEN.",
        pen,
        school,
        day
    );
    Problem::error(NOT_ENROLLED, message).on("pen")
}

fn marked_elsewhere(&Mark { pen, day, .. }: &Mark) -> Problem {
    let message = message!(
        marked_at_earlier_school,
        "{pen} was still at another school on {day}, and is marked there. Have that school remove its mark first.",
        pen,
        day
    );
    Problem::error(NOT_ENROLLED, message).on("pen")
}

/// The mark of a child at a school on a day, if there is one.
fn standing(book: &Book, school: SchoolCode, mark: &Mark) -> Option<Cell> {
    let cell = book.cell(school, mark.day, mark.pen);
    cell.filter(|(_, presence)| *presence != Presence::Unmarked)
}

struct Marking {
    book: Book,
    stays: HashMap<Pen, Stays>,
    /// All that are locked.
    schools: SchoolMap,
    now: DateTime<Utc>,
}

impl Marking {
    /// Also locks a child's other schools, where they have a mark on the day or could make one.
    async fn begin(
        transaction: &Transaction<'_>,
        schools: &SchoolMap,
        marks: &[Mark],
    ) -> Result<Self, Error> {
        let children = marks.iter().map(|mark| (mark.pen, mark.school));
        let stays = stays_of(transaction, children.collect()).await?;
        let mut others = Vec::new();
        for mark in marks {
            if let Some(own) = stays.get(&mark.pen) {
                let claim = |other| (other, mark, own.claim(other, mark.day));
                others.extend(own.beside(mark.school).map(claim));
            }
        }
        let mut days = BTreeSet::from_iter(marks.iter().map(|mark| (mark.school, mark.day)));
        days.extend(others.iter().map(|(other, mark, _)| (*other, mark.day)));
        let mut book = Book::read(transaction, &days).await?;
        others.retain(|(other, mark, claim)| {
            !schools.contains_key(other)
                && (claim.is_some() || standing(&book, *other, mark).is_some())
        });
        let mut schools = schools.clone();
        if !others.is_empty() {
            let codes = Vec::from_iter(others.iter().map(|(other, ..)| *other));
            schools.extend(school::lock(transaction, &codes).await?);
            book = Book::read(transaction, &days).await?;
        }
        Ok(Self {
            book,
            stays,
            schools,
            now: Utc::now(),
        })
    }

    fn take(&mut self, mark: &Mark, timed: Precedence) -> Result<Written, Problem> {
        let Mark {
            school, pen, day, ..
        } = *mark;
        if mark
            .at
            .is_some_and(|at| at > self.now + SKEW || day_of(at) < day)
        {
            let message = message!(
                mark_time_out_of_range,
                "The mark's time is in the future, or before its day. Check the device's clock."
            );
            return Err(Problem::error("bad_date", message).on("marked_at"));
        }
        let time = ticks(day, mark.at.unwrap_or(self.now));
        let precedence = mark.at.map_or(Precedence::Overrules, |_| timed);
        let removes = mark.presence == Presence::Unmarked;
        let stays = self.stays.get(&pen).ok_or_else(|| not_enrolled(mark))?;
        let claim = stays.claim(school, day);
        // A school may remove a mark that it made before an earlier leaving was recorded.
        if claim.is_none() && !(removes && self.book.cell(school, day, pen).is_some()) {
            return Err(not_enrolled(mark));
        }
        let mut displaced = Vec::new();
        for other in stays.beside(school) {
            let Some(theirs) = standing(&self.book, other, mark)
                .filter(|_| !removes && self.schools.contains_key(&other))
            else {
                continue;
            };
            let their_claim = stays.claim(other, day);
            if their_claim > claim {
                return Err(marked_elsewhere(mark));
            }
            if their_claim == claim && theirs.0 >= time && precedence != Precedence::Overrules {
                return Ok(Marked::Superseded.into());
            }
            displaced.push((other, theirs));
        }
        let (row, position) = self.book.row(school, day, pen);
        let before = row.0[position];
        let marked = row.mark(position, time, mark.presence, precedence);
        if row.0[position] == before {
            return Ok(marked.into());
        }
        displaced.sort();
        displaced.dedup();
        for &(other, (time, _)) in &displaced {
            self.book.set(other, day, pen, (time, Presence::Unmarked));
        }
        Ok(Written {
            marked,
            replaced: Some(before),
            displaced,
        })
    }
}

/// Writes marks whose schools are locked, and whose months have been opened. `timed` is the
/// precedence of those that have a time.
pub(super) async fn write(
    transaction: &Transaction<'_>,
    scope: Scope,
    schools: &SchoolMap,
    marks: &[Mark],
    timed: Precedence,
) -> Result<Vec<Written>, Error> {
    let days = BTreeSet::from_iter(marks.iter().map(|mark| mark.day));
    let bad_days: HashMap<NaiveDate, Problem> = days
        .into_iter()
        .filter_map(|day| Some((day, check_day(day).err()?)))
        .collect();
    let mut marking = Marking::begin(transaction, schools, marks).await?;
    let mut take = |mark: &Mark| {
        writable_school(schools, scope, Some(mark.school))?;
        match bad_days.get(&mark.day) {
            Some(problem) => Err(problem.clone().on("date")),
            None => marking.take(mark, timed),
        }
    };
    let written = marks
        .iter()
        .map(|mark| take(mark).unwrap_or_else(|problem| Marked::Refused(problem).into()))
        .collect();
    marking.book.save(transaction, &marking.schools).await?;
    Ok(written)
}
