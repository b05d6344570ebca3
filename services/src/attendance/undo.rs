//! Taking back a register's marks. Each goes back with its time, as if the file had never come, so
//! that any mark which would have won without the file still does.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use chrono::{DateTime, Datelike, NaiveDate, Utc};
use panjika_model::{
    FieldChange, Month, Outcome, Pen, Presence, Problem, RowOutcome, SchoolCode, SchoolMap, Scope,
    Year, message,
};
use panjika_registry::Error;
use panjika_router::{Columns, Transaction};
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::Mark;
use super::day::{BLANK, Cell, letter, presence, ticks};
use super::marking::Written;
use super::store::{Book, PEN_WIDTH};
use crate::record::{LockedSchools, cannot_undo};

const NOT_WRITTEN: u8 = b' ';

/// What a row did. It is stored with the row's outcome, in this form, which is short for new marks.
#[derive(Serialize, Deserialize)]
pub(super) struct Replaced {
    school: SchoolCode,
    /// The month's first day.
    month: NaiveDate,
    at: DateTime<Utc>,
    /// A letter for each day of the month, or a space where the row wrote nothing.
    marks: String,
    /// The time and letter of each earlier mark, by day of the month.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    before: BTreeMap<u32, (u32, char)>,
    /// The marks that the row removed from other schools.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    displaced: Vec<(NaiveDate, SchoolCode, Cell)>,
}

fn field_of(day: NaiveDate) -> String {
    format!("day_{}", day.day())
}

pub(super) fn change_of(day: NaiveDate, from: Presence, to: Presence) -> Option<FieldChange> {
    let shown = |presence| json!(Some(presence).filter(|_| presence != Presence::Unmarked));
    (from != to).then(|| FieldChange {
        field: field_of(day),
        from: shown(from),
        to: shown(to),
    })
}

impl Replaced {
    /// `None` if a row's marks, which are of one school, month and time, stored nothing.
    pub(super) fn by(marks: &[Mark], written: &[Written]) -> Option<Self> {
        let first = marks.first()?;
        let mut letters = [NOT_WRITTEN as char; 31];
        let mut before = BTreeMap::new();
        let mut displaced = Vec::new();
        for (mark, written) in marks.iter().zip(written) {
            let Some(cell) = written.replaced else {
                continue;
            };
            letters[mark.day.day0() as usize] = letter(mark.presence);
            before.extend((cell != BLANK).then(|| (mark.day.day(), (cell.0, letter(cell.1)))));
            let others = written.displaced.iter();
            displaced.extend(others.map(|&(school, cell)| (mark.day, school, cell)));
        }
        let replaced = Self {
            school: first.school,
            month: Month::of(first.day).first_day(),
            at: first.at?,
            marks: String::from_iter(letters).trim_end().into(),
            before,
            displaced,
        };
        (!replaced.marks.is_empty()).then_some(replaced)
    }

    /// Each day that the row wrote, with its cell before and after.
    fn days(&self) -> impl Iterator<Item = (NaiveDate, Cell, Cell)> {
        let days = self.month.iter_days().zip(self.marks.bytes());
        days.filter(|(_, mark)| *mark != NOT_WRITTEN)
            .map(|(day, mark)| {
                let before = self.before.get(&day.day());
                let before = before.map_or(BLANK, |&(time, mark)| (time, presence(mark as u8)));
                (day, before, (ticks(day, self.at), presence(mark)))
            })
    }

    /// The schools' days that undoing it reads.
    fn touched(&self) -> impl Iterator<Item = (SchoolCode, NaiveDate)> {
        let own = self.days().map(|(day, ..)| (self.school, day));
        own.chain(self.displaced.iter().map(|&(day, school, _)| (school, day)))
    }

    fn restore_displaced(
        &self,
        book: &mut Book,
        schools: &LockedSchools,
        pen: Pen,
        day: NaiveDate,
    ) {
        for &(_, code, cell) in self.displaced.iter().filter(|(on, ..)| *on == day) {
            if let Some(code) = schools.present(code).map(|school| school.udise_code)
                && book.cell(code, day, pen) == Some((cell.0, Presence::Unmarked))
            {
                book.set(code, day, pen, cell);
            }
        }
    }

