//! An upload's rows as pages, each with its child's name and, if it is held, its candidates.

use std::collections::{BTreeMap, HashMap};

use panjika_model::{Outcome, Pen, RowOutcome, Scope, State, Status, Student};
use panjika_router::{Page, Paging};
use panjika_sheets::{Kind, Record, Row};

use super::FileRows;
use super::roll::fields_of;
use crate::results::StoredRow;
use crate::upload::is_held;
use crate::{Error, Upload, Uploads};

#[derive(Default)]
pub struct RowFilter {
    pub outcome: Option<Outcome>,
    /// Only rows with a warning or an error.
    pub with_problems: bool,
    /// Only rows that change this field.
    pub field: Option<String>,
    /// Only rows that are held, or only those that are not.
    pub held: Option<bool>,
}

impl RowFilter {
    fn takes(&self, row: &RowOutcome) -> bool {
        let changes = |field: &String| row.changes.iter().any(|change| change.field == *field);
        self.outcome.is_none_or(|outcome| outcome == row.outcome)
            && !(self.with_problems && row.problems.is_empty())
            && self.field.as_ref().is_none_or(changes)
            && self.held.is_none_or(|held| held == is_held(row))
    }
}

pub struct RowReport {
    pub sheet: String,
    pub row: u32,
    pub result: RowOutcome,
    /// The record's name or, where there is no record, the row's.
    pub full_name: Option<String>,
    /// Those of a held row's candidates that the caller may see.
    pub candidates: Vec<Student>,
}

fn name_in(row: &Row) -> Option<String> {
    match &row.record {
        Some(Record::Other(values)) => Some(values.get("full_name")?.as_str()?.to_owned()),
        _ => fields_of(row)?.full_name.clone(),
    }
}

impl Upload {
    pub(crate) fn sheet_name(&self, sheet: usize) -> String {
        let sheet = self.survey.as_ref().and_then(|all| all.sheets.get(sheet));
        sheet.map(|sheet| sheet.name.clone()).unwrap_or_default()
    }
}

impl Uploads {
    /// The rows handled so far, in the file's order.
    pub async fn rows(
        &self,
        scope: Scope,
        id: uuid::Uuid,
        filter: &RowFilter,
        paging: &Paging,
    ) -> Result<Page<RowReport>, Error> {
        let upload = self.unexpired(scope, id).await?;
        let after: Option<(i32, usize)> = paging.after()?;
        let mut found = Vec::new();
        let mut from = after.map_or(0, |(chunk, _)| chunk);
        while found.len() < paging.fetch() as usize
            && let Some((chunk, results)) = self.chunk_from(id, from).await?
        {
            let keyed = (0..).map(|index| (chunk, index)).zip(results);
            found.extend(keyed.filter(|(key, row)| Some(*key) > after && filter.takes(&row.2)));
            from = chunk + 1;
        }
        let page = paging.page(found);
        Ok(Page {
            items: self.reports(scope, &upload, page.items).await?,
            next_cursor: page.next_cursor,
        })
    }

    /// Adds names and candidates to rows.
    pub(super) async fn reports(
        &self,
        scope: Scope,
        upload: &Upload,
        rows: Vec<StoredRow>,
    ) -> Result<Vec<RowReport>, Error> {
        let held = rows.iter().flat_map(|row| &row.2.candidates);
        let held: Vec<Pen> = held.copied().collect();
        let mut candidates = self.students_by_pen(scope, &held).await?;
        candidates.retain(|_, student| student.status != Status::Erased);
        let names = self.names(scope, upload, &rows).await?;
        let reports = rows.into_iter().zip(names);
        let reports = reports.map(|(StoredRow(sheet, row, result), full_name)| RowReport {
            sheet: upload.sheet_name(sheet),
            row,
            full_name,
            candidates: (result.candidates.iter())
                .filter_map(|pen| candidates.get(pen).cloned())
                .collect(),
            result,
        });
        Ok(reports.collect())
    }

    /// The file is read only for rows with no record, and only as far as the last of them.
    async fn names(
        &self,
        scope: Scope,
        upload: &Upload,
        rows: &[StoredRow],
    ) -> Result<Vec<Option<String>>, Error> {
        let mut names = vec![None; rows.len()];
        if !matches!(upload.kind, Kind::Students | Kind::Teachers) {
            return Ok(names);
        }
        let pens: Vec<Pen> = rows.iter().filter_map(|row| row.2.pen).collect();
        let students = match self.students_by_pen(scope, &pens).await {
            // The results are still served while a shard is down, with the names that the file has.
            Err(Error::Store(error)) if error.is_outage() => HashMap::new(),
            found => found?,
        };
        let mut unnamed = Vec::new();
        for (index, StoredRow(sheet, row, result)) in rows.iter().enumerate() {
            match result.pen.and_then(|pen| students.get(&pen)) {
                Some(student) if student.status == Status::Erased => {}
                Some(student) => names[index] = Some(student.full_name.clone()),
                None => unnamed.push((*sheet, *row, index)),
            }
        }
        if !unnamed.is_empty() && upload.undoes.is_none() {
            unnamed.sort_unstable();
            let mut file = match FileRows::open(self, upload).await {
                // An erasure has deleted it.
                Err(Error::Conflict(_)) => return Ok(names),
                file => file?,
            };
            for (sheet, row, index) in unnamed {
                names[index] = file.seek(sheet, row).await?.as_ref().and_then(name_in);
            }
        }
        Ok(names)
    }

    /// Those of `pens` that are in scope, whatever their status.
    pub(crate) async fn students_by_pen(
        &self,
        scope: Scope,
        pens: &[Pen],
    ) -> Result<HashMap<Pen, Student>, Error> {
        let mut by_state = BTreeMap::<State, Vec<&str>>::new();
        for pen in pens {
            let state = scope.state().unwrap_or(pen.state());
            by_state.entry(state).or_default().push(pen.as_str());
        }
        let students = self.registry.students();
        let mut found = HashMap::new();
        for (state, pens) in by_state {
            for student in students.by_pen(scope, state, &pens).await? {
                found.insert(student.pen, student);
            }
        }
        for pen in pens {
            // It may have moved to another state.
            if scope.state().is_none()
                && !found.contains_key(pen)
                && let Some(student) = students.locate(*pen).await?
            {
                found.insert(*pen, student);
            }
        }
        Ok(found)
    }
}
