//! A student in JSON, as read and as written.

use std::collections::BTreeMap;

use chrono::{DateTime, NaiveDate, Utc};
use panjika_model::{Aadhaar, StudentFields, text};
use panjika_registry::Edit;
use serde::Serialize;
use utoipa::ToSchema;
use uuid::Uuid;

use crate::body::Body;
use crate::error::Reply;
use crate::guard::visit;

/// A request takes the same fields. Those that the system sets are ignored in it, a masked
/// Aadhaar or mobile number means "as it is", and null empties a field.
#[derive(Serialize, ToSchema)]
pub(crate) struct Student {
    #[schema(read_only, example = "UP-2026-1A2B3C4D")]
    pen: String,
    /// The 11-digit PEN from UDISE+.
    udise_pen: Option<String>,
    apaar_id: Option<String>,
    #[schema(max_length = 200, example = "Asha Rao")]
    full_name: String,
    father_name: Option<String>,
    mother_name: Option<String>,
    guardian_name: Option<String>,
    #[schema(example = "2015-04-03")]
    date_of_birth: NaiveDate,
    enrollment_date: Option<NaiveDate>,
    #[schema(pattern = "^[MFO]$", example = "F")]
    gender: &'static str,
    #[schema(pattern = "^(GEN|SC|ST|OBC)$")]
    category: Option<&'static str>,
    #[schema(example = "09251234567")]
    school_udise_code: String,
    #[schema(read_only)]
    district_code: String,
    #[schema(read_only)]
    state_code: &'static str,
    /// -3 (nursery), -2 (LKG), -1 (UKG), or 1 to 12.
    #[schema(minimum = -3, maximum = 12, example = 6)]
    current_class: i16,
    section: Option<String>,
    admission_number: Option<String>,
    /// Written whole, and always read back masked: `XXXX-XXXX-4321`.
    aadhaar: Option<String>,
    /// Read back masked, as `XXXXXX4321`, by all but administrators.
    mobile: Option<String>,
    /// A child with special needs.
    cwsn: Option<bool>,
    midday_meal: Option<bool>,
    free_textbooks: Option<bool>,
    uniform_received: Option<bool>,
    /// Rupees, as an exact decimal.
    scholarship_amount: Option<String>,
    /// The year that the child is enrolled for. It may be given for a new student, and is then
    /// moved on by progression.
    #[schema(required = false, example = "2026-27")]
    academic_year: String,
    /// In the same class as the year before.
    #[schema(read_only)]
    repeater: bool,
    /// The PEN that this record was merged into.
    #[schema(read_only)]
    merged_into: Option<String>,
    /// The latest word on each purpose.
    #[schema(read_only)]
    consents: BTreeMap<String, Consent>,
    /// `active` (enrolled), `released`, `moving`, `passed_out`, `left`, `merged` or `archived`.
    #[schema(read_only)]
    status: &'static str,
    #[schema(read_only)]
    data_version: i32,
    #[schema(read_only)]
    created_at: DateTime<Utc>,
    #[schema(read_only)]
    updated_at: DateTime<Utc>,
    #[schema(read_only)]
    updated_by: String,
    /// The upload that wrote this version, if one did.
    #[schema(read_only)]
    upload_id: Option<Uuid>,
}

#[derive(Serialize, ToSchema)]
struct Consent {
    /// False once it is withdrawn.
    given: bool,
    by: &'static str,
    recorded_by: String,
    at: DateTime<Utc>,
}

