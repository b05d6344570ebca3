//! A student in a reply: the catalogue's fields, and those that the system sets.

use std::collections::BTreeMap;

use chrono::{DateTime, Utc};
use panjika_model::{FieldValue, Problem};
use serde::{Serialize, Serializer};
use utoipa::ToSchema;
use uuid::Uuid;

use crate::guard::visit;

#[derive(Serialize)]
pub(crate) struct Student {
    #[serde(flatten)]
    fields: CatalogueFields,
    #[serde(flatten)]
    system: SystemFields,
}

struct CatalogueFields {
    student: panjika_model::Student,
    whole_contacts: bool,
}

impl Serialize for CatalogueFields {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let shown = |value| ShownValue {
            value,
            whole_contacts: self.whole_contacts,
        };
        let values = self.student.values();
        serializer.collect_map(values.map(|(field, value)| (field.name, value.map(shown))))
    }
}

struct ShownValue<'a> {
    value: FieldValue<'a>,
    whole_contacts: bool,
}

impl Serialize for ShownValue<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match (&self.value, self.value.exposed()) {
            (_, Some(whole)) if self.whole_contacts => whole.serialize(serializer),
            (FieldValue::Text(text), _) => text.serialize(serializer),
            (FieldValue::Items(items), _) => serializer.collect_seq(items.split(',')),
            (FieldValue::Flag(_) | FieldValue::Class(_) | FieldValue::Number(_), _) => {
                self.value.to_json().serialize(serializer)
            }
            // `Display` masks secrets.
            (other, _) => serializer.collect_str(other),
        }
    }
}

/// A request takes the same fields. Those that the system sets are ignored in it, a masked
/// value means "as it is", and null empties a field. A state's own fields are keys too, when they
/// have a value: see `/fields`.
#[derive(Serialize, ToSchema)]
pub(super) struct SystemFields {
    #[schema(read_only)]
    district_code: String,
    #[schema(read_only)]
    state_code: &'static str,
    /// The year that the child is enrolled for. A new student joins the school's open year unless
    /// it is given. Progression, a later year's roster or a transfer moves it on.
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
    /// Only in the reply that registers a child: the school's children whom they may be.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(read_only)]
    possible_duplicates: Vec<String>,
    /// Only in the reply to a write: values that are unlikely together.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(read_only, value_type = Vec<Object>)]
    warnings: Vec<Problem>,
}

impl Student {
    pub(super) fn record(&self) -> &panjika_model::Student {
        &self.fields.student
    }

    pub(super) fn with_warnings(mut self, warnings: Vec<Problem>) -> Self {
        self.system.warnings = warnings;
        self
    }
}

#[derive(Serialize, ToSchema)]
struct Consent {
    /// False once it is withdrawn.
    given: bool,
    by: &'static str,
    recorded_by: String,
    at: DateTime<Utc>,
}

impl From<panjika_registry::Admitted> for Student {
    fn from(admitted: panjika_registry::Admitted) -> Self {
        let mut student = Self::from(admitted.student);
        student
            .system
            .possible_duplicates
            .extend(admitted.possible_duplicates.into_iter().map(visit::show));
        student
    }
}

/// The only way that a record gets into a reply, so it is where it is masked and noted as seen.
impl From<panjika_model::Student> for Student {
    fn from(mut student: panjika_model::Student) -> Self {
        visit::show(student.pen);
        student.state_values.retain(visit::may_see());
        let consents = student.consents.iter().map(|(purpose, consent)| {
            let consent = Consent {
                given: consent.given,
                by: consent.by.as_str(),
                recorded_by: consent.recorded_by.clone(),
                at: consent.at,
            };
            (purpose.to_string(), consent)
        });
        Self {
            system: SystemFields {
                district_code: student.district_code.to_string(),
                state_code: student.school_udise_code.state().as_str(),
                academic_year: student.academic_year.to_string(),
                repeater: student.is_repeater(),
                merged_into: student.merged_into.map(|pen| pen.to_string()),
                consents: consents.collect(),
                status: student.status.as_str(),
                data_version: student.data_version,
                created_at: student.created_at,
                updated_at: student.updated_at,
                updated_by: student.updated_by.clone(),
                upload_id: student.upload_id,
                possible_duplicates: Vec::new(),
                warnings: Vec::new(),
            },
            fields: CatalogueFields {
                student,
                whole_contacts: visit::may_see_contacts(),
            },
        }
    }
}
