//! One cell, whatever the format, and the gathering of cells into rows.

use std::borrow::Cow;
use std::ops::ControlFlow;

use calamine::{DataRef, Dimensions, ExcelDateTime};
use chrono::{Days, NaiveDate};
use panjika_model::message;
use serde::{Deserialize, Serialize};

use super::{Merge, Visit};
use crate::Unreadable;
use crate::limits::{MAX_CELL_CHARS, MAX_COLUMNS};

/// This many cells of a row may lie past the last column and be ignored as stray keystrokes.
const STRAY_CELLS: usize = 3;
/// The last row of any spreadsheet program, with room to spare.
pub(super) const LAST_ROW: u32 = 1 << 24;
/// The text of a formula whose result was not saved.
pub(crate) const UNCALCULATED: &str = "=…";

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) enum Cell<'a> {
    #[default]
    Empty,
    /// Trimmed, and never empty.
    Text(#[serde(borrow)] Cow<'a, str>),
    Number(f64),
    Date(NaiveDate),
}

fn trimmed(text: &str) -> &str {
    if let [b'!'..=b'~', .., b'!'..=b'~'] | [b'!'..=b'~'] = text.as_bytes() {
        return text;
    }
    text.trim_matches(|c: char| {
        c.is_whitespace() || matches!(c, '\0' | '\u{200B}' | '\u{FEFF}' | '\u{1A}')
    })
}

impl<'a> Cell<'a> {
    pub(crate) fn borrowed(text: &'a str) -> Self {
        match trimmed(text) {
            "" => Self::Empty,
            text => Self::Text(Cow::Borrowed(text)),
        }
    }

    pub(crate) fn owned(text: String) -> Self {
        match trimmed(&text) {
            "" => Self::Empty,
            same if same.len() == text.len() => Self::Text(Cow::Owned(text)),
            shorter => Self::Text(Cow::Owned(shorter.to_owned())),
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        matches!(self, Self::Empty)
    }

    pub(crate) fn text(&self) -> Cow<'_, str> {
        match self {
            Self::Empty => Cow::Borrowed(""),
            Self::Text(text) => Cow::Borrowed(text),
            Self::Number(whole) if *whole == (*whole as i64) as f64 => {
                (*whole as i64).to_string().into()
            }
            // A spreadsheet shows fifteen digits, which hides the error of binary fractions.
            Self::Number(number) => {
                let rounded = format!("{number:.14e}").parse().unwrap_or(*number);
                rounded.to_string().into()
            }
            Self::Date(date) => date.to_string().into(),
        }
    }

    pub(crate) fn text_bytes(&self) -> usize {
        if let Self::Text(text) = self {
            text.len()
        } else {
            0
        }
    }

    /// A copy that outlives its row.
    pub(crate) fn to_static(&self) -> Cell<'static> {
        match self {
            Self::Empty => Cell::Empty,
            Self::Text(text) => Cell::Text(Cow::Owned(text.to_string())),
            Self::Number(number) => Cell::Number(*number),
            Self::Date(date) => Cell::Date(*date),
        }
    }
}

impl<'a> From<DataRef<'a>> for Cell<'a> {
    fn from(data: DataRef<'a>) -> Self {
        match data {
            DataRef::Empty => Self::Empty,
            DataRef::SharedString(text) => Self::borrowed(text),
            DataRef::String(text) | DataRef::DurationIso(text) => Self::owned(text),
            DataRef::Int(number) => Self::Number(number as f64),
            DataRef::Float(number) => Self::Number(number),
            DataRef::Bool(yes) => Self::borrowed(if yes { "TRUE" } else { "FALSE" }),
            DataRef::DateTime(moment) => date_cell(moment),
            DataRef::DateTimeIso(text) => match text.get(..10).map(str::parse) {
                Some(Ok(date)) if !may_change_day(&text[10..]) => Self::Date(date),
                _ => Self::owned(text),
            },
            DataRef::Error(error) => Self::owned(error.to_string()),
        }
    }
}

