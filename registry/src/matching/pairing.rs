//! Scoring the rows of one year that are not sure of their child against the records that no row has.

use chrono::NaiveDate;
use foldhash::{HashMap, HashSet};
use panjika_model::evidence::{
    Decision, FEW, Judgement, Link, Shortlist, Sign, Verdict, assign, birth_slips,
};
use panjika_model::{SchoolCode, Status};
use tokio::runtime::{Handle, RuntimeFlavor};

use super::order::Lead;
use super::progress::years_overlap;
use super::{Candidates, KeyedRow, Progress};

/// Fewer rows than this are scored in about a millisecond.
const MANY_ROWS: usize = 20;

/// For a later row that has the record's own id.
const BY_ID: Judgement = Judgement {
    verdict: Verdict::Same,
    exact: true,
    score: i32::MAX / 2,
};

/// Lets the runtime move its other tasks to another thread while `rows` are worked on.
pub fn off_the_async_threads<T>(rows: usize, work: impl FnOnce() -> T) -> T {
    let has_threads = |runtime: Handle| runtime.runtime_flavor() == RuntimeFlavor::MultiThread;
    if rows >= MANY_ROWS && Handle::try_current().is_ok_and(has_threads) {
        tokio::task::block_in_place(work)
    } else {
        work()
    }
}

