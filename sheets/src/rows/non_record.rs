//! The rows of a table that are not records: numbering, hints, headings, totals and signatures.
//!
//! A row that might be a record is never skipped. It is refused instead, so that someone sees it.

use panjika_model::{Month, Pen, Shape, Year};

use crate::Kind;
use crate::field::{FIRST_FORMAT, FieldId};
use crate::map::{Plan, Title, bare_class, fields_named, row_key};
use crate::read::Cell;
use crate::value::date::{Calendar, Written};
use crate::value::register::mark;
use crate::value::{choice, code, is_nothing, shape, year};
use crate::vocabulary::VOCABULARY;
use crate::words::{plain, words};

/// Splitting cells into words is slow. Rows of a few short cells, such as totals and notes, are
/// always analysed. A sheet's larger rows are analysed up to this much text.
const MAX_ANALYSED_BYTES: usize = 256 << 10;
const FEW_CELLS: usize = 4;
const SHORT_ROW_BYTES: usize = 200;

pub(super) enum NonRecord {
    Blank,
    Numbering,
    Hint,
    RepeatedHeader,
    OtherHeader,
    /// It names the class, the school or the year of the rows below.
    Heading(Title),
    /// It names the month of the rows below.
    Month(Month),
    Total,
    Note,
}

impl NonRecord {
    pub(super) fn reason(&self) -> &'static str {
        match self {
            Self::Blank => "nothing in the mapped columns",
            Self::Numbering => "column numbers",
            Self::Hint => "hints",
            Self::RepeatedHeader => "repeated header",
            Self::OtherHeader => "header of another table",
            Self::Heading(_) | Self::Month(_) => "heading",
            Self::Total => "total",
            Self::Note => "note or signature",
        }
    }
}

/// `(1) (2) (3)`, which Excel may have turned into -1, -2, -3.
pub(crate) fn is_numbering(cells: &[Cell]) -> bool {
    let number = |cell: &Cell| {
        plain(&cell.text())
            .trim_matches(['(', ')', '[', ']', '-', '.'])
            .parse::<u16>()
            .ok()
    };
    let numbers: Option<Vec<u16>> = cells
        .iter()
        .filter(|cell| !cell.is_empty())
        .map(number)
        .collect();
    numbers.is_some_and(|numbers| {
        numbers.len() >= 3 && numbers[0] <= 2 && numbers.is_sorted_by(|a, b| a < b && b - a <= 3)
    })
}

/// Whether a row has the values of a record, in whatever columns.
pub(crate) fn looks_like_record(cells: &[Cell], kind: Kind, calendar: Calendar) -> bool {
    let count = |test: &dyn Fn(&Cell) -> bool| {
        cells
            .iter()
            .filter(|cell| !cell.is_empty() && test(cell))
            .count()
    };
    let is_date = |cell: &Cell| match calendar.written(cell) {
        Some(Written::Stored(_)) => matches!(cell, Cell::Date(_)),
        written => written.is_some(),
    };
    let is_name = |cell: &Cell| {
        matches!(cell, Cell::Text(text) if text.len() > 2 && text.len() < 120 && !text.contains(|c: char| c.is_numeric() || c == ':'))
            && VOCABULARY.header.of_text(&cell.text()).is_none()
            && !starts_with(cell, "note")
    };
    let is_gender =
        |cell: &Cell| !cell.text().contains(char::is_numeric) && choice::gender(cell).is_ok();
    match kind {
        Kind::Students | Kind::Teachers => {
            count(&|cell| cell.text().parse::<Pen>().is_ok()) > 0
                || count(&is_date) > 0
                    && (count(&is_name) > 1 || count(&is_name) > 0 && count(&is_gender) > 0)
        }
        Kind::Schools => count(&code::is_school_code) > 0 && count(&is_name) > 0,
        Kind::Districts => {
            count(&|cell| cell.text().len() == 4 && code::district(cell).is_ok()) > 0
                && count(&is_name) > 0
        }
        Kind::Attendance => {
            count(&|cell| matches!(cell, Cell::Text(text) if text.len() < 4 && mark(text).is_ok()))
                > 2
                && count(&is_name) > 0
        }
        Kind::Meals => {
            count(&is_date) == 1 && count(&|cell| cell.text().parse::<u16>().is_ok()) > 0
        }
        Kind::Payments => {
            let mut references = FieldId::of(kind)
                .iter()
                .filter(|field| field.shape() == Shape::Payment);
            references.any(|&field| count(&|cell| shape::is_valid(field, cell)) > 0)
        }
    }
}

/// The words of a text cell. Numbers and dates have none.
fn words_of(cell: &Cell) -> Vec<String> {
    match cell {
        Cell::Text(text) => words(text),
        _ => Vec::new(),
    }
}

pub(super) fn starts_with(cell: &Cell, meaning: &str) -> bool {
    VOCABULARY
        .row
        .leading(&words_of(cell))
        .is_some_and(|(found, _)| found == meaning)
}

/// A template's sample record, marked as one: "e.g. Asha Rao".
pub(super) fn example(cells: &[Cell]) -> Option<NonRecord> {
    let first = cells.iter().find(|cell| matches!(cell, Cell::Text(_)))?;
    // "E. G. Suresh" is a child.
    let initials = first
        .text()
        .chars()
        .filter(|c| c.is_alphabetic())
        .take(2)
        .eq(['E', 'G']);
    (starts_with(first, "example") && !initials).then_some(NonRecord::Hint)
}

/// Classifies the rows whose values do not prove them to be records.
pub(super) struct Classifier<'p> {
    plan: &'p Plan,
    kind: Kind,
    analysed_bytes: usize,
}

impl<'p> Classifier<'p> {
    pub(super) fn new(plan: &'p Plan, kind: Kind) -> Self {
        Self {
            plan,
            kind,
            analysed_bytes: 0,
        }
    }

