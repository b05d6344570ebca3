//! A refused row of a result workbook carries a sealed token, its `origin`. When the workbook is
//! uploaded, the token ties the row to its candidates and to the child that it has already made.
//!
//! A token may have been copied to another child's row, so it counts only while the row is still
//! about the same child. Any other row is matched as usual.

use std::collections::{BTreeMap, HashMap};

use base64::prelude::{BASE64_STANDARD, Engine};
use futures_util::future::BoxFuture;
use panjika_access::Vault;
use panjika_model::correction::{Continuity, Particulars, read_answer};
use panjika_model::{Answer, Invalid, Pen, Problem, message};
use panjika_registry::Hint;
use panjika_router::Error;
use panjika_sheets::{RefusedRow, Row};
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::attempt::particulars;
use super::store::Fixes;
use super::{Fix, Loaded, RowName};
use crate::results::Written;
use crate::writer::{Parsed, Writer, as_fault};
use crate::{Status, Upload, Uploads};

/// Bound into the ciphertext, so it must never change.
const SEAL_CONTEXT: &str = "result workbook origin";
/// A row that is refused again and again names the first upload that refused it, and the latest ones.
const MAX_ROWS_NAMED: usize = 4;

#[derive(Serialize, Deserialize)]
pub(super) struct Origin {
    /// The refused rows that this one continues, oldest first.
    pub(super) rows: Vec<(Uuid, RowName)>,
    particulars: Particulars,
    candidates: Vec<Pen>,
}

impl Origin {
    fn open(vault: &Vault, token: &str) -> Option<Self> {
        let sealed = BASE64_STANDARD.decode(token).ok()?;
        vault.open_json(SEAL_CONTEXT, &sealed).ok()
    }
}

pub(super) fn token(vault: &Vault, upload: Uuid, refused: RefusedRow) -> String {
    let particulars = Particulars::of(refused.student);
    let earlier = refused.origin.and_then(|token| Origin::open(vault, token));
    let mut rows = earlier
        .filter(|earlier| earlier.particulars.continuity(&particulars) != Continuity::Other)
        .map_or(Vec::new(), |earlier| earlier.rows);
    if rows.len() == MAX_ROWS_NAMED {
        rows.remove(1);
    }
    let name = RowName {
        sheet: refused.sheet.into(),
        row: refused.row,
    };
    rows.push((upload, name));
    let origin = Origin {
        rows,
        particulars,
        candidates: refused.candidates,
    };
    BASE64_STANDARD.encode(vault.seal_json(SEAL_CONTEXT, &origin))
}

/// The upload that refused the first of these rows that has a token.
pub(super) fn first_upload(vault: &Vault, rows: &[Row]) -> Option<Uuid> {
    let origin = |row: &Row| Origin::open(vault, row.origin.as_deref()?);
    rows.iter()
        .find_map(origin)?
        .rows
        .first()
        .map(|(id, _)| *id)
}

/// Follows the tokens in the rows of one upload.
pub(super) struct Origins<'a> {
    pub(super) uploads: &'a Uploads,
    pub(super) upload: &'a Upload,
    /// The uploads that tokens have named. `None` for one outside the sender's scope.
    earlier: HashMap<Uuid, Option<Upload>>,
}

/// A row with a token that counts.
pub(super) struct Traced {
    pub(super) origin: Origin,
    pub(super) particulars: Particulars,
}

impl Traced {
    pub(super) fn continuity(&self) -> Continuity {
        self.origin.particulars.continuity(&self.particulars)
    }

    pub(super) fn is_still(&self, loaded: &Loaded) -> bool {
        let before = loaded.particulars.as_ref();
        before.is_some_and(|before| before.continuity(&self.particulars) == Continuity::Same)
    }

    /// What the row's `answer` cell says, if it can be trusted.
    pub(super) fn answer(&self, row: &Row) -> Result<Option<Answer>, Problem> {
        let Some(text) = &row.answer else {
            return Ok(None);
        };
        if self.continuity() != Continuity::Same {
            return Err(answer_ignored());
        }
        let answer = read_answer(text, &self.origin.candidates);
        let unread = |why: Invalid| Problem::warning("bad_answer", why.about("answer"));
        answer.map(Some).map_err(unread)
    }
}

/// Boxed, because finishing a fix follows its row's own token.
fn finish_fixes(uploads: &Uploads, id: Uuid) -> BoxFuture<'_, Result<(), Error>> {
    Box::pin(uploads.finish_fixes(id))
}

fn answer_ignored() -> Problem {
    let message = message!(
        answer_ignored,
        "The answer is ignored, because this is not a row that was held for you: its name, its details or its origin cell differ. The row is matched as any other."
    );
    Problem::warning("answer_ignored", message)
}

/// Whether an answer is the one that a fix has carried out.
fn agrees(answer: Answer, fix: &Fix, loaded: &Loaded) -> bool {
    fix.answer == Some(answer)
        || match answer {
            Answer::New => loaded.created(),
            Answer::Same(pen) => loaded.outcome.pen == Some(pen),
        }
}

