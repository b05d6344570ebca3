//! A student's record, and how given fields are written into it.

mod find;
mod load;
mod name_keys;
mod read;
mod table;
mod together;
mod write;

use std::fmt::Write as _;

use panjika_access::Vault;
use panjika_model::{Category, Pen, Rupees, StudentFields, Year};
use panjika_stream::event;

use crate::School;

pub use find::Identifier;
pub(crate) use name_keys::NameKeys;
pub use panjika_model::{Previous, Status, StoredAadhaar, Student};
pub(crate) use panjika_model::{Stamp, now};
pub use read::{Sort, StudentFilter};
pub(crate) use table::{Write, columns, remove};
pub(crate) use together::Unsent;
pub use write::{Edit, Idempotency};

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

/// What the record adds to its year's figures.
pub(crate) fn counted(student: &Student) -> Option<event::Student> {
    (student.status == Status::Active).then(|| event::Student {
        full_name: String::new(),
        date_of_birth: String::new(),
        ..event(student, None)
    })
}

/// What consumers are told of the record. The texts of a `spent` event are reused.
pub(crate) fn event(student: &Student, spent: Option<event::Student>) -> event::Student {
    let refill = |mut room: String, text: &str| {
        text.clone_into(&mut room);
        room
    };
    let mut spent = spent.unwrap_or_default();
    spent.date_of_birth.clear();
    write!(spent.date_of_birth, "{}", student.date_of_birth).expect("a String has room");
    event::Student {
        status: refill(spent.status, student.status.as_str()),
        full_name: refill(spent.full_name, &student.full_name),
        date_of_birth: spent.date_of_birth,
        gender: refill(spent.gender, student.gender.as_str()),
        category: refill(
            spent.category,
            student.category.map_or("", Category::as_str),
        ),
        school_udise_code: refill(spent.school_udise_code, student.school_udise_code.as_str()),
        district_code: refill(spent.district_code, student.district_code.as_str()),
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
