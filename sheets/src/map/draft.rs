//! One sheet as it is understood, before it is known whether it is read.

use panjika_model::{Problem, Shape, message};

use super::assign::{self, Choice, Known};
use super::column::ColumnValues;
use super::dates::{self, DateEvidence};
use super::header::Header;
use super::headings::Headings;
use super::label::Label;
use super::legend::Meanings;
use super::reshape::Reshape;
use super::sample::Sample;
use super::{Plan, register, second_table, state_fields};
use crate::field::{FieldId, SECOND_FORMAT};
use crate::read::Outline;
use crate::rows::{Tally, looks_like_record};
use crate::value::date::Calendar;
use crate::value::legacy_font;
use crate::words::key;
use crate::{Column, InUse, Kind, Options, Sheet, conceal};

pub(super) struct Draft {
    pub(super) plan: Plan,
    pub(super) sheet: Sheet,
    /// Those of the header itself, which a sheet that continues this one borrows.
    pub(super) labels: Vec<Label>,
    /// One for each of `sheet.columns`.
    pub(super) choices: Vec<Choice>,
    /// One for each mapped column of dates.
    pub(super) dates: Vec<(FieldId, DateEvidence)>,
    pub(super) problems: Vec<Problem>,
    pub(super) sampled_rows: u32,
    /// Whether most of the sampled rows look like records, whatever the header says.
    pub(super) has_records: bool,
    /// Whether the sample held the whole sheet.
    pub(super) complete: bool,
    pub(super) legacy_headers: bool,
    /// The columns of a register that hold a second mark for a day.
    pub(super) second_sessions: Vec<usize>,
}

/// A sheet, and how its file is to be read.
#[derive(Clone, Copy)]
pub(super) struct Input<'i> {
    /// The sheet's index in the file.
    pub(super) source: usize,
    pub(super) outline: &'i Outline,
    pub(super) sample: &'i Sample,
    pub(super) options: &'i Options,
    pub(super) format: u8,
}

impl Input<'_> {
    pub(super) fn calendar(self) -> Calendar {
        Calendar {
            today: self.options.today,
            epoch_1904: self.outline.epoch_1904,
        }
    }
}

fn shown(labels: &[Label]) -> Vec<String> {
    let shown = |label: &Label| conceal::excerpt(&label.text(), 200);
    labels.iter().map(shown).collect()
}

impl Draft {
    /// `inherited` are the choices for the sheet that this one continues.
    pub(super) fn new(input: Input, mut header: Header, inherited: &[Choice]) -> Self {
        let Input {
            outline,
            sample,
            options,
            format,
            ..
        } = input;
        let kind = options.kind;
        let calendar = input.calendar();
        let is_new = format >= SECOND_FORMAT;
        let mut problems = Vec::new();
        if is_new
            && kind == Kind::Attendance
            && register::read_month_first(&mut header.labels, calendar, options)
            && options.answers.date_order.is_none()
        {
            let message = message!(
                days_read_month_first,
                "The days' headings are read as month/day/year. If that is wrong, give date_order."
            );
            problems.push(Problem::warning("date_order", message));
        }
        let fingerprint = fingerprint(&shown(&header.labels), options);
        let mut layouts = options.remembered.iter();
        let layout = layouts.find(|layout| Some(&layout.fingerprint) == fingerprint.as_ref());
        let meanings = Meanings::new(options, layout);

        let body = &sample.rows[header.end..];
        let mut headings = Headings::new(&header.labels, kind, format);
        state_fields::find(&mut headings, options, format);
        let (reshape, reshaped) = match is_new {
            true => Reshape::find(&mut headings, body, kind, calendar),
            false => (Reshape::default(), body.to_vec()),
        };
        let headers = shown(&headings.labels);
        let values = (0..headers.len())
            .map(|column| ColumnValues::new(&reshaped, column, calendar, &meanings));
        let values = Vec::from_iter(values);
        let tables = second_table::find(&headings, &values).filter(|_| is_new);
        let known = Known {
            outline,
            layout,
            inherited,
            second_table: tables.map(|[_, start]| start),
        };
        let mut choices = assign::assign(&headings, &values, &known, options, format);
        let used = |column: &usize| !headers[*column].is_empty() || !values[*column].is_blank();
        choices.truncate((0..headers.len()).rfind(used).map_or(0, |last| last + 1));

        let mut plan = Plan::new(input, &header, &headers, reshape);
        plan.take_report(&mut choices, &headers);
        plan.map_columns(&choices, &headers, &values, &meanings, options);
        let columns = choices
            .iter()
            .map(|choice| describe(choice, &choices, &headings, &headers, &values));
        let is_mapped = |name: &str| {
            choices
                .iter()
                .any(|choice| choice.field.and_then(FieldId::coded_name) == Some(name))
        };
        let mut sheet = Sheet {
            name: conceal::excerpt(&outline.name, 100),
            header_row: (header.start < header.end).then_some(plan.header_end),
            fingerprint,
            columns: columns.collect(),
            skipped_rows: Vec::new(),
            skipped_row_count: 0,
            in_use: InUse::default(),
            value_answers: meanings
                .answers
                .iter()
                .filter(|answer| is_mapped(&answer.field))
                .cloned()
                .collect(),
        };
        account_for_heading(&mut sheet, sample, &header);
        let records = body
            .iter()
            .filter(|(_, cells)| looks_like_record(cells, kind, calendar));
        let mut draft = Self {
            plan,
            sheet,
            second_sessions: register::second_sessions(&choices, &headings.labels, &values),
            choices,
            dates: Vec::new(),
            problems,
            sampled_rows: (body.len() + sample.erased) as u32,
            has_records: records.count() * 2 > body.len(),
            complete: sample.complete,
            legacy_headers: headers
                .iter()
                .filter(|header| legacy_font::is_likely_header(header))
                .count()
                >= 2,
            labels: header.labels,
        };
        draft.weigh_dates(input, &values);
        if is_new {
            draft.plan.has_unknown_values =
                Tally::of_sample(&draft.plan, kind, &reshaped).has_question();
            draft.point_out(&headings, &values, tables, options);
            draft.point_out_records(&sample.rows[..header.start], kind);
        }
        draft
    }

