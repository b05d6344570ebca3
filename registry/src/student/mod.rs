//! A student's record, and how given fields are written into it.

mod load;
mod read;
mod table;
mod write;

use chrono::{DateTime, NaiveDate, SubsecRound, Utc};
use panjika_access::{AadhaarDigest, Vault};
use panjika_model::{
    ApaarId, Caller, Category, Class, DistrictCode, Gender, Invalid, Mobile, Pen, Rupees,
    SchoolCode, Scope, StudentFields, UdisePen,
};
use panjika_stream::event;
use uuid::Uuid;

use crate::School;
pub use read::{Identifier, Sort, StudentFilter};
pub(crate) use table::Write;
pub use write::{Edit, Idempotency};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    Active,
    Archived,
}

impl Status {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Active => "active",
            Self::Archived => "archived",
        }
    }
}

impl std::str::FromStr for Status {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let known = [Self::Active, Self::Archived]
            .into_iter()
            .find(|status| status.as_str() == text);
        known.ok_or(Invalid("is not a status. Write active or archived."))
    }
}

/// All that is kept of an Aadhaar number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct StoredAadhaar {
    pub(crate) digest: AadhaarDigest,
    pub last_four: u16,
}

impl StoredAadhaar {
    pub(crate) fn of(fields: &StudentFields, vault: &Vault) -> Option<Self> {
        fields.aadhaar.map(|aadhaar| Self {
            digest: vault.aadhaar(&aadhaar),
            last_four: aadhaar.last_four(),
        })
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Student {
    pub pen: Pen,
    pub udise_pen: Option<UdisePen>,
    pub apaar_id: Option<ApaarId>,
    pub full_name: String,
    pub father_name: Option<String>,
    pub mother_name: Option<String>,
    pub guardian_name: Option<String>,
    pub date_of_birth: NaiveDate,
    pub enrollment_date: Option<NaiveDate>,
    pub gender: Gender,
    pub category: Option<Category>,
    pub school_udise_code: SchoolCode,
    pub district_code: DistrictCode,
    pub current_class: Class,
    pub section: Option<String>,
    pub admission_number: Option<String>,
    pub aadhaar: Option<StoredAadhaar>,
    pub mobile: Option<Mobile>,
    pub cwsn: Option<bool>,
    pub midday_meal: Option<bool>,
    pub free_textbooks: Option<bool>,
    pub uniform_received: Option<bool>,
    pub scholarship_amount: Option<Rupees>,
    pub status: Status,
    pub data_version: i32,
    pub created_at: DateTime<Utc>,
    pub updated_at: DateTime<Utc>,
    pub updated_by: String,
    /// The upload that wrote this version, if one did.
    pub upload_id: Option<Uuid>,
}

/// Who is writing, and when.
#[derive(Clone, Copy)]
pub(crate) struct Stamp<'a> {
    pub(crate) caller: &'a Caller,
    pub(crate) upload: Option<Uuid>,
    pub(crate) at: DateTime<Utc>,
}

/// The time, as exactly as Postgres keeps it.
pub(crate) fn now() -> DateTime<Utc> {
    Utc::now().trunc_subsecs(6)
}

/// Calls `$apply!` with the optional fields that `Student` and `StudentFields` hold alike.
macro_rules! optional_fields {
    ($apply:ident) => {
        $apply!(
            udise_pen,
            apaar_id,
            father_name,
            mother_name,
            guardian_name,
            enrollment_date,
            category,
            section,
            admission_number,
            mobile,
            cwsn,
            midday_meal,
            free_textbooks,
            uniform_received,
            scholarship_amount
        )
    };
}

impl Student {
    /// `None` when a required field is missing.
    pub(crate) fn new(
        pen: Pen,
        fields: &StudentFields,
        aadhaar: Option<StoredAadhaar>,
        school: &School,
        stamp: Stamp<'_>,
    ) -> Option<Self> {
        macro_rules! build {
            ($($field:ident),+) => {
                Self {
                    pen,
                    full_name: fields.full_name.clone()?,
                    date_of_birth: fields.date_of_birth?,
                    gender: fields.gender?,
                    current_class: fields.current_class?,
                    school_udise_code: school.udise_code,
                    district_code: school.district_code,
                    aadhaar,
                    status: Status::Active,
                    data_version: 1,
                    created_at: stamp.at,
                    updated_at: stamp.at,
                    updated_by: stamp.caller.name.clone(),
                    upload_id: stamp.upload,
                    $($field: fields.$field.clone()),+
                }
            };
        }
        Some(optional_fields!(build))
    }

