//! Whatever a sheet holds that is not read, and that its sender would want to know of.

use panjika_model::{Aadhaar, Message, Pen, Problem, message};

use super::Draft;
use super::assign::Choice;
use super::column::ColumnValues;
use super::headings::Headings;
use super::phrase::Phrase;
use super::reshape::part_of;
use super::sample::Line;
use crate::coded::value_key;
use crate::field::FieldId;
use crate::read::Cell;
use crate::rows::looks_like_record;
use crate::survey::SKIPPED_DATA;
use crate::value::{choice, class, number};
use crate::vocabulary::VOCABULARY;
use crate::words::{key, words};
use crate::{Kind, Options, ValueSource};

/// From this confidence, a column whose values fit is worth a warning.
const NOTABLE_FROM: i32 = 50;

fn marks_endings(phrase: &Phrase, values: &ColumnValues) -> bool {
    let has_ended = |cell: &&Cell| {
        matches!(
            VOCABULARY.row.leading(&words(&cell.text())),
            Some(("ended", _))
        )
    };
    (phrase.has("status") || phrase.has("remarks")) && values.stated.iter().any(has_ended)
}

/// Not I and II, which may be classes or sections.
fn names_sessions(values: &ColumnValues) -> bool {
    let is_session =
        |cell: &Cell| part_of(&cell.text()) == Some("session") && class::parse(cell).is_err();
    values.different() == 2 && values.percent_passing(is_session) == Some(100)
}

impl Draft {
    /// `tables` are the columns at which two tables start, side by side.
    pub(super) fn point_out(
        &mut self,
        headings: &Headings,
        values: &[ColumnValues],
        tables: Option<[usize; 2]>,
        options: &Options,
    ) {
        let mut warnings = Vec::new();
        for (choice, column) in self.choices.iter().zip(&self.sheet.columns) {
            let phrase = &headings.phrases[choice.column];
            let values = &values[choice.column];
            if let Some(field) = choice.field {
                warnings.extend(self.guesses(field, values));
                warnings.extend(self.against_state(field, values, options));
                continue;
            }
            if options.kind == Kind::Students
                && !phrase.has("previous")
                && (phrase.has("remarks") || phrase.has("leaving"))
            {
                self.plan.remarks.push(choice.column);
            }
            let is_elsewhere = headings.joined_to[choice.column].is_some()
                || tables.is_some_and(|[_, second]| choice.column >= second);
            if choice.confirmed || is_elsewhere || values.is_blank() {
                continue;
            }
            let message = if let Some(field) =
                self.likely_field(choice, phrase, values, options.kind)
            {
                message!(
                    column_looks_important,
                    "Column {column}, {header}, is left out, but may hold the {field}. If it does, map it to {name}.",
                    column = column.column,
                    header = column.label(),
                    field = field.words(),
                    name = field.name()
                )
            } else if options.kind == Kind::Students && self.may_mark_leavers(phrase, values) {
                message!(
                    column_may_mark_leavers,
                    "Column {column}, {header}, is left out, but may say who has left, and every child is read as present. If it does, map it to left_on or student_status.",
                    column = column.column,
                    header = column.label()
                )
            } else if matches!(options.kind, Kind::Teachers | Kind::Schools)
                && marks_endings(phrase, values)
            {
                message!(
                    column_marks_endings,
                    "Column {column}, {header}, is left out, but says that some have retired, resigned or closed. They are read as the others are: leave them out, or record it afterwards.",
                    column = column.column,
                    header = column.label()
                )
            } else if options.kind == Kind::Attendance && names_sessions(values) {
                self.plan.session = Some((choice.column, key(&values.stated[0].text())));
                let message = message!(
                    second_row_of_day,
                    "A child has two rows, as for the morning and the afternoon. Only those marked {first} are kept: the afternoon's marks are left out. Give one row for each child if that is wrong.",
                    first = values.stated[0].text()
                );
                warnings.push(Problem::warning("second_session", message));
                continue;
            } else {
                continue;
            };
            warnings.push(Problem::warning("unmapped_column", message));
        }
        let second_table = tables.and_then(|tables| self.second_table(tables, values));
        warnings.extend(second_table.map(|message| Problem::warning(SKIPPED_DATA, message)));
        warnings.extend(
            self.second_marks()
                .map(|message| Problem::warning("second_session", message)),
        );
        self.problems.extend(warnings);
    }

    /// A required field is asked about instead.
    fn likely_field(
        &self,
        choice: &Choice,
        phrase: &Phrase,
        values: &ColumnValues,
        kind: Kind,
    ) -> Option<FieldId> {
        let is_open = |field: &FieldId| {
            FieldId::of(kind).contains(field)
                && !self.plan.has(*field)
                && !FieldId::required(kind).contains(field)
                && *field != FieldId::Year
        };
        let named = choice
            .possible
            .iter()
            .filter(|(field, score)| *score >= NOTABLE_FROM && values.fit(*field) >= Some(80));
        let mostly =
            |test: fn(&Cell) -> bool| phrase.is_vague() && values.percent_passing(test) >= Some(80);
        let by_values = [
            (
                FieldId::Aadhaar,
                mostly(|cell| cell.text().parse::<Aadhaar>().is_ok()),
            ),
            (
                FieldId::Pen,
                mostly(|cell| cell.text().parse::<Pen>().is_ok()),
            ),
            (
                FieldId::Mobile,
                mostly(|cell| matches!(number::mobile(cell), Ok(Some(_))))
                    && phrase.unknown > 0
                    && !phrase.has("id"),
            ),
            (
                FieldId::Category,
                mostly(|cell| {
                    cell.text().contains(char::is_alphabetic) && choice::category(cell).is_ok()
                }),
            ),
        ];
        let by_values = by_values.into_iter().filter(|(_, fits)| *fits);
        named
            .map(|(field, _)| *field)
            .chain(by_values.map(|(field, _)| field))
            .find(is_open)
    }

