//! A student's record, and how given fields are written into it.

use std::collections::BTreeMap;

use chrono::{DateTime, NaiveDate, Utc};
use serde::{Deserialize, Serialize};

use crate::{
    Class, DistrictCode, Field, Giver, Members, Owner, Purpose, SchoolCode, Stamp, Student,
    StudentFields, Year,
};

/// A child's last closed year.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Previous {
    pub year: Year,
    pub class: Class,
    pub school: SchoolCode,
    pub district: DistrictCode,
}

/// All that is kept of an Aadhaar number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct StoredAadhaar {
    /// Keyed, so that it cannot be turned back into the number.
    pub digest: [u8; 16],
    pub last_four: u16,
}

/// The latest decision on one purpose. Earlier ones are in the record's history.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Consent {
    pub given: bool,
    pub by: Giver,
    pub recorded_by: String,
    pub at: DateTime<Utc>,
}

pub type Consents = BTreeMap<Purpose, Consent>;

impl Student {
    /// Writes every stated field but the PEN and the school. What is not stated stays.
    pub fn overwrite(&mut self, fields: &StudentFields, aadhaar: Option<StoredAadhaar>) {
        self.copy_from(fields, |_, _, stated| stated);
        if let Some(name) = &fields.full_name {
            self.full_name.clone_from(name);
        }
        self.date_of_birth = fields.date_of_birth.unwrap_or(self.date_of_birth);
        self.gender = fields.gender.unwrap_or(self.gender);
        self.current_class = fields.current_class.unwrap_or(self.current_class);
        self.aadhaar = aadhaar.or(self.aadhaar);
    }

    /// Writes only the fields that the record lacks.
    pub fn fill_blanks(&mut self, fields: &StudentFields, aadhaar: Option<StoredAadhaar>) {
        self.copy_from(fields, |_, stored, _| !stored);
        self.aadhaar = self.aadhaar.or(aadhaar);
        // They may come from a record of another state that is merged into this one.
        let state = self.school_udise_code.state();
        self.state_values.retain(|field| field.applies_in(state));
    }

    /// Empties the optional fields with these names.
    pub fn clear(&mut self, names: &[&str]) {
        self.copy_from(&StudentFields::default(), |field, _, _| {
            names.contains(&field.name)
        });
        self.aadhaar.take_if(|_| names.contains(&"aadhaar"));
    }

    /// Moves the record to an academic year. If that is a change, the year's own fields start empty.
    pub fn enter_year(&mut self, year: Year) {
        if year != self.academic_year {
            self.academic_year = year;
            self.started_on = Some(year.first_day());
            for owner in [Owner::Year, Owner::Enrolment] {
                self.replace_owned(owner, &StudentFields::default());
            }
        }
    }

    /// The first day of this enrolment: the date of admission, if that lies in its year.
    pub fn enrolled_from(&self) -> Option<NaiveDate> {
        self.enrollment_date
            .filter(|date| Year::of(*date) == self.academic_year)
            .or(self.started_on)
    }

    /// Gives the `wanted` fields the values that they have in `other`, but for the PEN and the school.
    pub fn take_fields(&mut self, other: &Self, wanted: impl Fn(&Field) -> bool) {
        self.copy_from(&other.fields(), |field, _, _| wanted(field));
        for field in crate::catalogue::STUDENT
            .iter()
            .filter(|field| wanted(field))
        {
            match field.name {
                "full_name" => self.full_name.clone_from(&other.full_name),
                "date_of_birth" => self.date_of_birth = other.date_of_birth,
                "gender" => self.gender = other.gender,
                "current_class" => self.current_class = other.current_class,
                "aadhaar" => self.aadhaar = other.aadhaar,
                _ => {}
            }
        }
    }

    /// The fields whose values differ in `other`.
    pub fn differences<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = &'static Field> + 'a {
        self.beside(other)
            .filter_map(|(field, own, others)| (own != others).then_some(field))
    }

    /// Replaces the fields that belong to `owner`, emptying those that `fields` lack.
    pub(crate) fn replace_owned(&mut self, owner: Owner, fields: &StudentFields) {
        self.copy_from(fields, |field, _, _| field.owner == owner);
    }

