//! Each value in the one form that our own files use.

use panjika_model::{Aadhaar, Shape, StudentFields, Values};
use serde_json::Value;

use crate::field::FieldId;
use crate::rows::Place;
use crate::value::class;

fn shown<T: ToString>(value: &Option<T>) -> Option<String> {
    value.as_ref().map(T::to_string)
}

/// Aadhaar and mobile numbers are masked.
pub(super) fn of_student(student: &StudentFields, field: FieldId) -> Option<String> {
    let answer = |answer: Option<bool>| answer.map(|yes| if yes { "Yes" } else { "No" }.to_owned());
    match field {
        FieldId::Pen => shown(&student.pen),
        FieldId::UdisePen => shown(&student.udise_pen),
        FieldId::Apaar => shown(&student.apaar_id),
        FieldId::FullName => shown(&student.full_name),
        FieldId::Father => shown(&student.father_name),
        FieldId::Mother => shown(&student.mother_name),
        FieldId::Guardian => shown(&student.guardian_name),
        FieldId::Born => shown(&student.date_of_birth),
        FieldId::Enrolled => shown(&student.enrollment_date),
        FieldId::Gender => shown(&student.gender),
        FieldId::Category => shown(&student.category),
        FieldId::School => shown(&student.school_udise_code),
        FieldId::Class => student.current_class.map(class::label),
        FieldId::Section => shown(&student.section),
        FieldId::Admission => shown(&student.admission_number),
        FieldId::Aadhaar => student
            .aadhaar
            .map(|number| Aadhaar::mask(number.last_four())),
        FieldId::Mobile => student.mobile.map(|number| number.masked()),
        FieldId::Cwsn => answer(student.cwsn),
        FieldId::Meal => answer(student.midday_meal),
        FieldId::Textbooks => answer(student.free_textbooks),
        FieldId::Uniform => answer(student.uniform_received),
        FieldId::Scholarship => shown(&student.scholarship_amount),
        _ => None,
    }
}

pub(super) fn of_place(place: &Place, field: FieldId) -> Option<String> {
    match field {
        FieldId::Code => shown(&place.code),
        FieldId::Name => shown(&place.name),
        FieldId::DistrictCode => shown(&place.district_code),
        FieldId::DistrictName => shown(&place.district_name),
        FieldId::Block => shown(&place.block),
        FieldId::Pincode => shown(&place.pincode),
        _ => of_listed(&place.profile, field),
    }
}

pub(super) fn of_listed(values: &Values, field: FieldId) -> Option<String> {
    Some(match values.get(field.name())? {
        Value::Bool(yes) => if *yes { "Yes" } else { "No" }.into(),
        Value::Array(items) => items
            .iter()
            .filter_map(Value::as_str)
            .collect::<Vec<_>>()
            .join(", "),
        Value::String(text) => text.clone(),
        number if field == FieldId::Class || field.shape() == Some(Shape::Class) => {
            class::label(number.as_i64()?.try_into().ok()?)
        }
        number => number.to_string(),
    })
}
