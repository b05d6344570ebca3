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
    /// Why a record that is not enrolled cannot be written to, and the cure.
    pub fn not_enrolled(&self) -> Problem {
        let pen = self.pen;
        let (code, message) = match (self.status, self.merged_into) {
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
                    "The child {pen} is no longer enrolled here ({status}). If they are back, admit them by a transfer.",
                    pen,
                    status = status.as_str()
                ),
            ),
        };
        Problem::error(code, message)
    }
}
