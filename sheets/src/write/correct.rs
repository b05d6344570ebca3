//! Correcting a row of a file without changing the file.
//!
//! A row is shown as cells in our own form. Edits replace some of them, and the cells are then read
//! by the rules of any row.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::ControlFlow;

use panjika_model::{Problem, StudentFields, Year, message};

use super::{ExportFormat, normal, table};
use crate::field::FieldId;
use crate::map::{self, Plan};
use crate::read::{Cell, Outline, Source};
use crate::rows::{ParsedRow, Seen, SheetReader, shows_status};
use crate::value::number::is_masked;
use crate::{Answers, Book, ColumnAnswer, Kind, Options, Row, Sheet, Survey, Unreadable};

/// What was typed over a row's cells, by field. It may hold whole secrets.
pub type Edits = BTreeMap<String, String>;

/// A sheet's index in the survey, and a row's number.
pub type RowAddress = (usize, u32);

/// The fields that an edit can name.
fn editable(book: &Book) -> Vec<FieldId> {
    let options = book.options();
    let helpers = [FieldId::Year, FieldId::Status].into_iter();
    let helpers = helpers.filter(|_| options.kind == Kind::Students);
    let shown = normal::columns(book);
    let stored = options
        .stored()
        .filter(|id| !matches!(id, FieldId::OfState(_)) || shown.contains(id));
    stored.chain(helpers).collect()
}

/// The edits that make any row into this student's.
pub fn edits_for(student: &StudentFields, year: Option<Year>) -> Edits {
    let values = student.values().map(|(field, value)| {
        let text = value.map(normal::unmasked).unwrap_or_default();
        (field.name.to_owned(), text)
    });
    let year = year.map(|year| year.to_string()).unwrap_or_default();
    values
        .chain([
            (FieldId::Year.name().into(), year),
            (FieldId::Status.name().into(), String::new()),
        ])
        .collect()
}

/// Reads rows of one book again, with edits.
pub(super) struct Corrector {
    /// For a table that has a column for each of `fields`.
    plan: Plan,
    fields: Vec<FieldId>,
    options: Options,
    sheets: Vec<Sheet>,
}

impl Corrector {
    pub(super) fn new(book: &Book) -> Result<Self, Unreadable> {
        let original = book.options();
        let fields = editable(book);
        let names = Vec::from_iter(fields.iter().map(|field| field.name()));
        let columns = names.iter().map(|&name| ColumnAnswer {
            sheet: None,
            column: name.into(),
            field: Some(name.into()),
        });
        let sheets = book.survey().sheets.clone();
        let options = Options {
            answers: Answers {
                columns: columns.collect(),
                date_order: sheets.iter().find_map(|sheet| sheet.in_use.date_order),
                values: Vec::new(),
            },
            remembered: Vec::new(),
            state_values: Vec::new(),
            isolate: None,
            ..original.clone()
        };
        let mut header = Source::open(table(ExportFormat::Csv, "", &names, &[])?, None)?;
        let (_, mut plans) = map::survey(&mut header, &options, u8::MAX)?;
        let mut plan = plans.remove(0);
        plan.header_end = 0;
        Ok(Self {
            plan,
            fields,
            options,
            sheets,
        })
    }

    pub(super) fn apply(&self, original: &ParsedRow, edits: &Edits) -> ParsedRow {
        if original
            .problems
            .iter()
            .any(|problem| problem.code == "erased")
        {
            return original.clone();
        }
        let is_edited = |field: FieldId| edits.contains_key(field.name());
        // A bad cell is kept concealed, and may have been judged by its whole column, so it would
        // not read the same again. Until it is edited, it keeps the problems that it had.
        let untouched: Vec<(FieldId, String)> = (original.typed.iter())
            .filter(|(field, _)| !is_edited(column_of(*field)))
            .cloned()
            .collect();
        let is_about_untouched = |problem: &Problem| {
            let named = |(field, _): &(FieldId, _)| problem.field.as_deref() == Some(field.name());
            untouched.iter().any(named)
        };
        let good = normal::of_row(original, &self.fields, normal::unmasked);
        let cells = self.fields.iter().zip(good).map(|(field, good)| {
            let text = edits.get(field.name()).cloned().or(good);
            Cell::owned(text.unwrap_or_default())
        });
        let mut row = self.read(original, &Vec::from_iter(cells));

        row.problems.retain(|problem| !is_about_untouched(problem));
        let kept = original
            .problems
            .iter()
            .filter(|problem| is_about_untouched(problem));
        row.problems.extend(kept.cloned());
        row.typed.extend(untouched);
        row.year = row.year.or(original.year);
        row.origin.clone_from(&original.origin);
        row.sealed_numbers.clone_from(&original.sealed_numbers);
        if let Some(sealed) = &mut row.sealed_numbers {
            sealed.masked.retain(|name| !edits.contains_key(*name));
        }
        row
    }