/// The only way that a record gets into a reply, so it is where it is masked and noted as seen.
impl From<panjika_registry::Student> for Student {
    fn from(student: panjika_registry::Student) -> Self {
        let consent = |(
            purpose,
            panjika_registry::Consent {
                given,
                by,
                recorded_by,
                at,
            },
        ): (panjika_model::Purpose, _)| {
            (
                purpose.to_string(),
                Consent {
                    given,
                    by: by.as_str(),
                    recorded_by,
                    at,
                },
            )
        };
        Self {
            pen: visit::show(student.pen),
            academic_year: student.academic_year.to_string(),
            repeater: student.is_repeater(),
            merged_into: student.merged_into.map(|pen| pen.to_string()),
            udise_pen: student.udise_pen.map(|id| id.to_string()),
            apaar_id: student.apaar_id.map(|id| id.to_string()),
            full_name: student.full_name,
            father_name: student.father_name,
            mother_name: student.mother_name,
            guardian_name: student.guardian_name,
            date_of_birth: student.date_of_birth,
            enrollment_date: student.enrollment_date,
            gender: student.gender.as_str(),
            category: student.category.map(|category| category.as_str()),
            school_udise_code: student.school_udise_code.to_string(),
            district_code: student.district_code.to_string(),
            state_code: student.school_udise_code.state().as_str(),
            current_class: student.current_class.number(),
            section: student.section,
            admission_number: student.admission_number,
            aadhaar: student
                .aadhaar
                .map(|aadhaar| Aadhaar::mask(aadhaar.last_four)),
            mobile: student.mobile.map(|mobile| {
                if visit::may_see_mobiles() {
                    mobile.expose().to_owned()
                } else {
                    mobile.masked()
                }
            }),
            consents: student.consents.into_iter().map(consent).collect(),
            cwsn: student.cwsn,
            midday_meal: student.midday_meal,
            free_textbooks: student.free_textbooks,
            uniform_received: student.uniform_received,
            scholarship_amount: student.scholarship_amount.map(|amount| amount.to_string()),
            status: student.status.as_str(),
            data_version: student.data_version,
            created_at: student.created_at,
            updated_at: student.updated_at,
            updated_by: student.updated_by,
            upload_id: student.upload_id,
        }
    }
}

fn unless_masked<T: std::str::FromStr>(text: &str) -> Result<Option<T>, T::Err> {
    if text.starts_with("XXXX") {
        Ok(None)
    } else {
        text.parse().map(Some)
    }
}

/// Reads a `whole` record or a patch. Also returns the version that the body says it was read at.
pub(super) fn read(mut body: Body, whole: bool) -> Reply<(Edit, Option<i32>)> {
    let set = StudentFields {
        pen: body.text("pen", str::parse),
        udise_pen: body.text("udise_pen", str::parse),
        apaar_id: body.text("apaar_id", str::parse),
        full_name: body.text("full_name", text::person),
        father_name: body.text("father_name", text::person),
        mother_name: body.text("mother_name", text::person),
        guardian_name: body.text("guardian_name", text::person),
        date_of_birth: body.date("date_of_birth"),
        enrollment_date: body.date("enrollment_date"),
        gender: body.text("gender", str::parse),
        category: body.text("category", str::parse),
        school_udise_code: body.text("school_udise_code", str::parse),
        current_class: body.class("current_class"),
        section: body.text("section", text::label),
        admission_number: body.text("admission_number", text::label),
        aadhaar: body.text("aadhaar", unless_masked).flatten(),
        mobile: body.text("mobile", unless_masked).flatten(),
        cwsn: body.flag("cwsn"),
        midday_meal: body.flag("midday_meal"),
        free_textbooks: body.flag("free_textbooks"),
        uniform_received: body.flag("uniform_received"),
        scholarship_amount: body.text("scholarship_amount", str::parse),
    };
    let version = body.version();
    body.require(
        &[
            "full_name",
            "date_of_birth",
            "gender",
            "school_udise_code",
            "current_class",
        ],
        whole,
    );
    body.ignore(&[
        "district_code",
        "state_code",
        "status",
        "created_at",
        "updated_at",
        "updated_by",
        "upload_id",
        "academic_year",
        "repeater",
        "merged_into",
        "consents",
    ]);
    Ok((
        Edit {
            set,
            clear: body.finish(whole)?,
        },
        version,
    ))
}
