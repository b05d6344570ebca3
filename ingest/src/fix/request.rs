//! A person's fixes for some rows of an upload.

use std::collections::BTreeSet;

use panjika_model::correction::{NOT_A_CANDIDATE, can_overwrite, same_as};
use panjika_model::subdistrict::suggested_code;
use panjika_model::{Answer, Caller, Message, Pen, Problem, Stated, message, text};
use panjika_sheets::{EditableRow, Edits, Record, Row};
use uuid::Uuid;

use super::attempt::{Rows, unreachable};
use super::store::{Fixes, Saving};
use super::{Attempt, Fix, FixReport, Loaded, RowName, needs_fixing};
use crate::{Error, Upload, Uploads};

/// How often a request starts again because someone else changed one of its rows first.
const TRIES: usize = 20;

#[derive(Clone, Copy)]
pub enum FixAnswer {
    /// As this candidate, or as the only one.
    Same(Option<Pen>),
    New,
}

#[derive(Clone)]
pub struct FixRequest {
    pub sheet: String,
    pub row: u32,
    /// Any of the row's cells, changed or not.
    pub cells: Edits,
    pub answer: Option<FixAnswer>,
    /// `Some(false)` with nothing else only takes the row up again.
    pub set_aside: Option<bool>,
}

impl FixRequest {
    fn name(&self) -> RowName {
        RowName {
            sheet: self.sheet.clone(),
            row: self.row,
        }
    }

    fn answer(&self, fix: &Fix) -> Result<Option<Answer>, Message> {
        let answer = match (self.answer, &fix.candidates) {
            // An answer that led nowhere is not applied unasked to other cells.
            (None, _) => return Ok(fix.answer.filter(|_| fix.loaded.is_some())),
            (Some(FixAnswer::New), Some(_)) => Ok(Answer::New),
            (Some(FixAnswer::Same(chosen)), Some(candidates)) => same_as(chosen, candidates),
            (Some(FixAnswer::Same(_)), None) => Err(NOT_A_CANDIDATE),
            (Some(FixAnswer::New), None) => {
                return Err(message!(
                    row_was_not_held,
                    "This row was not held, so it takes no answer. Correct its cells."
                ));
            }
        };
        answer.map(Some).map_err(|why| why.about("answer"))
    }

    /// Changes `fix` as asked. A write is left pending, under the number `chunk`.
    fn decide(
        &self,
        upload: &Upload,
        row: EditableRow,
        fix: &mut Fix,
        (by, chunk): (&Caller, i32),
    ) -> Result<(), Message> {
        let fields = row.fields();
        if let Some(name) = self
            .cells
            .keys()
            .find(|name| !fields.contains(&name.as_str()))
        {
            return Err(message!(
                cell_of_unknown_field,
                "\"{name}\" is not a cell of this row. Choose from: {fields}.",
                name = String::from_iter(text::redact(name).chars().take(40)),
                fields = fields.join(", ")
            ));
        }
        // "The same" about a block or a cluster gives the row that one's code.
        let suggested = fix.refusal.problems.iter().find_map(suggested_code);
        let (edits, answer) =
            match suggested.filter(|_| matches!(self.answer, Some(FixAnswer::Same(None)))) {
                Some(code) => {
                    let mut cells = self.cells.clone();
                    cells.extend([code]);
                    (row.edited(&fix.edits, &cells), None)
                }
                None => (row.edited(&fix.edits, &self.cells), self.answer(fix)?),
            };
        let is_as_before = edits == fix.edits && answer == fix.answer;
        let takes_back = match (&fix.loaded, self.set_aside) {
            (Some(_), Some(true)) => {
                return Err(message!(
                    fixed_row_not_set_aside,
                    "This row is already fixed, so it cannot be set aside. Correct it, or change the record."
                ));
            }
            (Some(_), _) if is_as_before => return Ok(()),
            (Some(_), _) if upload.is_dry_run() && fix.fixed_in(upload.id).is_some() => {
                return Err(message!(
                    row_fixed_in_later_upload,
                    "This row was loaded from the result workbook. Correct it there, and send that again."
                ));
            }
            (Some(loaded), _) => {
                let [before, after] = [&fix.edits, &edits].map(|edits| row.corrected(edits));
                !corrects_own_record(loaded, answer, &before, &after)
            }
            (None, set_aside) => {
                fix.set_aside = set_aside == Some(true);
                fix.previewed = upload.is_dry_run();
                let is_bare = edits == fix.edits && self.answer.is_none();
                if fix.set_aside || (set_aside.is_some() && is_bare) {
                    fix.edits = edits;
                    return Ok(());
                }
                false
            }
        };
        fix.pending = Some(Attempt {
            chunk,
            by: by.clone(),
            edits,
            answer,
            takes_back,
        });
        Ok(())
    }
}

