//! The rows of an upload that were refused, each as it stands now.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use panjika_model::{Answer, Problem, RowOutcome, Scope, Student, TeacherId, message};
use panjika_router::{Page, Paging};
use panjika_services::{Record, Teachers};
use panjika_sheets::{EditableRows, Kind, RowAddress};
use uuid::Uuid;

use super::{FIRST_CHUNK, Fix, FixState, RowName, is_shown, needs_fixing};
use crate::results::StoredRow;
use crate::{Error, Status, Upload, Uploads};

pub struct FixReport {
    pub sheet: String,
    pub row: u32,
    pub state: FixState,
    /// A refusal in a row that is fixed means that its latest correction was refused.
    pub result: RowOutcome,
    pub answer: Option<Answer>,
    /// Whom the row might have been about when it was held.
    pub students: Vec<Student>,
    pub teachers: Vec<Record>,
    /// Each field with its text. Secret numbers are masked.
    pub cells: Vec<(&'static str, String)>,
    /// The later upload that loaded the row, from this one's result workbook.
    pub fixed_in: Option<Uuid>,
}

impl Uploads {
    /// An upload whose file and results are whole.
    pub(super) async fn with_results(&self, scope: Scope, id: Uuid) -> Result<Upload, Error> {
        let upload = self.unexpired(scope, id).await?;
        upload.ensure_has_file()?;
        if upload.status == Status::Done {
            return Ok(upload);
        }
        let message = message!(
            upload_not_done_for_fixing,
            "Only an upload that is done has a result workbook and rows to fix. Check its status."
        );
        Err(Error::Conflict(Problem::error("not_done", message)))
    }

    /// The rows that are, or were, refused and are now in one of `states`, in the file's order.
    pub async fn list_fixes(
        &self,
        scope: Scope,
        id: Uuid,
        states: &[FixState],
        paging: &Paging,
    ) -> Result<Page<FixReport>, Error> {
        let upload = &self.with_results(scope, id).await?;
        if let Err(error) = self.finish_fixes(id).await {
            tracing::warn!(upload = %id, %error, "a fix is still unfinished");
        }
        let mut fixes = self.fixes(id, None).await?;
        let after: Option<(i32, RowAddress)> = paging.after()?;
        let mut found = Vec::new();
        let mut from = after.map_or(0, |(chunk, _)| chunk);
        while found.len() < paging.fetch() as usize
            && let Some((chunk, rows)) = self.chunk_from(id, from).await?
            && chunk < FIRST_CHUNK
        {
            for StoredRow(sheet, row, outcome) in rows {
                let key = (chunk, (sheet, row));
                let Some(name) = RowName::at(upload, key.1).filter(|_| Some(key) > after) else {
                    continue;
                };
                let untouched = || needs_fixing(&outcome).then(|| Fix::new(&outcome));
                if let Some(fix) = fixes.remove(&name).or_else(untouched)
                    && states.contains(&fix.state())
                {
                    found.push((key, (name, fix)));
                }
            }
            from = chunk + 1;
        }
        let Page { items, next_cursor } = paging.page(found);
        let wanted = BTreeSet::from_iter(items.iter().filter_map(|(name, _)| name.address(upload)));
        let items = if wanted.is_empty() {
            Vec::new()
        } else {
            let file = self.editable_rows(upload, wanted).await?;
            self.fix_reports(scope, upload, &file, items, BTreeMap::new())
                .await?
        };
        Ok(Page { items, next_cursor })
    }

    pub(super) async fn fix_reports(
        &self,
        scope: Scope,
        upload: &Upload,
        file: &EditableRows,
        fixes: Vec<(RowName, Fix)>,
        mut refused: BTreeMap<RowName, RowOutcome>,
    ) -> Result<Vec<FixReport>, Error> {
        let candidates = |fix: &Fix| fix.candidates.clone().unwrap_or_default();
        let all = BTreeSet::from_iter(fixes.iter().flat_map(|(_, fix)| candidates(fix)));
        let mut students = HashMap::new();
        let mut teachers = BTreeMap::new();
        if upload.kind == Kind::Teachers {
            for serial in all {
                match Teachers(&self.registry).get(scope, TeacherId(serial)).await {
                    Err(Error::NotFound(_)) => {}
                    found => teachers.extend([(serial, found?)]),
                }
            }
        } else {
            students = self.students_by_pen(scope, &Vec::from_iter(all)).await?;
            students.retain(|_, child| is_shown(child));
        }
        let report = |(name, fix): (RowName, Fix)| {
            let row = name.address(upload).and_then(|address| file.get(address));
            let candidates = candidates(&fix);
            FixReport {
                state: fix.state(),
                result: refused
                    .remove(&name)
                    .unwrap_or_else(|| fix.outcome(upload.id)),
                answer: fix.answer.filter(|_| fix.loaded.is_some()),
                students: candidates
                    .iter()
                    .filter_map(|pen| students.get(pen).cloned())
                    .collect(),
                teachers: candidates
                    .iter()
                    .filter_map(|id| teachers.get(id).cloned())
                    .collect(),
                cells: row.map(|row| row.cells(&fix.edits)).unwrap_or_default(),
                fixed_in: fix.fixed_in(upload.id),
                sheet: name.sheet,
                row: name.row,
            }
        };
        Ok(fixes.into_iter().map(report).collect())
    }
}
