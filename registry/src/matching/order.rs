//! The order in which a chunk's rows are decided, and what the rest of the file says of each.
//!
//! Years go oldest first. Within one, the rows that are sure of their child go first, then those that
//! a person has answered, and the others are paired with the records that are left.

use std::collections::VecDeque;

use foldhash::HashSet;
use panjika_model::{Answer, Year};

use super::identify::{Fit, best_fit};
use super::{Candidates, KeyedRow, Planned, Progress, pairing};

/// What is known of a row before it is identified. Records are positions among the candidates.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Lead {
    /// Its ids, its answer or an exact fit decide.
    Unscored,
    /// By a preview, or by an answer that was remembered.
    Pinned(usize),
    Same(usize),
    Doubtful(Vec<usize>),
    /// Another corrected row fits its record better.
    Outdone,
    New,
}

/// In the order of deciding.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Stage {
    Exact,
    /// Exact, but in another class or section, so a namesake's row may have the better right.
    ExactElsewhere,
    /// By an id, a preview, or an admission number alone.
    Sure,
    Answered,
    /// Several records fit it equally well.
    Tied,
    Open,
}

/// A row's stage, and the record that it is bound for.
pub(super) type Staged = (Stage, Option<usize>);

impl Candidates {
    pub(super) fn stage(&self, entry: &KeyedRow<'_>) -> Staged {
        if let Some(Answer::Same(pen)) = entry.hint.answer {
            return (Stage::Answered, self.by_pen.get(&pen).copied());
        }
        let by_id = self.by_ids(entry).next().map(|hit| hit.position);
        if let Some(position) = self.planned(entry).or(by_id) {
            let evidence = entry.evidence(&self.records[position].student);
            let stage = if evidence.is_exact() {
                Stage::Exact
            } else {
                Stage::Sure
            };
            return (stage, Some(position));
        }
        if self.lacks_pen(entry) {
            return (Stage::Sure, None);
        }
        if entry.hint.answer.is_some() {
            return (Stage::Answered, None);
        }
        match best_fit(self, entry, |_, _| true) {
            Fit::Exact(position, false) => (Stage::Exact, Some(position)),
            Fit::Exact(position, true) => (Stage::ExactElsewhere, Some(position)),
            Fit::Loose(position) if entry.spelling.is_none() => (Stage::Sure, Some(position)),
            Fit::Tied(_) => (Stage::Tied, None),
            Fit::Loose(_) | Fit::None(_) => (Stage::Open, None),
        }
    }

    /// Whether neither an id, an answer nor an exact fit says whom the row is about.
    pub(crate) fn needs_score(&self, entry: &KeyedRow<'_>) -> bool {
        self.stage(entry).0 == Stage::Open
    }

    fn planned(&self, entry: &KeyedRow<'_>) -> Option<usize> {
        match entry.hint.plan? {
            Planned::Known { pen, .. } => self.by_pen.get(&pen).copied(),
            Planned::New => None,
        }
    }
}

/// The chunk's rows by year, oldest first. Rows that name no year are about the present, so they go last.
pub(super) fn by_year(entries: &[KeyedRow<'_>]) -> Vec<Vec<usize>> {
    let key = |index: &usize| -> (bool, Option<Year>) {
        let year = entries[*index].year;
        (year.is_none(), year)
    };
    let mut indexes = Vec::from_iter(0..entries.len());
    indexes.sort_by_key(key);
    let years = indexes.chunk_by(|a, b| key(a) == key(b));
    years.map(<[usize]>::to_vec).collect()
}

pub(super) struct Order<'a> {
    entries: &'a [KeyedRow<'a>],
    progress: &'a Progress,
    years: VecDeque<Vec<usize>>,
    /// Of the present year: the rows that are not open, and then those that are.
    staged: VecDeque<(usize, Stage)>,
    open: Vec<usize>,
    paired: VecDeque<(usize, Lead)>,
    /// The records that rows are bound for. A row that is refused claims nothing, yet its child is no other row's.
    reserved: HashSet<usize>,
}

impl<'a> Order<'a> {
    pub(super) fn new(
        candidates: &mut Candidates,
        entries: &'a [KeyedRow<'a>],
        progress: &'a Progress,
    ) -> Self {
        candidates.note_claims(progress);
        candidates.reserve(entries.len().saturating_sub(candidates.records.len()));
        Self {
            entries,
            progress,
            years: by_year(entries).into(),
            staged: VecDeque::new(),
            open: Vec::new(),
            paired: VecDeque::new(),
            reserved: HashSet::default(),
        }
    }

    /// The next row's index. The row before must have been applied to `candidates`.
    pub(super) fn next(&mut self, candidates: &mut Candidates) -> Option<(usize, Lead)> {
        loop {
            if let Some((index, stage)) = self.staged.pop_front() {
                let entry = &self.entries[index];
                let pinned = match stage {
                    Stage::Exact | Stage::ExactElsewhere | Stage::Sure => candidates.planned(entry),
                    _ => candidates.remembered(index, entry),
                };
                if let Some(position) = pinned {
                    self.reserved.insert(position);
                    return Some((index, Lead::Pinned(position)));
                }
                if stage != Stage::Open {
                    return Some((index, Lead::Unscored));
                }
                self.open.push(index);
            } else if !self.open.is_empty() {
                let open = std::mem::take(&mut self.open);
                let leads = pairing::leads(
                    candidates,
                    self.entries,
                    &open,
                    &self.reserved,
                    self.progress,
                );
                let mut paired = Vec::from_iter(open.into_iter().zip(leads));
                paired.sort_by_key(|(_, lead)| !matches!(lead, Lead::Same(_)));
                self.paired = paired.into();
            } else if let Some(row) = self.paired.pop_front() {
                return Some(row);
            } else {
                let year = self.years.pop_front()?;
                self.begin_year(candidates, &year);
            }
        }
    }

    fn begin_year(&mut self, candidates: &mut Candidates, indexes: &[usize]) {
        // Those worked out while fetching hold only until a row has been applied.
        let fetched = std::mem::take(&mut candidates.stages);
        self.reserved.clear();
        let mut staged = Vec::with_capacity(indexes.len());
        for &index in indexes {
            let known = fetched.get(index).copied();
            let (stage, position) = known.unwrap_or_else(|| candidates.stage(&self.entries[index]));
            self.reserved.extend(position);
            staged.push((index, stage));
        }
        staged.sort_by_key(|(_, stage)| *stage);
        self.staged = staged.into();
    }
}