    /// The record as fields, without the Aadhaar number, which we do not have.
    pub fn fields(&self) -> StudentFields {
        macro_rules! build {
            ($($field:ident),+) => {
                StudentFields {
                    pen: Some(self.pen),
                    full_name: Some(self.full_name.clone()),
                    date_of_birth: Some(self.date_of_birth),
                    gender: Some(self.gender),
                    current_class: Some(self.current_class),
                    school_udise_code: Some(self.school_udise_code),
                    aadhaar: None,
                    $($field: self.$field.clone()),+
                }
            };
        }
        optional_fields!(build)
    }

    /// Writes every stated field. What is not stated stays.
    pub(crate) fn overwrite(&mut self, fields: &StudentFields, aadhaar: Option<StoredAadhaar>) {
        macro_rules! copy {
            ($($field:ident),+) => {{
                $(if fields.$field.is_some() { self.$field.clone_from(&fields.$field); })+
            }};
        }
        optional_fields!(copy);
        if let Some(name) = &fields.full_name {
            self.full_name.clone_from(name);
        }
        self.date_of_birth = fields.date_of_birth.unwrap_or(self.date_of_birth);
        self.gender = fields.gender.unwrap_or(self.gender);
        self.current_class = fields.current_class.unwrap_or(self.current_class);
        self.aadhaar = aadhaar.or(self.aadhaar);
    }

    /// Writes only the fields that the record lacks.
    pub(crate) fn fill_blanks(&mut self, fields: &StudentFields, aadhaar: Option<StoredAadhaar>) {
        macro_rules! fill {
            ($($field:ident),+) => {{
                $(if self.$field.is_none() { self.$field.clone_from(&fields.$field); })+
            }};
        }
        optional_fields!(fill);
        self.aadhaar = self.aadhaar.or(aadhaar);
    }

    pub(crate) fn clear(&mut self, names: &[&str]) {
        macro_rules! clear {
            ($($field:ident),+) => {{
                $(if names.contains(&stringify!($field)) { self.$field = None; })+
            }};
        }
        optional_fields!(clear);
        clear!(aadhaar);
    }

    /// Makes a changed record the next version.
    pub(crate) fn restamp(&mut self, stamp: Stamp<'_>) {
        self.data_version += 1;
        self.updated_at = stamp.at;
        self.updated_by.clone_from(&stamp.caller.name);
        self.upload_id = stamp.upload;
    }

    pub(crate) fn is_within(&self, scope: Scope) -> bool {
        scope.holds_school(self.school_udise_code, self.district_code)
    }

    /// What consumers are told of the record.
    fn event(&self) -> event::Student {
        event::Student {
            status: self.status.as_str().into(),
            full_name: self.full_name.clone(),
            date_of_birth: self.date_of_birth.to_string(),
            gender: self.gender.as_str().into(),
            category: self.category.map_or("", Category::as_str).into(),
            school_udise_code: self.school_udise_code.as_str().into(),
            district_code: self.district_code.as_str().into(),
            current_class: self.current_class.number().into(),
            cwsn: self.cwsn == Some(true),
            midday_meal: self.midday_meal == Some(true),
            free_textbooks: self.free_textbooks == Some(true),
            uniform_received: self.uniform_received == Some(true),
            has_aadhaar: self.aadhaar.is_some(),
            scholarship_paise: self.scholarship_amount.map_or(0, Rupees::paise),
        }
    }
}