    fn undo(
        &self,
        book: &mut Book,
        schools: &LockedSchools,
        scope: Scope,
        pen: Pen,
    ) -> Result<RowOutcome, Problem> {
        let school = schools.present(self.school);
        let school = school
            .filter(|school| school.is_within(scope))
            .ok_or_else(|| Problem::out_of_scope("school_udise_code"))?;
        school.ensure_uncertified(Year::of(self.month))?;
        let code = school.udise_code;
        let mut changes = Vec::new();
        let mut edited = Vec::new();
        for (day, before, after) in self.days() {
            match book.cell(code, day, pen) {
                Some(now) if now == after => {
                    book.set(code, day, pen, before);
                    changes.extend(change_of(day, after.1, before.1));
                    self.restore_displaced(book, schools, pen, day);
                }
                Some(now) if now.1 != before.1 && after.1 != before.1 => edited.push(day),
                // The mark is as it was before the file, or the child has been erased.
                _ => {}
            }
        }
        let (outcome, problem): (_, fn(_, _) -> Problem) = match (changes.len(), edited.len()) {
            (0, 0) => (Outcome::Unchanged, Problem::warning),
            (0, _) => (Outcome::Rejected, Problem::error),
            _ => (Outcome::Updated, Problem::warning),
        };
        let left_alone = |day: NaiveDate| {
            let message = message!(
                marked_since_upload,
                "{day} was marked again after the upload, and that mark stays. Correct it by hand if it is wrong.",
                day
            );
            problem("edited_since", message).on(&field_of(day))
        };
        Ok(RowOutcome {
            changes,
            ..RowOutcome::of_student(outcome, pen, edited.into_iter().map(left_alone).collect())
        })
    }
}

/// Undoes a chunk, its last row first.
pub(super) async fn undo(
    transaction: &Transaction<'_>,
    scope: Scope,
    outcomes: &[RowOutcome],
) -> Result<Vec<RowOutcome>, Error> {
    let noted = |row: &RowOutcome| Replaced::deserialize(row.replaced.as_ref()?).ok();
    let noted = Vec::from_iter(outcomes.iter().map(noted));
    let touched = BTreeSet::from_iter(noted.iter().flatten().flat_map(Replaced::touched));
    let codes = BTreeSet::from_iter(touched.iter().map(|(code, _)| *code));
    let schools = LockedSchools::lock(transaction, codes.into_iter().collect()).await?;
    let present = |(code, day)| Some((schools.present(code)?.udise_code, day));
    let touched = touched.into_iter().filter_map(present).collect();
    let mut book = Book::read(transaction, &touched).await?;
    let undo = |(row, replaced): (&RowOutcome, &Option<Replaced>)| {
        let undone = match (replaced.as_ref().zip(row.pen), row.outcome) {
            (Some((replaced, pen)), _) => replaced.undo(&mut book, &schools, scope, pen),
            (None, Outcome::Created | Outcome::Updated) => Err(cannot_undo()),
            (None, _) => Ok(RowOutcome::new(Outcome::Unchanged)),
        };
        RowOutcome {
            pen: row.pen,
            ..undone.into()
        }
    };
    let mut undone = Vec::from_iter(outcomes.iter().zip(&noted).rev().map(undo));
    undone.reverse();
    book.save(transaction, &schools.0).await?;
    Ok(undone)
}

/// Removes all the marks of some children from locked schools, but for those of a certified year.
pub(super) async fn clear_marks(
    transaction: &Transaction<'_>,
    schools: &SchoolMap,
    pens: &[Pen],
) -> Result<(), Error> {
    let rolls = "SELECT school_udise_code, month, pens FROM attendance_rolls WHERE school_udise_code = ANY($1)";
    let codes = Vec::from_iter(schools.keys().map(SchoolCode::as_str));
    let wanted: HashMap<&[u8], Pen> = pens
        .iter()
        .map(|pen| (pen.as_str().as_bytes(), *pen))
        .collect();
    for roll in transaction.query(rolls, &[&codes]).await? {
        let code: SchoolCode = roll.parsed("school_udise_code")?;
        let month = Month::of(roll.try_get("month")?);
        let listed = roll
            .try_get::<_, &str>("pens")?
            .as_bytes()
            .chunks(PEN_WIDTH);
        let listed = Vec::from_iter(listed.filter_map(|pen| wanted.get(pen).copied()));
        if listed.is_empty()
            || schools[&code]
                .certified
                .contains(&Year::of(month.first_day()))
        {
            continue;
        }
        let days = month
            .first_day()
            .iter_days()
            .take_while(|day| *day <= month.last_day());
        let days = BTreeSet::from_iter(days.map(|day| (code, day)));
        let mut book = Book::read(transaction, &days).await?;
        for &(_, day) in &days {
            for &pen in &listed {
                if book.cell(code, day, pen) != Some(BLANK) {
                    book.set(code, day, pen, BLANK);
                }
            }
        }
        book.save(transaction, schools).await?;
    }
    Ok(())
}
