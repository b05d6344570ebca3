//! An upload's rows as they stand now, in a workbook to correct and send again.

use panjika_model::{Pen, Problem, Scope, Student};
use panjika_sheets::{RowResult, Unreadable, result_workbook};
use uuid::Uuid;

use super::{FIRST_CHUNK, RowName, is_shown, origin};
use crate::results::StoredRow;
use crate::upload::has_problem;
use crate::{Error, Uploads, blocking, sealed_numbers};

/// Enough for a clerk to tell whether a row is about this child.
fn in_words(child: &Student) -> String {
    let labelled = [
        ("born", Some(child.date_of_birth.to_string())),
        ("gender", Some(child.gender.to_string())),
        ("father", child.father_name.clone()),
        ("mother", child.mother_name.clone()),
        ("guardian", child.guardian_name.clone()),
        ("admission number", child.admission_number.clone()),
        ("class", Some(child.current_class.to_string())),
        ("year", Some(child.academic_year.to_string())),
        ("school", Some(child.school_udise_code.to_string())),
    ];
    let known = labelled
        .into_iter()
        .filter_map(|(label, value)| Some(format!(", {label} {}", value?)));
    child.full_name.clone() + &String::from_iter(known)
}

impl Uploads {
    pub async fn result_workbook(&self, scope: Scope, id: Uuid) -> Result<Vec<u8>, Error> {
        let upload = self.with_results(scope, id).await?;
        let permit = self.workbooks.clone().acquire_owned().await;
        let mut fixes = self.fixes(id, None).await?;
        let mut results = Vec::new();
        let mut from = 0;
        while let Some((chunk, rows)) = self.chunk_from(id, from).await?
            && chunk < FIRST_CHUNK
        {
            let pens = rows
                .iter()
                .flat_map(|StoredRow(.., row)| row.candidates.clone());
            let pens = Vec::from_iter(pens);
            let children = self.students_by_pen(scope, &pens).await?;
            for StoredRow(sheet, row, outcome) in rows {
                let fix = RowName::at(&upload, (sheet, row)).and_then(|name| fixes.remove(&name));
                let describe = |pen: &Pen| {
                    let child = children.get(pen).filter(|child| is_shown(child))?;
                    Some((*pen, in_words(child)))
                };
                let candidates = outcome.candidates.iter().filter_map(describe);
                results.push(RowResult {
                    outcome: outcome.outcome.as_str(),
                    candidates: has_problem(&outcome, "doubtful_match")
                        .then(|| candidates.collect()),
                    edits: fix.map(|fix| fix.edits).unwrap_or_default(),
                    pen: outcome.pen,
                    id: outcome.id,
                    problems: outcome.problems,
                });
            }
            from = chunk + 1;
        }
        let book = self.open(&upload).await?;
        let vault = self.vault.clone();
        let built = blocking(move || {
            let _permit = permit;
            result_workbook(
                book?,
                results,
                |student, earlier| sealed_numbers::seal(&vault, student, earlier),
                |refused| origin::token(&vault, id, refused),
            )
        });
        built
            .await
            .map_err(|Unreadable { code, message }| Error::Conflict(Problem::error(code, message)))
    }
}
