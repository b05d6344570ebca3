//! Fixing an upload's refused rows, and answering its held ones.
//!
//! The stored file never changes. A [`Fix`] keeps what was typed over a row, and what that wrote.
//! Each write is a chunk of the upload with one row, so that undo covers it. Its outcome replaces
//! the row's in the upload's results.

mod attempt;
mod earlier;
mod erase;
mod job;
mod list;
mod origin;
mod request;
mod store;
mod workbook;

use panjika_model::correction::Particulars;
use panjika_model::{Answer, Caller, Outcome, Pen, RowOutcome, State, Status, Student, TeacherId};
use panjika_sheets::{Edits, RowAddress};
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::Upload;
use crate::erasure::is_erased;
use crate::upload::is_held;
pub(crate) use job::JobFixes;
pub use list::FixReport;
pub use request::{FixAnswer, FixRequest};

/// The file's own chunks are numbered below this.
const FIRST_CHUNK: i32 = 1_000_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum FixState {
    ToFix,
    /// It waits for the answer "same child" or "new child".
    Held,
    Fixed,
    SetAside,
}

/// A row, by its sheet's name and its number.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
struct RowName {
    sheet: String,
    row: u32,
}

impl RowName {
    fn at(upload: &Upload, (sheet, row): RowAddress) -> Option<Self> {
        let sheet = upload.survey.as_ref()?.sheets.get(sheet)?.name.clone();
        Some(Self { sheet, row })
    }

    fn address(&self, upload: &Upload) -> Option<RowAddress> {
        let mut sheets = upload.survey.as_ref()?.sheets.iter();
        Some((sheets.position(|sheet| sheet.name == self.sheet)?, self.row))
    }
}

/// What has been done about a refused row.
#[derive(Clone, Serialize, Deserialize)]
struct Fix {
    /// Of the stored fix that this was read from, or 0.
    #[serde(skip)]
    revision: i32,
    edits: Edits,
    answer: Option<Answer>,
    /// The row's outcome when it was last refused.
    refusal: RowOutcome,
    /// Whom it might have been about when it was last held. A teacher's id wraps a PEN.
    candidates: Option<Vec<Pen>>,
    set_aside: bool,
    loaded: Option<Loaded>,
    /// It belongs to a preview, and is still to be carried out.
    previewed: bool,
    /// Stored before the shard is written, so that any process can finish it.
    pending: Option<Attempt>,
}

/// A row that is fixed.
#[derive(Clone, Serialize, Deserialize)]
struct Loaded {
    /// It stays `created` when the record is corrected.
    outcome: RowOutcome,
    state: State,
    /// The uploads and chunks that wrote the row, oldest first. A preview has none.
    writes: Vec<(Uuid, i32)>,
    /// Of a student's row, as it was last written.
    particulars: Option<Particulars>,
}

#[derive(Clone, Serialize, Deserialize)]
struct Attempt {
    chunk: i32,
    by: Caller,
    edits: Edits,
    answer: Option<Answer>,
    /// Whether the earlier fix is undone first. If not, its record is corrected.
    takes_back: bool,
}

/// Whether a person can do anything about a row with this outcome.
fn needs_fixing(outcome: &RowOutcome) -> bool {
    outcome.outcome == Outcome::Rejected && !is_erased(outcome)
}

/// Whether a candidate is still on record.
fn is_shown(child: &Student) -> bool {
    !child.undone && child.status != Status::Erased
}

fn teacher(id: &str) -> Option<Pen> {
    id.parse().ok().map(|TeacherId(serial)| serial)
}

impl Loaded {
    /// The child or the teacher.
    fn person(&self) -> Option<Pen> {
        let id = self.outcome.id.as_deref();
        self.outcome.pen.or_else(|| teacher(id?))
    }

    fn created(&self) -> bool {
        self.outcome.outcome == Outcome::Created
    }
}

impl Fix {
    fn new(refusal: &RowOutcome) -> Self {
        let mut fix = Self {
            revision: 0,
            edits: Edits::new(),
            answer: None,
            refusal: RowOutcome::rejected(Vec::new()),
            candidates: None,
            set_aside: false,
            loaded: None,
            previewed: false,
            pending: None,
        };
        fix.refuse(refusal.clone());
        fix
    }

    fn refuse(&mut self, refusal: RowOutcome) {
        if is_held(&refusal) {
            let teachers = refusal.candidate_ids.iter().filter_map(|id| teacher(id));
            let children = refusal.candidates.iter().copied();
            self.candidates = Some(children.chain(teachers).collect());
        }
        self.refusal = refusal;
        self.loaded = None;
    }

    fn state(&self) -> FixState {
        match self.loaded {
            Some(_) => FixState::Fixed,
            None if self.set_aside => FixState::SetAside,
            None if is_held(&self.refusal) => FixState::Held,
            None => FixState::ToFix,
        }
    }

    /// The later upload that loaded this row of `upload`, from its result workbook.
    fn fixed_in(&self, upload: Uuid) -> Option<Uuid> {
        let &(first, _) = self.loaded.as_ref()?.writes.first()?;
        (first != upload).then_some(first)
    }

    /// The row's outcome in the results of `upload`. What another upload wrote is counted there.
    fn outcome(&self, upload: Uuid) -> RowOutcome {
        match &self.loaded {
            None => self.refusal.clone(),
            Some(loaded) if self.fixed_in(upload).is_some() => RowOutcome {
                pen: loaded.outcome.pen,
                year: loaded.outcome.year,
                ..RowOutcome::new(Outcome::Unchanged)
            },
            Some(loaded) => loaded.outcome.clone(),
        }
    }

    /// Notes that the row has loaded. `next` follows the earlier writes if it is about their record.
    fn load(&mut self, mut next: Loaded) {
        let same =
            |earlier: &Loaded| earlier.person().is_some() && earlier.person() == next.person();
        if let Some(earlier) = self.loaded.take().filter(same) {
            next.writes.retain(|write| !earlier.writes.contains(write));
            next.writes = [earlier.writes, next.writes].concat();
            if earlier.outcome.outcome == Outcome::Created
                || next.outcome.outcome == Outcome::Unchanged
            {
                next.outcome = RowOutcome {
                    problems: next.outcome.problems,
                    ..earlier.outcome
                };
            }
        }
        self.set_aside = false;
        self.loaded = Some(next);
    }
}
