//! Where a record stands, and how that may change.

use crate::{Invalid, Problem, Student, message};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    /// Enrolled, and counted. No other status is.
    Active,
    /// Let go by the school, and not yet admitted elsewhere.
    Released,
    /// On the way to another state's shard.
    Moving,
    PassedOut,
    Left,
    /// Found to be the same child as another record.
    Merged,
    Archived,
    /// Only the PEN is left. The other fields hold placeholders, and nobody is shown them.
    Erased,
}

impl Status {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Active => "active",
            Self::Released => "released",
            Self::Moving => "moving",
            Self::PassedOut => "passed_out",
            Self::Left => "left",
            Self::Merged => "merged",
            Self::Archived => "archived",
            Self::Erased => "erased",
        }
    }

    /// A real child, in school or out of it, whose record can be edited and merged.
    pub fn is_live(self) -> bool {
        self == Self::Active || self.is_out_of_school()
    }

    /// A real child, whom any school may admit.
    pub fn is_out_of_school(self) -> bool {
        matches!(self, Self::Released | Self::PassedOut | Self::Left)
    }
}

impl std::str::FromStr for Status {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let all = [
            Self::Active,
            Self::Released,
            Self::Moving,
            Self::PassedOut,
            Self::Left,
            Self::Merged,
            Self::Archived,
            Self::Erased,
        ];
        all.into_iter().find(|status| status.as_str() == text).ok_or(Invalid::new("not_a_status", "is not a status. Write active, released, moving, passed_out, left, merged or archived."))
    }
}

impl Student {
    pub fn archive(&mut self) -> Result<(), Problem> {
        if matches!(
            self.status,
            Status::Moving | Status::Merged | Status::Erased
        ) {
            return Err(self.not_enrolled());
        }
        self.status = Status::Archived;
        Ok(())
    }

    /// Takes an archiving back. `earlier` is the status before it, so that a child who had left is
    /// not enrolled again by being archived and restored.
    pub fn restore(&mut self, earlier: Status) -> Result<(), Problem> {
        match self.status {
            Status::Archived if !self.undone => self.status = earlier,
            Status::Active => {}
            _ => return Err(self.not_enrolled()),
        }
        Ok(())
    }

    /// Whether this record may be dropped in favour of `kept`.
    pub fn may_merge_into(&self, kept: &Student) -> Result<(), Problem> {
        if let Some(unfit) = [kept, self]
            .into_iter()
            .find(|student| !student.status.is_live())
        {
            return Err(unfit.not_enrolled());
        }
        if self.status == Status::Active && kept.status != Status::Active {
            let message = message!(
                keep_enrolled,
                "Only {pen} is enrolled, so keep that one. The other PEN will lead to it.",
                pen = self.pen
            );
            return Err(Problem::error("keep_enrolled", message));
        }
        Ok(())
    }

    /// Why a record that is not enrolled cannot be written to, and the cure.
    pub fn not_enrolled(&self) -> Problem {
        let pen = self.pen;
        let (code, message) = match (self.status, self.merged_into) {
            (Status::Archived, _) if self.undone => (
                "archived",
                message!(
                    record_undone,
                    "The upload that created {pen} was undone, so the record cannot be used again. Register the child afresh.",
                    pen
                ),
            ),
            (Status::Archived, _) => (
                "archived",
                message!(
                    record_archived,
                    "The record {pen} is archived. Restore it if the child is back.",
                    pen
                ),
            ),
            (Status::Erased, _) => (
                "erased",
                message!(
                    record_erased,
                    "The record {pen} has been erased. Only its PEN is kept, and is never issued again.",
                    pen
                ),
            ),
            (Status::Moving, _) => (
                "not_enrolled",
                message!(
                    record_moving,
                    "The record {pen} is on its way to another state. Try again shortly.",
                    pen
                ),
            ),
            (_, Some(kept)) => (
                "not_enrolled",
                message!(
                    record_merged,
                    "The record {pen} was merged into {kept}. Use that PEN.",
                    pen,
                    kept
                ),
            ),
            (status, None) => (
                "not_enrolled",
                message!(
                    child_has_left,
                    "The child {pen} is no longer enrolled here ({status}). If that is a mistake, take the leaving back on their record. If they are back, admit them by a transfer.",
                    pen,
                    status = status.as_str()
                ),
            ),
        };
        Problem::error(code, message)
    }
}

#[cfg(test)]
mod tests {
    use super::Status::*;
    use super::*;

    #[test]
    fn archiving_and_restoring_from_each_status() {
        for (status, archived, restored) in [
            (Active, "archived", "active"),
            (Released, "archived", "refused: not_enrolled"),
            (Left, "archived", "refused: not_enrolled"),
            (PassedOut, "archived", "refused: not_enrolled"),
            (Archived, "archived", "left"),
            (Moving, "refused: not_enrolled", "refused: not_enrolled"),
            (Merged, "refused: not_enrolled", "refused: not_enrolled"),
            (Erased, "refused: erased", "refused: erased"),
        ] {
            let after = |change: fn(&mut Student) -> Result<(), Problem>| {
                let mut student = Student::example(status);
                match change(&mut student) {
                    Ok(()) => student.status.as_str().to_owned(),
                    Err(problem) => format!("refused: {}", problem.code),
                }
            };
            assert_eq!(after(Student::archive), archived, "{status:?}");
            assert_eq!(
                after(|student| student.restore(Left)),
                restored,
                "{status:?}"
            );
        }
    }

    #[test]
    fn an_undone_record_cannot_be_restored() {
        let mut student = Student {
            undone: true,
            ..Student::example(Archived)
        };
        assert_eq!(student.restore(Active).unwrap_err().code, "archived");
    }

    #[test]
    fn a_merge_needs_two_live_records_and_keeps_the_enrolled_one() {
        for (dropped, kept, refusal) in [
            (Active, Active, None),
            (Left, Active, None),
            (Released, PassedOut, None),
            (Active, Left, Some("keep_enrolled")),
            (Moving, Active, Some("not_enrolled")),
            (Active, Archived, Some("archived")),
            (Active, Erased, Some("erased")),
        ] {
            let problem = Student::example(dropped)
                .may_merge_into(&Student::example(kept))
                .err();
            assert_eq!(
                problem.as_ref().map(|problem| problem.code.as_str()),
                refusal,
                "{dropped:?} into {kept:?}"
            );
        }
    }
}