/// A lead for each of the `open` rows, which are of one year.
pub(super) fn leads(
    candidates: &Candidates,
    entries: &[KeyedRow<'_>],
    open: &[usize],
    reserved: &HashSet<usize>,
    progress: &Progress,
) -> Vec<Lead> {
    let rows = Vec::from_iter(open.iter().map(|&index| &entries[index]));
    let free = free_records(candidates, &rows, reserved);
    if free.is_empty() {
        return vec![Lead::New; rows.len()];
    }
    off_the_async_threads(rows.len(), || {
        Pairing::new(candidates, &rows, free, progress).decide(&rows)
    })
}

/// Whether a later row of the file could change what becomes of the `open` rows, which are of one year.
pub(super) fn depends_on_later_rows(
    candidates: &Candidates,
    entries: &[KeyedRow<'_>],
    open: &[usize],
    reserved: &HashSet<usize>,
    progress: &Progress,
) -> bool {
    let rows = Vec::from_iter(open.iter().map(|&index| &entries[index]));
    let free = free_records(candidates, &rows, reserved);
    !free.is_empty()
        && off_the_async_threads(rows.len(), || {
            !Pairing::new(candidates, &rows, free, progress)
                .disputable
                .is_empty()
        })
}

fn free_records(
    candidates: &Candidates,
    rows: &[&KeyedRow<'_>],
    reserved: &HashSet<usize>,
) -> HashSet<usize> {
    let Some(first) = rows.first() else {
        return HashSet::default();
    };
    let free = candidates
        .records
        .iter()
        .enumerate()
        .filter(|(position, record)| {
            record.claims.of(first.year).is_none()
                && !matches!(record.student.status, Status::Merged | Status::Erased)
                && !reserved.contains(position)
        });
    free.map(|(position, _)| position).collect()
}

struct Pairing<'a> {
    candidates: &'a Candidates,
    progress: &'a Progress,
    free: HashSet<usize>,
    shortlists: HashMap<SchoolCode, Shortlist<usize>>,
    links: Vec<Link>,
    /// Rows that fit nobody at their school, each with the child who seems to have moved there.
    movers: Vec<(usize, usize)>,
    /// The records that a later row might have the better right to.
    disputable: HashSet<usize>,
}

impl<'a> Pairing<'a> {
    fn new(
        candidates: &'a Candidates,
        rows: &[&KeyedRow<'_>],
        free: HashSet<usize>,
        progress: &'a Progress,
    ) -> Self {
        let mut by_school: HashMap<SchoolCode, Vec<_>> = HashMap::default();
        let mut by_name: HashMap<(&str, NaiveDate), Vec<usize>> = HashMap::default();
        let may_move = candidates.scope.is_some() && rows.iter().any(|row| row.may_have_moved());
        for &position in &free {
            let record = &candidates.records[position];
            let spelling = record.name.spelling();
            let born = record.student.date_of_birth;
            let school = by_school
                .entry(record.student.school_udise_code)
                .or_default();
            school.push((position, spelling, born));
            if may_move {
                by_name.entry((spelling, born)).or_default().push(position);
            }
        }
        let shortlists = by_school.into_iter().map(|(school, mut people)| {
            people.sort_unstable();
            (school, Shortlist::new(people))
        });
        let mut pairing = Self {
            candidates,
            progress,
            free,
            shortlists: shortlists.collect(),
            links: Vec::new(),
            movers: Vec::new(),
            disputable: HashSet::default(),
        };
        for (row, entry) in rows.iter().enumerate() {
            let (links, numbered) = pairing.links_of(row, entry);
            if !numbered {
                pairing
                    .disputable
                    .extend(links.iter().map(|link| link.record));
            }
            let key = entry.spelling.zip(entry.fields.date_of_birth);
            if links.is_empty()
                && let Some(namesakes) = key.and_then(|key| by_name.get(&key))
                && let Some(position) = pairing.mover(entry, namesakes)
            {
                pairing.movers.push((row, position));
                pairing.disputable.insert(position);
            }
            pairing.links.extend(links);
        }
        pairing
    }

    /// The records that the row may be about, and whether its admission number settles it.
    fn links_of(&self, row: usize, entry: &KeyedRow<'_>) -> (Vec<Link>, bool) {
        let shortlist = entry.school.and_then(|school| self.shortlists.get(&school));
        let Some((shortlist, spelling)) = shortlist.zip(entry.spelling) else {
            return (Vec::new(), false);
        };
        let groups = shortlist.near_groups(spelling, entry.fields.date_of_birth, |_| true);
        let likeliest = |group: &[usize]| self.candidates.likeliest(entry, group.to_vec());
        let mut positions = Vec::from_iter(groups.into_iter().flat_map(likeliest).take(FEW));
        positions.extend(
            self.candidates
                .same_admission(entry)
                .filter(|at| self.free.contains(at)),
        );
        positions.sort_unstable();
        positions.dedup();
        let mut links = Vec::new();
        let mut numbered = false;
        for record in positions {
            let student = &self.candidates.records[record].student;
            let evidence = entry.evidence(student);
            let mut judgement = evidence.judgement();
            // A wrong record is often archived so that the right one can be sent.
            let needs_answer = student.status == Status::Archived
                || self.progress.contested.contains(&student.pen);
            if needs_answer && !judgement.exact {
                judgement.verdict = judgement.verdict.min(Verdict::Doubtful);
            }
            numbered |= judgement.verdict == Verdict::Same
                && evidence.admission == Sign::Agrees
                && !evidence.could_be_a_twin();
            if judgement.verdict != Verdict::New {
                links.push(Link {
                    row,
                    record,
                    judgement,
                });
            }
        }
        (links, numbered)
    }

    /// The one child of another school, in the sender's scope, whose year there came before the row's
    /// and whose details, a parent's name among them, are exactly the row's.
    fn mover(&self, entry: &KeyedRow<'_>, namesakes: &[usize]) -> Option<usize> {
        let year = entry.year.filter(|_| entry.may_have_moved())?;
        let scope = self.candidates.scope.as_ref()?;
        let is_elsewhere = |position: &usize| {
            let student = &self.candidates.records[*position].student;
            entry.school != Some(student.school_udise_code)
                && student.is_within(scope)
                && student.status.is_live()
        };
        let elsewhere = namesakes.iter().copied().filter(is_elsewhere).collect();
        let mut fitting = self
            .candidates
            .likeliest(entry, elsewhere)
            .into_iter()
            .filter(|&position| {
                let student = &self.candidates.records[position].student;
                let evidence = entry.evidence(student);
                let was_promoted = student.academic_year == year
                    && student.previous.is_some_and(|previous| {
                        previous.year.next() == year && previous.school == student.school_udise_code
                    });
                (student.academic_year < year || was_promoted)
                    && evidence.is_exact()
                    && evidence.parent_agrees()
                    && !evidence.class_is_unlikely()
            });
        fitting.next().filter(|_| fitting.next().is_none())
    }

    /// Adds the links of the later rows that may be about a disputable record. They are numbered from
    /// `rows`, and the next number is returned.
    fn add_rivals(&mut self, first: &KeyedRow<'_>, mut rows: usize) -> usize {
        if self.disputable.is_empty() {
            return rows;
        }
        let mut births = HashSet::default();
        for &position in &self.disputable {
            let student = &self.candidates.records[position].student;
            let dates = birth_slips(student.date_of_birth)
                .into_iter()
                .chain([student.date_of_birth]);
            births.extend(dates.map(|date| (student.school_udise_code, date)));
        }
        let mut rivals = Vec::new();
        self.progress.for_each_later_row(|later| {
            let key = later.school.zip(later.fields.date_of_birth);
            if key.is_some_and(|key| !births.contains(&key))
                || !years_overlap(later.year, first.year)
            {
                return;
            }
            let before = rivals.len();
            if let Some(hit) = self.candidates.by_ids(&later).next() {
                rivals.push(Link {
                    row: rows,
                    record: hit.position,
                    judgement: BY_ID,
                });
            } else if later.fields.pen.is_none() {
                rivals.extend(self.links_of(rows, &later).0);
            }
            rows += usize::from(rivals.len() > before);
        });
        self.links.extend(rivals);
        rows
    }

    fn decide(mut self, rows: &[&KeyedRow<'_>]) -> Vec<Lead> {
        let all_rows = self.add_rivals(rows[0], rows.len());
        let mut wanted: HashMap<usize, usize> = HashMap::default();
        let records = self.links.iter().map(|link| link.record);
        for record in records.chain(self.movers.iter().map(|mover| mover.1)) {
            *wanted.entry(record).or_default() += 1;
        }
        let decisions = assign(self.links, all_rows).into_iter().take(rows.len());
        let mut leads = Vec::from_iter(decisions.map(|decision| match decision {
            Decision::Same(position) => Lead::Same(position),
            Decision::Doubtful(positions) => Lead::Doubtful(positions),
            Decision::Outdone => Lead::Outdone,
            Decision::New => Lead::New,
        }));
        // A child whom their own school may still list has not moved.
        for (row, position) in self.movers {
            if wanted[&position] == 1 {
                leads[row] = Lead::Same(position);
            }
        }
        leads
    }
}
