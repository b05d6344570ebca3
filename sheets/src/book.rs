//! A file that has been opened and mapped, ready to give its rows.

use std::collections::BTreeSet;
use std::ops::ControlFlow;

use crate::field::FieldId;
use crate::limits::{MAX_ROWS, MAX_TEXT_BYTES};
use crate::map::{self, Plan};
use crate::read::{Cell, Source};
use crate::rows::{ParsedRow, Seen, SheetReader};
use crate::{Options, Row, Survey, Unreadable};

pub struct Book {
    pub(crate) source: Source,
    pub(crate) options: Options,
    pub(crate) survey: Survey,
    /// One for each of the survey's sheets.
    pub(crate) plans: Vec<Plan>,
}

impl Book {
    /// Finds the headers and maps every sheet from a sample of its rows.
    pub fn open(bytes: Vec<u8>, options: Options) -> Result<Book, Unreadable> {
        Self::open_in_format(bytes, options, u8::MAX)
    }

    /// Leaves the columns of fields that were added after `format` unmapped, so that an upload keeps
    /// its mapping across an upgrade.
    pub fn open_in_format(
        bytes: Vec<u8>,
        options: Options,
        format: u8,
    ) -> Result<Book, Unreadable> {
        let mut source = Source::open_in_format(bytes, options.isolate.as_ref(), format)?;
        let (survey, plans) = map::survey(&mut source, &options, format)?;
        let mut book = Self {
            source,
            options,
            survey,
            plans,
        };
        book.ask_about_values()?;
        Ok(book)
    }

    /// Reads the whole file for the counts, if the samples have many values that are not known.
    fn ask_about_values(&mut self) -> Result<(), Unreadable> {
        // An erasure changes the counts, and must not raise a question about a file that was loaded.
        let is_whole = self
            .source
            .sheets
            .iter()
            .all(|sheet| sheet.erased.is_empty());
        if is_whole && self.plans.iter().any(|plan| plan.has_unknown_values) {
            let mut seen = Seen::default();
            self.survey.values = self
                .read(&mut seen, |_, _, _, _| ControlFlow::Continue(()))?
                .values;
            self.survey
                .questions
                .extend(seen.tally.questions(&self.survey.sheets));
        }
        Ok(())
    }

    pub fn survey(&self) -> &Survey {
        &self.survey
    }

    /// Streams the rows, the same ones for the same bytes and options. The survey that is returned
    /// accounts for the rows skipped.
    pub fn rows(self, mut sink: impl FnMut(Row) -> ControlFlow<()>) -> Result<Survey, Unreadable> {
        let kind = self.options.kind;
        self.parsed_rows(|parsed| sink(parsed.into_row(kind)))
    }

    pub(crate) fn options(&self) -> &Options {
        &self.options
    }

    pub(crate) fn has(&self, field: FieldId) -> bool {
        self.plans.iter().any(|plan| plan.has(field))
    }

    pub(crate) fn parsed_rows(
        mut self,
        mut sink: impl FnMut(ParsedRow) -> ControlFlow<()>,
    ) -> Result<Survey, Unreadable> {
        self.each_row(|_, _, _, parsed| parsed.map_or(ControlFlow::Continue(()), &mut sink))
    }

    /// Gives `sink` every row of the sheets that are read: its sheet's index in the file, its
    /// number, its cells and, unless it is skipped, what they mean.
    pub(crate) fn each_row(
        &mut self,
        sink: impl FnMut(usize, u32, &[Cell], Option<ParsedRow>) -> ControlFlow<()>,
    ) -> Result<Survey, Unreadable> {
        self.read(&mut Seen::default(), sink)
    }

    fn read(
        &mut self,
        seen: &mut Seen,
        mut sink: impl FnMut(usize, u32, &[Cell], Option<ParsedRow>) -> ControlFlow<()>,
    ) -> Result<Survey, Unreadable> {
        let mut survey = self.survey.clone();
        let Self {
            source,
            options,
            plans,
            ..
        } = self;
        let mut text_bytes = 0;
        let mut delivered = 0;
        let mut districts = Some(BTreeSet::new());
        let mut flow = ControlFlow::Continue(());
        for (index, (plan, sheet)) in plans.iter().zip(&mut survey.sheets).enumerate() {
            let outline = &source.sheets[plan.source];
            let mut reader = SheetReader::new(index, plan, outline, options, sheet, seen);
            source.scan(plan.source, &mut |row, cells| {
                text_bytes += cells.iter().map(Cell::text_bytes).sum::<usize>();
                if text_bytes > MAX_TEXT_BYTES || delivered > MAX_ROWS {
                    return ControlFlow::Break(());
                }
                let parsed = reader.read(row, cells);
                if let Some(parsed) = &parsed {
                    delivered += 1;
                    match (&mut districts, parsed.school()) {
                        (Some(known), Some(code)) => known.extend([code.default_district()]),
                        _ => districts = None,
                    }
                }
                flow = sink(plan.source, row, cells, parsed);
                flow
            })?;
            if text_bytes > MAX_TEXT_BYTES {
                return Err(Unreadable::unpacks_too_large());
            }
            // `open` has refused such a file already, unless its outline understated its rows.
            if delivered > MAX_ROWS {
                return Err(Unreadable::too_many_rows());
            }
            survey.problems.extend(reader.finish());
            if flow.is_break() {
                return Ok(survey);
            }
        }
        survey.estimated_rows = Some(delivered);
        survey.districts = districts;
        survey.values = seen.tally.values();
        Ok(survey)
    }
}
