//! From a sample of each sheet to a plan for reading it.
//!
//! A wrong mapping is far worse than a question, so a doubtful column stays unmapped.

mod assign;
mod column;
mod continuation;
mod dates;
mod draft;
mod header;
mod headings;
mod label;
mod left_out;
mod legend;
mod matcher;
mod neighbours;
mod phrase;
mod pinned;
mod plan;
mod question;
mod register;
mod reshape;
mod sample;
mod second_table;
mod select;
mod state_fields;
mod title;
mod warning;
mod year;

use std::collections::BTreeMap;

use panjika_model::{Class, Month, SchoolCode};

use crate::Options;
use crate::field::FieldId;
use crate::read::Cell;
use crate::value::code::Codes;
use crate::value::date::{Calendar, DateStyle, Evidence};
use crate::words::key;
use draft::Draft;
pub(crate) use header::fields_named;
pub(crate) use matcher::WholeHeaders;
pub(crate) use pinned::PinnedColumn;
pub(crate) use select::survey;
pub use state_fields::is_standard_header;
pub(crate) use title::{Title, bare_class};

/// How to read one sheet.
pub(crate) struct Plan {
    /// The sheet's index in the file.
    pub(crate) source: usize,
    /// Rows up to this one are titles and headers.
    pub(crate) header_end: u32,
    /// The keys of the title and header rows, which printed lists repeat on every page.
    pub(crate) heading_keys: Vec<String>,
    /// In delimited text, the usual number of fields. A row with more has slipped sideways.
    pub(crate) width: Option<usize>,
    /// In delimited text, the header's number of fields, if some row has just as many.
    pub(crate) header_width: Option<usize>,
    pub(crate) reshape: reshape::Reshape,
    /// By [`FieldId::index`].
    columns: Vec<Option<MappedColumn>>,
    of_state: Vec<(FieldId, MappedColumn)>,
    pub(crate) calendar: Calendar,
    /// What a register's headings, title or name say.
    month: Option<Month>,
    pub(crate) title: Title,
    pub(crate) codes: Codes,
    pub(crate) format: u8,
    /// `None` where rows have no year: in other kinds than students, and in format 1.
    pub(crate) years: Option<year::Years>,
    /// The columns of these names in a result workbook of ours.
    pub(crate) answer: Option<usize>,
    pub(crate) origin: Option<usize>,
    /// The columns of remarks, which may say that a child has left.
    pub(crate) remarks: Vec<usize>,
    /// The sheet's name, if that says that it lists those who have left.
    pub(crate) of_leavers: Option<String>,
    /// In a register with a row for each half of the day: the column that says which, and the first half's key.
    pub(crate) session: Option<(usize, String)>,
    /// What the order of dates was decided from, by column.
    date_evidence: BTreeMap<usize, Evidence>,
    /// Whether the sample has so many values that are not known that there may be a question.
    pub(crate) has_unknown_values: bool,
}

/// How to read one column.
pub(crate) struct MappedColumn {
    pub(crate) index: usize,
    /// Whether it is largely in a legacy font.
    pub(crate) legacy_font: bool,
    pub(crate) legend: legend::Legend,
    pub(crate) date_style: DateStyle,
    /// Whether the sample has values that are not standard, so that all its values are counted.
    pub(crate) is_counted: bool,
    /// A coded field that its cells also give.
    pub(crate) finer: Option<FieldId>,
}

impl Plan {
    pub(crate) fn column(&self, field: FieldId) -> Option<&MappedColumn> {
        match self.columns.get(field.index()) {
            Some(column) => column.as_ref(),
            None => Some(&self.of_state.iter().find(|(id, _)| *id == field)?.1),
        }
    }

    /// For a row that names no month.
    pub(crate) fn month_or(&self, options: &Options) -> Option<Month> {
        self.month.or(options.month)
    }

    pub(crate) fn has(&self, field: FieldId) -> bool {
        self.column(field).is_some()
    }

    pub(crate) fn cell<'c>(&self, field: FieldId, cells: &'c [Cell<'c>]) -> &'c Cell<'c> {
        self.column(field)
            .and_then(|column| cells.get(column.index))
            .unwrap_or(&Cell::Empty)
    }
}

impl Title {
    /// Takes the school and the class that a person chose instead of its own.
    fn give_way(&mut self, options: &Options) {
        if options.overrules.school {
            self.school = options.school.or(self.school);
        }
        if let Some(class) = options.class.filter(|_| options.overrules.class)
            && let Some(titled) = &mut self.class_section
        {
            titled.class = class;
            self.class_by_name = None;
        }
    }

    /// For a row that names no school.
    pub(crate) fn school_or(&self, options: &Options) -> Option<SchoolCode> {
        let given = options.school.or(options.scope.default_school());
        self.school_over(given).or(given)
    }

    /// Its school, if that is believed. A bare number of another district may be a telephone's.
    pub(crate) fn school_over(&self, given: Option<SchoolCode>) -> Option<SchoolCode> {
        self.school
            .filter(|stated| match (given, self.school_sign) {
                (None, _) | (_, title::Sign::Label) => true,
                (Some(given), title::Sign::Brackets) => given.state() == stated.state(),
                (Some(given), title::Sign::None) => {
                    given.default_district() == stated.default_district()
                }
            })
    }

    /// For a row that names no class.
    pub(crate) fn class_or(&self, options: &Options) -> Option<Class> {
        self.class_section
            .as_ref()
            .map(|class_section| class_section.class)
            .or(options.class)
    }
}

pub(crate) fn row_key(cells: &[Cell]) -> String {
    cells
        .iter()
        .map(|cell| key(&cell.text()))
        .collect::<Vec<_>>()
        .join("|")
        .trim_end_matches('|')
        .to_owned()
}
