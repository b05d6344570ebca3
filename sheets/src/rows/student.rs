//! The rules that only a student's row has: a name in parts, either PEN, and a class with its section.

use foldhash::HashMap;
use panjika_model::{Class, Invalid, Problem, StudentFields, message, text};

use super::reader::RowReader;
use super::{SealedNumbers, leaver};
use crate::field::{FieldId, SECOND_FORMAT};
use crate::read::Cell;
use crate::value::number::AnyPen;
use crate::value::{class, is_nothing, name, number};
use crate::words::words;
use crate::{Kind, conceal};

/// These are read here, because each takes several cells or gives several fields.
pub(super) const OWN_RULES: [FieldId; 3] = [FieldId::FullName, FieldId::Pen, FieldId::Class];

/// Follows the reading of the other fields.
pub(super) fn complete(student: &mut StudentFields, row: &mut RowReader) {
    match row.take(FieldId::Pen, number::pen).flatten() {
        Some(AnyPen::Ours(pen)) => student.pen = Some(pen),
        Some(AnyPen::Udise(pen)) => student.udise_pen = student.udise_pen.or(Some(pen)),
        None => {}
    }
    class_and_section(student, row);
    leaver::read(student, row);
    student.follow_benefits(|name| {
        FieldId::named(Kind::Students, name).is_some_and(|id| !row.plan.has(id))
    });
    // With no other column for it, a type of disability has always said that there is one.
    if student.impairment.is_some() && !row.plan.has(FieldId::Cwsn) {
        student.cwsn = Some(true);
    }
    student.require(&row.options.state_fields);
    row.problems.extend(student.review(row.options.today));

    let has_id = student.pen.is_some()
        || student.udise_pen.is_some()
        || student.aadhaar.is_some()
        || student.admission_number.is_some()
        || student.state_student_id.is_some();
    if student.full_name.is_none()
        && !has_id
        && !NAME_FIELDS.into_iter().any(|field| row.is_bad(field))
    {
        let message = message!(
            row_without_name_or_id,
            "The row has neither a name nor an id. Fill in the name, or delete the row."
        );
        row.problems
            .push(Problem::error("required", message).on(FieldId::FullName.name()));
    }
}

/// From the row, else from the title, else from the options.
fn class_and_section(student: &mut StudentFields, row: &mut RowReader) {
    match row.take(FieldId::Class, class::parse) {
        Some(stated) => {
            student.current_class = Some(stated.class);
            student.section = student
                .section
                .take()
                .or_else(|| text::label(&stated.section?).ok());
        }
        None if row.is_bad(FieldId::Class) => {}
        None => student.current_class = row.context.title.class_or(row.options),
    }
    if let Some(section) = student
        .section
        .as_mut()
        .filter(|_| row.plan.format >= SECOND_FORMAT)
        && let Err(invalid) = respell(section, student.current_class, &mut row.context.sections)
    {
        student.section = None;
        row.report(FieldId::Section, invalid);
    }
    if let Some(titled) = &row.context.title.class_section
        && student.current_class == Some(titled.class)
        && student.section.is_none()
    {
        student.section.clone_from(&titled.section);
    }
}

/// Gives a section one spelling. One with a name, such as "Rose", keeps the first that is `seen`.
fn respell(
    section: &mut String,
    class: Option<Class>,
    seen: &mut HashMap<String, String>,
) -> Result<(), Invalid> {
    const MAX_SEEN: usize = 1000;
    if let [_] = section.as_bytes() {
        section.make_ascii_uppercase();
        return Ok(());
    }
    let key = format!("{class:?} {}", section.to_lowercase());
    if let Some(known) = seen.get(&key) {
        section.clone_from(known);
    } else {
        if let Some(alone) = class::section(section, class)? {
            *section = alone;
        }
        if seen.len() < MAX_SEEN {
            seen.insert(key, section.clone());
        }
    }
    Ok(())
}

/// Whether the values could only be a child's, and not a total's, a hint's or a heading's.
pub(super) fn is_surely_record(student: &StudentFields) -> bool {
    student.pen.is_some()
        || student.udise_pen.is_some()
        || student.aadhaar.is_some()
        || (student.full_name.is_some() && student.date_of_birth.is_some())
        || student
            .state_student_id
            .as_deref()
            .is_some_and(is_long_number)
}

/// Longer than any total.
fn is_long_number(id: &str) -> bool {
    id.bytes().filter(u8::is_ascii_digit).count() >= 8
}

const NAME_FIELDS: [FieldId; 4] = [
    FieldId::FullName,
    FieldId::FirstName,
    FieldId::MiddleName,
    FieldId::LastName,
];

fn person(row: &mut RowReader, field: FieldId) -> Option<String> {
    let cell = row.take(field, Ok)?;
    row.person(field, cell)
        .map_err(|invalid| row.report(field, invalid))
        .ok()
}

pub(super) fn full_name(row: &mut RowReader) -> Option<String> {
    let name = name_without_initial(row)?;
    let Some(initial) = row.take(FieldId::Initial, name::initials) else {
        return Some(name);
    };
    // The name may have it already, at either end.
    let parts = words(&name);
    let initials = words(&initial);
    if parts.starts_with(&initials) || parts.ends_with(&initials) {
        return Some(name);
    }
    text::person(&format!("{name} {initial}"))
        .map_err(|invalid| row.report(FieldId::Initial, invalid))
        .ok()
}

fn name_without_initial(row: &mut RowReader) -> Option<String> {
    let whole = person(row, FieldId::FullName);
    if whole.is_some() || row.is_bad(FieldId::FullName) {
        return whole;
    }
    let [first, middle, last] =
        [FieldId::FirstName, FieldId::MiddleName, FieldId::LastName].map(|part| person(row, part));
    if NAME_FIELDS.into_iter().any(|field| row.is_bad(field)) {
        // The result workbook has one column for the name, and must not offer a part as the whole.
        let parts = NAME_FIELDS.map(|part| row.cell(part).text());
        row.typed
            .push((FieldId::FullName, conceal::secrets(&parts.join(" "))));
        return None;
    }
    // A surname alone would overwrite a child's whole name.
    if first.is_none()
        && (!row.plan.has(FieldId::FirstName)
            || FieldId::IDS.into_iter().any(|id| !is_nothing(row.cell(id))))
    {
        return None;
    }
    let mut name = first.unwrap_or_default();
    for part in [middle, last].into_iter().flatten() {
        // A "Name" column beside "Surname" often holds the whole name already.
        if !format!("{name} ").contains(&format!(" {part} ")) {
            name = format!("{name} {part}");
        }
    }
    if name.is_empty() {
        return None;
    }
    text::person(&name)
        .map_err(|invalid| row.report(FieldId::FirstName, invalid))
        .ok()
}

pub(super) fn sealed_numbers(row: &mut RowReader) -> Option<SealedNumbers> {
    let Cell::Text(token) = row.cell(FieldId::Sealed) else {
        return None;
    };
    let mut masked = Vec::new();
    for field in FieldId::stored(Kind::Students).filter(|field| field.is_secret()) {
        if number::is_masked(row.cell(field)) {
            row.typed
                .push((field, conceal::cell(field, &row.cell(field).text())));
            masked.push(field.name());
        }
    }
    Some(SealedNumbers {
        token: token.to_string(),
        masked,
    })
}
