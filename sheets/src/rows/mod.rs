//! A sheet's plan applied to its rows. Every row is either delivered or recorded as skipped.

mod leaver;
mod merged;
mod non_record;
mod other;
mod reader;
mod register;
mod repeats;
mod student;
mod suspect;
mod tally;
mod year;

use std::collections::BTreeSet;

use foldhash::HashMap;
use panjika_model::{
    District, Field, FieldValue, Invalid, Month, Problem, SchoolCode, SchoolFields, StudentFields,
    Year, message,
};

use crate::field::{FieldId, SECOND_FORMAT};
use crate::map::{Plan, Title};
use crate::read::{Cell, Marks, Outline};
use crate::survey::SKIPPED_DATA;
use crate::value::code::Codes;
use crate::value::{self, shape};
use crate::{Kind, Options, Sheet};

pub use leaver::LEFT_SCHOOL;
pub(crate) use leaver::shows_status;
use merged::Merged;
use non_record::{Classifier, NonRecord};
pub(crate) use non_record::{is_numbering, looks_like_record};
use reader::{RowReader, Step};
use repeats::Repeats;
pub(crate) use tally::Tally;

#[derive(Clone, Debug, PartialEq)]
pub struct Row {
    /// An index into the survey's sheets.
    pub sheet: usize,
    /// The number that a spreadsheet shows.
    pub row: u32,
    /// `None` when the row is refused.
    pub record: Option<Record>,
    pub problems: Vec<Problem>,
    pub sealed_numbers: Option<SealedNumbers>,
    /// The academic year that is named for a student's row, by the upload or in the file.
    pub year: Option<Year>,
    /// The cells of these columns in a result workbook of ours, unless they are blank.
    pub answer: Option<String>,
    pub origin: Option<String>,
    /// The good values of a student's row that is refused.
    pub refused: Option<Box<StudentFields>>,
}

#[derive(Clone, Debug, PartialEq)]
#[allow(
    clippy::large_enum_variant,
    reason = "a box would be allocated for each student"
)]
pub enum Record {
    Student(StudentFields),
    School(SchoolFields),
    District(District),
    /// Of any other kind.
    Other(panjika_model::Values),
}

/// The sealed Aadhaar and mobile numbers that a result workbook carried for a row.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SealedNumbers {
    pub token: String,
    /// Whether the cell is still masked, so that the sealed number applies.
    pub aadhaar: bool,
    pub mobile: bool,
}

/// The good values of a row, whether or not it is refused.
#[derive(Clone)]
#[allow(
    clippy::large_enum_variant,
    reason = "a box would be allocated for each student"
)]
pub(crate) enum Values {
    Student(StudentFields),
    Other(panjika_model::Values),
}

impl Values {
    #[inline]
    fn set(&mut self, field: &Field, value: FieldValue) -> Result<(), Invalid> {
        match self {
            Self::Student(student) => student.set(field, Some(value)),
            Self::Other(values) => {
                values.insert(field.name.into(), shape::to_json(field.shape, value)?);
                Ok(())
            }
        }
    }

    fn is_surely_record(&self) -> bool {
        match self {
            Self::Student(student) => student::is_surely_record(student),
            Self::Other(values) => other::is_surely_record(values),
        }
    }
}

/// A row with everything that the result workbook needs.
#[derive(Clone)]
pub(crate) struct ParsedRow {
    pub(crate) sheet: usize,
    pub(crate) row: u32,
    pub(crate) values: Values,
    /// The cells that gave no value, concealed but otherwise as typed.
    pub(crate) typed: Vec<(FieldId, String)>,
    pub(crate) problems: Vec<Problem>,
    pub(crate) sealed_numbers: Option<SealedNumbers>,
    pub(crate) year: Option<Year>,
    pub(crate) answer: Option<String>,
    pub(crate) origin: Option<String>,
}

impl ParsedRow {
    /// A student's.
    pub(crate) fn school(&self) -> Option<SchoolCode> {
        match &self.values {
            Values::Student(student) => student.school_udise_code,
            Values::Other(_) => None,
        }
    }

    pub(crate) fn into_row(self, kind: Kind) -> Row {
        let is_refused = self.problems.iter().any(Problem::is_error);
        let (record, refused) = match self.values {
            Values::Student(student) if is_refused => (None, Some(Box::new(student))),
            Values::Student(student) => (Some(Record::Student(student)), None),
            Values::Other(_) if is_refused => (None, None),
            Values::Other(values) => (other::into_record(values, kind), None),
        };
        Row {
            sheet: self.sheet,
            row: self.row,
            record,
            problems: self.problems,
            sealed_numbers: self.sealed_numbers,
            year: self.year,
            answer: self.answer,
            origin: self.origin,
            refused,
        }
    }
}

