//! The records beyond enrolment. Each service is a handle on the registry for its own routes, and a
//! [`RecordKind`] through which uploads, exports, erasure and schools' changes reach it.

mod attendance;
mod field_counts;
mod meals;
mod record;
mod scholarship;
mod teacher;
mod verification;

use panjika_registry::{RecordKind, handle};

pub use attendance::{AtRisk, Attended, Flag, Mark, Marked, RegisterRow, RollCall};
pub use field_counts::{CountedField, FieldCounts};
pub use record::Record;
pub use scholarship::{Line, RunTotals, ScholarshipRun};

/// Every kind, for the registry.
pub static KINDS: &[&dyn RecordKind] = &[
    &teacher::TeacherKind,
    &attendance::AttendanceKind,
    &meals::MealKind,
    &scholarship::PaymentKind,
    &verification::VerificationKind,
];

handle!(Teachers);
handle!(Attendance);
handle!(Meals);
handle!(Scholarships);
handle!(Verifications);
