//! CSV and its relatives.

use std::ops::ControlFlow;

use csv::{ReaderBuilder, StringRecord};
use foldhash::HashMap;
use panjika_model::message;

use super::cell::{check_length, check_strays, unguarded};
use super::{Cell, Cells, Outline, Source, Visit, quotes};
use crate::Unreadable;
use crate::field::SECOND_FORMAT;
use crate::limits::MAX_COLUMNS;

const SEPARATORS: [u8; 6] = *b",\t;|~^";
/// Far above any real row, and low enough that a row of bare separators stays small in memory.
const MAX_LINE_BYTES: usize = 1 << 20;

pub(super) struct Text {
    text: String,
    separator: u8,
    /// The number of fields that most rows have.
    width: usize,
    /// Whether its separators are followed by a space.
    is_padded: bool,
    format: u8,
}

pub(super) fn open(mut text: String, format: u8) -> Result<Source, Unreadable> {
    let marks = text.len() - text.trim_start_matches('\u{FEFF}').len();
    text.drain(..marks);
    // Excel obeys a first line of `sep=;` and does not show it.
    let declared = match text.as_bytes() {
        [
            b's' | b'S',
            b'e' | b'E',
            b'p' | b'P',
            b'=',
            separator,
            b'\r' | b'\n',
            ..,
        ] => Some(*separator),
        _ => None,
    };
    if declared.is_some() {
        text.drain(..if text[5..].starts_with("\r\n") { 7 } else { 6 });
    }
    let rows = count_lines(&text)?;
    if format >= SECOND_FORMAT {
        text = quotes::unwrapped_lines(&text).unwrap_or(text);
    }
    let separator = declared.unwrap_or_else(|| {
        let best = SEPARATORS
            .into_iter()
            .rev()
            .max_by_key(|&separator| score_separator(&text, separator));
        best.unwrap_or(b',')
    });
    if format >= SECOND_FORMAT {
        text = quotes::without_backslashes(&text, separator).unwrap_or(text);
    }
    let (_, width) = score_separator(&text, separator);
    let header = text
        .lines()
        .find(|line| line.split(char::from(separator)).count() == width);
    let is_padded = header.is_some_and(|line| {
        line.split(char::from(separator))
            .skip(1)
            .all(|field| field.starts_with(' '))
    });
    let text = Text {
        is_padded,
        text,
        separator,
        width,
        format,
    };
    // A broken quote or a long cell must refuse the file before any row of it is loaded.
    text.records(|row, record| text.check(row, record).map(ControlFlow::Continue))?;
    let outline = Outline {
        name: "Sheet1".into(),
        rows,
        delimited: true,
        ..Outline::default()
    };
    Ok(Source {
        sheets: vec![outline],
        guess: None,
        cells: Cells::Delimited(text),
    })
}

fn count_lines(text: &str) -> Result<u32, Unreadable> {
    let mut lines = 0;
    let mut start = 0;
    for end in memchr::memchr2_iter(b'\n', b'\r', text.as_bytes()).chain([text.len()]) {
        lines += u32::from(end > start);
        if end - start > MAX_LINE_BYTES {
            let message = message!(
                line_over_1_mb,
                "Line {line} is longer than 1 MB. Put each record on a line of its own.",
                line = lines
            );
            return Err(Unreadable::new("cell_too_long", message));
        }
        start = end + 1;
    }
    Ok(lines)
}

fn reader(text: &str, separator: u8) -> csv::Reader<&[u8]> {
    ReaderBuilder::new()
        .delimiter(separator)
        .has_headers(false)
        .flexible(true)
        .from_reader(text.as_bytes())
}

/// How well a separator cuts the first rows into equal widths, and that width.
fn score_separator(text: &str, separator: u8) -> (usize, usize) {
    let start = &text[..text.floor_char_boundary(256 << 10)];
    let mut rows_by_width: HashMap<usize, usize> = HashMap::default();
    for record in reader(start, separator).byte_records().take(100).flatten() {
        *rows_by_width.entry(record.len()).or_default() += 1;
    }
    let scored = rows_by_width
        .into_iter()
        .map(|(width, rows)| (rows * (width - 1).min(8), width));
    scored.max().unwrap_or((0, 1))
}