    fn weigh_dates(&mut self, input: Input, values: &[ColumnValues]) {
        for (choice, column) in self.choices.iter().zip(&self.sheet.columns) {
            let index = choice.column;
            let pinned = input
                .outline
                .pinned
                .iter()
                .find(|pinned| pinned.index == index);
            let pinned = pinned.and_then(|pinned| pinned.dates);
            let evidence = match choice.field {
                Some(field) if field.shape() == Shape::Date => {
                    let mut seen = DateEvidence::new(&column.header, &values[index], input.options);
                    seen.evidence = pinned.unwrap_or(seen.evidence);
                    self.dates.push((field, seen));
                    seen.evidence
                }
                None if input.format >= SECOND_FORMAT => {
                    pinned.unwrap_or_else(|| dates::of_unmapped(&values[index]))
                }
                _ => continue,
            };
            self.plan.date_evidence.insert(index, evidence);
        }
        let order = FieldId::of(input.options.kind);
        self.dates
            .sort_by_key(|(field, _)| order.iter().position(|known| known == field));
    }
}

fn describe(
    choice: &Choice,
    all: &[Choice],
    headings: &Headings,
    headers: &[String],
    values: &[ColumnValues],
) -> Column {
    let index = choice.column;
    let is_read = |first: &usize| {
        choice.field.is_none() && all.get(*first).is_some_and(|first| first.field.is_some())
    };
    Column {
        column: headings.letters[index].clone(),
        header: headers[index].clone(),
        field: choice.field.map(|field| field.name().to_owned()),
        confidence: f64::from(choice.confidence.clamp(0, 100)) / 100.0,
        reason: choice.reason.clone(),
        samples: match choice.of_report {
            true => Vec::new(),
            false => {
                if choice.holds_contacts(&headings.phrases[index]) {
                    values[index].samples_masked()
                } else {
                    values[index].samples(choice.secret)
                }
            }
        },
        joined_to: headings.joined_to[index]
            .filter(is_read)
            .map(|first| headings.letters[first].clone()),
    }
}

fn account_for_heading(sheet: &mut Sheet, sample: &Sample, header: &Header) {
    let mut next = 1;
    for (index, &(row, _)) in sample.rows[..header.end].iter().enumerate() {
        if row > next {
            sheet.skip(next, row - 1, "blank");
        }
        sheet.skip(
            row,
            row,
            if index < header.start {
                "title"
            } else {
                "header"
            },
        );
        next = row + 1;
    }
}

/// FNV-1a, because fingerprints are stored and the standard hashers may change between releases.
fn fingerprint(headers: &[String], options: &Options) -> Option<String> {
    let keys: Vec<String> = headers
        .iter()
        .filter(|header| !header.is_empty())
        .map(|header| key(header))
        .collect();
    let text = format!("{}|{}", options.kind.as_str(), keys.join("|"));
    let hash = text
        .bytes()
        .fold(0x6c62272e07bb014262b821756295c58d_u128, |hash, byte| {
            (hash ^ u128::from(byte)).wrapping_mul((1 << 88) + 0x13b)
        });
    (!keys.is_empty()).then(|| format!("{hash:032x}"))
}
