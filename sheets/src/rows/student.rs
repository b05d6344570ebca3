//! One row as a student.

use chrono::NaiveDate;
use panjika_model::{Problem, StudentFields, text};

use super::cells::Cells;
use super::{Context, Kept};
use crate::field::FieldId;
use crate::read::Cell;
use crate::value::date::DateStyle;
use crate::value::number::AnyPen;
use crate::value::{choice, class, is_nothing, number};
use crate::{Options, conceal};

pub(super) fn read(cells: &mut Cells, context: &mut Context, options: &Options) -> StudentFields {
    let mut student = StudentFields {
        full_name: full_name(cells),
        father_name: cells.person(FieldId::Father),
        mother_name: cells.person(FieldId::Mother),
        guardian_name: cells.person(FieldId::Guardian),
        date_of_birth: date(cells, FieldId::Born, cells.plan.born),
        enrollment_date: date(cells, FieldId::Enrolled, cells.plan.other_date),
        gender: cells.take(FieldId::Gender, choice::gender),
        category: cells.take(FieldId::Category, choice::category),
        school_udise_code: cells.school(FieldId::School, context),
        section: cells.take(FieldId::Section, |cell| text::label(&cell.text())),
        admission_number: cells.take(FieldId::Admission, |cell| text::label(&number::id(cell)?)),
        aadhaar: cells.take(FieldId::Aadhaar, number::aadhaar).flatten(),
        mobile: cells.take(FieldId::Mobile, number::mobile).flatten(),
        udise_pen: cells.take(FieldId::UdisePen, number::public_id).flatten(),
        apaar_id: cells.take(FieldId::Apaar, number::public_id).flatten(),
        cwsn: cells.take(FieldId::Cwsn, choice::special_needs).flatten(),
        midday_meal: cells.take(FieldId::Meal, choice::yes_or_no).flatten(),
        free_textbooks: cells.take(FieldId::Textbooks, choice::yes_or_no).flatten(),
        uniform_received: cells.take(FieldId::Uniform, choice::yes_or_no).flatten(),
        scholarship_amount: cells.take(FieldId::Scholarship, number::rupees),
        pen: None,
        current_class: None,
    };
    match cells.take(FieldId::Pen, number::pen).flatten() {
        Some(AnyPen::Ours(pen)) => student.pen = Some(pen),
        Some(AnyPen::Udise(pen)) => student.udise_pen = student.udise_pen.or(Some(pen)),
        None => {}
    }
    school_and_class(&mut student, cells, context, options);
    cells.problems.extend(student.review(options.today));

    let has_id = student.pen.is_some()
        || student.udise_pen.is_some()
        || student.aadhaar.is_some()
        || student.admission_number.is_some();
    if student.full_name.is_none()
        && !has_id
        && !NAME_FIELDS.into_iter().any(|field| cells.is_bad(field))
    {
        let message = "The row has neither a name nor an id. Fill in the name, or delete the row.";
        cells
            .problems
            .push(Problem::error("required", message).on(FieldId::FullName.name()));
    }
    student
}

/// Whether the values could only be a child's, and not a total's, a hint's or a heading's.
pub(super) fn is_surely_record(student: &StudentFields) -> bool {
    student.pen.is_some()
        || student.udise_pen.is_some()
        || student.aadhaar.is_some()
        || (student.full_name.is_some() && student.date_of_birth.is_some())
}

const NAME_FIELDS: [FieldId; 4] = [
    FieldId::FullName,
    FieldId::FirstName,
    FieldId::MiddleName,
    FieldId::LastName,
];

fn full_name(cells: &mut Cells) -> Option<String> {
    let whole = cells.person(FieldId::FullName);
    if whole.is_some() || cells.is_bad(FieldId::FullName) {
        return whole;
    }
    let [first, middle, last] =
        [FieldId::FirstName, FieldId::MiddleName, FieldId::LastName].map(|part| cells.person(part));
    if NAME_FIELDS.into_iter().any(|field| cells.is_bad(field)) {
        // The result workbook has one column for the name, and must not offer a part as the whole.
        let parts = NAME_FIELDS.map(|part| cells.cell(part).text());
        cells
            .typed
            .push((FieldId::FullName, conceal::secrets(&parts.join(" "))));
        return None;
    }
    // A surname alone would overwrite a child's whole name.
    if first.is_none()
        && (!cells.plan.has(FieldId::FirstName)
            || FieldId::IDS
                .into_iter()
                .any(|id| !is_nothing(cells.cell(id))))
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
        .map_err(|invalid| cells.report(FieldId::FirstName, invalid))
        .ok()
}

pub(super) fn date(cells: &mut Cells, field: FieldId, style: DateStyle) -> Option<NaiveDate> {
    let calendar = cells.plan.calendar;
    let (date, doubt) = cells.take(field, |cell| style.read(calendar.written(cell)))?;
    cells.problems.extend(
        doubt.map(|message| Problem::warning("day_month_swapped", message).on(field.name())),
    );
    Some(date)
}

/// School, class and section: from the row, else from the title, else from the options.
fn school_and_class(
    student: &mut StudentFields,
    cells: &mut Cells,
    context: &Context,
    options: &Options,
) {
    let title = &context.title;
    if student.school_udise_code.is_none() && !cells.is_bad(FieldId::School) {
        student.school_udise_code = title.school_or(options);
    }
    match cells.take(FieldId::Class, class::parse) {
        Some(class_section) => {
            student.current_class = Some(class_section.class);
            student.section = student
                .section
                .take()
                .or_else(|| text::label(&class_section.section?).ok());
        }
        None if cells.is_bad(FieldId::Class) => {}
        None => student.current_class = title.class_or(options),
    }
    if let Some(class_section) = &title.class_section
        && student.current_class == Some(class_section.class)
        && student.section.is_none()
    {
        student.section.clone_from(&class_section.section);
    }
}

pub(super) fn kept(cells: &mut Cells) -> Option<Kept> {
    let Cell::Text(token) = cells.cell(FieldId::Sealed) else {
        return None;
    };
    let [aadhaar, mobile] = [FieldId::Aadhaar, FieldId::Mobile].map(|field| {
        let masked = number::is_masked(cells.cell(field));
        if masked {
            cells
                .typed
                .push((field, conceal::number(&cells.cell(field).text())));
        }
        masked
    });
    Some(Kept {
        token: token.to_string(),
        aadhaar,
        mobile,
    })
}
