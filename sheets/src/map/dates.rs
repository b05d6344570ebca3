//! Decides for each date column whether the day or the month comes first.

use panjika_model::Problem;

use super::Draft;
use super::column::Values;
use crate::field::Field;
use crate::value::date::{Evidence, Habit, Style};
use crate::words::key;
use crate::{Kind, Options, Question};

pub(super) fn fields(kind: Kind) -> [Field; 2] {
    [Field::Born, Field::other_date(kind)]
}

const MONTH_FIRST: &str = "Some dates fit only month/day/year, so all are read that way.";
const NO_EVIDENCE: &str = "Nothing shows whether the day or the month comes first, so dates are read as \
     day/month/year.";

#[derive(Clone, Copy, Default)]
pub(super) struct Seen {
    evidence: Evidence,
    /// From a header such as "DOB (MM/DD/YYYY)".
    announced: Option<Habit>,
}

impl Seen {
    pub(super) fn new(header: &str, values: &Values) -> Self {
        let mut evidence = Evidence::default();
        for written in values
            .stated
            .iter()
            .filter_map(|cell| values.calendar.written(cell))
        {
            evidence.add(written);
        }
        let header = key(header);
        let announced = [("ddmmyy", Habit::DayFirst), ("mmddyy", Habit::MonthFirst)];
        let announced = announced
            .into_iter()
            .find(|(pattern, _)| header.contains(pattern));
        Self {
            evidence,
            announced: announced.map(|(_, habit)| habit),
        }
    }
}

/// A column with no evidence of its own follows the rest of the file, and failing that is day first.
pub(super) fn decide(drafts: &mut [Draft], options: &Options) -> Vec<Question> {
    let mut pooled = Evidence::default();
    for seen in drafts.iter().flat_map(|draft| &draft.dates) {
        pooled.day_first += seen.evidence.day_first;
        pooled.month_first += seen.evidence.month_first;
    }
    let elsewhere = pooled.habit().filter(|habit| *habit != Habit::Mixed);
    let answered = options.answers.date_order.map(Habit::from);
    let mut questions = Vec::new();
    for draft in drafts {
        let [born, enrolled] = [0, 1].map(|place| {
            let (
                field,
                Seen {
                    evidence,
                    announced,
                },
            ) = (fields(options.kind)[place], draft.dates[place]);
            let own = evidence.habit();
            let habit = answered
                .or(own)
                .or(announced)
                .or(elsewhere)
                .unwrap_or_default();
            if evidence.either > 0 && answered.is_none() {
                let guessed = own.or(announced).or(elsewhere).is_none();
                match habit {
                    Habit::Mixed if field == Field::Born => questions.push(question(draft, field)),
                    Habit::MonthFirst if announced != Some(habit) => {
                        draft.problems.push(remark(field, MONTH_FIRST))
                    }
                    Habit::DayFirst if guessed => draft.problems.push(remark(field, NO_EVIDENCE)),
                    _ => {}
                }
            }
            Style {
                habit,
                exchange: evidence.exchange(),
            }
        });
        (draft.plan.born, draft.plan.other_date) = (born, enrolled);
    }
    questions
}

fn remark(field: Field, finding: &str) -> Problem {
    Problem::warning(
        "date_order",
        format!("{finding} If that is wrong, give date_order."),
    )
    .on(field.name())
}

fn question(draft: &Draft, field: Field) -> Question {
    let message = "Some dates have the day first and some the month, so a date such as 03/04/2015 \
                   could be either. Answer date_order with day_first or month_first.";
    let column = draft
        .sheet
        .columns
        .iter()
        .filter(|column| column.field.as_deref() == Some(field.name()));
    Question {
        code: "date_order".into(),
        sheet: draft.sheet.name.clone(),
        field: field.name().into(),
        message: draft
            .sheet
            .remark(Problem::error("date_order", message).on(field.name()))
            .message,
        candidates: column.map(|column| column.candidate()).collect(),
    }
}
