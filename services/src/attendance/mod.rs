//! Attendance. Of a child's marks for a day the one made last stands, in whatever order they arrive.

mod day;
mod flags;
mod kind;
mod marking;
mod pupils;
mod read;
mod register;
mod risk;
mod stay;
mod store;
mod undo;

use std::collections::{BTreeMap, BTreeSet, HashMap};

use chrono::{DateTime, NaiveDate, Utc};
use panjika_access::Entry;
use panjika_model::{
    Caller, Class, Month, Pen, Presence, Problem, SchoolCode, State, Year, message, today,
};
use panjika_registry::{Begin, Error, commit, school};
use panjika_router::{Client, Paging};

use crate::Attendance;
use day::Precedence;

pub use flags::Flag;
pub(crate) use kind::AttendanceKind;
pub(crate) use read::marks_of;
pub use read::{Attended, RegisterRow};
pub use risk::AtRisk;
pub(crate) use risk::percent_present;

#[derive(Clone, Copy, Debug)]
pub struct Mark {
    pub school: SchoolCode,
    pub pen: Pen,
    pub day: NaiveDate,
    pub presence: Presence,
    /// When it was made. `None` means now, and overrides any stored mark.
    pub at: Option<DateTime<Utc>>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Marked {
    Created,
    Updated,
    Unchanged,
    /// A mark that was made later says otherwise, and stays.
    Superseded,
    Refused(Problem),
}

/// A class's day.
pub struct RollCall {
    pub school: SchoolCode,
    pub day: NaiveDate,
    pub class: Option<Class>,
    pub section: Option<String>,
    /// For each child of the class who is not in `marks`.
    pub default: Option<Presence>,
    pub marks: HashMap<Pen, Presence>,
    pub at: Option<DateTime<Utc>>,
}

/// Whether attendance or meals may be written for a day.
pub(crate) fn check_day(day: NaiveDate) -> Result<(), Problem> {
    let first = Year::current().previous().first_day();
    let last = today();
    if (first..=last).contains(&day) {
        return Ok(());
    }
    let message = message!(
        day_out_of_range,
        "{day} is in the future or too long ago. Give a day from {first} to {last}.",
        day,
        first,
        last
    );
    Err(Problem::error("bad_date", message))
}

/// Makes the partitions of those months that can be written to.
pub(crate) async fn open_months(shard: &Client, months: BTreeSet<Month>) -> Result<(), Error> {
    let open = shard.prepare_cached("SELECT open_attendance($1)").await?;
    for month in months
        .into_iter()
        .filter(|month| check_day(month.first_day()).is_ok())
    {
        shard.execute(&open, &[&month.first_day()]).await?;
    }
    Ok(())
}

impl Attendance<'_> {
    /// Writes each state's marks in one transaction. After an error, all can safely be sent again.
    pub async fn mark(self, caller: &Caller, marks: &[Mark]) -> Result<Vec<Marked>, Error> {
        let mut by_state = BTreeMap::<State, Vec<usize>>::new();
        let mut outcomes = vec![Marked::Unchanged; marks.len()];
        for (index, mark) in marks.iter().enumerate() {
            if caller.scope.touches(mark.school.state()) {
                by_state.entry(mark.school.state()).or_default().push(index);
            } else {
                outcomes[index] = Marked::Refused(Problem::out_of_scope("school_udise_code"));
            }
        }
        // A state that is down does not keep the others' marks from being written.
        let mut failure = Ok(());
        for (state, indexes) in by_state {
            let own: Vec<Mark> = indexes.iter().map(|&index| marks[index]).collect();
            match self.mark_state(caller, state, &own, None).await {
                Ok(marked) => indexes
                    .into_iter()
                    .zip(marked)
                    .for_each(|(index, marked)| outcomes[index] = marked),
                Err(error) => failure = Err(error),
            }
        }
        failure.map(|()| outcomes)
    }

    /// Takes a class's day whole, or not at all.
    pub async fn call_roll(self, caller: &Caller, call: RollCall) -> Result<Vec<Marked>, Error> {
        let school = self
            .schools()
            .get(caller.scope, call.school)
            .await?
            .udise_code;
        check_day(call.day).map_err(|problem| Error::Invalid(vec![problem.on("date")]))?;
        let mut presences = BTreeMap::from_iter(call.marks.clone());
        if let Some(default) = call.default {
            let class = self.class_list(
                caller.scope,
                (school, call.day),
                (call.class, call.section),
                &Paging::ALL,
            );
            let class = class.await?.items;
            if class.is_empty() {
                let message = message!(
                    class_is_empty,
                    "Nobody is enrolled in this class and section. Check them, or leave the default out."
                );
                return Err(Error::invalid("bad_value", "class", message));
            }
            for pupil in class {
                presences.entry(pupil.pen).or_insert(default);
            }
        }
        let mark = |(pen, presence)| Mark {
            school,
            pen,
            day: call.day,
            presence,
            at: call.at,
        };
        let marks: Vec<Mark> = presences.into_iter().map(mark).collect();
        if marks.is_empty() {
            let message = message!(marks_nobody, "This marks nobody. Give marks, or a default.");
            return Err(Error::invalid("required", "marks", message));
        }
        let marked = self.mark_state(caller, school.state(), &marks, Some(&call.marks));
        let mut marked = marked.await?;
        marked.retain(|marked| !matches!(marked, Marked::Refused(_)));
        Ok(marked)
    }

    /// With `named`, the marks are a class's day, and one refusal refuses all. But a child who is not
    /// named, and was at another school on that day, is passed over.
    async fn mark_state(
        self,
        caller: &Caller,
        state: State,
        marks: &[Mark],
        named: Option<&HashMap<Pen, Presence>>,
    ) -> Result<Vec<Marked>, Error> {
        let shard = self.shards.interactive(state).await?;
        shard.set_timeout(std::time::Duration::from_secs(30));
        open_months(
            &shard,
            marks.iter().map(|mark| Month::of(mark.day)).collect(),
        )
        .await?;
        drop(shard);
        self.write(
            Begin::interactive(state).with_timeout_seconds(30),
            |transaction| {
                Box::pin(async move {
                    let codes =
                        Vec::from_iter(BTreeSet::from_iter(marks.iter().map(|mark| mark.school)));
                    let schools = school::lock(&transaction, &codes).await?;
                    let written = marking::write(
                        &transaction,
                        caller.scope,
                        &schools,
                        marks,
                        Precedence::ByTime,
                    );
                    let marked = Vec::from_iter(written.await?.into_iter().map(|mark| mark.marked));
                    let refusal = |(mark, marked): (&Mark, &Marked)| match marked {
                        Marked::Refused(problem)
                            if named?.contains_key(&mark.pen)
                                || problem.code != marking::NOT_ENROLLED =>
                        {
                            Some(problem.clone())
                        }
                        _ => None,
                    };
                    let refusals: Vec<Problem> = marks
                        .iter()
                        .zip(&marked)
                        .filter_map(refusal)
                        .take(50)
                        .collect();
                    if !refusals.is_empty() {
                        return Err(Error::Invalid(refusals));
                    }
                    // PENs are left out, as for a chunk of an upload: they would outweigh the marks many times.
                    let subject = match codes[..] {
                        [school] => format!("{} marks of school {school}", marks.len()),
                        _ => format!("{} marks of {} schools", marks.len(), codes.len()),
                    };
                    commit(Entry::new(caller, "attendance.mark").about(subject), marked)
                })
            },
        )
        .await
    }
}
