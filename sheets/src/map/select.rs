//! Chooses the sheets to read, and puts the survey together.

use std::ops::ControlFlow;

use panjika_model::{Problem, catalogue, message};

use super::draft::Input;
use super::sample::Sample;
use super::{Draft, Plan, continuation, dates, header, year};
use crate::field::{FIRST_FORMAT, FieldId, SECOND_FORMAT};
use crate::limits::MAX_ROWS;
use crate::read::{Outline, Source};
use crate::survey::SKIPPED_DATA;
use crate::vocabulary::VOCABULARY;
use crate::words::words;
use crate::{Kind, Options, SkippedSheet, Survey, Unreadable, conceal};

/// How well a sheet qualifies. Only the sheets that suit best in a file are read.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Suitability {
    Empty,
    Unrecognised,
    HeaderOnly,
    OtherPeople,
    Leavers,
    Hidden,
    List,
}

pub(crate) fn survey(
    source: &mut Source,
    options: &Options,
    format: u8,
) -> Result<(Survey, Vec<Plan>), Unreadable> {
    let mut all: Vec<(Suitability, Draft)> = Vec::new();
    for index in 0..source.sheets.len() {
        let sample = Sample::take(source, index)?;
        let outline = &source.sheets[index];
        let input = Input {
            source: index,
            outline,
            sample: &sample,
            options,
            format,
        };
        let header = header::find(
            &sample,
            &outline.merges,
            options.kind,
            input.calendar(),
            format,
        );
        let mut draft = Draft::new(input, header, &[]);
        if format >= SECOND_FORMAT
            && suitability(&draft, outline, options) <= Suitability::HeaderOnly
            && let Some((Suitability::List, before)) = all
                .iter()
                .rfind(|(other, _)| *other > Suitability::Unrecognised)
            && let Some(continued) = continuation::draft(before, input)
        {
            draft = continued;
        }
        all.push((suitability(&draft, outline, options), draft));
    }
    let mut survey = Survey {
        format: format.min(catalogue::latest_format()),
        ..Survey::default()
    };
    let mut drafts = choose(all, options.kind, &mut survey)?;
    survey.estimated_rows = Some(count_rows(source, &drafts)?);
    survey.problems.extend(
        source
            .guess
            .iter()
            .map(|guess| Problem::warning("encoding_guessed", guess.clone())),
    );
    survey.problems.extend(unused_answers(&drafts, options));
    if let [only] = drafts.as_mut_slice() {
        only.plan.title.give_way(options);
    }
    survey.questions.extend(year::decide(&mut drafts, options));
    for draft in &mut drafts {
        let name = &draft.sheet.name;
        draft.plan.of_leavers =
            (format >= SECOND_FORMAT && names(name, "leavers")).then(|| name.clone());
        draft.note_in_use(options);
        survey.questions.extend(draft.questions(options));
        draft.add_warnings(options);
    }
    survey.questions.extend(dates::decide(&mut drafts, options));
    let mut plans = Vec::new();
    for Draft {
        plan,
        sheet,
        problems,
        ..
    } in drafts
    {
        survey.problems.extend(
            problems
                .into_iter()
                .map(|problem| sheet.locate_in_sheet(problem)),
        );
        survey.sheets.push(sheet);
        plans.push(plan);
    }
    Ok((survey, plans))
}

impl Draft {
    fn mapped(&self) -> usize {
        let fields = self.choices.iter().filter_map(|choice| choice.field);
        fields
            .filter(|field| field.is_in_format(FIRST_FORMAT))
            .count()
    }

    fn note_in_use(&mut self, options: &Options) {
        let Self { plan, sheet, .. } = self;
        let is_shared = |field| FieldId::of(options.kind).contains(&field) && !plan.has(field);
        let school = plan.title.school_or(options);
        let class = plan.title.class_or(options);
        let year = plan.years.and_then(year::Years::in_use);
        sheet.in_use.school = school.filter(|_| is_shared(FieldId::School));
        sheet.in_use.class = class.filter(|_| is_shared(FieldId::Class));
        sheet.in_use.year = year.filter(|_| is_shared(FieldId::Year));
    }

