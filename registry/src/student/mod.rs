//! Reading and writing students.

mod batcher;
mod columns;
mod find;
mod leave;
mod load;
mod moves;
mod read;
mod table;
mod undo;
mod write;

use panjika_access::Vault;
use panjika_model::{
    Category, Pen, Rupees, School, Stamp, StoredAadhaar, Student, StudentFields, Year,
};
use panjika_stream::event;

pub(crate) use batcher::LookupBatcher;
pub(crate) use columns::columns;
pub(crate) use moves::MoveRequest;
pub use read::{ListedEnrolment, RosterSchool, Sort, StudentFilter};
pub(crate) use table::Revision;
pub use table::delete_with_history;
pub use write::{Admitted, Idempotency, InDoubt};

/// A query for the students that meet an SQL condition.
pub(crate) fn select(condition: &str) -> String {
    format!("SELECT {} FROM students WHERE {condition}", columns())
}

pub(crate) fn stored_aadhaar(fields: &StudentFields, vault: &Vault) -> Option<StoredAadhaar> {
    fields.aadhaar.map(|aadhaar| StoredAadhaar {
        digest: vault.aadhaar(&aadhaar),
        last_four: aadhaar.last_four(),
    })
}

/// `None` when a required field is missing.
pub(crate) fn new_student(
    pen: Pen,
    fields: &StudentFields,
    aadhaar: Option<StoredAadhaar>,
    (school, year): (&School, Year),
    stamp: Stamp<'_>,
) -> Option<Student> {
    let fields = StudentFields {
        pen: Some(pen),
        school_udise_code: Some(school.udise_code),
        ..fields.clone()
    };
    let student = Student::new(
        fields,
        school.district_code,
        year,
        &stamp.caller.name,
        stamp.at,
    )?;
    Some(Student {
        aadhaar,
        upload_id: stamp.upload,
        ..student
    })
}

/// What consumers are told of the record. A field goes here only by a change to the event schema.
fn event(student: &Student) -> event::Student {
    event::Student {
        status: student.status.as_str().into(),
        full_name: student.full_name.clone(),
        date_of_birth: student.date_of_birth.to_string(),
        gender: student.gender.as_str().into(),
        category: student.category.map_or("", Category::as_str).into(),
        school_udise_code: student.school_udise_code.as_str().into(),
        district_code: student.district_code.as_str().into(),
        current_class: student.current_class.number().into(),
        cwsn: student.cwsn == Some(true),
        midday_meal: student.midday_meal == Some(true),
        free_textbooks: student.free_textbooks == Some(true),
        uniform_received: student.uniform_received == Some(true),
        has_aadhaar: student.aadhaar.is_some(),
        scholarship_paise: student.scholarship_amount.map_or(0, Rupees::paise),
        academic_year: student.academic_year.start().into(),
        repeater: student.is_repeater(),
        outcome: String::new(),
    }
}
