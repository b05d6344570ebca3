//! Asks which year a roster is for, when its classes do not fit the year that would be taken.

use std::collections::BTreeMap;

use panjika_model::{Class, Pen, State, Year, message};
use panjika_sheets::{Kind, Question, Row, Survey};

use super::FileRows;
use super::roll::fields_of;
use crate::Error;
use crate::queue::{Claim, Ending};
use crate::writer::{Parsed, UNSTORED_CHUNK, Writer, as_fault, state_of};

/// A sample is this many runs of rows, evenly spread, since files are sorted by class.
const RUNS: usize = 10;
const RUN_ROWS: usize = 20;
/// Fewer known children than this may all be corrections.
const FEWEST_KNOWN: usize = 3;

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
        FEWEST_KNOWN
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
        ..Question::default()
    }
}

fn state_of_row(row: &Row) -> Option<State> {
    row.record.as_ref().and_then(state_of)
}

/// Whether the row at `index` of about `rows` belongs in a sample of one state's rows.
fn is_sampled(row: &Row, index: usize, rows: usize, state: State) -> bool {
    index % rows.div_ceil(RUNS).max(1) < RUN_ROWS
        && state_of_row(row) == Some(state)
        && fields_of(row).is_some_and(|fields| fields.current_class.is_some())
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
        let is_whole = first.len() < upload.settings.chunk_rows;
        let judged = async {
            let sample = first.iter().enumerate();
            let sample = sample.filter(|(index, row)| is_sampled(row, *index, first.len(), state));
            let known = (self.misfits(sample.map(|(_, row)| row.clone()).collect(), state)).await?;
            if known.len() >= FEWEST_KNOWN || is_whole || !self.has_children(first, state).await? {
                return Ok(known);
            }
            self.misfits(self.sample_of_file(survey, state).await?, state)
                .await
        };
        let known = match judged.await {
            Ok(known) => known,
            // The question waits for the state's shard, unless other states' rows would wait too.
            Err(Error::Store(error)) if error.is_outage() => {
                let is_alone =
                    scope.state().is_some() || (is_whole && states.all(|other| other == state));
                return Ok(is_alone.then(|| Ending::Postponed(vec![state])));
            }
            // The job's own reader meets the same fault in the file, and reports it.
            Err(Error::Conflict(_)) => return Ok(None),
            Err(error) => return Err(as_fault(error)),
        };
        Ok(of_most(&known).map(|misfit| {
            let mut survey = survey.clone();
            let sheet = survey.sheets.first().map(|sheet| sheet.name.clone());
            (survey.questions).push(question(misfit, sheet.unwrap_or_default()));
            Ending::NeedsMapping(survey)
        }))
    }

    /// Whether the first schools of these rows have anybody enrolled.
    async fn has_children(&self, rows: &[Row], state: State) -> Result<bool, Error> {
        let codes = rows
            .iter()
            .filter_map(|row| fields_of(row)?.school_udise_code);
        let mut codes: Vec<_> = codes.filter(|code| code.state() == state).collect();
        codes.dedup();
        codes.truncate(RUNS);
        Ok(!self
            .uploads
            .enrolled_at(&self.upload, &codes)
            .await?
            .is_empty())
    }

    /// For a long file that starts with its new children.
    async fn sample_of_file(&self, survey: &Survey, state: State) -> Result<Vec<Row>, Error> {
        let rows = survey.estimated_rows.unwrap_or(0) as usize;
        let rows = rows.max(self.upload.settings.chunk_rows);
        let mut file = FileRows::open(&self.uploads, &self.upload).await?;
        let mut sample = Vec::new();
        let mut index = 0;
        while sample.len() < self.upload.settings.chunk_rows
            && let Some(row) = file.next().await?
        {
            if is_sampled(&row, index, rows, state) {
                sample.push(row);
            }
            index += 1;
        }
        Ok(sample)
    }

    /// Judges each row that a dry run takes for a known child.
    async fn misfits(&self, rows: Vec<Row>, state: State) -> Result<Vec<Option<Misfit>>, Error> {
        let mut dry = self.upload.clone();
        dry.settings.request.dry_run = true;
        let tried = Writer::new(&self.uploads, &dry)
            .write(UNSTORED_CHUNK, Parsed::new(rows, &self.uploads.vault))
            .await?
            .ok_or_else(|| panjika_router::Error::Unavailable {
                database: state.into(),
                reason: "its rows must wait".into(),
            })?;
        let pens: Vec<Pen> = tried.outcomes.iter().filter_map(|row| row.pen).collect();
        let students = self
            .uploads
            .students_by_pen(dry.sender.scope, &pens)
            .await?;
        let judged = tried.rows.iter().zip(&tried.outcomes);
        let judged = judged.filter_map(|(row, outcome)| {
            let student = students.get(&outcome.pen?)?;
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
