//! Spreadsheets in and out, with no network or database.
//!
//! A file goes through `read` (bytes to cells), `map` (cells to a plan for each sheet) and `rows`
//! (the plan applied, with the parsers of `value`). `write` makes workbooks. All of them take a
//! kind's fields from `field`, which follows the model's catalogue.

mod book;
mod check;
mod coded;
mod columns;
mod conceal;
mod erase;
mod field;
mod limits;
mod map;
mod official;
mod options;
mod read;
mod rows;
mod survey;
mod value;
mod vocabulary;
mod words;
mod write;

pub use book::Book;
pub use check::{Check, check};
pub use coded::{CodedField, MAX_VALUE_ANSWERS, ValueAnswer};
pub use columns::{TableRow, read_columns};
pub use erase::{DELETED_FILE, Sightings, Sought, erased_row};
pub use limits::{MAX_FILE_BYTES, Unreadable};
pub use map::is_standard_header;
pub use official::udise_header;
pub use options::{Answers, ColumnAnswer, DateOrder, Isolation, Kind, Layout, Options, Overrules};
pub use read::serve_isolated;
pub use rows::{LEFT_SCHOOL, Record, Row, SealedNumbers};
pub use survey::{
    Candidate, Column, FoundValue, InUse, Question, SKIPPED_DATA, Sheet, SkippedRows, SkippedSheet,
    Survey, ValueSource,
};
pub use write::{
    EditableRow, EditableRows, Edits, ExportFormat, ListWriter, RefusedRow, RosterLayout,
    RosterRow, RosterWriter, RowAddress, RowResult, TableCell, edits_for, result_workbook, table,
    template,
};

/// Property tests run the same cases every time.
#[cfg(test)]
fn seeded() -> proptest::test_runner::Config {
    proptest::test_runner::Config {
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    }
}