    /// Makes a changed record the next version.
    pub fn restamp(&mut self, stamp: Stamp<'_>) {
        self.data_version += 1;
        self.updated_at = stamp.at;
        self.updated_by.clone_from(&stamp.caller.name);
        self.upload_id = stamp.upload;
    }

    pub fn is_within(&self, members: &Members) -> bool {
        members.holds(self.school_udise_code, self.district_code)
    }

    pub fn has_withdrawn(&self, purpose: Purpose) -> bool {
        self.consents
            .get(&purpose)
            .is_some_and(|consent| !consent.given)
    }

    /// Whether two versions add the same to the figures. Change events carry these same facts.
    pub fn counts_as(&self, other: &Self) -> bool {
        let counted = |student: &Self| {
            let flags = [
                student.cwsn,
                student.midday_meal,
                student.free_textbooks,
                student.uniform_received,
            ];
            (student.status == crate::Status::Active).then_some((
                (student.school_udise_code, student.district_code),
                (student.academic_year, student.current_class),
                (student.gender, student.category),
                flags.map(|flag| flag == Some(true)),
                (student.aadhaar.is_some(), student.is_repeater()),
                student.scholarship_amount.unwrap_or_default(),
            ))
        };
        counted(self) == counted(other)
    }

    /// The next version of an erased record. It is made afresh, so no field is kept by oversight.
    pub fn erased(&self, stamp: Stamp<'_>) -> Self {
        let placeholders = StudentFields {
            pen: Some(self.pen),
            full_name: Some(String::new()),
            date_of_birth: chrono::NaiveDate::from_ymd_opt(1900, 1, 1),
            gender: Some(crate::Gender::Other),
            school_udise_code: Some(self.school_udise_code),
            current_class: Some(self.current_class),
            ..StudentFields::default()
        };
        let blank = Self::new(
            placeholders,
            self.district_code,
            self.academic_year,
            &stamp.caller.name,
            stamp.at,
        );
        Self {
            status: crate::Status::Erased,
            data_version: self.data_version + 1,
            ..blank.expect("every required field has a placeholder")
        }
    }

    /// In the same class as the year before.
    pub fn is_repeater(&self) -> bool {
        self.previous.is_some_and(|previous| {
            previous.year.next() == self.academic_year && previous.class == self.current_class
        })
    }
}

#[cfg(test)]
impl Student {
    /// A child in class 5 of 2025-26.
    pub(crate) fn example(status: crate::Status) -> Self {
        let school: SchoolCode = "09251234567".parse().unwrap();
        let fields = StudentFields {
            pen: Some(crate::Pen::new(school.state(), 2025, 1)),
            full_name: Some("Asha Rao".into()),
            date_of_birth: "2015-04-03".parse().ok(),
            gender: Some(crate::Gender::Female),
            school_udise_code: Some(school),
            current_class: Class::try_from(5).ok(),
            father_name: Some("Mohan Rao".into()),
            section: Some("B".into()),
            ..StudentFields::default()
        };
        let student = Self::new(
            fields,
            school.default_district(),
            Year::starting(2025),
            "clerk",
            chrono::DateTime::UNIX_EPOCH,
        );
        Self {
            status,
            ..student.unwrap()
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::catalogue::STUDENT;
    use crate::{Shape, Status};

    #[test]
    fn every_field_can_be_written_read_and_emptied() {
        for field in STUDENT
            .iter()
            .filter(|field| ![Shape::Pen, Shape::Aadhaar].contains(&field.shape))
        {
            let value = field.shape.parse(field.shape.example()).unwrap();
            let mut fields = StudentFields::default();
            fields.set(field, Some(value.clone())).unwrap();
            let mut student = Student::example(Status::Active);
            student.overwrite(&fields, None);
            let holds = |student: &Student| {
                student
                    .values()
                    .any(|held| held == (field, Some(value.clone())))
            };
            assert!(holds(&student), "{}", field.name);
            student.clear(&[field.name]);
            assert_eq!(holds(&student), field.required, "{}", field.name);
        }
    }
}
