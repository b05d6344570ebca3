//! From a sample of each sheet to a plan for reading it.
//!
//! A wrong mapping is far worse than a question, so a doubtful column stays unmapped.

mod assign;
mod column;
mod dates;
mod header;
mod label;
mod legend;
mod matcher;
mod neighbours;
mod phrase;
mod pinned;
mod question;
mod register;
mod sample;
mod select;
mod title;
mod warning;
mod year;

use panjika_model::{Class, Month, Problem, SchoolCode, Shape};

use crate::field::{FieldId, SECOND_FORMAT};
use crate::read::{Cell, Outline};
use crate::survey::letters;
use crate::value::code::Codes;
use crate::value::date::{Calendar, DateStyle, Evidence};
use crate::value::name::looks_like_legacy_font;
use crate::words::key;
use crate::{Column, InUse, Kind, Options, Sheet, conceal};
use assign::Choice;
use header::Header;
pub(crate) use header::fields_named;
pub(crate) use matcher::WholeHeaders;
pub(crate) use pinned::PinnedColumn;
use sample::{Line, Sample};
pub(crate) use select::survey;
pub(crate) use title::{Title, bare_class};

/// Any of these shows that a sheet is a result workbook of ours.
const RESULT_HEADERS: [&str; 3] = ["outcome", "source_row", "sealed_numbers"];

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
    /// By [`FieldId::index`].
    columns: Vec<Option<MappedColumn>>,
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
}

/// How to read one column.
pub(crate) struct MappedColumn {
    pub(crate) index: usize,
    /// Whether it is largely in a legacy font.
    pub(crate) legacy_font: bool,
    pub(crate) legend: legend::Legend,
    pub(crate) date_style: DateStyle,
    /// What the style was decided from.
    date_evidence: Option<Evidence>,
}

impl Plan {
    pub(crate) fn column(&self, field: FieldId) -> Option<&MappedColumn> {
        self.columns[field.index()].as_ref()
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
        self.school
            .or(options.school)
            .or(options.scope.default_school())
    }

    /// For a row that names no class.
    pub(crate) fn class_or(&self, options: &Options) -> Option<Class> {
        self.class_section
            .as_ref()
            .map(|class_section| class_section.class)
            .or(options.class)
    }
}

/// One sheet as it was understood, before it is known whether it is read.
struct Draft {
    plan: Plan,
    sheet: Sheet,
    /// One for each of `sheet.columns`.
    choices: Vec<Choice>,
    /// One for each mapped column of dates.
    dates: Vec<(FieldId, dates::DateEvidence)>,
    problems: Vec<Problem>,
    sampled_rows: u32,
    /// Whether the sample held the whole sheet.
    complete: bool,
    legacy_headers: bool,
}

