//! Turns the catalogue's list of a student's fields into the two structs that hold them, and the few
//! methods that must name each member. All other code loops over those methods.

macro_rules! student_fields {
    ($(
        $name:ident $(: $type:ty)? = ($($field:expr),+) $(.$option:ident($($argument:expr),*))*;
    )+) => {
        use $crate::state_field::StateValues;
        use $crate::value::{Member, Settable};
        use $crate::{Field, FieldValue, Invalid};

        pub const STUDENT: &[Field] =
            &$crate::field::numbered([
                $(Field::new(stringify!($name), $($field),+) $(.$option($($argument),*))*),+
            ]);

        /// What a file or a request says about a child. `None` means "not stated".
        #[derive(Clone, Debug, Default, PartialEq)]
        pub struct StudentFields {
            pub pen: Option<$crate::Pen>,
            pub full_name: Option<String>,
            pub date_of_birth: Option<chrono::NaiveDate>,
            pub gender: Option<$crate::Gender>,
            pub school_udise_code: Option<$crate::SchoolCode>,
            pub current_class: Option<$crate::Class>,
            pub aadhaar: Option<$crate::Aadhaar>,
            $($(pub $name: Option<$type>,)?)+
            pub state_values: StateValues,
            /// A field that the state requires of a new student, and that is not stated.
            pub lacks: Option<&'static Field>,
        }

        /// One version of a child's record.
        #[derive(Clone, Debug, PartialEq)]
        pub struct Student {
            pub pen: $crate::Pen,
            pub full_name: String,
            pub date_of_birth: chrono::NaiveDate,
            pub gender: $crate::Gender,
            pub school_udise_code: $crate::SchoolCode,
            pub current_class: $crate::Class,
            pub aadhaar: Option<$crate::StoredAadhaar>,
            $($(pub $name: Option<$type>,)?)+
            pub state_values: StateValues,

            pub district_code: $crate::DistrictCode,
            pub academic_year: $crate::Year,
            /// When this enrolment began. Format 1 kept no date. See [`Student::enrolled_from`].
            pub started_on: Option<chrono::NaiveDate>,
            /// The upload that created the record was undone. It is archived for good.
            pub undone: bool,
            pub previous: Option<$crate::Previous>,
            pub merged_into: Option<$crate::Pen>,
            pub consents: $crate::Consents,
            pub status: $crate::Status,
            pub data_version: i32,
            pub created_at: chrono::DateTime<chrono::Utc>,
            pub updated_at: chrono::DateTime<chrono::Utc>,
            pub updated_by: String,
            /// The upload that wrote this version, if one did.
            pub upload_id: Option<uuid::Uuid>,
        }

        impl StudentFields {
            /// Every built-in field, in the catalogue's order, with its value.
            pub fn built_in(&self) -> impl Iterator<Item = (&'static Field, Option<FieldValue<'_>>)> {
                STUDENT.iter().zip([$(self.$name.value()),+])
            }

            /// Sets or empties a field, built in or a state's.
            pub fn set(&mut self, field: &Field, value: Option<FieldValue<'_>>) -> Result<(), Invalid> {
                let mut positions = 0..;
                $(if positions.next() == Some(field.position) {
                    self.$name = value.map(|value| Settable::of_shape(value, field.shape)).transpose()?;
                    return Ok(());
                })+
                assert_eq!(field.group, $crate::Group::State, "{} is not a student's field", field.name);
                self.state_values.set(field, value.map(|value| value.to_json()));
                Ok(())
            }
        }

        impl Student {
            /// The first version of an enrolled child's record. `None` when `fields` lack the PEN or
            /// a required field. Their Aadhaar number is not kept.
            pub fn new(
                fields: StudentFields,
                district_code: $crate::DistrictCode,
                academic_year: $crate::Year,
                author: &str,
                at: chrono::DateTime<chrono::Utc>,
            ) -> Option<Self> {
                Some(Self {
                    pen: fields.pen?,
                    full_name: fields.full_name?,
                    date_of_birth: fields.date_of_birth?,
                    gender: fields.gender?,
                    school_udise_code: fields.school_udise_code?,
                    current_class: fields.current_class?,
                    aadhaar: None,
                    $($($name: fields.$name as Option<$type>,)?)+
                    state_values: fields.state_values,
                    district_code,
                    academic_year,
                    started_on: Some(academic_year.first_day()),
                    undone: false,
                    previous: None,
                    merged_into: None,
                    consents: Default::default(),
                    status: $crate::Status::Active,
                    data_version: 1,
                    created_at: at,
                    updated_at: at,
                    updated_by: author.into(),
                    upload_id: None,
                })
            }

            /// Every built-in field, in the catalogue's order, with its value.
            pub fn built_in(&self) -> impl Iterator<Item = (&'static Field, Option<FieldValue<'_>>)> {
                STUDENT.iter().zip([$(self.$name.value()),+])
            }

            /// The record as fields, without the Aadhaar number, which we do not have.
            pub fn fields(&self) -> StudentFields {
                StudentFields {
                    pen: Some(self.pen),
                    full_name: Some(self.full_name.clone()),
                    date_of_birth: Some(self.date_of_birth),
                    gender: Some(self.gender),
                    school_udise_code: Some(self.school_udise_code),
                    current_class: Some(self.current_class),
                    aadhaar: None,
                    $($($name: <Option<$type>>::clone(&self.$name),)?)+
                    state_values: self.state_values.clone(),
                    lacks: None,
                }
            }

            /// Gives an optional field its value in `from` if `wanted` says so, given the field,
            /// whether the record has a value, and whether `from` has one. The core is left alone.
            pub(crate) fn copy_from(
                &mut self,
                from: &StudentFields,
                wanted: impl Fn(&Field, bool, bool) -> bool,
            ) {
                let mut fields = STUDENT.iter();
                $(
                    let _field = fields.next().expect("both come from one list");
                    $(if wanted(_field, self.$name.is_some(), from.$name.is_some()) {
                        <Option<$type>>::clone_from(&mut self.$name, &from.$name);
                    })?
                )+
                self.state_values.copy_from(&from.state_values, wanted);
            }
        }
    };
}
pub(crate) use student_fields;
