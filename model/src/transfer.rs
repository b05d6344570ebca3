//! The rules of a transfer: both schools must agree, or the child must be in no school.

mod placement;

use serde::{Deserialize, Serialize};

use self::TransferStatus::{Cancelled, Completed, Moving, Rejected, Released, Requested};
use crate::{
    Class, DistrictCode, Owner, Problem, SchoolCode, Status, Student, StudentFields, Year, message,
};

pub use placement::{Arrival, NewSchool, Terms};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum TransferStatus {
    /// The new school has asked, and the old one has not decided.
    Requested,
    /// The old school has let the child go, and no school has admitted them.
    Released,
    /// Decided, and on the way between two states' shards.
    Moving,
    Completed,
    Rejected,
    Cancelled,
}

impl TransferStatus {
    pub fn as_str(self) -> &'static str {
        match self {
            Requested => "requested",
            Released => "released",
            Moving => "moving",
            Completed => "completed",
            Rejected => "rejected",
            Cancelled => "cancelled",
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Verdict {
    Approve,
    Reject,
    /// By the school that asked.
    Cancel,
}

impl Verdict {
    /// The status that it gives a request, or `None` if the transfer has had this verdict already.
    pub fn on(self, status: TransferStatus) -> Result<Option<TransferStatus>, Problem> {
        match (status, self) {
            (Moving | Completed, Self::Approve)
            | (Rejected, Self::Reject)
            | (Cancelled, Self::Cancel) => Ok(None),
            (Requested, Self::Approve) => Ok(Some(Completed)),
            (Requested, Self::Reject) => Ok(Some(Rejected)),
            (Requested, Self::Cancel) => Ok(Some(Cancelled)),
            _ => Err(already_decided()),
        }
    }
}

pub fn already_decided() -> Problem {
    Problem::error(
        "already_decided",
        message!(
            transfer_decided,
            "This transfer is not waiting for that decision. Read it again."
        ),
    )
}

/// The school that a caller wants the child to go to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Destination {
    Unnamed,
    /// The child's present one.
    Same {
        in_scope: bool,
    },
    Other {
        in_scope: bool,
    },
}

/// What a caller asks for a child, and what has been asked before.
#[derive(Clone, Copy, Debug)]
pub struct Situation {
    pub holds_old_school: bool,
    pub destination: Destination,
    /// The caller is saying yes to one request.
    pub approving: bool,
    /// The status of that request, or else of the open transfer to the same destination.
    pub earlier: Option<TransferStatus>,
    /// Whether some open transfer has released the child.
    pub released: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    /// The new school asks for the child.
    Request,
    /// The old school lets the child go.
    Release,
    /// Both agree, and the child moves.
    Depart,
    /// Nothing changes: the earlier transfer is the answer.
    RepeatEarlier,
    /// Nothing changes: the transfer that released the child is the answer.
    RepeatRelease,
}

pub fn next_step(student: &Student, situation: Situation) -> Result<Step, Problem> {
    let Situation {
        holds_old_school,
        destination,
        approving,
        earlier,
        released,
    } = situation;
    let may_leave = holds_old_school || student.status.is_out_of_school();
    let is_wanted = match destination {
        Destination::Unnamed => false,
        Destination::Same { in_scope } | Destination::Other { in_scope } => {
            in_scope || earlier == Some(Requested)
        }
    };
    match student.status {
        Status::Moving if earlier == Some(Moving) => Ok(Step::RepeatEarlier),
        status if !status.is_live() => Err(student.not_enrolled()),
        _ if approving && earlier.is_none() => Err(already_decided()),
        Status::Active if matches!(destination, Destination::Same { .. }) => Err(Problem::error(
            "already_there",
            message!(
                already_there,
                "The child is enrolled at that school already."
            ),
        )),
        _ if is_wanted && may_leave => Ok(Step::Depart),
        _ if is_wanted && earlier.is_some() => Ok(Step::RepeatEarlier),
        _ if is_wanted => Ok(Step::Request),
        Status::Active => Ok(Step::Release),
        _ if released => Ok(Step::RepeatRelease),
        _ => Err(student.not_enrolled()),
    }
}

/// Enrols the child at the new school. `recode` says that the whole school is changing its code.
pub fn admit(
    student: &mut Student,
    (school, district): (SchoolCode, DistrictCode),
    (year, class): (Year, Class),
    recode: bool,
) {
    if !recode && student.school_udise_code != school {
        for owner in [Owner::School, Owner::Enrolment] {
            student.replace_owned(owner, &StudentFields::default());
        }
    }
    student.school_udise_code = school;
    student.district_code = district;
    student.current_class = class;
    student.enter_year(year);
    student.clear(crate::catalogue::OF_LEAVING);
    student.status = Status::Active;
}

#[cfg(test)]
mod tests {
    use super::*;

