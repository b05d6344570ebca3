//! What is left of a row's outcome after an erasure.

use panjika_model::{Outcome, Problem, RowOutcome, Severity, message};
use panjika_sheets::{Sought, erased_row};

pub(crate) fn is_erased(outcome: &RowOutcome) -> bool {
    outcome
        .problems
        .iter()
        .any(|problem| problem.code == "erased")
}

pub(super) fn is_about(outcome: &RowOutcome, sought: &Sought) -> bool {
    outcome.pen.is_some_and(|pen| sought.pens.contains(&pen))
}

/// Keeps what happened, and to which PEN, since the counts and an undo follow those.
pub(super) fn erase(outcome: &mut RowOutcome) {
    let severity = match outcome.outcome {
        Outcome::Rejected => Severity::Error,
        _ => Severity::Warning,
    };
    *outcome = RowOutcome {
        pen: outcome.pen,
        id: outcome.id.take(),
        year: outcome.year,
        problems: vec![Problem {
            severity,
            ..erased_row()
        }],
        ..RowOutcome::new(outcome.outcome)
    };
}

/// Erases the child's own outcome, and takes them out of another row's. Says whether it did either.
pub(super) fn scrub(outcome: &mut RowOutcome, sought: &Sought) -> bool {
    if is_about(outcome, sought) {
        erase(outcome);
        return true;
    }
    let listed = outcome.candidates.len();
    outcome.candidates.retain(|pen| !sought.pens.contains(pen));
    let was_candidate = outcome.candidates.len() < listed;
    let tells = |text: &str| sought.has_pen_in(text) || was_candidate && sought.has_name_in(text);
    reword(outcome, tells) || was_candidate
}

/// A shard does not know which row a refusal was for, so any that names the child is reworded.
pub(super) fn scrub_on_shard(outcome: &mut RowOutcome, sought: &Sought) -> bool {
    let changed = scrub(outcome, sought);
    outcome.pen.is_none() && reword(outcome, |text| sought.has_name_in(text)) || changed
}

fn reword(outcome: &mut RowOutcome, tells: impl Fn(&str) -> bool) -> bool {
    let mut changed = false;
    for problem in outcome
        .problems
        .iter_mut()
        .filter(|problem| tells(&problem.message))
    {
        let message = message!(
            problem_details_erased,
            "This was about a child whose details have been erased."
        );
        problem.message = message.text;
        problem.wording = message.wording;
        changed = true;
    }
    changed
}

#[cfg(test)]
mod tests {
    use panjika_model::{FieldChange, Message, Pen};

    use super::*;

    #[test]
    fn only_what_is_about_the_child_goes() {
        let [child, other] = [1, 2].map(|serial| Pen::new("UP".parse().unwrap(), 2026, serial));
        let mut sought = Sought::default();
        sought.pens.insert(child);
        let renamed = |pen| RowOutcome {
            changes: vec![FieldChange {
                field: "full_name".into(),
                from: "Asha".into(),
                to: "Asha Rani".into(),
            }],
            replaced: Some("Asha".into()),
            ..RowOutcome::of_student(Outcome::Updated, pen, Vec::new())
        };
        let doubt = Message {
            text: format!("It may be Asha, {child}."),
            wording: None,
        };
        let held = RowOutcome {
            candidates: vec![child, other],
            ..RowOutcome::rejected(vec![Problem::error("doubtful_match", doubt)])
        };
        let mut rows = [renamed(child), renamed(other), held];
        assert_eq!(
            rows.each_mut().map(|row| scrub(row, &sought)),
            [true, false, true]
        );
        assert_eq!(
            rows.each_ref()
                .map(|row| format!("{row:?}").contains("Asha")),
            [false, true, false]
        );
        assert_eq!(
            (rows[0].outcome, rows[0].pen),
            (Outcome::Updated, Some(child))
        );
        assert_eq!(rows[2].candidates, [other]);
        assert_eq!(rows[2].problems[0].code, "doubtful_match");
    }
}
