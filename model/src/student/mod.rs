//! A student: the record, its code lists and its rules.

mod cautions;
mod edit;
mod progression;
mod record;
mod review;
mod status;
mod structs;
mod values;

use chrono::{DateTime, NaiveDate, TimeDelta, Utc};

use crate::{Invalid, coded};

pub use edit::Edit;
pub use progression::{Passed, Progression};
pub use record::{Consent, Consents, Previous, StoredAadhaar};
pub use status::Status;
pub(crate) use structs::student_fields;

/// The date in India.
pub fn today() -> NaiveDate {
    day_of(Utc::now())
}

/// The date in India at a moment.
pub fn day_of(moment: DateTime<Utc>) -> NaiveDate {
    (moment + TimeDelta::minutes(330)).date_naive()
}

coded!(Gender { Male = "M", Female = "F", Other = "O" }, Invalid::new("not_a_gender", "is not a gender. Write M, F or O."));
coded!(
    Category { General = "GEN", Sc = "SC", St = "ST", Obc = "OBC" },
    Invalid::new("not_a_category", "is not a category. Write GEN, SC, ST or OBC.")
);

coded!(
    Passage { Promoted = "promoted", Repeating = "repeating", PassedOut = "passed_out", Left = "left" },
    Invalid::new("not_an_outcome", "is not an outcome of the year. Write promoted, repeating, passed_out or left.")
);

coded!(
    Purpose { Record = "record", Aadhaar = "aadhaar", Contact = "contact", Benefits = "benefits" },
    Invalid::new("not_a_purpose", "is not a purpose of consent. Write record, aadhaar, contact or benefits.")
);
coded!(
    Giver { Father = "father", Mother = "mother", Guardian = "guardian", Student = "student" },
    Invalid::new("not_a_giver", "is not someone who can consent. Write father, mother, guardian or student.")
);
coded!(
    LeavingReason {
        Transferred = "transferred",
        Migrated = "migrated",
        Completed = "completed",
        DroppedOut = "dropped_out",
        Died = "died",
        SchoolClosed = "school_closed",
        Other = "other"
    },
    Invalid::new("not_a_leaving_reason", "is not a reason for leaving. Write transferred, migrated, completed, dropped_out, died, school_closed or other.")
);