fn draft(
    source: usize,
    outline: &Outline,
    sample: &Sample,
    options: &Options,
    format: u8,
) -> Draft {
    let calendar = Calendar {
        today: options.today,
        epoch_1904: outline.epoch_1904,
    };
    let header = header::find(sample, &outline.merges, options.kind, calendar);
    let (heading, body) = sample.rows.split_at(header.end);
    let headers: Vec<String> = header
        .labels
        .iter()
        .map(|label| conceal::excerpt(&label.text(), 200))
        .collect();
    let fingerprint = fingerprint(&headers, options);
    let values: Vec<_> = (0..headers.len())
        .map(|column| column::ColumnValues::new(body, column, calendar))
        .collect();
    let mut choices = assign::assign(
        &header.labels,
        &values,
        outline,
        fingerprint.as_deref(),
        options,
        format,
    );
    let used = |column: &usize| !headers[*column].is_empty() || !values[*column].is_blank();
    choices.truncate((0..headers.len()).rfind(used).map_or(0, |last| last + 1));

    let mut columns = Vec::from_iter((0..FieldId::count()).map(|_| None));
    for choice in &choices {
        let Some(field) = choice.field else { continue };
        let index = choice.column;
        columns[field.index()] = Some(MappedColumn {
            index,
            legacy_font: values[index].in_legacy_font(),
            legend: legend::of(field, &headers[index], &values[index]),
            date_style: DateStyle::default(),
            date_evidence: None,
        });
    }
    let values_of = |field: FieldId| Some(&values[columns[field.index()].as_ref()?.index]);
    let mut codes = Codes::new(
        options
            .scope
            .state()
            .or(options.school.map(SchoolCode::state)),
    );
    for cell in values_of(FieldId::School)
        .or(values_of(FieldId::Code))
        .iter()
        .flat_map(|values| &values.stated)
    {
        codes.observe(cell);
    }

    let position = |name: &str| headers.iter().position(|header| header == name);
    let is_result = format >= SECOND_FORMAT
        && RESULT_HEADERS
            .into_iter()
            .any(|name| position(name).is_some());
    let [answer, origin] = ["answer", "origin"].map(|name| position(name).filter(|_| is_result));
    let reported = [answer, origin, position("candidates").filter(|_| is_result)];
    for choice in &mut choices {
        if reported.contains(&Some(choice.column)) && choice.field.is_none() {
            choice.of_report = true;
            choice.confirm(None, "It is part of a result workbook's report.");
        }
    }

    let plan = Plan {
        source,
        header_end: heading.last().map_or(0, |(row, _)| *row),
        heading_keys: heading.iter().map(|(_, cells)| row_key(cells)).collect(),
        width: outline.delimited.then(|| usual_width(heading, body)),
        columns,
        calendar,
        month: (options.kind == Kind::Attendance)
            .then(|| register::month_of(&headers, &heading[..header.start], &outline.name))
            .flatten(),
        title: Title::of_sheet(
            &outline.name,
            heading[..header.start]
                .iter()
                .map(|(_, cells)| cells.as_slice()),
        ),
        codes,
        format,
        years: (options.kind == Kind::Students && format >= SECOND_FORMAT)
            .then(|| year::Years::of_sheet(&outline.name, &heading[..header.start], options)),
        answer,
        origin,
    };
    let columns = choices
        .iter()
        .map(|choice| describe(choice, &headers[choice.column], &values[choice.column]));
    let mut sheet = Sheet {
        name: conceal::excerpt(&outline.name, 100),
        header_row: (header.start < header.end).then_some(plan.header_end),
        fingerprint,
        columns: columns.collect(),
        skipped_rows: Vec::new(),
        skipped_row_count: 0,
        in_use: InUse::default(),
    };
    account_for_heading(&mut sheet, sample, &header);
    let date_evidence = |&field: &FieldId| {
        let index = plan
            .column(field)
            .filter(|_| field.shape() == Shape::Date)?
            .index;
        let pinned = outline.pinned.iter().find(|pinned| pinned.index == index);
        let pinned = pinned.and_then(|pinned| pinned.dates);
        Some((
            field,
            dates::DateEvidence::new(&headers[index], &values[index], pinned),
        ))
    };
    Draft {
        dates: FieldId::of(options.kind)
            .iter()
            .filter_map(date_evidence)
            .collect(),
        plan,
        sheet,
        choices,
        problems: Vec::new(),
        sampled_rows: (body.len() + sample.erased) as u32,
        complete: sample.complete,
        legacy_headers: headers
            .iter()
            .filter(|header| looks_like_legacy_font(header))
            .count()
            >= 2,
    }
}

/// The header's width, or the median row's where the last columns have no header.
fn usual_width(heading: &[Line], body: &[Line]) -> usize {
    let mut widths: Vec<usize> = body.iter().map(|(_, cells)| cells.len()).collect();
    widths.sort_unstable();
    let median = widths
        .get(widths.len() / 2)
        .filter(|_| widths.len() >= 3 || heading.is_empty());
    heading
        .last()
        .map_or(0, |(_, cells)| cells.len())
        .max(median.copied().unwrap_or(0))
}

fn describe(choice: &Choice, header: &str, values: &column::ColumnValues) -> Column {
    Column {
        column: letters(choice.column),
        header: header.to_owned(),
        field: choice.field.map(|field| field.name().to_owned()),
        confidence: f64::from(choice.confidence.clamp(0, 100)) / 100.0,
        reason: choice.reason.clone(),
        samples: match choice.of_report {
            true => Vec::new(),
            false => values.samples(choice.secret),
        },
    }
}

fn account_for_heading(sheet: &mut Sheet, sample: &Sample, header: &Header) {
    let mut next = 1;
    for (index, &(row, _)) in sample.rows[..header.end].iter().enumerate() {
        if row > next {
            sheet.skip(next, row - 1, "blank");
        }
        sheet.skip(
            row,
            row,
            if index < header.start {
                "title"
            } else {
                "header"
            },
        );
        next = row + 1;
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

/// FNV-1a, because fingerprints are stored and the standard hashers may change between releases.
fn fingerprint(headers: &[String], options: &Options) -> Option<String> {
    let keys: Vec<String> = headers
        .iter()
        .filter(|header| !header.is_empty())
        .map(|header| key(header))
        .collect();
    let text = format!("{}|{}", options.kind.as_str(), keys.join("|"));
    let hash = text
        .bytes()
        .fold(0x6c62272e07bb014262b821756295c58d_u128, |hash, byte| {
            (hash ^ u128::from(byte)).wrapping_mul((1 << 88) + 0x13b)
        });
    (!keys.is_empty()).then(|| format!("{hash:032x}"))
}
