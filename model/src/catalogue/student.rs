//! A student's fields, in the order of our workbooks' columns. A new one goes last.
//!
//! An entry with a type becomes an optional member of both `Student` and `StudentFields`. Those
//! without are the core, whose members are written out in `student/structs.rs`.

use crate::Group::{Background, Benefits, Enrolment, Family, Identifiers};
use crate::Privacy::{Personal, Secret, Sensitive};
use crate::student::student_fields;
use crate::{ApaarId, Category, Gender, LeavingReason, Mobile, Owner, Rupees, Shape, UdisePen};
use chrono::NaiveDate;

const GENDERS: Shape = Shape::Choice(&["F", "M", "O"], Gender::INVALID);
const CATEGORIES: Shape = Shape::Choice(&["GEN", "OBC", "SC", "ST"], Category::INVALID);

const REASONS: Shape = Shape::Choice(
    &[
        "transferred",
        "migrated",
        "completed",
        "dropped_out",
        "died",
        "school_closed",
        "other",
    ],
    LeavingReason::INVALID,
);

student_fields! {
    pen = ("PEN", Shape::Pen, Personal);
    full_name = ("name", Shape::Person, Personal).required();
    father_name: String = ("father's name", Shape::Person, Personal).in_group(Family);
    mother_name: String = ("mother's name", Shape::Person, Personal).in_group(Family);
    guardian_name: String = ("guardian's name", Shape::Person, Personal).in_group(Family);
    date_of_birth = ("date of birth", Shape::Date, Personal).required();
    gender = ("gender", GENDERS, Personal).required();
    category: Category = ("category", CATEGORIES, Sensitive).in_group(Background);
    school_udise_code = ("school code", Shape::School, Personal).required();
    current_class = ("class", Shape::Class, Personal).required()
        .described("-3 (nursery), -2 (LKG), -1 (UKG), or 1 to 12.");
    section: String = ("section", Shape::Label, Personal)
        .in_group(Enrolment).owned_by(Owner::School);
    admission_number: String = ("admission number", Shape::Label, Personal)
        .in_group(Enrolment).owned_by(Owner::School);
    enrollment_date: NaiveDate = ("date of admission", Shape::Date, Personal)
        .in_group(Enrolment).owned_by(Owner::School);
    aadhaar = ("Aadhaar number", Shape::Aadhaar, Secret)
        .in_group(Identifiers).in_column("aadhaar_digest")
        .described("Written whole, and always read back masked: `XXXX-XXXX-4321`.");
    mobile: Mobile = ("mobile number", Shape::Mobile, Secret)
        .in_group(Family).in_column("mobile_sealed")
        .described("Read back masked, as `XXXXXX4321`, by all but administrators.");
    udise_pen: UdisePen = ("UDISE+ PEN", Shape::UdisePen, Personal).in_group(Identifiers)
        .described("The 11-digit PEN from UDISE+.");
    apaar_id: ApaarId = ("APAAR id", Shape::ApaarId, Personal).in_group(Identifiers);
    cwsn: bool = ("special needs", Shape::Flag, Sensitive).in_group(Background)
        .described("A child with special needs.");
    midday_meal: bool = ("midday meal", Shape::Flag, Personal)
        .in_group(Benefits).owned_by(Owner::Year);
    free_textbooks: bool = ("free textbooks", Shape::Flag, Personal)
        .in_group(Benefits).owned_by(Owner::Year);
    uniform_received: bool = ("uniform", Shape::Flag, Personal)
        .in_group(Benefits).owned_by(Owner::Year);
    scholarship_amount: Rupees = ("scholarship amount", Shape::Rupees, Personal)
        .in_group(Benefits).owned_by(Owner::Year).in_column("scholarship_paise")
        .described("Rupees, as an exact decimal.");
    roll_number: String = ("roll number", Shape::Label, Personal)
        .in_group(Enrolment).owned_by(Owner::Enrolment).since(2)
        .described("The child's number in the class. A transfer or a new year empties it.");
    state_student_id: String = ("state's student id", Shape::Label, Personal)
        .in_group(Identifiers).since(2)
        .described("The state's own id, such as EMIS or SATS. It is unique within a state.");
    left_on: NaiveDate = ("date of leaving", Shape::Date, Personal)
        .in_group(Enrolment).owned_by(Owner::Enrolment).since(2)
        .described("The child's last day at the school. Giving it records that they left.");
    leaving_reason: LeavingReason = ("reason for leaving", REASONS, Personal)
        .in_group(Enrolment).owned_by(Owner::Enrolment).since(2);
}