    fn could_hold(&self, field: FieldId) -> bool {
        self.plan.has(field) || !self.candidates(field).is_empty()
    }
}

fn names(sheet: &str, meaning: &str) -> bool {
    VOCABULARY.row.among(&words(sheet)).contains(&meaning)
}

fn suitability(draft: &Draft, outline: &Outline, options: &Options) -> Suitability {
    let has = |field| draft.plan.has(field);
    let is_list = match options.kind {
        Kind::Students => {
            let named = has(FieldId::FullName)
                || has(FieldId::FirstName)
                || has(FieldId::StateId)
                || FieldId::IDS.into_iter().any(has);
            named && draft.mapped() >= 2
                || has(FieldId::Born) && draft.could_hold(FieldId::FullName)
        }
        Kind::Schools => has(FieldId::Code),
        Kind::Districts => has(FieldId::DistrictCode),
        _ => draft.mapped() >= 2,
    };
    let asked_for = options.answers.columns.iter().any(|answer| {
        answer.sheet.is_some() && answer.field.is_some() && answer.is_for(&outline.name)
    });
    if draft.sheet.columns.is_empty() {
        Suitability::Empty
    } else if asked_for {
        Suitability::List
    } else if !is_list {
        Suitability::Unrecognised
    } else if draft.sampled_rows == 0 {
        Suitability::HeaderOnly
    } else if options.kind != Kind::Teachers && names(&outline.name, "others") {
        Suitability::OtherPeople
    } else if options.kind != Kind::Teachers && names(&outline.name, "leavers") {
        // Format 1 did not tell the two apart.
        if draft.plan.format >= SECOND_FORMAT {
            Suitability::Leavers
        } else {
            Suitability::OtherPeople
        }
    } else if outline.hidden {
        Suitability::Hidden
    } else {
        Suitability::List
    }
}

fn choose(
    all: Vec<(Suitability, Draft)>,
    kind: Kind,
    survey: &mut Survey,
) -> Result<Vec<Draft>, Unreadable> {
    let best = all
        .iter()
        .map(|(suitability, _)| *suitability)
        .max()
        .unwrap_or(Suitability::Empty);
    let unrecognised = all
        .iter()
        .filter(|(suitability, _)| *suitability == Suitability::Unrecognised)
        .map(|(_, draft)| draft);
    let likeliest = unrecognised
        .rev()
        .max_by_key(|draft| (draft.mapped(), draft.sampled_rows));
    // With no sheet recognised, the likeliest and those like it are asked about.
    let layout = match (best, likeliest) {
        (Suitability::Empty, _) => {
            return Err(Unreadable::new(
                "empty_file",
                message!(
                    file_has_no_rows,
                    "The file has no rows. Send the file that holds the list."
                ),
            ));
        }
        (Suitability::Unrecognised, Some(draft)) => {
            check_answerable(draft, kind)?;
            Some(draft.sheet.fingerprint.clone())
        }
        _ => None,
    };
    let mut chosen = Vec::new();
    for (suitability, draft) in all {
        if suitability == best
            && layout
                .as_ref()
                .is_none_or(|layout| *layout == draft.sheet.fingerprint)
        {
            chosen.push(draft);
            continue;
        }
        let reason = match suitability {
            Suitability::Empty => "It is empty.".into(),
            Suitability::HeaderOnly => "It has a header and no rows.".into(),
            Suitability::Hidden => "It is hidden. Unhide it to have it read.".into(),
            Suitability::Leavers => "Its name says that it lists those who have left.".into(),
            Suitability::OtherPeople => format!(
                "Its name says that it lists no current {}. Rename it to have it read.",
                kind.as_str()
            ),
            Suitability::Unrecognised | Suitability::List => {
                format!("Its headers are not those of a list of {}.", kind.as_str())
            }
        };
        survey.problems.extend(skipped_records(suitability, &draft));
        survey.skipped_sheets.push(SkippedSheet {
            name: draft.sheet.name,
            reason,
        });
    }
    Ok(chosen)
}

