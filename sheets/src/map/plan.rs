//! Makes a sheet's plan from its header and the choices for its columns.

use std::collections::BTreeMap;

use panjika_model::SchoolCode;

use super::assign::Choice;
use super::column::ColumnValues;
use super::draft::Input;
use super::header::Header;
use super::legend::Meanings;
use super::reshape::Reshape;
use super::sample::Line;
use super::{MappedColumn, Plan, Title, register, row_key, year};
use crate::field::{FieldId, SECOND_FORMAT};
use crate::rows::Tally;
use crate::value::code::Codes;
use crate::value::date::DateStyle;
use crate::{Kind, Options};

/// Any of these shows that a sheet is a result workbook of ours.
const RESULT_HEADERS: [&str; 3] = ["outcome", "source_row", "sealed_numbers"];

impl Plan {
    /// With no column mapped yet.
    pub(super) fn new(input: Input, header: &Header, headers: &[String], reshape: Reshape) -> Self {
        let Input {
            source,
            outline,
            sample,
            options,
            format,
        } = input;
        let (heading, body) = sample.rows.split_at(header.end);
        let titles = &heading[..header.start];
        let header_width = heading[header.start..].last().map(|(_, cells)| cells.len());
        let is_usual = |width: &usize| body.iter().any(|(_, cells)| cells.len() == *width);
        let state = options
            .scope
            .state()
            .or(options.school.map(SchoolCode::state));
        Self {
            source,
            header_end: heading.last().map_or(0, |(row, _)| *row),
            heading_keys: heading.iter().map(|(_, cells)| row_key(cells)).collect(),
            width: outline.delimited.then(|| usual_width(heading, body)),
            header_width: header_width
                .filter(|width| outline.delimited && format >= SECOND_FORMAT && is_usual(width)),
            reshape,
            columns: Vec::from_iter((0..FieldId::count()).map(|_| None)),
            of_state: Vec::new(),
            calendar: input.calendar(),
            month: (options.kind == Kind::Attendance)
                .then(|| register::month_of(headers, titles, &outline.name))
                .flatten(),
            title: Title::of_sheet(
                &outline.name,
                titles.iter().map(|(_, cells)| cells.as_slice()),
            ),
            codes: Codes::new(state),
            format,
            years: (options.kind == Kind::Students && format >= SECOND_FORMAT)
                .then(|| year::Years::of_sheet(&outline.name, titles, options)),
            answer: None,
            origin: None,
            remarks: Vec::new(),
            session: None,
            of_leavers: None,
            date_evidence: BTreeMap::new(),
            has_unknown_values: false,
        }
    }

    pub(super) fn map_columns(
        &mut self,
        choices: &[Choice],
        headers: &[String],
        values: &[ColumnValues],
        meanings: &Meanings,
        options: &Options,
    ) {
        for choice in choices {
            let Some(field) = choice.field else { continue };
            let index = choice.column;
            self.reshape.keep_apart(index);
            let mut column = MappedColumn {
                index,
                legacy_font: values[index].in_legacy_font(),
                legend: meanings.legend(field, &headers[index], &values[index]),
                date_style: DateStyle::default(),
                is_counted: false,
                finer: crate::rows::finer::in_column(field, &headers[index], options.kind),
            };
            column.is_counted = Tally::is_needed(field, &column, &values[index].stated);
            match self.columns.get_mut(field.index()) {
                Some(slot) => *slot = Some(column),
                None => self.of_state.push((field, column)),
            }
            if matches!(field, FieldId::School | FieldId::Code) {
                values[index]
                    .stated
                    .iter()
                    .for_each(|cell| self.codes.observe(cell));
            }
        }
        // A register's days share their marks.
        let mut days = FieldId::of(options.kind)
            .iter()
            .filter(|field| field.day().is_some());
        if days
            .clone()
            .any(|day| self.column(*day).is_some_and(|column| column.is_counted))
        {
            for day in &mut days {
                self.columns[day.index()]
                    .iter_mut()
                    .for_each(|column| column.is_counted = true);
            }
        }
    }

    /// Finds the columns that a result workbook of ours added.
    pub(super) fn take_report(&mut self, choices: &mut [Choice], headers: &[String]) {
        let position = |name: &str| headers.iter().position(|header| header == name);
        if self.format < SECOND_FORMAT
            || RESULT_HEADERS
                .into_iter()
                .all(|name| position(name).is_none())
        {
            return;
        }
        self.answer = position("answer");
        self.origin = position("origin");
        let reported = [self.answer, self.origin, position("candidates")];
        for choice in choices {
            if reported.contains(&Some(choice.column)) && choice.field.is_none() {
                choice.of_report = true;
                choice.confirm(None, "It is part of a result workbook's report.");
            }
        }
    }
}

/// The header's width, or the median row's where the last columns have no header.
fn usual_width(heading: &[Line], body: &[Line]) -> usize {
    let mut widths: Vec<usize> = body.iter().map(|(_, cells)| cells.len()).collect();
    widths.sort_unstable();
    let median = widths
        .get(widths.len() / 2)
        .filter(|_| widths.len() >= 3 || heading.is_empty());
    heading
        .last()
        .map_or(0, |(_, cells)| cells.len())
        .max(median.copied().unwrap_or(0))
}
