//! Asks which year a roster is for, when its classes do not fit the year that would be taken.

use std::collections::BTreeMap;

use panjika_model::{Class, Pen, Scope, State, Year, message};
use panjika_sheets::{Kind, Question, Row, Survey};

use super::roll::fields_of;
use crate::queue::{Claim, Ending};
use crate::writer::{Parsed, UNSTORED_CHUNK, Writer, state_of};
use crate::{Error, Uploads};

/// The sample is this many runs of rows, spread over the first chunk, since files are sorted by class.
const RUNS: usize = 10;
const RUN_ROWS: usize = 20;

/// Why a row's class does not fit, with the earlier of the two years that the file may be for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Misfit {
    /// No year is named, and the row has the child's next class.
    Ahead(Year),
    /// No year is named, and the row has the child's class of last year.
    Behind(Year),
    /// The row has the child's class of the year before the one that is named.
    Kept(Year),
}

type YearAndClass = (Year, Class);

fn misfit(
    (named, listed): (Option<Year>, Class),
    (year, class): YearAndClass,
    previous: Option<YearAndClass>,
) -> Option<Misfit> {
    let is_last_years = listed != class && previous == Some((year.previous(), listed));
    match named {
        None if Some(listed) == class.next() => Some(Misfit::Ahead(year)),
        None if is_last_years => Some(Misfit::Behind(year.previous())),
        Some(named) if named > year && listed == class => Some(Misfit::Kept(named.previous())),
        Some(named) if named == year && is_last_years => Some(Misfit::Kept(year.previous())),
        _ => None,
    }
}

/// The misfit that most known children share. So few that they may be corrections do not count.
fn of_most(known: &[Option<Misfit>]) -> Option<Misfit> {
    let mut counts = BTreeMap::<Misfit, usize>::new();
    for misfit in known.iter().flatten() {
        *counts.entry(*misfit).or_default() += 1;
    }
    let (misfit, _) = counts
        .into_iter()
        .find(|(_, count)| count * 2 > known.len())?;
    let fewest = if matches!(misfit, Misfit::Kept(_)) {
        2
    } else {
        3
    };
    (known.len() >= fewest).then_some(misfit)
}

fn question(misfit: Misfit, sheet: String) -> Question {
    let (Misfit::Ahead(earlier) | Misfit::Behind(earlier) | Misfit::Kept(earlier)) = misfit;
    let later = earlier.next();
    let (message, years) = match misfit {
        Misfit::Ahead(_) => (
            message!(
                year_question_ahead,
                "Most children in this file are one class above their class of {earlier}. Is the file for {later}? Choose its year.",
                earlier,
                later
            ),
            [later, earlier],
        ),
        Misfit::Behind(_) => (
            message!(
                year_question_behind,
                "Most children in this file are in their class of {earlier}, though they are now in {later}. Choose the file's year.",
                earlier,
                later
            ),
            [earlier, later],
        ),
        Misfit::Kept(_) => (
            message!(
                year_question_kept,
                "This file is for {later}, but most of its children are in their class of {earlier}, so they would repeat it. Choose the file's year.",
                earlier,
                later
            ),
            [earlier, later],
        ),
    };
    Question {
        code: "year".into(),
        sheet,
        field: "academic_year".into(),
        message: message.text,
        wording: message.wording,
        candidates: Vec::new(),
        years: years.into(),
    }
}

fn state_of_row(row: &Row) -> Option<State> {
    row.record.as_ref().and_then(state_of)
}

/// Rows with a class, of one state.
fn sample(rows: &[Row], state: State) -> Vec<Row> {
    let has_class = |row| fields_of(row).is_some_and(|fields| fields.current_class.is_some());
    let usable: Vec<&Row> = rows
        .iter()
        .filter(|row| state_of_row(row) == Some(state) && has_class(row))
        .collect();
    let parts = usable.chunks(usable.len().div_ceil(RUNS).max(1));
    parts
        .flat_map(|part| part.iter().take(RUN_ROWS))
        .map(|row| (*row).clone())
        .collect()
}

