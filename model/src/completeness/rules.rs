//! Which fields are asked of which children. The rules are data, so that the registry can count by
//! them in SQL.

use crate::catalogue::STUDENT;
use crate::{Field, FieldValue, Purpose, Student};

use Condition::{AnyYes, FromClass, Has, HasNo, NotWithdrawn, OneOf, UpToClass};

/// Something that is true of a child. The names are those of built-in fields.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Condition {
    FromClass(i16),
    UpToClass(i16),
    /// At least one of these flags is yes.
    AnyYes(&'static [&'static str]),
    OneOf(&'static str, &'static [&'static str]),
    Has(&'static str),
    HasNo(&'static str),
    /// Consent for this purpose has not been withdrawn.
    NotWithdrawn(Purpose),
}

/// A field is asked of a child who meets all the conditions.
#[derive(Clone, Copy, Debug)]
pub struct Rule {
    pub field: &'static Field,
    pub conditions: &'static [Condition],
}

const CWSN: Condition = AnyYes(&["cwsn"]);
const WAS_AT_SCHOOL: Condition = OneOf("last_year_status", &["same_school", "other_school"]);
const SCHOLARSHIPS: &[&str] = &[
    "central_scholarship",
    "state_scholarship",
    "other_scholarship",
];

/// A built-in field that is not here is never lacking. The test below gives the reason for each.
#[rustfmt::skip]
const ASKED: &[(&str, &[Condition])] = &[
    ("father_name", &[HasNo("guardian_name")]),
    ("mother_name", &[HasNo("guardian_name")]),
    ("mobile", &[NotWithdrawn(Purpose::Contact)]),
    ("address", &[NotWithdrawn(Purpose::Contact)]),
    ("pincode", &[NotWithdrawn(Purpose::Contact)]),
    ("name_as_on_aadhaar", &[Has("aadhaar"), NotWithdrawn(Purpose::Aadhaar)]),
    ("admission_number", &[]),
    ("enrollment_date", &[]),
    ("category", &[]),
    ("mother_tongue", &[]),
    ("minority", &[]),
    ("bpl", &[]),
    ("antyodaya", &[AnyYes(&["bpl"])]),
    ("ews", &[]),
    ("indian_national", &[]),
    ("out_of_school", &[]),
    ("mainstreamed", &[AnyYes(&["out_of_school"])]),
    ("parents_education", &[]),
    ("cwsn", &[]),
    ("impairment", &[CWSN]),
    ("disability_certificate", &[CWSN]),
    ("impairment_percent", &[CWSN, AnyYes(&["disability_certificate"])]),
    ("screened_sld", &[]),
    ("screened_asd", &[]),
    ("screened_adhd", &[]),
    ("blood_group", &[]),
    ("height_cm", &[]),
    ("weight_kg", &[]),
    ("medium", &[]),
    ("languages", &[FromClass(1)]),
    ("stream", &[FromClass(11)]),
    ("subjects", &[FromClass(11)]),
    ("gifted", &[FromClass(1)]),
    ("olympiads", &[FromClass(1)]),
    ("ncc_nss_scouts", &[FromClass(1)]),
    ("uses_digital_devices", &[FromClass(1)]),
    ("distance", &[]),
    ("last_year_status", &[]),
    ("last_year_class", &[WAS_AT_SCHOOL]),
    ("last_year_result", &[WAS_AT_SCHOOL, FromClass(2)]),
    ("last_year_marks", &[WAS_AT_SCHOOL, OneOf("last_year_result", &["passed"])]),
    ("last_year_days_attended", &[WAS_AT_SCHOOL]),
    ("midday_meal", &[UpToClass(8)]),
    ("free_textbooks", &[FromClass(1)]),
    ("uniform_received", &[FromClass(1)]),
    ("rte_admitted", &[UpToClass(8)]),
    ("rte_amount", &[AnyYes(&["rte_admitted"])]),
    ("central_scholarship", &[FromClass(1)]),
    ("state_scholarship", &[FromClass(1)]),
    ("other_scholarship", &[FromClass(1)]),
    ("scholarship_amount", &[AnyYes(SCHOLARSHIPS)]),
];

pub(super) fn built_in(name: &str) -> &'static Field {
    let field = STUDENT.iter().find(|field| field.name == name);
    field.expect("the rules name only fields of the catalogue")
}

/// The rules in a state that uses the fields `of_state`: those that it requires, then the built-in
/// ones, and then the rest of its own.
pub fn rules(of_state: &[&'static Field]) -> Vec<Rule> {
    let own = |required: bool| {
        let fields = of_state.iter().filter(move |own| own.required == required);
        fields.map(|field| Rule::of(field))
    };
    let asked = ASKED.iter().map(|&(name, conditions)| Rule {
        field: built_in(name),
        conditions,
    });
    own(true).chain(asked).chain(own(false)).collect()
}

impl Condition {
    fn holds_for(self, student: &Student) -> bool {
        let is_yes = |name: &&str| student.value_of(name) == Some(FieldValue::Flag(true));
        match self {
            FromClass(class) => student.current_class.number() >= class,
            UpToClass(class) => student.current_class.number() <= class,
            AnyYes(names) => names.iter().any(is_yes),
            OneOf(name, words) => matches!(
                student.value_of(name),
                Some(FieldValue::Text(word)) if words.contains(&word.as_ref())
            ),
            Has(name) => student.value_of(name).is_some(),
            HasNo(name) => student.value_of(name).is_none(),
            NotWithdrawn(purpose) => !student.has_withdrawn(purpose),
        }
    }
}

impl Rule {
    /// For someone who asks about one field. An optional one is then asked of every child.
    pub fn of(field: &'static Field) -> Self {
        let asked = ASKED.iter().find(|(name, _)| *name == field.name);
        Self {
            field,
            conditions: asked.map_or(&[], |(_, conditions)| conditions),
        }
    }

    pub fn is_lacking_in(&self, student: &Student) -> bool {
        let mut conditions = self.conditions.iter();
        student.value_of(self.field.name).is_none()
            && conditions.all(|condition| condition.holds_for(student))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::catalogue::OF_LEAVING;
    use crate::{Consent, Giver, Group, Privacy, Shape};

    fn lacks(student: &Student, name: &str) -> bool {
        let lacking = student.lacking(&rules(&[]));
        lacking.iter().any(|field| field.name == name)
    }

    #[test]
    fn a_field_is_lacking_only_where_it_is_asked() {
        #[rustfmt::skip]
        let cases = [
            ("", "blood_group", true),
            ("", "bpl", true),
            ("bpl=false", "bpl", false),
            ("", "mother_name", true),
            ("guardian_name=Lata", "mother_name", false),
            ("current_class=10", "stream", false),
            ("current_class=11", "stream", true),
            ("current_class=11 stream=science", "stream", false),
            ("current_class=8", "midday_meal", true),
            ("current_class=9", "midday_meal", false),
            ("current_class=-1", "olympiads", false),
            ("", "impairment", false),
            ("cwsn=false", "impairment", false),
            ("cwsn=true", "impairment", true),
            ("cwsn=true", "impairment_percent", false),
            ("disability_certificate=true", "impairment_percent", false),
            ("cwsn=true disability_certificate=true", "impairment_percent", true),
            ("rte_admitted=false", "rte_amount", false),
            ("rte_admitted=true", "rte_amount", true),
            ("central_scholarship=false", "scholarship_amount", false),
            ("other_scholarship=true", "scholarship_amount", true),
            ("last_year_status=anganwadi", "last_year_class", false),
            ("last_year_status=other_school", "last_year_class", true),
            ("", "name_as_on_aadhaar", false),
            ("aadhaar=999900000016", "name_as_on_aadhaar", true),
            ("", "left_on", false),
            ("", "email", false),
        ];
        for (values, name, expected) in cases {
            let student = Student::example_with(values);
            assert_eq!(lacks(&student, name), expected, "{name} with {values}");
        }
    }

    #[test]
    fn a_contact_is_not_asked_for_once_consent_is_withdrawn() {
        for given in [true, false] {
            let mut student = Student::example_with("");
            let consent = Consent {
                given,
                by: Giver::ALL[0],
                recorded_by: "clerk".into(),
                at: crate::now(),
            };
            student.consents.insert(Purpose::Contact, consent);
            assert_eq!(lacks(&student, "mobile"), given);
        }
    }

    #[test]
    fn every_field_is_asked_or_has_a_reason_not_to_be() {
        let voluntary = "aadhaar alternate_mobile email name_in_second_script";
        let issued_by_others =
            "pen udise_pen apaar_id apaar_status aadhaar_validation state_student_id";
        let not_every_child_has_one =
            "guardian_name section roll_number vocational_sector previous_school_name";
        let empty_can_mean_none = "benefits cwsn_aids";
        let known_from_enrolments = "reported_repeater";
        let excused = [
            voluntary,
            issued_by_others,
            not_every_child_has_one,
            empty_can_mean_none,
            known_from_enrolments,
        ];
        let excused = Vec::from_iter(excused.iter().flat_map(|names| names.split(' ')));
        for field in STUDENT {
            let name = field.name;
            let asked = ASKED.iter().filter(|(asked, _)| *asked == name).count();
            let is_excused =
                field.required || OF_LEAVING.contains(&name) || excused.contains(&name);
            assert_eq!(asked, usize::from(!is_excused), "{name}: see ASKED");
        }
    }

    #[test]
    fn conditions_name_real_fields_and_values() {
        for condition in ASKED.iter().flat_map(|(_, conditions)| *conditions) {
            let is_sound = match *condition {
                AnyYes(names) => names.iter().all(|name| built_in(name).shape == Shape::Flag),
                OneOf(name, words) => words.iter().all(|word| {
                    built_in(name).shape.parse(word) == Ok(FieldValue::Text((*word).into()))
                }),
                Has(name) | HasNo(name) => !built_in(name).required,
                FromClass(_) | UpToClass(_) | NotWithdrawn(_) => true,
            };
            assert!(is_sound, "{condition:?}");
        }
    }

    #[test]
    fn a_states_required_fields_come_first_and_its_others_last() {
        const fn own(name: &'static str) -> Field {
            Field::new(name, name, Shape::Text, Privacy::Personal).in_group(Group::State)
        }
        static OWN: [Field; 2] = [own("up_bus"), own("up_house").required()];
        let lacking = Student::example_with("").lacking(&rules(&[&OWN[0], &OWN[1]]));
        assert_eq!(lacking[0].name, "up_house");
        assert_eq!(lacking[lacking.len() - 1].name, "up_bus");
    }
}