/// The warning for a sheet that is left out although it holds records of the file's kind.
fn skipped_records(suitability: Suitability, draft: &Draft) -> Option<Problem> {
    let message = match suitability {
        _ if draft.plan.format < SECOND_FORMAT => return None,
        Suitability::Hidden => message!(
            hidden_sheet_skipped,
            "The sheet is hidden, so its rows are not read. Unhide it to have them read, or delete it."
        ),
        Suitability::Leavers => message!(
            leavers_sheet_skipped,
            "The sheet's name says that it lists those who have left, so its rows are not read. To record their leaving, send it as a file of its own with a column \"Date of leaving\"."
        ),
        Suitability::Unrecognised if draft.has_records && !names(&draft.sheet.name, "others") => {
            message!(
                unrecognised_sheet_skipped,
                "The sheet seems to hold records, but its headers are missing or not known, so its rows are not read. Give it the headers of the other sheets, or send it as a file of its own."
            )
        }
        _ => return None,
    };
    Some(
        draft
            .sheet
            .locate_in_sheet(Problem::warning(SKIPPED_DATA, message)),
    )
}

/// Refuses a file that no answer could make readable.
fn check_answerable(draft: &Draft, kind: Kind) -> Result<(), Unreadable> {
    let key = FieldId::required(kind)[0];
    let has_codes = draft.sampled_rows == 0
        || draft.choices.iter().any(|choice| {
            choice.suggested.contains(&key)
                || choice.field == Some(key)
                || choice.possible.iter().any(|(field, _)| *field == key)
                    && choice.contradicted.is_none()
        });
    if matches!(kind, Kind::Schools | Kind::Districts) && !has_codes {
        let message = message!(
            no_column_of_codes,
            "{sheet}: No column holds a {field} on its own. If the table was taken from a PDF, its columns have run together. Put the codes in one column and the names in another.",
            sheet = draft.sheet.name,
            field = key.words()
        );
        return Err(Unreadable::new("no_code_column", message));
    }
    if draft.sheet.columns.len() < 2 && draft.mapped() == 0 {
        let message = message!(
            file_has_no_table,
            "The file holds no table. Put a row of headers above the records, with one column for each field. If each row is in one cell, split it with Text to Columns."
        );
        return Err(Unreadable::new("no_table", message));
    }
    Ok(())
}

/// An estimate from the file's outline. Near the limit that is not enough, and rows are counted.
fn count_rows(source: &mut Source, drafts: &[Draft]) -> Result<u32, Unreadable> {
    let estimate = |draft: &Draft| match draft.complete {
        true => draft.sampled_rows,
        false => source.sheets[draft.plan.source]
            .rows
            .saturating_sub(draft.plan.heading_keys.len() as u32),
    };
    let estimate = drafts.iter().map(estimate).fold(0, u32::saturating_add);
    if estimate <= MAX_ROWS {
        return Ok(estimate);
    }
    let mut rows = 0;
    for Draft { plan, .. } in drafts {
        source.scan(plan.source, &mut |row, _| {
            rows += u32::from(row > plan.header_end);
            if rows > MAX_ROWS {
                ControlFlow::Break(())
            } else {
                ControlFlow::Continue(())
            }
        })?;
    }
    if rows > MAX_ROWS {
        Err(Unreadable::too_many_rows())
    } else {
        Ok(rows)
    }
}

fn unused_answers(drafts: &[Draft], options: &Options) -> Vec<Problem> {
    let unused = options.answers.columns.iter().filter(|answer| {
        !drafts.iter().any(|Draft { sheet, .. }| {
            let columns: Vec<_> = sheet
                .columns
                .iter()
                .map(|column| (column.column.clone(), column.header.clone()))
                .collect();
            answer.is_for(&sheet.name) && answer.find(&columns).is_some()
        })
    });
    let warn = |answer: &crate::ColumnAnswer| {
        let column = conceal::excerpt(&answer.column, 60);
        let message = message!(
            answer_fits_no_sheet,
            "The answer for column \"{column}\" fits no sheet that is read. Check the sheet's name and the column.",
            column
        );
        Problem::warning("unused_answer", message)
    };
    unused.map(warn).collect()
}