/// Whether a row that is fixed again is written over the record that it made, which keeps its id.
fn corrects_own_record(loaded: &Loaded, answer: Option<Answer>, before: &Row, after: &Row) -> bool {
    let can_overwrite = match (&before.record, &after.record) {
        (Some(Record::Student(one)), Some(Record::Student(other))) => {
            before.year == after.year && can_overwrite(one, other)
        }
        (Some(Record::Other(one)), Some(Record::Other(other))) => {
            one.text("school_udise_code") == other.text("school_udise_code")
                && one.keys().all(|field| other.contains_key(field))
        }
        _ => false,
    };
    let is_someone_else = matches!(answer, Some(Answer::Same(_)));
    loaded.created() && loaded.person().is_some() && !is_someone_else && can_overwrite
}

fn refusal(index: usize, message: Message) -> Problem {
    Problem::error("bad_fix", message).on(&format!("items[{index}]"))
}

impl Uploads {
    /// Applies fixes, and reports their rows. If a request is not acceptable, none is applied.
    /// The work goes on if the caller hangs up.
    pub async fn fix(
        &self,
        caller: &Caller,
        id: Uuid,
        requests: Vec<FixRequest>,
    ) -> Result<Vec<FixReport>, Error> {
        let uploads = self.clone();
        let caller = caller.clone();
        let work = tokio::spawn(async move {
            for _ in 0..TRIES {
                if let Some(reports) = uploads.try_fixes(&caller, id, &requests).await? {
                    return Ok(reports);
                }
            }
            Err(Error::Busy(message!(
                rows_being_fixed,
                "Others are fixing these rows. Read them again in a moment."
            )))
        });
        let outcome = work.await;
        outcome.map_err(|error| panjika_router::Error::Corrupt(error.to_string()))?
    }

    /// `None` if someone else changed one of the rows, or the upload, first.
    async fn try_fixes(
        &self,
        caller: &Caller,
        id: Uuid,
        requests: &[FixRequest],
    ) -> Result<Option<Vec<FixReport>>, Error> {
        let upload = &self.with_results(caller.scope, id).await?;
        upload.ensure_not_undone()?;
        let names = Vec::from_iter(requests.iter().map(FixRequest::name));
        let wanted = BTreeSet::from_iter(names.iter().filter_map(|name| name.address(upload)));
        // Before the fixes, so that a row that has just been fixed is known for one that was refused.
        let results = &self.results_of(id, &wanted).await?;
        let numbers = names.iter().map(|name| name.row).collect();
        let mut stored = self.fixes(id, Some(numbers)).await?;
        stored.retain(|name, _| names.contains(name));
        if stored.values().any(|fix| fix.pending.is_some()) {
            self.finish_fixes(id).await?;
            return Ok(None);
        }
        let rows = Rows {
            uploads: self,
            upload,
            results,
            file: &self.editable_rows(upload, wanted).await?,
        };
        // As in confirming: the caller's name, and the scope that the file was sent for.
        let by = Caller {
            scope: upload.sender.scope,
            ..caller.clone()
        };
        let chunks = self.take_chunks(id, requests.len()).await?;
        let mut fixes = rows.decide(requests, stored, &by, chunks)?;

        let writes = fixes.values().any(|fix| fix.pending.is_some());
        if !writes || !upload.is_dry_run() {
            let save = self.save_fixes(&by, upload, &mut fixes, rows.results, Saving::Decision);
            if !save.await? {
                return Ok(None);
            }
        }
        let mut refused = Default::default();
        if writes {
            let tried = rows.attempt(&mut fixes).await?;
            if let Some(&state) = tried.unreachable.first() {
                return Err(unreachable(state).into());
            } else if !tried.saved {
                return Ok(None);
            }
            refused = tried.refused;
        }
        let fixes = names
            .into_iter()
            .filter_map(|name| fixes.remove_entry(&name));
        let reports = self.fix_reports(caller.scope, upload, rows.file, fixes.collect(), refused);
        Ok(Some(reports.await?))
    }
}

impl Rows<'_> {
    /// The requests' fixes as they are to be stored.
    fn decide(
        &self,
        requests: &[FixRequest],
        mut stored: Fixes,
        by: &Caller,
        chunks: std::ops::RangeFrom<i32>,
    ) -> Result<Fixes, Error> {
        let mut fixes = Fixes::new();
        let mut problems = Vec::new();
        for ((index, request), chunk) in requests.iter().enumerate().zip(chunks) {
            let name = request.name();
            let result = name
                .address(self.upload)
                .and_then(|address| self.results.rows.get(&address));
            let refusal_now = result.filter(|(_, outcome)| needs_fixing(outcome));
            let fix = stored
                .remove(&name)
                .or_else(|| Some(Fix::new(&refusal_now?.1)));
            let decided = match fix.zip(self.editable(&name)) {
                _ if fixes.contains_key(&name) => Err(message!(
                    row_fixed_twice,
                    "This row is in the request twice. Send it once."
                )),
                Some((mut fix, row)) => request
                    .decide(self.upload, row, &mut fix, (by, chunk))
                    .map(|()| fix),
                None => Err(message!(
                    row_not_refused,
                    "The upload has no refused row with this sheet and number. Take both from its list of fixes."
                )),
            };
            match decided {
                Ok(fix) => drop(fixes.insert(name, fix)),
                Err(message) => problems.push(refusal(index, message)),
            }
        }
        if problems.is_empty() {
            Ok(fixes)
        } else {
            Err(Error::Invalid(problems))
        }
    }
}