    pub(super) fn recognise(&mut self, cells: &[Cell], under_header: bool) -> Option<NonRecord> {
        let plan = self.plan;
        let stated: Vec<&Cell> = cells.iter().filter(|cell| !is_nothing(cell)).collect();
        if self.kind == Kind::Attendance
            && let Some(verdict) = super::register::recognise(plan, cells, &stated, under_header)
        {
            return verdict;
        }
        let bytes: usize = stated.iter().map(|cell| cell.text_bytes()).sum();
        if stated.len() > FEW_CELLS || bytes > SHORT_ROW_BYTES {
            self.analysed_bytes += bytes;
            if self.analysed_bytes > MAX_ANALYSED_BYTES {
                return self.blank(cells);
            }
        }
        let name = [FieldId::FullName, FieldId::FirstName, FieldId::Name]
            .map(|field| plan.cell(field, cells))
            .into_iter()
            .find(|cell| matches!(cell, Cell::Text(_)) && !is_nothing(cell));
        if under_header && (is_mostly("hint", 3, &stated) || example(cells).is_some()) {
            return Some(NonRecord::Hint);
        }
        let gender = plan.cell(FieldId::Gender, cells);
        if name.is_some()
            && choice::gender(gender).is_ok()
            && !gender.text().contains(char::is_numeric)
        {
            return None;
        }
        if is_numbering(cells) {
            return Some(NonRecord::Numbering);
        }
        let key = row_key(cells);
        if plan.heading_keys.last() == Some(&key) {
            return Some(NonRecord::RepeatedHeader);
        }
        let own_name = name.is_some_and(|name| {
            !starts_with(name, "total") && name.text().contains(char::is_alphabetic)
        });
        if stated.iter().any(|cell| starts_with(cell, "total")) && (!own_name || stated.len() <= 3)
        {
            return Some(NonRecord::Total);
        }
        if let Some(title) = heading(cells, &stated)
            .filter(|_| matches!(self.kind, Kind::Students | Kind::Attendance))
        {
            return Some(NonRecord::Heading(title));
        }
        if plan.years.is_some() && names_year(cells, &stated, Year::of(plan.calendar.today)) {
            return Some(NonRecord::Heading(Title::default()));
        }
        if plan.heading_keys.contains(&key) {
            return Some(NonRecord::RepeatedHeader);
        }
        if self.is_header(cells, &stated) {
            // Right under the header it is a translation, or the fields' names for a program.
            return Some(if under_header {
                NonRecord::Hint
            } else {
                NonRecord::OtherHeader
            });
        }
        if stated.len() <= FEW_CELLS && is_mostly("note", 2, &stated) {
            return Some(NonRecord::Note);
        }
        self.blank(cells)
    }

    fn blank(&self, cells: &[Cell]) -> Option<NonRecord> {
        // Templates come with the serial number, the school and the class filled in.
        let prefilled = [FieldId::School, FieldId::Class, FieldId::Section];
        let mut own = FieldId::of(self.kind)
            .iter()
            .filter(|field| !prefilled.contains(field) && field.is_in_format(FIRST_FORMAT));
        own.all(|&field| is_nothing(self.plan.cell(field, cells)))
            .then_some(NonRecord::Blank)
    }

    fn is_header(&mut self, cells: &[Cell], stated: &[&Cell]) -> bool {
        let least = FieldId::of(self.kind).len().min(3);
        let known = |cell: &&&Cell| !VOCABULARY.header.among(&words_of(cell)).is_empty();
        if self.analysed_bytes > MAX_ANALYSED_BYTES || stated.iter().filter(known).count() < least {
            return false;
        }
        // Matching headers costs about ten times as much as reading words.
        self.analysed_bytes += 10 * stated.iter().map(|cell| cell.text_bytes()).sum::<usize>();
        self.analysed_bytes <= MAX_ANALYSED_BYTES && fields_named(cells, self.kind) >= least
    }
}

/// Whether at least one cell in `every` has a word of this meaning.
fn is_mostly(meaning: &str, every: usize, stated: &[&Cell]) -> bool {
    let mentions = |cell: &&&Cell| VOCABULARY.row.among(&words_of(cell)).contains(&meaning);
    stated.iter().filter(mentions).count() * every >= stated.len().max(1)
}

/// "Class VII", alone on its row, between the pupils of two classes.
fn heading(cells: &[Cell], stated: &[&Cell]) -> Option<Title> {
    let labelled = |cell: &Cell| VOCABULARY.header.leading(&words_of(cell)).is_some();
    let title = match stated {
        [Cell::Text(text)] => {
            // A lone number is a serial number, and a lone "Pratham" may be a child.
            let terse = text.len() <= 8 && text.contains(|c: char| c.is_ascii_alphabetic());
            let mut title = Title::of_row(cells);
            title.class_section = title
                .class_section
                .or_else(|| bare_class(text).filter(|_| terse));
            title
        }
        // With several cells it must start with a label, or it could be a child with few values.
        [first, _, ..] if stated.len() <= FEW_CELLS && labelled(first) => Title::of_row(cells),
        _ => return None,
    };
    (title.school.is_some() || title.class_section.is_some()).then_some(title)
}

/// "Session 2026-27", alone on its row, between the pupils of two years.
fn names_year(cells: &[Cell], stated: &[&Cell], present: Year) -> bool {
    let is_labelled = |cell: &Cell| !VOCABULARY.year.among(&words_of(cell)).is_empty();
    let is_heading = match stated {
        [only] => is_labelled(only) || year::spanned(only).is_some(),
        [first, _] => is_labelled(first),
        _ => false,
    };
    is_heading && year::in_row(cells, present).is_some()
}
