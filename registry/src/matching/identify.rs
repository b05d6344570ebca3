//! The rules that tie a row to a record: an answer, an id, and else its details within the school.
//!
//! A record that another row of the file has claimed needs stronger evidence: two rows that differ
//! are far more often two children than a row and its correction.

use panjika_model::evidence::Evidence;
use panjika_model::evidence::Sign::{Agrees, Conflicts};
use panjika_model::name::Likeness::{Close, Different};
use panjika_model::{Answer, Pen, Problem, SchoolCode, Status, message};

use super::candidates::{Hit, Record};
use super::order::Lead;
use super::settle::id_at_another_school;
use super::{Candidates, KeyedRow};

/// Records are positions among the candidates.
pub(super) enum Identity {
    Known(usize),
    /// With a warning, if a record came close.
    New(Option<Problem>),
    /// A person must say whether it is one of these, the likeliest first. A problem may say why.
    Doubtful(Vec<usize>, Option<Problem>),
}

pub(super) fn identify(
    candidates: &Candidates,
    entry: &KeyedRow<'_>,
    school: SchoolCode,
    lead: Lead,
) -> Result<Identity, Problem> {
    if candidates.lacks_pen(entry) {
        return Err(unknown_pen());
    }
    match entry.hint.answer.filter(|_| entry.hint.overrules) {
        Some(Answer::New) => return Ok(Identity::New(None)),
        Some(Answer::Same(pen)) => {
            return answered_same(candidates, entry, school, pen).map(Identity::Known);
        }
        None => {}
    }
    let first_hit = candidates.by_ids(entry).next();
    let position = match (entry.hint.answer, lead, first_hit) {
        (Some(Answer::Same(pen)), ..) => answered_same(candidates, entry, school, pen)?,
        (_, Lead::Pinned(position), _) => position,
        (_, _, Some(hit))
            if is_another_child(candidates, entry, hit.position, hit.field == "pen") =>
        {
            return Err(wrong_id(candidates, hit, school));
        }
        (_, _, Some(hit)) => hit.position,
        (Some(Answer::New), ..) => return Ok(answered_new(candidates, entry)),
        (_, Lead::Same(position), _) => position,
        (_, lead, _) => return within_school(candidates, entry, lead),
    };
    // Each id is unique, so none can be written to this record while another has it.
    match candidates
        .by_ids(entry)
        .find(|hit| hit.position != position)
    {
        Some(hit) => Err(wrong_id(candidates, hit, school)),
        None => Ok(Identity::Known(position)),
    }
}

/// It says nothing of a record at another school.
fn wrong_id(candidates: &Candidates, hit: Hit, school: SchoolCode) -> Problem {
    let Hit {
        field,
        words,
        position,
    } = hit;
    if candidates.records[position].student.school_udise_code != school {
        return Problem::error("enrolled_elsewhere", id_at_another_school(words)).on(field);
    }
    let message = message!(
        id_of_another_child,
        "This {words} belongs to a child with other details, so nothing was changed. \
         Correct it or leave it blank. If that record is what is wrong, edit the record.",
        words
    );
    Problem::error("different_child", message).on(field)
}

fn answered_same(
    candidates: &Candidates,
    entry: &KeyedRow<'_>,
    school: SchoolCode,
    pen: Pen,
) -> Result<usize, Problem> {
    // A child of another school is the row's only if its ids would have found them with no answer.
    let is_reachable = |position: &usize| {
        let mut hits = candidates
            .by_ids(entry)
            .filter(|hit| hit.position == *position);
        candidates.records[*position].student.school_udise_code == school
            || hits
                .any(|hit| !is_another_child(candidates, entry, hit.position, hit.field == "pen"))
    };
    let Some(position) = candidates.by_pen.get(&pen).copied().filter(is_reachable) else {
        let message = message!(
            answer_not_of_this_school,
            "No child of this school has the PEN {pen}. Choose one of the row's candidates, or answer \"new\".",
            pen
        );
        return Err(Problem::error("unknown_pen", message));
    };
    let record = &candidates.records[position];
    match record.claims.of(entry.year) {
        Some(other) if !entry.evidence(&record.student).is_exact() => {
            let message = message!(
                answer_names_another_rows_child,
                "Row {other} is already about {pen}. If this row is another child, answer \"new\"; if not, remove it.",
                other,
                pen
            );
            Err(Problem::error("different_child", message))
        }
        _ => Ok(position),
    }
}

/// A row that one record fits exactly is never held, so its answer has been carried out already.
fn answered_new(candidates: &Candidates, entry: &KeyedRow<'_>) -> Identity {
    let mut exact = Vec::from_iter(candidates.namesakes(entry).filter(|&position| {
        entry
            .evidence(&candidates.records[position].student)
            .judgement()
            .exact
    }));
    exact.sort_unstable();
    exact.dedup();
    match exact[..] {
        [only] if candidates.records[only].claims.of(entry.year).is_none() => Identity::Known(only),
        _ => Identity::New(None),
    }
}

pub(super) fn unknown_pen() -> Problem {
    let message = message!(
        pen_not_found_here,
        "No child here has this PEN. Correct it, or leave it blank to register a new child."
    );
    Problem::error("unknown_pen", message).on("pen")
}