/// What is gathered over all the sheets of a file.
#[derive(Default)]
pub(crate) struct Seen {
    repeats: Repeats,
    pub(crate) tally: Tally,
}

/// Reads one sheet from top to bottom.
pub(crate) struct SheetReader<'r> {
    index: usize,
    plan: &'r Plan,
    options: &'r Options,
    sheet: &'r mut Sheet,
    seen: &'r mut Seen,
    /// The fields whose values are all counted.
    counted: Vec<FieldId>,
    marks: Marks,
    key_column: Option<usize>,
    /// The first row, and the number, of those that look like records outside the mapped columns.
    strays: Option<(u32, u32)>,
    steps: Vec<Step<'r>>,
    merged: Merged,
    erased: BTreeSet<u32>,
    classifier: Classifier<'r>,
    context: Context,
    last_row: u32,
    records: u32,
    /// The row of a header that differs from the first, under which the plan does not hold.
    other_table: Option<u32>,
}

/// What earlier rows have established.
struct Context {
    title: Title,
    /// For a row that names none.
    school: Option<SchoolCode>,
    codes: Codes,
    month: Option<Month>,
    /// By the last heading that named another year than the title.
    year: Option<Year>,
    padded: u32,
    /// The spelling of each section.
    sections: HashMap<String, String>,
}

impl Context {
    /// A heading holds for the rows below it. What it does not state stays as it was.
    fn follow(&mut self, heading: Title, options: &Options) {
        let given = options.school.or(options.scope.default_school());
        self.school = heading.school_over(given).or(self.school);
        self.title.class_section = heading.class_section.or(self.title.class_section.take());
    }
}

impl<'r> SheetReader<'r> {
    pub(crate) fn new(
        index: usize,
        plan: &'r Plan,
        outline: &Outline,
        options: &'r Options,
        sheet: &'r mut Sheet,
        seen: &'r mut Seen,
    ) -> Self {
        Self {
            index,
            plan,
            options,
            sheet,
            seen,
            counted: Tally::counted(plan, options.kind),
            marks: outline.marks.clone(),
            key_column: suspect::key_column(plan, options.kind),
            strays: None,
            steps: Step::all(plan, options.kind),
            merged: Merged::new(plan, options.kind, &outline.merges),
            erased: outline.erased.clone(),
            classifier: Classifier::new(plan, options.kind),
            context: Context {
                title: plan.title.clone(),
                school: plan.title.school_or(options),
                codes: plan.codes.clone(),
                month: plan.month_or(options),
                year: None,
                padded: 0,
                sections: HashMap::default(),
            },
            last_row: plan.header_end,
            records: 0,
            other_table: None,
        }
    }

    /// `None` for a row that is skipped.
    pub(crate) fn read(&mut self, row: u32, raw: &[Cell]) -> Option<ParsedRow> {
        if row <= self.plan.header_end {
            return None;
        }
        if row > self.last_row + 1 {
            self.sheet.skip(self.last_row + 1, row - 1, "blank");
        }
        self.last_row = row;
        let filled = self.merged.fill(row, raw);
        if self.erased.contains(&row) {
            self.records += 1;
            return Some(self.erased_row(row));
        }
        if register::is_second_session(self.plan, raw) {
            self.sheet.skip(row, row, "second mark of the day");
            return None;
        }
        let filled = filled.as_deref().unwrap_or(raw);
        let reshaped = self.plan.reshape.apply(filled, self.plan.calendar);
        let cells = reshaped.as_deref().unwrap_or(filled);
        let mut reader = RowReader {
            plan: self.plan,
            options: self.options,
            context: &mut self.context,
            cells,
            problems: Vec::new(),
            typed: Vec::new(),
        };
        let values = reader.read(&self.steps);
        let sealed_numbers = student::sealed_numbers(&mut reader);
        let year = year::read(&mut reader);
        let mut problems = reader.problems;
        let typed = reader.typed;
        if let (Values::Student(student), Some(year)) = (&values, year)
            && year != Year::of(self.options.today)
        {
            year::excuse_age(student, year, &mut problems);
        }
        let is_record = values.is_surely_record();
        let under_header = self.records == 0;
        if (!is_record || under_header) && self.skips(row, raw, is_record) {
            return None;
        }
        self.records += 1;
        match self.misplaced(raw) {
            Some(problem) => problems.push(problem),
            None => self.count_values(cells, &typed),
        }
        problems.extend(suspect::marked(&self.marks, row, self.key_column));
        if !problems.iter().any(Problem::is_error) {
            problems.extend(self.seen.repeats.check(&values, &self.sheet.name, row));
        }
        let problems = problems
            .into_iter()
            .map(|problem| self.sheet.locate(row, problem))
            .collect();
        let text_of = |column: Option<usize>| {
            let cell = raw.get(column?).filter(|cell| !cell.is_empty())?;
            Some(cell.text().into_owned())
        };
        Some(ParsedRow {
            sheet: self.index,
            row,
            values,
            typed,
            problems,
            sealed_numbers,
            year,
            answer: text_of(self.plan.answer),
            origin: text_of(self.plan.origin),
        })
    }

