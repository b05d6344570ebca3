//! The register's services beyond enrolment.

use crate::{Invalid, coded};

coded!(
    Topic {
        Schools = "schools", Teachers = "teachers", Attendance = "attendance", Meals = "meals",
        Scholarships = "scholarships", Verifications = "verifications"
    },
    Invalid::new("not_a_service", "is not a service. Write schools, teachers, attendance, meals, scholarships or verifications.")
);

// Of two marks made at one moment, the later in this order stands.
coded!(
    Presence { Unmarked = "unmarked", Absent = "absent", Leave = "leave", Present = "present" },
    Invalid::new("not_a_mark", "is not a mark. Write present, absent, leave or unmarked.")
);