/// Whether the record that an id points at is plainly not the row's child.
fn is_another_child(
    candidates: &Candidates,
    entry: &KeyedRow<'_>,
    position: usize,
    by_our_pen: bool,
) -> bool {
    let record = &candidates.records[position];
    let evidence = entry.evidence(&record.student);
    if evidence.is_exact() {
        return false;
    }
    let conflicts = evidence.personal_conflicts() + usize::from(evidence.admission == Conflicts);
    let claimed = record.claims.of(entry.year).is_some();
    let differs = match evidence.name {
        // Twins differ in little but the name, so only our own PEN can carry a change of name.
        Some(Different) => {
            claimed
                || !by_our_pen
                || evidence.birth != Agrees
                || conflicts > 0
                || evidence.id_conflicts()
        }
        Some(Close) if claimed || evidence.admission == Conflicts => true,
        _ => conflicts > usize::from(!claimed),
    };
    let fits_another = || {
        let mut others = candidates
            .namesakes(entry)
            .filter(|other| *other != position);
        others.any(|other| {
            // Ids are not compared with the namesake's, since the row's id is what is in doubt.
            let namesake = entry.evidence(&candidates.records[other].student);
            namesake.is_exact() || (namesake.details_fit() && !evidence.details_fit())
        })
    };
    differs || fits_another()
}

/// The school's record that a row fits with no need for a score.
pub(super) enum Fit {
    /// With whether its class or section differs.
    Exact(usize, bool),
    Loose(usize),
    Tied(Vec<usize>),
    /// With a warning, if a record came close.
    None(Option<Problem>),
}

/// The best of the records that are `allowed`.
pub(super) fn best_fit(
    candidates: &Candidates,
    entry: &KeyedRow<'_>,
    allowed: impl Fn(&Record, &Evidence) -> bool,
) -> Fit {
    let mut positions: Vec<usize> = candidates
        .same_admission(entry)
        .chain(candidates.namesakes(entry))
        .collect();
    positions.sort_unstable();
    positions.dedup();
    let mut fits = Vec::new();
    let mut any_exact = false;
    let mut near_match = None;
    for position in positions {
        let record = &candidates.records[position];
        let evidence = entry.evidence(&record.student);
        let claimed = record.claims.of(entry.year).is_some();
        if evidence.is_same_child(claimed) && allowed(record, &evidence) {
            let rank = (
                record.student.status == Status::Active,
                evidence.rank(),
                !claimed,
            );
            fits.push((rank, position, evidence.seat_conflicts()));
            any_exact |= evidence.is_exact();
        } else {
            near_match = near_match.or_else(|| warning(&evidence));
        }
    }
    fits.sort_unstable();
    match fits[..] {
        [] => Fit::None(near_match),
        [.., (second, ..), (best, ..)] if second == best => Fit::Tied(
            fits.iter()
                .filter(|fit| fit.0 == best)
                .map(|fit| fit.1)
                .collect(),
        ),
        [.., (_, position, seat_conflicts)] if any_exact => Fit::Exact(position, seat_conflicts),
        [.., (_, position, _)] => Fit::Loose(position),
    }
}

fn within_school(
    candidates: &Candidates,
    entry: &KeyedRow<'_>,
    lead: Lead,
) -> Result<Identity, Problem> {
    let is_claimed = |record: &Record| record.claims.of(entry.year).is_some();
    // A row that has been scored can still repeat an earlier one, or name a merged record.
    let allowed = |record: &Record, evidence: &Evidence| {
        lead == Lead::Unscored
            || is_claimed(record)
            || evidence.is_exact()
            || record.student.status == Status::Merged
    };
    match (best_fit(candidates, entry, allowed), lead) {
        (Fit::Exact(position, _), _) => Ok(Identity::Known(position)),
        (_, Lead::Doubtful(positions)) => Ok(Identity::Doubtful(positions, None)),
        (Fit::Loose(position), _) => Ok(Identity::Known(position)),
        (Fit::Tied(positions), _) => {
            let message = message!(
                several_children_match,
                "More than one child of the school fits this row. Add the PEN, the admission number or the parents' names."
            );
            let problem = Problem::error("ambiguous", message).on("full_name");
            if is_claimed(&candidates.records[positions[0]]) {
                Err(problem)
            } else {
                Ok(Identity::Doubtful(positions, Some(problem)))
            }
        }
        (Fit::None(_), _) if candidates.may_lack_namesakes(entry) => Ok(Identity::Doubtful(
            candidates.namesakes(entry).collect(),
            None,
        )),
        (Fit::None(None), Lead::Outdone) => {
            let message = message!(
                similar_row_in_file,
                "Another row of the file is very like this one. If they are one child, merge the records."
            );
            let warning = Problem::warning("possible_duplicate", message).on("full_name");
            Ok(Identity::New(Some(warning)))
        }
        (Fit::None(warning), _) => Ok(Identity::New(warning)),
    }
}

fn warning(evidence: &Evidence) -> Option<Problem> {
    if evidence.admission == Agrees {
        let message = message!(
            admission_number_repeated,
            "Another child of the school has this admission number. Both are kept; correct the number if it is wrong."
        );
        Some(Problem::warning("repeated_admission_number", message).on("admission_number"))
    } else if evidence.birth == Agrees && (evidence.parent_agrees() || !evidence.parent_conflicts())
    {
        let message = message!(
            same_name_and_birth_date,
            "The school has another child with this name and birth date. If they are one child, merge the records."
        );
        Some(Problem::warning("possible_duplicate", message).on("full_name"))
    } else {
        None
    }
}