impl Claim {
    /// How the run must end before anything is written, if it must. `first` is the first chunk.
    pub(crate) async fn ask_year(
        &self,
        survey: &Survey,
        first: &[Row],
    ) -> Result<Option<Ending>, panjika_router::Error> {
        let upload = &self.upload;
        let scope = upload.sender.scope;
        let is_settled = upload.begun || upload.settings.year_answered || upload.is_format_1();
        if upload.kind != Kind::Students || is_settled {
            return Ok(None);
        }
        let mut states = first.iter().filter_map(state_of_row);
        let Some(state) = states.find(|state| scope.touches(*state)) else {
            return Ok(None);
        };
        let rows = sample(first, state);
        let Some(sheet) = rows.first().and_then(|row| survey.sheets.get(row.sheet)) else {
            return Ok(None);
        };
        let sheet = sheet.name.clone();
        let mut dry = upload.clone();
        dry.settings.request.dry_run = true;
        let tried = Writer::new(&self.uploads, &dry)
            .write(UNSTORED_CHUNK, Parsed::new(rows, &self.uploads.vault))
            .await?;
        let known = match tried {
            Some(tried) => {
                let found = tried.outcomes.iter().map(|outcome| outcome.pen);
                let rows = tried.rows.iter().zip(found);
                let rows: Vec<_> = rows.filter_map(|(row, pen)| Some((row, pen?))).collect();
                self.uploads.misfits(upload.sender.scope, &rows).await.ok()
            }
            None => None,
        };
        let Some(known) = known else {
            // The state's shard is down. The question waits for it, unless other states' rows would too.
            let is_alone = scope.state().is_some()
                || (first.len() < upload.settings.chunk_rows && states.all(|other| other == state));
            return Ok(is_alone.then(|| Ending::Postponed(vec![state])));
        };
        Ok(of_most(&known).map(|misfit| {
            let mut survey = survey.clone();
            survey.questions.push(question(misfit, sheet));
            Ending::NeedsMapping(survey)
        }))
    }
}

impl Uploads {
    async fn misfits(
        &self,
        scope: Scope,
        rows: &[(&Row, Pen)],
    ) -> Result<Vec<Option<Misfit>>, Error> {
        let pens: Vec<Pen> = rows.iter().map(|(_, pen)| *pen).collect();
        let students = self.students_by_pen(scope, &pens).await?;
        let judged = rows.iter().filter_map(|(row, pen)| {
            let student = students.get(pen)?;
            Some(misfit(
                (row.year, fields_of(row)?.current_class?),
                (student.academic_year, student.current_class),
                student.previous.map(|last| (last.year, last.class)),
            ))
        });
        Ok(judged.collect())
    }
}

#[cfg(test)]
mod tests {
    use super::Misfit::{Ahead, Behind, Kept};
    use super::*;

    #[test]
    fn a_class_is_judged_by_the_year_that_is_named() {
        let year = Year::starting;
        let class = |number: i64| Class::try_from(number).unwrap();
        // The child was in class 5 in 2025-26, and is in class 6 in 2026-27.
        for (named, listed, expected) in [
            (None, 6, None),
            (None, 7, Some(Ahead(year(2026)))),
            (None, 5, Some(Behind(year(2025)))),
            (None, 9, None),
            (Some(2025), 5, None),
            (Some(2026), 6, None),
            (Some(2026), 7, None),
            (Some(2026), 5, Some(Kept(year(2025)))),
            (Some(2027), 7, None),
            (Some(2027), 6, Some(Kept(year(2026)))),
        ] {
            let judged = misfit(
                (named.map(year), class(listed)),
                (year(2026), class(6)),
                Some((year(2025), class(5))),
            );
            assert_eq!(judged, expected, "{named:?} {listed}");
        }
    }

    #[test]
    fn only_most_of_several_children_raise_the_question() {
        let ahead = Some(Ahead(Year::starting(2026)));
        let kept = Some(Kept(Year::starting(2026)));
        for (known, expected) in [
            (vec![], None),
            (vec![ahead, ahead], None),
            (vec![ahead, ahead, None], ahead),
            (vec![ahead, ahead, None, None], None),
            (vec![kept], None),
            (vec![kept, kept], kept),
        ] {
            assert_eq!(of_most(&known), expected, "{known:?}");
        }
    }
}
