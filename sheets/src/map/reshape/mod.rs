//! Rows rearranged so that each field has one column. It is done to the sample before it is mapped,
//! and then to every row.

mod date_parts;
mod name_parts;
mod two_fields;

use super::headings::Headings;
use super::sample::Line;
use crate::Kind;
use crate::read::Cell;
use crate::value::date::Calendar;
pub(super) use date_parts::part_of;

#[derive(Default)]
pub(crate) struct Reshape {
    /// Whether the cells kept their quotation marks, as after a second export.
    is_quoted: bool,
    dates: Vec<date_parts::DateParts>,
    names: Vec<name_parts::NameParts>,
    splits: Vec<two_fields::TwoFields>,
}

fn cell_at<'c>(cells: &'c [Cell<'c>], column: usize) -> &'c Cell<'c> {
    cells.get(column).unwrap_or(&Cell::Empty)
}

fn put<'c>(cells: &mut Vec<Cell<'c>>, column: usize, cell: Cell<'c>) {
    cells.resize(cells.len().max(column + 1), Cell::Empty);
    cells[column] = cell;
}

fn unquoted(cell: &Cell) -> Option<Cell<'static>> {
    let Cell::Text(text) = cell else { return None };
    let inside = |[open, close]: [char; 2]| text.strip_prefix(open)?.strip_suffix(close);
    let inside = [['"'; 2], ['\''; 2], ['“', '”']]
        .into_iter()
        .find_map(inside)?;
    Some(Cell::owned(inside.replace("\"\"", "\"")))
}

impl Reshape {
    /// Changes the headings to suit, and gives the body as it is then.
    pub(super) fn find(
        headings: &mut Headings,
        body: &[Line],
        kind: Kind,
        calendar: Calendar,
    ) -> (Self, Vec<Line>) {
        let has_quotes = |(_, cells): &&Line| {
            cells
                .iter()
                .filter_map(unquoted)
                .filter(|cell| !cell.is_empty())
                .count()
                >= 2
        };
        let mut reshape = Self {
            is_quoted: body.iter().filter(has_quotes).count() * 2 > body.len(),
            ..Self::default()
        };
        let unquoted = reshape.lines(body, calendar);
        reshape.dates = date_parts::find(headings, &unquoted, kind);
        reshape.names = name_parts::find(headings, kind);
        reshape.splits = two_fields::find(headings, &unquoted, kind, calendar);
        let body = reshape.lines(body, calendar);
        (reshape, body)
    }

    /// Takes a column out of the name that it seemed to be a part of.
    pub(super) fn keep_apart(&mut self, column: usize) {
        self.names
            .iter_mut()
            .for_each(|name| name.keep_apart(column));
    }

    fn lines(&self, body: &[Line], calendar: Calendar) -> Vec<Line> {
        let line = |(row, cells): &Line| {
            (
                *row,
                self.apply(cells, calendar).unwrap_or_else(|| cells.clone()),
            )
        };
        body.iter().map(line).collect()
    }

    /// `None` when rows stay as they are.
    pub(crate) fn apply<'c>(
        &self,
        cells: &[Cell<'c>],
        calendar: Calendar,
    ) -> Option<Vec<Cell<'c>>> {
        if !self.is_quoted
            && self.dates.is_empty()
            && self.names.is_empty()
            && self.splits.is_empty()
        {
            return None;
        }
        let mut cells = cells.to_vec();
        for cell in cells.iter_mut().filter(|_| self.is_quoted) {
            if let Some(inside) = unquoted(cell) {
                *cell = inside;
            }
        }
        self.dates.iter().for_each(|date| date.join(&mut cells));
        self.names.iter().for_each(|name| name.join(&mut cells));
        self.splits
            .iter()
            .for_each(|fields| fields.split(&mut cells, calendar));
        Some(cells)
    }
}
