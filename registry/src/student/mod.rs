//! A student's record, and how given fields are written into it.

mod find;
mod load;
mod name_keys;
mod read;
mod table;
mod together;
mod write;

use std::fmt::Write as _;

use chrono::{DateTime, NaiveDate, SubsecRound, Utc};
use panjika_access::{AadhaarDigest, Vault};
use panjika_model::{
    ApaarId, Caller, Category, Class, DistrictCode, Gender, Invalid, Mobile, Pen, Problem, Rupees,
    SchoolCode, Scope, StudentFields, UdisePen, Year,
};
use panjika_stream::event;
use uuid::Uuid;

use crate::School;
use crate::privacy::Consents;
pub use find::Identifier;
pub(crate) use name_keys::NameKeys;
pub use read::{Sort, StudentFilter};
pub(crate) use table::{Write, columns, remove};
pub(crate) use together::Unsent;
pub use write::{Edit, Idempotency};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    /// Enrolled, and counted. No other status is.
    Active,
    /// Let go by the school, and not yet admitted elsewhere.
    Released,
    /// On the way to another state's shard.
    Moving,
    PassedOut,
    Left,
    /// Found to be the same child as another record.
    Merged,
    Archived,
    /// Only the PEN is left. The other fields hold placeholders, and nobody is shown them.
    Erased,
}

impl Status {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Active => "active",
            Self::Released => "released",
            Self::Moving => "moving",
            Self::PassedOut => "passed_out",
            Self::Left => "left",
            Self::Merged => "merged",
            Self::Archived => "archived",
            Self::Erased => "erased",
        }
    }

    /// A real child, whom any school may admit.
    pub(crate) fn is_out_of_school(self) -> bool {
        matches!(self, Self::Released | Self::PassedOut | Self::Left)
    }
}

impl std::str::FromStr for Status {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let all = [
            Self::Active,
            Self::Released,
            Self::Moving,
            Self::PassedOut,
            Self::Left,
            Self::Merged,
            Self::Archived,
            Self::Erased,
        ];
        all.into_iter().find(|status| status.as_str() == text).ok_or(Invalid(
            "is not a status. Write active, released, moving, passed_out, left, merged or archived.",
        ))
    }
}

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
    pub academic_year: Year,
    pub previous: Option<Previous>,
    pub merged_into: Option<Pen>,
    pub consents: Consents,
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

impl<'a> Stamp<'a> {
    pub(crate) fn now(caller: &'a Caller) -> Self {
        Self {
            caller,
            upload: None,
            at: now(),
        }
    }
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
        (school, academic_year): (&School, Year),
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
                    academic_year,
                    previous: None,
                    merged_into: None,
                    consents: Consents::new(),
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

    pub fn has_withdrawn(&self, purpose: panjika_model::Purpose) -> bool {
        self.consents
            .get(&purpose)
            .is_some_and(|consent| !consent.given)
    }

    /// In the same class as the year before.
    pub fn is_repeater(&self) -> bool {
        self.previous.is_some_and(|previous| {
            previous.year.next() == self.academic_year && previous.class == self.current_class
        })
    }

    /// What the record adds to its year's figures.
    pub(crate) fn counted(&self) -> Option<event::Student> {
        (self.status == Status::Active).then(|| event::Student {
            full_name: String::new(),
            date_of_birth: String::new(),
            ..self.event(None)
        })
    }

    /// Why a record that is not enrolled cannot be written to, and the cure.
    pub(crate) fn not_enrolled(&self) -> Problem {
        let pen = self.pen;
        match (self.status, self.merged_into) {
            (Status::Archived, _) => Problem::error(
                "archived",
                format!("The record {pen} is archived. Restore it if the child is back."),
            ),
            (Status::Erased, _) => Problem::error(
                "erased",
                format!(
                    "The record {pen} has been erased. Only its PEN is kept, and is never issued again."
                ),
            ),
            (Status::Moving, _) => Problem::error(
                "not_enrolled",
                format!("The record {pen} is on its way to another state. Try again shortly."),
            ),
            (_, Some(kept)) => Problem::error(
                "not_enrolled",
                format!("The record {pen} was merged into {kept}. Use that PEN."),
            ),
            (status, None) => Problem::error(
                "not_enrolled",
                format!(
                    "The child {pen} is no longer enrolled here ({}). If they are back, admit them by a transfer.",
                    status.as_str()
                ),
            ),
        }
    }

    /// What consumers are told of the record. The texts of a `spent` event are reused.
    fn event(&self, spent: Option<event::Student>) -> event::Student {
        let refill = |mut room: String, text: &str| {
            text.clone_into(&mut room);
            room
        };
        let mut spent = spent.unwrap_or_default();
        spent.date_of_birth.clear();
        write!(spent.date_of_birth, "{}", self.date_of_birth).expect("a String has room");
        event::Student {
            status: refill(spent.status, self.status.as_str()),
            full_name: refill(spent.full_name, &self.full_name),
            date_of_birth: spent.date_of_birth,
            gender: refill(spent.gender, self.gender.as_str()),
            category: refill(spent.category, self.category.map_or("", Category::as_str)),
            school_udise_code: refill(spent.school_udise_code, self.school_udise_code.as_str()),
            district_code: refill(spent.district_code, self.district_code.as_str()),
            current_class: self.current_class.number().into(),
            cwsn: self.cwsn == Some(true),
            midday_meal: self.midday_meal == Some(true),
            free_textbooks: self.free_textbooks == Some(true),
            uniform_received: self.uniform_received == Some(true),
            has_aadhaar: self.aadhaar.is_some(),
            scholarship_paise: self.scholarship_amount.map_or(0, Rupees::paise),
            academic_year: self.academic_year.start().into(),
            repeater: self.is_repeater(),
            outcome: String::new(),
        }
    }
}
