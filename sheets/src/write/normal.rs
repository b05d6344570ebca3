//! Each value in the one form that our own files use.

use panjika_model::{Aadhaar, Shape, StudentFields, Values};
use serde_json::Value;

use crate::field::Field;
use crate::rows::Place;
use crate::value::class;

fn shown<T: ToString>(value: &Option<T>) -> Option<String> {
    value.as_ref().map(T::to_string)
}

/// Aadhaar and mobile numbers are masked.
pub(super) fn of_student(student: &StudentFields, field: Field) -> Option<String> {
    let answer = |answer: Option<bool>| answer.map(|yes| if yes { "Yes" } else { "No" }.to_owned());
    match field {
        Field::Pen => shown(&student.pen),
        Field::UdisePen => shown(&student.udise_pen),
        Field::Apaar => shown(&student.apaar_id),
        Field::FullName => shown(&student.full_name),
        Field::Father => shown(&student.father_name),
        Field::Mother => shown(&student.mother_name),
        Field::Guardian => shown(&student.guardian_name),
        Field::Born => shown(&student.date_of_birth),
        Field::Enrolled => shown(&student.enrollment_date),
        Field::Gender => shown(&student.gender),
        Field::Category => shown(&student.category),
        Field::School => shown(&student.school_udise_code),
        Field::Class => student.current_class.map(class::label),
        Field::Section => shown(&student.section),
        Field::Admission => shown(&student.admission_number),
        Field::Aadhaar => student
            .aadhaar
            .map(|number| Aadhaar::mask(number.last_four())),
        Field::Mobile => student.mobile.map(|number| number.masked()),
        Field::Cwsn => answer(student.cwsn),
        Field::Meal => answer(student.midday_meal),
        Field::Textbooks => answer(student.free_textbooks),
        Field::Uniform => answer(student.uniform_received),
        Field::Scholarship => shown(&student.scholarship_amount),
        _ => None,
    }
}

pub(super) fn of_place(place: &Place, field: Field) -> Option<String> {
    match field {
        Field::Code => shown(&place.code),
        Field::Name => shown(&place.name),
        Field::DistrictCode => shown(&place.district_code),
        Field::DistrictName => shown(&place.district_name),
        Field::Block => shown(&place.block),
        Field::Pincode => shown(&place.pincode),
        _ => of_listed(&place.profile, field),
    }
}

pub(super) fn of_listed(values: &Values, field: Field) -> Option<String> {
    Some(match values.get(field.name())? {
        Value::Bool(yes) => if *yes { "Yes" } else { "No" }.into(),
        Value::Array(items) => items
            .iter()
            .filter_map(Value::as_str)
            .collect::<Vec<_>>()
            .join(", "),
        Value::String(text) => text.clone(),
        number if field == Field::Class || field.shape() == Some(Shape::Class) => {
            class::label(number.as_i64()?.try_into().ok()?)
        }
        number => number.to_string(),
    })
}
