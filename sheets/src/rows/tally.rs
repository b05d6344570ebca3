//! Counts the different words and codes of a file, and asks about those that are not known.

use std::collections::{BTreeMap, BTreeSet};

use panjika_model::{Shape, message, text};

use crate::coded::{MAX_VALUE_CHARS, value_key};
use crate::field::FieldId;
use crate::map::{MappedColumn, Plan};
use crate::read::Cell;
use crate::value::{failure, is_nothing, shape};
use crate::words::is_digits;
use crate::{FoundValue, Kind, Question, Sheet, ValueSource, conceal};

/// A field with more different values than this does not hold a list of codes.
const MAX_LISTED: usize = 40;

#[derive(Default)]
pub(crate) struct Tally(BTreeMap<&'static str, OfField>);

struct OfField {
    field: FieldId,
    /// The first sheet that has an unknown value, by its index in the survey.
    sheet: Option<usize>,
    cells: u32,
    /// By each value's key.
    values: BTreeMap<String, FoundValue>,
}

/// What a cell means and who says so. `None` if it states nothing that a person could explain.
fn explain(
    field: FieldId,
    column: &MappedColumn,
    cell: &Cell,
) -> Option<(Option<String>, ValueSource)> {
    let is_mark = field.shape() == Shape::Presence && !matches!(cell.text().as_ref(), "" | "-");
    match column.legend.get(cell) {
        Some((meaning, source @ ValueSource::Header)) => {
            Some(match field.standard_meaning(meaning) {
                Some(meaning) => (Some(meaning), *source),
                None => (None, ValueSource::Unknown),
            })
        }
        Some((meaning, source)) => Some((
            (!meaning.is_empty()).then(|| meaning.text().into()),
            *source,
        )),
        None if is_nothing(cell) && !is_mark && cell.text() != "0" || failure(cell).is_some() => {
            None
        }
        None if shape::is_valid(field, cell) => {
            Some((field.standard_meaning(cell), ValueSource::Standard))
        }
        // A 0 is a blank, unless it may be one of two genders.
        None if cell.text() == "0" && field != FieldId::Gender => None,
        None => Some((None, ValueSource::Unknown)),
    }
}

/// States number these lists differently, so the standard numbers are shown for checking.
fn is_numbered(field: FieldId, value: &str) -> bool {
    matches!(field, FieldId::Gender | FieldId::Category) && is_digits(value)
}

impl Tally {
    /// Whether some of a column's values are not standard.
    pub(crate) fn is_needed(field: FieldId, column: &MappedColumn, cells: &[&Cell]) -> bool {
        let is_odd = |cell: &&Cell| match column.legend.get(cell) {
            Some((meaning, ValueSource::Header)) => !shape::is_valid(field, meaning),
            Some(_) => true,
            None => !shape::is_valid(field, cell) || is_numbered(field, &cell.text()),
        };
        field.coded_name().is_some() && cells.iter().any(is_odd)
    }

    pub(crate) fn of_sample(plan: &Plan, kind: Kind, rows: &[(u32, Vec<Cell>)]) -> Self {
        let mut tally = Self::default();
        let counted = Self::counted(plan, kind);
        for (_, cells) in rows {
            for &field in &counted {
                tally.add(0, plan, field, cells);
            }
        }
        tally
    }

    /// The fields whose every value is counted. Of the others, only the bad values are.
    pub(super) fn counted(plan: &Plan, kind: Kind) -> Vec<FieldId> {
        let is_counted =
            |field: &FieldId| plan.column(*field).is_some_and(|column| column.is_counted);
        FieldId::of(kind)
            .iter()
            .copied()
            .filter(is_counted)
            .collect()
    }

    pub(super) fn add(&mut self, sheet: usize, plan: &Plan, field: FieldId, cells: &[Cell]) {
        let cell = plan.cell(field, cells);
        let Some((name, column)) = field
            .coded_name()
            .zip(plan.column(field))
            .filter(|_| !cell.is_empty())
        else {
            return;
        };
        let of_field = self.0.entry(name).or_insert_with(|| OfField {
            field,
            sheet: None,
            cells: 0,
            values: BTreeMap::new(),
        });
        let text = cell.text();
        let key = value_key(&text);
        if let Some(found) = of_field.values.get_mut(&key) {
            found.count += 1;
            of_field.cells += 1;
            return;
        }
        if of_field.values.len() >= 4 * MAX_LISTED {
            of_field.cells += 1;
            return;
        }
        let Some((meaning, source)) = explain(field, column, cell) else {
            return;
        };
        of_field.cells += 1;
        let value = text::tidy(&text);
        if conceal::excerpt(&value, MAX_VALUE_CHARS) == value && !matches!(cell, Cell::Date(_)) {
            of_field.sheet = of_field
                .sheet
                .or((source == ValueSource::Unknown).then_some(sheet));
            of_field.values.insert(
                key,
                FoundValue {
                    field: name.into(),
                    value,
                    count: 1,
                    meaning,
                    source,
                },
            );
        }
    }

    pub(crate) fn values(&self) -> Vec<FoundValue> {
        self.0.values().flat_map(OfField::listed).collect()
    }

    pub(crate) fn has_question(&self) -> bool {
        self.0.values().any(OfField::is_another_list)
    }

    pub(crate) fn questions(&self, sheets: &[Sheet]) -> Vec<Question> {
        let asked = self.0.values().filter(|field| field.is_another_list());
        asked
            .filter_map(|field| Some(field.question(sheets.get(field.sheet?)?)))
            .collect()
    }
}

impl OfField {
    /// The unknown ones first, then the commonest.
    fn listed(&self) -> Vec<FoundValue> {
        let is_class = self.field.shape() == Shape::Class;
        let is_plain = |found: &FoundValue| {
            matches!(found.source, ValueSource::Standard | ValueSource::Header)
        };
        let mut values = Vec::from_iter(self.values.values().cloned());
        if is_class
            || values
                .iter()
                .all(|found| is_plain(found) && !is_numbered(self.field, &found.value))
        {
            values.retain(|found| !is_plain(found));
        }
        values.sort_by_key(|found| {
            (
                found.source != ValueSource::Unknown,
                std::cmp::Reverse(found.count),
            )
        });
        values.truncate(MAX_LISTED);
        values
    }

    /// Whether the unknown values are a list of the sender's own, rather than a few slips.
    fn is_another_list(&self) -> bool {
        let (mut unknown, known): (Vec<_>, Vec<_>) = self
            .values
            .values()
            .partition(|found| found.source == ValueSource::Unknown);
        let meanings = BTreeSet::from_iter(known.iter().map(|found| &found.meaning));
        let is_either_or = matches!(self.field, FieldId::Gender | FieldId::Status)
            || self.field.shape() == Shape::Flag;
        if !self.field.is_asked_about()
            || is_either_or && meanings.len() >= 2
            || unknown.len() > MAX_LISTED
        {
            return false;
        }
        // Class 13 among other classes is a mistake, and not a code.
        if self.field.shape() == Shape::Class && !known.is_empty() {
            unknown.retain(|found| !is_digits(&found.value));
        }
        let repeated: u32 = unknown
            .iter()
            .map(|found| found.count)
            .filter(|count| *count >= 3)
            .sum();
        repeated > 0 && repeated * 5 >= self.cells || known.is_empty() && unknown.len() >= 2
    }

    fn question(&self, sheet: &Sheet) -> Question {
        let mut values = self.listed();
        values.retain(|found| found.source == ValueSource::Unknown);
        let name = self.field.coded_name().unwrap_or_default();
        let words = if self.field.day().is_some() {
            "mark"
        } else {
            self.field.words()
        };
        let meanings = self.field.meanings();
        // The values stay out of the sentence, so that an erasure can take them out of the question.
        let message = message!(
            what_values_mean,
            "{sheet}: Some values for the {field} are not known: {count} different ones. Say which of {meanings} each means, or leave the column unmapped if it holds something else.",
            sheet = sheet.name,
            field = words,
            count = values.len(),
            meanings = meanings.join(", ")
        );
        let columns = sheet
            .columns
            .iter()
            .filter(|column| column.field.as_deref() == Some(self.field.name()));
        Question {
            code: "unknown_values".into(),
            sheet: sheet.name.clone(),
            field: name.into(),
            message: message.text,
            wording: message.wording,
            candidates: columns.map(|column| column.candidate()).collect(),
            values,
            meanings,
            ..Question::default()
        }
    }
}
