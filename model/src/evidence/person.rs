//! The details by which a person is recognised, from a row or from a record.

use chrono::NaiveDate;

use crate::name::is_placeholder;
use crate::{ApaarId, Class, Gender, StoredAadhaar, Student, StudentFields, UdisePen, Year};

/// What is left `None` counts neither for nor against.
#[derive(Clone, Copy, Debug, Default)]
pub struct Person<'a> {
    pub name: Option<&'a str>,
    pub born: Option<NaiveDate>,
    pub gender: Option<Gender>,
    pub father: Option<&'a str>,
    pub mother: Option<&'a str>,
    /// The school's own number for the person: an admission number, or an employee code.
    pub number: Option<&'a str>,
    pub aadhaar: Option<StoredAadhaar>,
    pub udise_pen: Option<UdisePen>,
    pub state_id: Option<&'a str>,
    pub apaar_id: Option<ApaarId>,
    pub class: Option<Class>,
    pub section: Option<&'a str>,
    /// The year of the class.
    pub year: Option<Year>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum ClassFit {
    Expected,
    /// A repeater's or, if the row names no year, the next or the last one.
    Possible,
    Unlikely,
}

impl<'a> Person<'a> {
    pub fn of_row(
        row: &'a StudentFields,
        aadhaar: Option<StoredAadhaar>,
        year: Option<Year>,
    ) -> Self {
        Self {
            name: row.full_name.as_deref(),
            born: row.date_of_birth,
            gender: row.gender,
            father: row.father_name.as_deref(),
            mother: row.mother_name.as_deref(),
            number: row.admission_number.as_deref(),
            aadhaar,
            udise_pen: row.udise_pen,
            state_id: Self::state_id(&row.state_student_id),
            apaar_id: row.apaar_id,
            class: row.current_class,
            section: row.section.as_deref(),
            year,
        }
    }

    pub fn of_student(student: &'a Student) -> Self {
        Self {
            name: Some(&student.full_name),
            born: Some(student.date_of_birth),
            gender: Some(student.gender),
            father: student.father_name.as_deref(),
            mother: student.mother_name.as_deref(),
            number: student.admission_number.as_deref(),
            aadhaar: student.aadhaar,
            udise_pen: student.udise_pen,
            state_id: Self::state_id(&student.state_student_id),
            apaar_id: student.apaar_id,
            class: Some(student.current_class),
            section: student.section.as_deref(),
            year: Some(student.academic_year),
        }
    }

    /// A state's id, unless it is a word such as "Pending", or zeros. The index
    /// `students_by_state_id` has the same condition.
    pub fn state_id(field: &Option<String>) -> Option<&str> {
        let is_id = |id: &&str| id.bytes().any(|byte| matches!(byte, b'1'..=b'9'));
        field.as_deref().filter(is_id)
    }

    /// Without what another school gave the person.
    pub fn elsewhere(self) -> Self {
        Self {
            number: None,
            section: None,
            ..self
        }
    }

    pub(super) fn known_number(&self) -> Option<&'a str> {
        let has_digit = |number: &str| number.bytes().any(|byte| matches!(byte, b'1'..=b'9'));
        self.number
            .filter(|number| has_digit(number) || !is_placeholder(number))
    }

    pub(super) fn class_fit(&self, record: &Person<'_>) -> Option<ClassFit> {
        // There is no class 0.
        let step = |class: Class| class.number() + i16::from(class.number() < 0);
        let classes = step(self.class?) - step(record.class?);
        let years = self.year.zip(record.year);
        let years = years.map(|(given, stored)| given.start() - stored.start());
        let possible = match years {
            Some(years) => years.min(0)..=years.max(0),
            None => -1..=1,
        };
        Some(if classes == years.unwrap_or(0) {
            ClassFit::Expected
        } else if possible.contains(&classes) {
            ClassFit::Possible
        } else {
            ClassFit::Unlikely
        })
    }
}
