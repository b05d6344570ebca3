//! A birth certificate's details, from the XML that DigiLocker's issuers share.

use chrono::NaiveDate;
use panjika_model::{Gender, Student, text};
use quick_xml::events::{BytesStart, Event};
use serde::Serialize;

use crate::{date, gender, same_name};

/// Named as a student's fields are. A value that is missing or invalid is null.
#[derive(Debug, PartialEq, Serialize)]
pub struct BirthCertificate {
    pub full_name: Option<String>,
    pub date_of_birth: Option<NaiveDate>,
    pub gender: Option<Gender>,
    pub father_name: Option<String>,
    pub mother_name: Option<String>,
}

impl BirthCertificate {
    /// The details of the `Person` in `IssuedTo`.
    pub(crate) fn read(xml: &str) -> Option<Self> {
        let mut reader = quick_xml::Reader::from_str(xml);
        let mut issued_to = false;
        loop {
            match reader.read_event().ok()? {
                Event::Start(tag) if tag.local_name().as_ref() == "IssuedTo" => issued_to = true,
                Event::End(tag) if tag.local_name().as_ref() == "IssuedTo" => return None,
                Event::Start(tag) | Event::Empty(tag)
                    if issued_to && tag.local_name().as_ref() == "Person" =>
                {
                    return Some(Self::of_person(&tag));
                }
                Event::Eof => return None,
                _ => {}
            }
        }
    }

    fn of_person(person: &BytesStart<'_>) -> Self {
        let stated = |name: &str| {
            let value = person.try_get_attribute(name).ok()??.value;
            Some(quick_xml::escape::unescape(&value).ok()?.trim().to_owned())
        };
        let name = |name: &str| text::person(&stated(name)?).ok();
        // "Son, wife or daughter of", and the indicator says which.
        let is_father = stated("swdIndicator").is_some_and(|kind| kind.starts_with(['S', 'D']));
        Self {
            full_name: name("name"),
            date_of_birth: stated("dob").and_then(|born| date(&born)),
            gender: stated("gender").and_then(|stated| gender(&stated)),
            father_name: name("swd").filter(|_| is_father),
            mother_name: name("motherName"),
        }
    }

    /// The fields in which it differs from the record, or which the record lacks.
    pub fn differences(&self, student: &Student) -> Vec<&'static str> {
        let name = |own: &Option<String>, stored: Option<&String>| {
            own.as_ref()
                .is_some_and(|own| !stored.is_some_and(|stored| same_name(own, stored)))
        };
        [
            ("full_name", name(&self.full_name, Some(&student.full_name))),
            (
                "date_of_birth",
                self.date_of_birth
                    .is_some_and(|born| born != student.date_of_birth),
            ),
            (
                "gender",
                self.gender.is_some_and(|gender| gender != student.gender),
            ),
            (
                "father_name",
                name(&self.father_name, student.father_name.as_ref()),
            ),
            (
                "mother_name",
                name(&self.mother_name, student.mother_name.as_ref()),
            ),
        ]
        .into_iter()
        .filter_map(|(field, differs)| differs.then_some(field))
        .collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_person_that_it_was_issued_to_is_read() {
        let xml = r#"<Certificate><IssuedBy><Person name="The Registrar"/></IssuedBy>
            <IssuedTo><Person name="Asha D&apos;Souza" dob="03-04-2015" gender="Female" swd="Ravi" swdIndicator="W" motherName="999900000016"/></IssuedTo></Certificate>"#;
        let expected = BirthCertificate {
            full_name: Some("Asha D'Souza".into()),
            date_of_birth: NaiveDate::from_ymd_opt(2015, 4, 3),
            gender: Some(Gender::Female),
            father_name: None,
            mother_name: None,
        };
        assert_eq!(BirthCertificate::read(xml), Some(expected));
        for cut in 0..xml.find("016").unwrap() {
            assert_eq!(BirthCertificate::read(&xml[..cut]), None);
        }
    }
}