/// A class or an id that was given a date format by mistake stays the number that was typed.
fn date_cell(moment: ExcelDateTime) -> Cell<'static> {
    let serial = moment.as_f64();
    if !moment.is_datetime() || !(367.0..110_000.0).contains(&serial) {
        return Cell::Number(serial);
    }
    let (year, month, day, hour, minute, second, _) = moment.to_ymd_hms_milli();
    match NaiveDate::from_ymd_opt(year.into(), month.into(), day.into()) {
        Some(date) if matches!((hour, minute), (18, 29 | 30) | (23, 58..)) => {
            Cell::owned(format!("{date} {hour}:{minute}:{second:02}"))
        }
        Some(date) => Cell::Date(date),
        None => Cell::Number(serial),
    }
}

/// Whether a time, such as `T18:30:00Z`, is kept with its date for `value::clock` to judge.
fn may_change_day(time: &str) -> bool {
    time.contains(['Z', '+', '-'])
        || ["T18:29", "T18:30", "T23:5"]
            .iter()
            .any(|late| time.starts_with(late))
}

/// The date that a bare number stands for. Small numbers are years or ages, not dates.
pub(crate) fn serial_date(serial: f64, epoch_1904: bool) -> Option<NaiveDate> {
    let days = serial as u64 + if epoch_1904 { 1462 } else { 0 };
    let epoch = NaiveDate::from_ymd_opt(1899, 12, 30)?;
    (20_000..80_000)
        .contains(&days)
        .then(|| epoch + Days::new(days))
}

impl From<Dimensions> for Merge {
    fn from(area: Dimensions) -> Self {
        Self {
            top: area.start.0.saturating_add(1),
            bottom: area.end.0.saturating_add(1),
            left: area.start.1 as usize,
            right: area.end.1 as usize,
        }
    }
}

/// Gathers cells that arrive in reading order, and holds every format to the same limits.
#[derive(Default)]
pub(super) struct RowBuilder<'a> {
    row: u32,
    cells: Vec<Cell<'a>>,
    strays: usize,
}

impl<'a> RowBuilder<'a> {
    pub(super) fn push(
        &mut self,
        row: u32,
        column: usize,
        cell: Cell<'a>,
        visit: Visit,
    ) -> Result<ControlFlow<()>, Unreadable> {
        if cell.is_empty() {
            return Ok(ControlFlow::Continue(()));
        }
        if row != self.row {
            if row < self.row || row > LAST_ROW {
                return Err(Unreadable::damaged("its rows are out of order"));
            }
            if self.flush(visit).is_break() {
                return Ok(ControlFlow::Break(()));
            }
            self.row = row;
            self.strays = 0;
        }
        check_length(row, &cell)?;
        if column >= MAX_COLUMNS {
            self.strays += 1;
            check_strays(row, self.strays)?;
        } else if column < self.cells.len() {
            self.cells[column] = cell;
        } else {
            self.cells.resize(column, Cell::Empty);
            self.cells.push(cell);
        }
        Ok(ControlFlow::Continue(()))
    }

    pub(super) fn flush(&mut self, visit: Visit) -> ControlFlow<()> {
        if self.cells.is_empty() {
            return ControlFlow::Continue(());
        }
        let flow = visit(self.row, &self.cells);
        self.cells.clear();
        flow
    }
}

pub(super) fn check_length(row: u32, cell: &Cell) -> Result<(), Unreadable> {
    match cell {
        Cell::Text(text)
            if text.len() > MAX_CELL_CHARS && text.chars().count() > MAX_CELL_CHARS =>
        {
            let message = message!(
                cell_over_32767_characters,
                "A cell in row {row} has over 32,767 characters. Shorten it.",
                row
            );
            Err(Unreadable::new("cell_too_long", message))
        }
        _ => Ok(()),
    }
}

pub(super) fn check_strays(row: u32, strays: usize) -> Result<(), Unreadable> {
    if strays <= STRAY_CELLS {
        return Ok(());
    }
    let message = message!(
        row_has_too_many_columns,
        "Row {row} has more than {limit} columns. Delete those that are not needed.",
        row,
        limit = MAX_COLUMNS
    );
    Err(Unreadable::new("too_many_columns", message))
}

/// Undoes the two ways in which text formats protect a value from Excel: `="0101"` and `'=text`.
pub(super) fn unguarded(text: &str) -> &str {
    match text.as_bytes() {
        [b'=', b'"', .., b'"'] => &text[2..text.len() - 1],
        [b'\'', b'0'..=b'9', rest @ ..] if rest.ends_with(b"'") => text,
        [b'\'', b'=' | b'+' | b'-' | b'@' | b'\'' | b'0'..=b'9', ..] => &text[1..],
        _ => text,
    }
}