    fn read(&self, original: &ParsedRow, cells: &[Cell]) -> ParsedRow {
        let source = &self.sheets[original.sheet];
        let mut sheet = source.clone();
        let mut seen = Seen::default();
        let mut reader = SheetReader::new(
            original.sheet,
            &self.plan,
            &Outline::default(),
            &self.options,
            &mut sheet,
            &mut seen,
        );
        reader.read(original.row, cells).unwrap_or_else(|| {
            let message = message!(
                corrected_row_is_no_record,
                "With these cells the row is not a record. Fill it in, or set it aside."
            );
            let problem = source.locate(original.row, Problem::error("required", message));
            ParsedRow {
                problems: vec![problem],
                ..original.clone()
            }
        })
    }
}

impl Book {
    /// As [`Book::rows`], with the edits that some rows have.
    pub fn edited_rows(
        self,
        edits: &BTreeMap<RowAddress, Edits>,
        mut sink: impl FnMut(Row) -> ControlFlow<()>,
    ) -> Result<Survey, Unreadable> {
        if edits.is_empty() {
            return self.rows(sink);
        }
        let corrector = Corrector::new(&self)?;
        self.parsed_rows(|mut row| {
            if let Some(edits) = edits.get(&(row.sheet, row.row)) {
                row = corrector.apply(&row, edits);
            }
            sink(row.into_row(corrector.options.kind))
        })
    }
}

/// The parts of a name are shown as one cell.
fn column_of(field: FieldId) -> FieldId {
    match field {
        FieldId::FirstName | FieldId::MiddleName | FieldId::LastName | FieldId::Initial => {
            FieldId::FullName
        }
        other => other,
    }
}

/// Some rows of a book, as its file has them.
pub struct EditableRows {
    corrector: Corrector,
    columns: Vec<FieldId>,
    rows: BTreeMap<RowAddress, ParsedRow>,
}

impl EditableRows {
    /// Reads the file no further than the last of the rows.
    pub fn read(book: Book, wanted: &BTreeSet<RowAddress>) -> Result<Self, Unreadable> {
        let corrector = Corrector::new(&book)?;
        let columns = normal::columns(&book);
        let mut rows = BTreeMap::new();
        book.parsed_rows(|row| {
            let address = (row.sheet, row.row);
            if wanted.contains(&address) {
                rows.insert(address, row);
            }
            if wanted.last() > Some(&address) {
                ControlFlow::Continue(())
            } else {
                ControlFlow::Break(())
            }
        })?;
        Ok(Self {
            corrector,
            columns,
            rows,
        })
    }

    pub fn get(&self, address: RowAddress) -> Option<EditableRow<'_>> {
        Some(EditableRow {
            book: self,
            original: self.rows.get(&address)?,
        })
    }
}

#[derive(Clone, Copy)]
pub struct EditableRow<'r> {
    book: &'r EditableRows,
    original: &'r ParsedRow,
}

impl EditableRow<'_> {
    fn parsed(self, edits: &Edits) -> ParsedRow {
        if edits.is_empty() {
            self.original.clone()
        } else {
            self.book.corrector.apply(self.original, edits)
        }
    }

    /// The fields that an edit can name.
    pub fn fields(self) -> Vec<&'static str> {
        let fields = self.book.corrector.fields.iter();
        fields.map(|field| field.name()).collect()
    }

    /// Each field with its text, as the result workbook shows it. Secret numbers are masked.
    pub fn cells(self, edits: &Edits) -> Vec<(&'static str, String)> {
        let fields = &self.book.corrector.fields;
        let texts = normal::cells(&self.parsed(edits), fields);
        let cells = fields.iter().zip(texts);
        let has_status = shows_status(&self.original.problems);
        let is_shown = |field: &FieldId| {
            self.book.columns.contains(field)
                || has_status && (normal::OF_LEAVING.contains(field) || *field == FieldId::Status)
        };
        cells
            .filter(|(field, text)| !text.is_empty() || is_shown(field))
            .map(|(field, text)| (field.name(), text))
            .collect()
    }

    /// `earlier` with the cells that were `sent`. A cell that is sent as it was shown is no edit.
    pub fn edited(self, earlier: &Edits, sent: &Edits) -> Edits {
        let fields = &self.book.corrector.fields;
        let in_file = normal::cells(self.original, fields);
        let shown = normal::cells(&self.parsed(earlier), fields);
        let mut edits = earlier.clone();
        for ((field, in_file), shown) in fields.iter().zip(in_file).zip(shown) {
            let Some(text) = sent.get(field.name()).map(|text| text.trim()) else {
                continue;
            };
            if text == shown.trim() {
                continue;
            } else if text == in_file.trim() {
                edits.remove(field.name());
            } else if !(field.is_secret() && is_masked(&Cell::borrowed(text))) {
                edits.insert(field.name().into(), text.into());
            }
        }
        edits
    }

    /// The row to load. A fault of the row as a whole, such as cells that may have slipped sideways,
    /// is taken to have been checked by the person who saw its cells.
    pub fn corrected(self, edits: &Edits) -> Row {
        let corrector = &self.book.corrector;
        corrector
            .apply(self.original, edits)
            .into_row(corrector.options.kind)
    }
}
