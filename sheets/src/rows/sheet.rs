//! One sheet read from top to bottom.

use std::collections::BTreeSet;

use foldhash::HashMap;
use panjika_model::{Month, Problem, SchoolCode, StudentFields, Year, message};

use super::merged::Merged;
use super::non_record::{self, Classifier, NonRecord, looks_like_record};
use super::reader::{RowReader, Step};
use super::repeats::Repeats;
use super::{ParsedRow, Tally, Values, register, student, suspect, year};
use crate::field::{FieldId, SECOND_FORMAT};
use crate::map::{Plan, Title};
use crate::read::{Cell, Marks, Outline};
use crate::survey::SKIPPED_DATA;
use crate::value;
use crate::value::code::Codes;
use crate::{Kind, Options, Sheet};

/// What is gathered over all the sheets of a file.
#[derive(Default)]
pub(crate) struct Seen {
    repeats: Repeats,
    pub(crate) tally: Tally,
}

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
pub(super) struct Context {
    pub(super) title: Title,
    /// For a row that names none.
    pub(super) school: Option<SchoolCode>,
    pub(super) codes: Codes,
    pub(super) month: Option<Month>,
    /// By the last heading that named another year than the title.
    pub(super) year: Option<Year>,
    pub(super) padded: u32,
    /// The spelling of each section.
    pub(super) sections: HashMap<String, String>,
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
            steps: Step::all(plan, options),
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