    /// `facts` are words: the caller holds the `old` school, the destination is `ours`, `theirs` or
    /// the `same`, an earlier transfer was `requested` or is `moving`, and so on.
    fn step(status: Status, facts: &str) -> String {
        let has = |fact| facts.split(' ').any(|word| word == fact);
        let destination = match (has("same"), has("ours") || has("theirs")) {
            (true, _) => Destination::Same { in_scope: true },
            (_, true) => Destination::Other {
                in_scope: has("ours"),
            },
            _ => Destination::Unnamed,
        };
        let situation = Situation {
            holds_old_school: has("old"),
            destination,
            approving: has("approving"),
            earlier: [Requested, Moving]
                .into_iter()
                .find(|status| has(status.as_str())),
            released: has("released"),
        };
        next_step(&Student::example(status), situation)
            .map_or_else(|problem| problem.code, |step| format!("{step:?}"))
    }

    #[test]
    fn a_child_moves_only_when_both_schools_agree_or_they_are_in_none() {
        for (status, facts, expected) in [
            (Status::Active, "old", "Release"),
            (Status::Active, "old theirs", "Release"),
            (Status::Active, "ours", "Request"),
            (Status::Active, "ours requested", "RepeatEarlier"),
            (Status::Active, "old ours", "Depart"),
            (Status::Active, "old theirs requested", "Depart"),
            (Status::Active, "old theirs requested approving", "Depart"),
            (Status::Active, "old theirs approving", "already_decided"),
            (Status::Active, "old same", "already_there"),
            (Status::Released, "ours released", "Depart"),
            (Status::Released, "old same released", "Depart"),
            (Status::Released, "old theirs released", "RepeatRelease"),
            (Status::Left, "ours", "Depart"),
            (Status::Left, "old", "not_enrolled"),
            (Status::Moving, "old ours moving", "RepeatEarlier"),
            (Status::Moving, "old ours", "not_enrolled"),
            (Status::Merged, "old ours", "not_enrolled"),
            (Status::Archived, "old ours", "archived"),
            (Status::Erased, "old ours", "erased"),
        ] {
            assert_eq!(step(status, facts), expected, "{status:?}: {facts}");
        }
    }

    #[test]
    fn a_verdict_can_be_repeated_and_not_changed() {
        for (verdict, status) in [
            (Verdict::Approve, Completed),
            (Verdict::Reject, Rejected),
            (Verdict::Cancel, Cancelled),
        ] {
            assert_eq!(verdict.on(Requested), Ok(Some(status)));
            for other in [Released, Completed, Rejected, Cancelled] {
                assert_eq!(
                    verdict.on(other).ok(),
                    (other == status).then_some(None),
                    "{other:?}"
                );
            }
        }
    }

    #[test]
    fn the_old_schools_fields_are_emptied_unless_the_school_itself_moves() {
        let school: SchoolCode = "33290103501".parse().unwrap();
        for (recode, section) in [(false, None), (true, Some("B"))] {
            let mut student = Student::example(Status::Released);
            let joined = (student.academic_year, student.current_class);
            admit(
                &mut student,
                (school, school.default_district()),
                joined,
                recode,
            );
            assert_eq!(student.section.as_deref(), section);
            assert_eq!(student.father_name.as_deref(), Some("Mohan Rao"));
            assert_eq!(
                (student.status, student.school_udise_code),
                (Status::Active, school)
            );
        }
    }
}