    /// "TC Date" for a few children, or a "Status" of single letters or digits.
    fn may_mark_leavers(&self, phrase: &Phrase, values: &ColumnValues) -> bool {
        let has_only = |ideas: &[&str]| {
            phrase.unknown == 0 && phrase.ideas.iter().all(|idea| ideas.contains(idea))
        };
        let is_of_leaving = phrase.has("leaving")
            && (phrase.has("date") || phrase.has("number"))
            && has_only(&["leaving", "date", "number", "received"])
            && values.stated.len() < values.rows;
        let is_coded_status = phrase.has("status")
            && has_only(&["status", "student", "current"])
            && values.are_codes(1)
            && values.different() + usize::from(values.zeros > 0) > 1;
        (is_of_leaving || is_coded_status)
            && !self.plan.has(FieldId::LeftOn)
            && !self.plan.has(FieldId::Status)
    }

    fn guesses(&self, field: FieldId, values: &ColumnValues) -> Option<Problem> {
        let legend = &self.plan.column(field)?.legend;
        let guesses = values
            .stated
            .iter()
            .filter_map(|cell| match legend.get(cell)? {
                (meaning, ValueSource::Guess) => Some(format!(
                    "{} = {}",
                    cell.text().to_uppercase(),
                    meaning.text()
                )),
                _ => None,
            });
        let guesses = Vec::from_iter(std::collections::BTreeSet::from_iter(guesses)).join(", ");
        let message = message!(
            values_guessed,
            "These codes are guessed, and unconfirmed: {guesses}. Confirm or correct them in the mapping.",
            guesses
        );
        (!guesses.is_empty()).then(|| Problem::warning("value_guessed", message).on(field.name()))
    }

    /// An answer from an earlier upload may be older than the state's list.
    fn against_state(
        &self,
        field: FieldId,
        values: &ColumnValues,
        options: &Options,
    ) -> Option<Problem> {
        let legend = &self.plan.column(field)?.legend;
        let of_field = options
            .state_values
            .iter()
            .filter(|answer| Some(answer.field.as_str()) == field.coded_name());
        let mut differing = of_field.filter_map(|state| {
            let (earlier, ValueSource::Layout) = legend.get(&Cell::borrowed(&state.value))? else {
                return None;
            };
            let meaning = state
                .meaning
                .as_ref()
                .filter(|meaning| !meaning.eq_ignore_ascii_case(&earlier.text()))?;
            let is_there = |cell: &&Cell| value_key(&cell.text()) == value_key(&state.value);
            values
                .stated
                .iter()
                .any(is_there)
                .then_some((&state.value, meaning))
        });
        let (value, meaning) = differing.next()?;
        let message = message!(
            answer_differs_from_state,
            "The state says that \"{value}\" means {meaning}, but an earlier answer for these headers says otherwise, and is used. Change it in the mapping if the state is right.",
            value,
            meaning
        );
        Some(Problem::warning("value_disputed", message).on(field.name()))
    }

    /// About whichever of the two tables is not mapped.
    fn second_table(
        &self,
        [first, second]: [usize; 2],
        values: &[ColumnValues],
    ) -> Option<Message> {
        let sides = [
            self.choices.get(first..second)?,
            self.choices.get(second..)?,
        ];
        let mapped = |side: &&[Choice]| side.iter().filter(|choice| choice.field.is_some()).count();
        let unread = sides.into_iter().rev().min_by_key(mapped)?;
        let filled = unread
            .iter()
            .filter(|choice| !values[choice.column].is_blank())
            .count();
        let letters = |choice: &Choice| &self.sheet.columns[choice.column].column;
        let message = message!(
            table_beside_another,
            "Columns {from} to {to} hold another table, which is not read. Move its rows under this table's, or to a sheet of their own.",
            from = letters(unread.first()?),
            to = letters(unread.last()?)
        );
        (filled >= 2).then_some(message)
    }

    fn second_marks(&self) -> Option<Message> {
        let first = &self.sheet.columns[*self.second_sessions.first()?];
        Some(message!(
            second_mark_of_day,
            "A day has two marks, as for the morning and the afternoon. Only the first is kept: the afternoon's marks, from column {column} on, are left out. Give one mark for each day if that is wrong.",
            column = first.column
        ))
    }

    /// `titles` are the rows above the header.
    pub(super) fn point_out_records(&mut self, titles: &[Line], kind: Kind) {
        // A title may well have a date and a number.
        let is_record = |(_, cells): &&Line| {
            let filled = cells.iter().filter(|cell| !cell.is_empty()).count();
            filled * 2 > self.sheet.columns.len()
                && kind != Kind::Meals
                && looks_like_record(cells, kind, self.plan.calendar)
        };
        let mut records = titles.iter().filter(is_record);
        if let Some((row, _)) = records.next() {
            let message = message!(
                records_above_header,
                "Rows above the header look like records, and are not read: {rows} of them, from row {row}. Move the header above them.",
                rows = 1 + records.count(),
                row
            );
            self.problems.push(Problem::warning(SKIPPED_DATA, message));
        }
    }
}
