//! The rules that tie a row to a record: by PEN, UDISE+ PEN or Aadhaar, and else within the school.
//!
//! A record that another row of the file has claimed needs stronger evidence: two rows that differ
//! are far more often two children than a row and its correction.

use panjika_model::evidence::Evidence;
use panjika_model::evidence::Sign::{Agrees, Conflicts};
use panjika_model::name::Likeness::{Close, Different};
use panjika_model::{Problem, SchoolCode, Status, message};

use super::{Candidates, KeyedRow};

pub(super) enum Identity {
    /// A position among the candidates.
    Known(usize),
    /// With a warning, if a record came close.
    New(Option<Problem>),
    /// A person must say whether it is one of these, the likeliest first.
    Doubtful(Vec<usize>),
}

pub(super) fn identify(
    candidates: &Candidates,
    entry: &KeyedRow<'_>,
    school: SchoolCode,
) -> Result<Identity, Problem> {
    let by_id = [
        (
            "pen",
            "PEN",
            entry.fields.pen.and_then(|pen| candidates.by_pen.get(&pen)),
        ),
        (
            "udise_pen",
            "UDISE+ PEN",
            entry
                .fields
                .udise_pen
                .and_then(|id| candidates.by_udise_pen.get(&id)),
        ),
        (
            "aadhaar",
            "Aadhaar number",
            entry
                .aadhaar
                .and_then(|aadhaar| candidates.by_aadhaar.get(&aadhaar.digest)),
        ),
    ];
    if entry.fields.pen.is_some() && by_id[0].2.is_none() {
        return Err(unknown_pen());
    }
    let mut hits = by_id
        .into_iter()
        .filter_map(|(field, words, position)| Some((field, words, *position?)));
    let Some((field, words, position)) = hits.next() else {
        return within_school(candidates, entry);
    };
    if candidates.records[position].student.school_udise_code != school {
        let message = message!(
            id_at_another_school,
            "This {words} is on a record at another school. If the child has moved here, \
             ask for a transfer; if not, correct the {words}.",
            words
        );
        return Err(Problem::error("enrolled_elsewhere", message).on(field));
    }
    let wrong = if is_another_child(candidates, entry, position, field == "pen") {
        Some((field, words, position))
    } else {
        hits.find(|(_, _, other)| *other != position)
    };
    match wrong {
        Some((field, words, _)) => {
            let message = message!(
                id_of_another_child,
                "This {words} belongs to a child with other details, so nothing was changed. \
                 Correct it or leave it blank. If that record is what is wrong, edit the record.",
                words
            );
            Err(Problem::error("different_child", message).on(field))
        }
        None => Ok(Identity::Known(position)),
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

fn within_school(candidates: &Candidates, entry: &KeyedRow<'_>) -> Result<Identity, Problem> {
    let mut positions: Vec<usize> = candidates
        .same_admission(entry)
        .chain(candidates.namesakes(entry))
        .collect();
    positions.sort_unstable();
    positions.dedup();
    let mut fits = Vec::new();
    let mut near_match = None;
    for position in positions {
        let record = &candidates.records[position];
        let evidence = entry.evidence(&record.student);
        let claimed = record.claims.of(entry.year).is_some();
        if evidence.is_same_child(claimed) {
            fits.push((
                (
                    record.student.status == Status::Active,
                    evidence.rank(),
                    !claimed,
                ),
                position,
            ));
        } else {
            near_match = near_match.or_else(|| warning(&evidence));
        }
    }
    fits.sort_unstable();
    match fits.as_slice() {
        [] => Ok(Identity::New(near_match)),
        [.., (second, _), (best, _)] if second == best => {
            let message = message!(
                several_children_match,
                "More than one child of the school fits this row. Add the PEN, the admission number or the parents' names."
            );
            Err(Problem::error("ambiguous", message).on("full_name"))
        }
        [.., (_, position)] => Ok(Identity::Known(*position)),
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