impl Text {
    pub(super) fn scan(&self, visit: Visit) -> Result<(), Unreadable> {
        self.records(|row, record| {
            let mut cells = Vec::with_capacity(record.len().min(MAX_COLUMNS));
            cells.extend(record.iter().take(MAX_COLUMNS).map(cell));
            Ok(if cells.iter().all(Cell::is_empty) {
                ControlFlow::Continue(())
            } else {
                visit(row, &cells)
            })
        })
    }

    fn records(
        &self,
        mut take: impl FnMut(u32, &StringRecord) -> Result<ControlFlow<()>, Unreadable>,
    ) -> Result<(), Unreadable> {
        let mut reader = reader(&self.text, self.separator);
        let mut record = StringRecord::new();
        let mut row = 0;
        loop {
            row += 1 + self.blank_lines_at(reader.position().byte() as usize);
            let more = reader
                .read_record(&mut record)
                .map_err(Unreadable::damaged)?;
            if !more || take(row, &record)?.is_break() {
                return Ok(());
            }
        }
    }

    /// The reader passes over empty lines, but a spreadsheet numbers them.
    fn blank_lines_at(&self, start: usize) -> u32 {
        let bytes = self.text.as_bytes();
        (start..bytes.len())
            .take_while(|&index| matches!(bytes[index], b'\r' | b'\n'))
            .filter(|&index| !(bytes[index] == b'\n' && bytes[..index].ends_with(b"\r")))
            .count() as u32
    }

    fn check(&self, row: u32, record: &StringRecord) -> Result<(), Unreadable> {
        let whole = record.as_slice();
        if memchr::memchr2(b'\n', b'\r', whole.as_bytes()).is_some()
            && (record.iter().any(|field| self.swallows_rows(field)) || self.joins_rows(record))
        {
            let message = message!(
                quotation_mark_not_closed,
                "Row {row} opens a quotation mark (\") and does not close it, which hides the rows after it. Close or remove it.",
                row
            );
            return Err(Unreadable::new("unclosed_quote", message));
        }
        if record.len() > MAX_COLUMNS {
            let filled = record
                .iter()
                .skip(MAX_COLUMNS)
                .filter(|field| !field.trim().is_empty());
            check_strays(row, filled.count())?;
        }
        check_length(row, &Cell::borrowed(whole)).or_else(|_| {
            record
                .iter()
                .try_for_each(|field| check_length(row, &Cell::borrowed(field)))
        })
    }

    /// Whether two of a record's lines are each a whole row, which stray quotation marks have joined.
    fn joins_rows(&self, record: &StringRecord) -> bool {
        let whole = Vec::from_iter(record).join(&char::from(self.separator).to_string());
        let rows = whole
            .split(['\r', '\n'])
            .filter(|line| self.separators(line) + 1 == self.width);
        self.format >= SECOND_FORMAT && self.width >= 3 && rows.count() >= 2
    }

    /// Whether the later lines of a field are really rows of the table.
    fn swallows_rows(&self, field: &str) -> bool {
        let lines = field.split(['\r', '\n']).filter(|line| !line.is_empty());
        let full = self.width - 1;
        full >= 3
            && (lines
                .clone()
                .skip(1)
                .any(|line| self.separators(line) == full)
                || (full >= 5 && lines.count() == 2 && self.separators(field) == full))
    }

    /// A comma before a space is an address's, unless the file's own separators are written so.
    fn separators(&self, line: &str) -> usize {
        let after = line.split(char::from(self.separator)).skip(1);
        after
            .filter(|rest| self.is_padded || !rest.starts_with(' '))
            .count()
    }
}

fn cell(field: &str) -> Cell<'_> {
    // After `, ` the reader takes quotes for part of the value.
    let quoted = field
        .strip_prefix(" \"")
        .and_then(|rest| rest.trim_end().strip_suffix('"'));
    Cell::borrowed(unguarded(quoted.unwrap_or(field)))
}