impl<'a> Origins<'a> {
    pub(super) fn new(uploads: &'a Uploads, upload: &'a Upload) -> Self {
        Self {
            uploads,
            upload,
            earlier: HashMap::new(),
        }
    }

    /// Writes a chunk with the answers that its rows bring. The earlier uploads hear of it before its
    /// own results are recorded, so that a resumed job tells them again.
    pub(super) async fn write(
        &mut self,
        writer: &mut Writer<'_>,
        number: i32,
        mut chunk: Parsed,
    ) -> Result<Option<Written>, Error> {
        self.answer(&mut chunk).await?;
        let written = writer.write(number, chunk).await?;
        if let Some(written) = &written {
            self.note(written).await?;
        }
        Ok(written)
    }

    /// The rows whose tokens name an upload within the sender's scope, by their indexes.
    pub(super) async fn trace(&mut self, rows: &[Row]) -> Result<BTreeMap<usize, Traced>, Error> {
        let mut traced = BTreeMap::new();
        for (index, row) in rows.iter().enumerate() {
            let token = row.origin.as_deref();
            let Some(mut origin) = token.and_then(|token| Origin::open(&self.uploads.vault, token))
            else {
                continue;
            };
            for (id, _) in &origin.rows {
                if !self.earlier.contains_key(id) {
                    let upload = match self.uploads.upload(self.upload.sender.scope, *id).await {
                        Err(crate::Error::NotFound(_)) => None,
                        other => Some(other.map_err(as_fault)?),
                    };
                    self.earlier.insert(*id, upload);
                }
            }
            origin.rows.retain(|(id, _)| self.earlier[id].is_some());
            if let Some(particulars) = particulars(row).filter(|_| !origin.rows.is_empty()) {
                traced.insert(
                    index,
                    Traced {
                        origin,
                        particulars,
                    },
                );
            }
        }
        Ok(traced)
    }

    /// The fixes of the rows that tokens name, by upload.
    async fn fixes(
        &self,
        traced: &BTreeMap<usize, Traced>,
    ) -> Result<BTreeMap<Uuid, Fixes>, Error> {
        let mut numbers = BTreeMap::<Uuid, Vec<u32>>::new();
        for (id, name) in traced.values().flat_map(|traced| &traced.origin.rows) {
            numbers.entry(*id).or_default().push(name.row);
        }
        let mut fixes = BTreeMap::new();
        for (id, numbers) in numbers {
            if self.earlier[&id]
                .as_ref()
                .is_some_and(|upload| upload.status == Status::Done)
            {
                finish_fixes(self.uploads, id).await?;
            }
            fixes.insert(id, self.uploads.fixes(id, Some(numbers)).await?);
        }
        Ok(fixes)
    }

    /// Gives rows the answers that their cells and tokens amount to.
    async fn answer(&mut self, chunk: &mut Parsed) -> Result<(), Error> {
        let traced = self.trace(&chunk.rows).await?;
        let fixes = self.fixes(&traced).await?;
        for (index, row) in chunk.rows.iter_mut().enumerate() {
            let mut problems = Vec::new();
            match traced.get(&index) {
                _ if chunk.hints[index].answer.is_some() => continue,
                Some(traced) => {
                    let hint = &mut chunk.hints[index];
                    let answer = self.answer_row(row, traced, &fixes, hint, &mut problems);
                    hint.answer = answer.await?;
                }
                None if row.answer.is_some() && row.record.is_some() => {
                    problems.push(answer_ignored())
                }
                None => continue,
            }
            if problems.iter().any(Problem::is_error) {
                row.record = None;
            }
            if let Some(survey) = &self.upload.survey {
                let located = problems
                    .into_iter()
                    .map(|problem| survey.locate(row.sheet, row.row, problem));
                row.problems.extend(Vec::from_iter(located));
            }
        }
        Ok(())
    }

    async fn answer_row(
        &self,
        row: &Row,
        traced: &Traced,
        fixes: &BTreeMap<Uuid, Fixes>,
        hint: &mut Hint,
        problems: &mut Vec<Problem>,
    ) -> Result<Option<Answer>, Error> {
        let stated = traced.answer(row).unwrap_or_else(|problem| {
            problems.push(problem);
            None
        });
        for (id, name) in traced.origin.rows.iter().rev() {
            let Some(fix) = fixes[id].get(name) else {
                continue;
            };
            let Some(loaded) = &fix.loaded else { continue };
            if !traced.is_still(loaded) || !self.uploads.stands(self.upload, loaded).await? {
                continue;
            }
            if stated.is_none_or(|stated| agrees(stated, fix, loaded)) {
                return Ok(loaded.outcome.pen.map(Answer::Same));
            }
            let objections = self.uploads.objections(self.upload, row, stated).await?;
            if !objections.is_empty() {
                problems.extend(objections);
                break;
            }
            // A preview takes nothing back, so the records that it saw are not those that will be written.
            hint.plan = None;
            hint.overrules = self.upload.is_dry_run();
            let taken_back = self
                .uploads
                .take_back(self.upload, &self.upload.sender, loaded);
            let (Ok(found) | Err(found)) = taken_back.await?;
            problems.extend(found);
            break;
        }
        Ok(stated)
    }
}