    fn count_values(&mut self, cells: &[Cell], typed: &[(FieldId, String)]) {
        let bad = typed.iter().map(|(field, _)| field);
        let uncounted = bad.filter(|field| !self.counted.contains(field));
        for &field in self.counted.iter().chain(uncounted) {
            self.seen.tally.add(self.index, self.plan, field, cells);
        }
    }

    fn erased_row(&self, row: u32) -> ParsedRow {
        ParsedRow {
            sheet: self.index,
            row,
            values: match self.options.kind {
                Kind::Students => Values::Student(StudentFields::default()),
                _ => Values::Other(Default::default()),
            },
            typed: Vec::new(),
            problems: vec![self.sheet.locate(row, crate::erased_row())],
            sealed_numbers: None,
            year: None,
            answer: None,
            origin: None,
        }
    }

    fn skips(&mut self, row: u32, raw: &[Cell], is_record: bool) -> bool {
        let found = match is_record {
            true => non_record::example(raw),
            false => self.classifier.recognise(raw, self.records == 0),
        };
        let Some(found) = found else { return false };
        self.sheet.skip(row, row, found.reason());
        match found {
            NonRecord::RepeatedHeader => self.other_table = None,
            NonRecord::OtherHeader => self.other_table = Some(row),
            NonRecord::Month(month) => {
                self.context.month = Some(month);
                self.context.follow(Title::of_row(raw), self.options);
            }
            NonRecord::Heading(title) => {
                self.context.follow(title, self.options);
                if let Some(years) = self.plan.years
                    && let Some(year) = value::year::in_row(raw, Year::of(self.options.today))
                {
                    self.context.year = Some(year).filter(|_| years.titled != Some(year));
                }
            }
            NonRecord::Blank
                if self.plan.format >= SECOND_FORMAT
                    && looks_like_record(raw, self.options.kind, self.plan.calendar) =>
            {
                self.strays.get_or_insert((row, 0)).1 += 1;
            }
            _ => {}
        }
        true
    }

    /// Refuses a row whose cells may not be under the headers that the plan was made for.
    fn misplaced(&self, raw: &[Cell]) -> Option<Problem> {
        if let Some(header) = self.other_table {
            let message = message!(
                row_under_other_header,
                "This row is under the different headers of row {header}. Move that table to a sheet of its own.",
                header
            );
            return Some(Problem::error("second_table", message));
        }
        suspect::slipped(self.plan, self.options.kind, raw)
    }

    /// What there is to say about the sheet as a whole.
    pub(crate) fn finish(self) -> Vec<Problem> {
        let field = if self.options.kind == Kind::Schools {
            FieldId::Code
        } else {
            FieldId::School
        };
        let padded = self.context.padded;
        let padded = (padded > 0).then(|| {
            let message = message!(leading_zero_restored, "The leading zero of the school code was lost, and has been put back in {rows} of the rows. Format the column as Text to keep it.", rows = padded);
            Problem::warning("zero_restored", message).on(field.name())
        });
        let strays = self.strays.map(|(row, rows)| {
            let message = message!(records_outside_columns, "Rows that look like records are empty in the mapped columns, and are not read: {rows} of them, from row {row}. Move their values under the headers.", rows, row);
            Problem::warning(SKIPPED_DATA, message)
        });
        let problems = padded.into_iter().chain(strays);
        problems
            .map(|problem| self.sheet.locate_in_sheet(problem))
            .collect()
    }
}
