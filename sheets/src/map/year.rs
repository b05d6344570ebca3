//! The academic year of a sheet's rows, from the upload, the title and the sheet's name.

use panjika_model::{Problem, Year, message};

use super::Draft;
use super::sample::Line;
use crate::field::FieldId;
use crate::value::year;
use crate::{Options, Question};

/// The years that are named for a sheet of students.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Years {
    /// The upload's parameter.
    pub(crate) given: Option<Year>,
    pub(crate) titled: Option<Year>,
    /// By the sheet's name.
    pub(crate) named: Option<Year>,
}

impl Years {
    pub(super) fn of_sheet(name: &str, title: &[Line], options: &Options) -> Self {
        let present = Year::of(options.today);
        // The line nearest the table wins.
        let mut lines = title.iter().rev();
        Self {
            given: options.year,
            titled: lines.find_map(|(_, cells)| year::in_row(cells, present)),
            named: year::in_text(name, present),
        }
    }

    /// For a row that names none. Titles are copied from year to year, so a title comes last.
    pub(crate) fn in_use(self) -> Option<Year> {
        self.named.or(self.given).or(self.titled)
    }
}

/// Puts earlier years' sheets first, and reports the sheets for which two years are named.
pub(super) fn decide(drafts: &mut [Draft], options: &Options) -> Vec<Question> {
    let year_of = |draft: &Draft| draft.plan.years?.in_use();
    if drafts.iter().all(|draft| year_of(draft).is_some()) {
        drafts.sort_by_key(year_of);
    }
    let only_sheet = drafts.len() == 1;
    let mut questions = Vec::new();
    for draft in drafts {
        let has_column = draft.plan.has(FieldId::Year);
        let Some(years) = draft.plan.years.as_mut().filter(|_| !has_column) else {
            continue;
        };
        if only_sheet && options.overrules.year && years.given.is_some() {
            years.named = None;
        }
        let Some(stated) = years.titled else { continue };
        let message = match (years.named.filter(|named| *named != stated), years.given) {
            (Some(named), None) if only_sheet => {
                questions.push(question(&draft.sheet.name, stated, named));
                continue;
            }
            // That question has been answered in favour of the title.
            (Some(_), Some(given)) if only_sheet && given == stated => {
                years.named = None;
                continue;
            }
            (Some(named), _) => message!(
                sheet_name_year_overrules_title,
                "The title says {stated}, but the sheet's name says {named}. Its rows are for {named}; rename the sheet if that is wrong.",
                stated,
                named
            ),
            (None, Some(given)) if given != stated && years.named.is_none() => message!(
                upload_year_overrules_title,
                "The title says {stated}, but the upload says {given}. Its rows are for {given}; change the upload's year if that is wrong.",
                stated,
                given
            ),
            _ => continue,
        };
        draft
            .problems
            .push(Problem::warning("title_disagrees", message));
    }
    questions
}

fn question(sheet: &str, stated: Year, named: Year) -> Question {
    let message = message!(
        title_and_sheet_name_years_differ,
        "{sheet}: The title says {stated}, but the sheet's name says {named}. Choose the year that the list is for.",
        sheet,
        stated,
        named
    );
    Question {
        code: "year".into(),
        sheet: sheet.into(),
        field: FieldId::Year.name().into(),
        message: message.text,
        wording: message.wording,
        candidates: Vec::new(),
        years: vec![stated.min(named), stated.max(named)],
        ..Question::default()
    }
}
