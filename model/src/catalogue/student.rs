//! A student's fields, in the order of our workbooks' columns. A new one goes last.
//!
//! An entry with a type becomes an optional member of both `Student` and `StudentFields`. Those
//! without are the core, whose members are written out in `student/structs.rs`.

use crate::Group::{
    self, Background, Benefits, Disability, Enrolment, Family, Health, Identifiers, LastYear,
    Studies,
};
use crate::Owner::Year;
use crate::Privacy::{Personal, Secret, Sensitive};
use crate::student::student_fields;
use crate::{
    ApaarId, Category, Class, Code, CodeList, Contact, Gender, Items, LeavingReason, Mobile,
    Number, NumberRange, Owner, Rupees, Shape, UdisePen,
};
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

const fn one_of(list: &str) -> Shape {
    Shape::Coded(CodeList::named(list))
}

const fn any_of(list: &str) -> Shape {
    Shape::Codes(CodeList::named(list))
}

const PERCENT: Shape = Shape::Number(&NumberRange {
    min: 0,
    max: 100,
    whole: false,
    units: &["%"],
    invalid: Invalid::new(
        "not_a_percentage_to_100",
        "is not a percentage. Write a number from 0 to 100.",
    ),
});
const HEIGHT: Shape = Shape::Number(&NumberRange {
    min: 60,
    max: 256,
    whole: false,
    units: &["cm", "cms"],
    invalid: Invalid::new(
        "not_a_height",
        "is not a child's height. Write centimetres, from 60 to 256.",
    ),
});
const WEIGHT: Shape = Shape::Number(&NumberRange {
    min: 10,
    max: 150,
    whole: false,
    units: &["kg", "kgs"],
    invalid: Invalid::new(
        "not_a_weight",
        "is not a child's weight. Write kilograms, from 10 to 150.",
    ),
});
const DAYS: Shape = Shape::Number(&NumberRange {
    min: 0,
    max: 366,
    whole: true,
    units: &["days"],
    invalid: Invalid::new(
        "not_days_of_a_year",
        "is not a number of days in a year. Write a whole number from 0 to 366.",
    ),
});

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
        .in_group(Group::Contact).in_column("mobile_sealed")
        .described("Read back masked, as `XXXXXX4321`, by all but administrators.");
    udise_pen: UdisePen = ("UDISE+ PEN", Shape::UdisePen, Personal).in_group(Identifiers)
        .described("The 11-digit PEN from UDISE+.");
    apaar_id: ApaarId = ("APAAR id", Shape::ApaarId, Personal).in_group(Identifiers);
    cwsn: bool = ("special needs", Shape::Flag, Sensitive).in_group(Disability)
        .described("A child with special needs.");
    midday_meal: bool = ("midday meal", Shape::Flag, Personal)
        .in_group(Benefits).owned_by(Year);
    free_textbooks: bool = ("free textbooks", Shape::Flag, Personal)
        .in_group(Benefits).owned_by(Year);
    uniform_received: bool = ("uniform", Shape::Flag, Personal)
        .in_group(Benefits).owned_by(Year);
    scholarship_amount: Rupees = ("scholarship amount", Shape::Rupees, Personal)
        .in_group(Benefits).owned_by(Year).in_column("scholarship_paise")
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
    name_as_on_aadhaar: Box<str> = ("name as on Aadhaar", Shape::Person, Personal)
        .in_group(Identifiers).since(2);
    name_in_second_script: Box<str> = ("name in a second script", Shape::Person, Personal)
        .in_group(Identifiers).since(2);
    aadhaar_validation: &'static Code = ("Aadhaar validation", one_of("aadhaar_validation"), Personal)
        .in_group(Identifiers).since(2)
        .described("As the school reports it. It is not the result of our own check.");
    apaar_status: Box<str> = ("APAAR status", Shape::Label, Personal)
        .in_group(Identifiers).since(2);
    address: Contact = ("address", Shape::Address, Secret)
        .in_group(Group::Contact).in_column("address_sealed").since(2)
        .described("Read back as `XXXXXXXX` by all but administrators.");
    pincode: Box<str> = ("PIN code", Shape::Pincode, Personal)
        .in_group(Group::Contact).since(2);
    alternate_mobile: Mobile = ("alternate mobile number", Shape::Mobile, Secret)
        .in_group(Group::Contact).in_column("alternate_mobile_sealed").since(2)
        .described("Read back masked, as `XXXXXX4321`, by all but administrators.");
    email: Contact = ("email address", Shape::Email, Secret)
        .in_group(Group::Contact).in_column("email_sealed").since(2)
        .described("Read back as `XXXXXXXX` by all but administrators.");
    mother_tongue: Box<str> = ("mother tongue", Shape::Language, Personal)
        .in_group(Background).since(2)
        .described("Any language, by its name in lower case.");
    minority: &'static Code = ("minority group", one_of("minority"), Sensitive)
        .in_group(Background).since(2);
    bpl: bool = ("BPL", Shape::Flag, Sensitive)
        .in_group(Background).since(2)
        .described("The family is below the poverty line.");
    antyodaya: bool = ("Antyodaya", Shape::Flag, Sensitive)
        .in_group(Background).since(2)
        .described("The family benefits from the Antyodaya Anna Yojana.");
    ews: bool = ("EWS", Shape::Flag, Sensitive)
        .in_group(Background).since(2)
        .described("Of an economically weaker section or a disadvantaged group.");
    indian_national: bool = ("Indian nationality", Shape::Flag, Sensitive)
        .in_group(Background).since(2);
    out_of_school: bool = ("out-of-school child", Shape::Flag, Sensitive)
        .in_group(Background).since(2)
        .described("Identified as out of school, in this year or an earlier one.");
    mainstreamed: bool = ("mainstreaming", Shape::Flag, Sensitive)
        .in_group(Background).since(2)
        .described("An out-of-school child who has been brought into a regular class.");
    parents_education: &'static Code = ("parents' education", one_of("parents_education"), Personal)
        .in_group(Background).since(2)
        .described("The highest level that a parent or the guardian has completed.");
    impairment: &'static Code = ("impairment", one_of("impairment"), Sensitive)
        .in_group(Disability).since(2);
    impairment_percent: Number = ("percentage of disability", PERCENT, Sensitive)
        .in_group(Disability).since(2);
    disability_certificate: bool = ("disability certificate", Shape::Flag, Sensitive)
        .in_group(Disability).since(2);
    cwsn_aids: Items = ("aids for special needs", any_of("cwsn_aids"), Sensitive)
        .in_group(Disability).owned_by(Year).since(2);
    screened_sld: bool = ("screening for SLD", Shape::Flag, Sensitive)
        .in_group(Disability).owned_by(Year).since(2)
        .described("Screened for a specific learning disability.");
    screened_asd: bool = ("screening for ASD", Shape::Flag, Sensitive)
        .in_group(Disability).owned_by(Year).since(2)
        .described("Screened for autism spectrum disorder.");
    screened_adhd: bool = ("screening for ADHD", Shape::Flag, Sensitive)
        .in_group(Disability).owned_by(Year).since(2)
        .described("Screened for attention deficit hyperactivity disorder.");
    blood_group: &'static Code = ("blood group", one_of("blood_group"), Sensitive)
        .in_group(Health).since(2);
    height_cm: Number = ("height", HEIGHT, Sensitive)
        .in_group(Health).owned_by(Year).since(2)
        .described("In centimetres.");
    weight_kg: Number = ("weight", WEIGHT, Sensitive)
        .in_group(Health).owned_by(Year).since(2)
        .described("In kilograms.");
    medium: &'static Code = ("medium of instruction", one_of("medium"), Personal)
        .in_group(Studies).owned_by(Year).since(2);
    languages: Items = ("languages studied", Shape::List, Personal)
        .in_group(Studies).owned_by(Year).since(2);
    stream: &'static Code = ("stream", one_of("stream"), Personal)
        .in_group(Studies).owned_by(Year).since(2);
    subjects: Items = ("subjects", Shape::List, Personal)
        .in_group(Studies).owned_by(Year).since(2);
    vocational_sector: Box<str> = ("vocational sector", Shape::Text, Personal)
        .in_group(Studies).owned_by(Year).since(2);
    gifted: bool = ("giftedness", Shape::Flag, Personal)
        .in_group(Studies).owned_by(Year).since(2)
        .described("Identified as gifted or talented.");
    olympiads: bool = ("olympiads", Shape::Flag, Personal)
        .in_group(Studies).owned_by(Year).since(2)
        .described("Took part in an olympiad, or a state or national competition.");
    ncc_nss_scouts: bool = ("NCC, NSS or Scouts", Shape::Flag, Personal)
        .in_group(Studies).owned_by(Year).since(2);
    uses_digital_devices: bool = ("use of digital devices", Shape::Flag, Personal)
        .in_group(Studies).owned_by(Year).since(2);
    distance: &'static Code = ("distance to school", one_of("distance"), Personal)
        .in_group(Studies).owned_by(Owner::Enrolment).since(2);
    last_year_status: &'static Code = ("status last year", one_of("last_year_status"), Personal)
        .in_group(LastYear).owned_by(Year).since(2);
    last_year_class: Class = ("class last year", Shape::Class, Personal)
        .in_group(LastYear).owned_by(Year).since(2);
    last_year_result: &'static Code = ("last year's result", one_of("last_year_result"), Personal)
        .in_group(LastYear).owned_by(Year).since(2);
    last_year_marks: Number = ("last year's marks", PERCENT, Personal)
        .in_group(LastYear).owned_by(Year).since(2)
        .described("A percentage.");
    last_year_days_attended: Number = ("days attended last year", DAYS, Personal)
        .in_group(LastYear).owned_by(Year).since(2);
    reported_repeater: bool = ("repeater, as reported", Shape::Flag, Personal)
        .in_group(LastYear).owned_by(Year).since(2)
        .described("What the school says. The figures count `repeater`, which follows from the child's enrolments.");
    previous_school_name: Box<str> = ("previous school", Shape::Text, Personal)
        .in_group(LastYear).owned_by(Owner::School).since(2);
    rte_admitted: bool = ("admission under RTE section 12", Shape::Flag, Sensitive)
        .in_group(Benefits).owned_by(Owner::Enrolment).since(2);
    rte_amount: Rupees = ("amount claimed under RTE", Shape::Rupees, Sensitive)
        .in_group(Benefits).owned_by(Owner::Enrolment).in_column("rte_paise").since(2)
        .described("Rupees, as an exact decimal.");
    benefits: Items = ("benefits", any_of("benefits"), Personal)
        .in_group(Benefits).owned_by(Year).since(2)
        .described("It sets `free_textbooks` and `uniform_received`, unless they are given too.");
    central_scholarship: bool = ("central scholarship", Shape::Flag, Personal)
        .in_group(Benefits).owned_by(Year).since(2);
    state_scholarship: bool = ("state scholarship", Shape::Flag, Personal)
        .in_group(Benefits).owned_by(Year).since(2);
    other_scholarship: bool = ("other scholarship", Shape::Flag, Personal)
        .in_group(Benefits).owned_by(Year).since(2);
    transfer_certificate: bool = ("transfer certificate", Shape::Flag, Personal)
        .in_group(Enrolment).owned_by(Owner::Enrolment).since(2)
        .described("The child left with a transfer certificate.");
    transfer_certificate_number: Box<str> = ("transfer certificate's number", Shape::Label, Personal)
        .in_group(Enrolment).owned_by(Owner::Enrolment).since(2);
}
