//! An empty workbook to fill in.

use panjika_model::{Category, Class, Field, Gender, Shape};
use rust_xlsxwriter::{DataValidation, Workbook, XlsxError};

use super::{heading, text_format, unwritable, write_header};
use crate::field::FieldId;
use crate::value::class;
use crate::{Kind, Options, Unreadable};

const LAST_ROW: u32 = 1_048_575;

/// Every column is typed as text, and has a dropdown or a hint that shows when a cell is selected.
pub fn template(kind: Kind, of_state: &[&'static Field]) -> Result<Vec<u8>, Unreadable> {
    let options = Options {
        state_fields: of_state.to_vec(),
        ..Options::new(kind)
    };
    build(&options).map_err(unwritable)
}

fn build(options: &Options) -> Result<Vec<u8>, XlsxError> {
    let kind = options.kind;
    let fields: Vec<FieldId> = options.stored().collect();
    let mut workbook = Workbook::new();
    let sheet = workbook.add_worksheet().set_name(kind.as_str())?;
    sheet.set_column_range_format(0, fields.len() as u16 - 1, &text_format())?;
    write_header(sheet, fields.iter().copied().map(heading))?;
    for (column, &field) in (0..).zip(&fields) {
        let need = if FieldId::required(kind).contains(&field)
            || matches!(field, FieldId::OfState(id) if id.0.required)
        {
            "Required"
        } else {
            "Optional"
        };
        let mut validation = DataValidation::new()
            .set_input_title(need)?
            .set_input_message(hint(field))?;
        if let Some(choices) = choices(field) {
            validation = validation.allow_list_strings(&choices)?;
        }
        sheet.add_data_validation(1, column, LAST_ROW, column, &validation)?;
    }
    workbook.save_to_buffer()
}

fn choices(field: FieldId) -> Option<Vec<String>> {
    let choices: Vec<String> = match (field, field.shape()) {
        (FieldId::Gender, _) => Gender::ALL.iter().map(Gender::to_string).collect(),
        (FieldId::Category, _) => Category::ALL.iter().map(Category::to_string).collect(),
        (_, Shape::Choice(words, _)) => words.iter().map(|word| (*word).into()).collect(),
        (_, Shape::Flag) => vec!["Yes".into(), "No".into()],
        (_, Shape::Class) => Class::all().map(class::label).collect(),
        (_, Shape::Presence) => vec!["P".into(), "A".into(), "L".into()],
        (_, Shape::Coded(list)) => list.codes().iter().map(|code| code.word.into()).collect(),
        _ => return None,
    };
    // All that Excel's dropdown can hold.
    let fits = choices.join(",").chars().count() <= 255 && !choices.concat().contains([',', '"']);
    fits.then_some(choices)
}

fn hint(field: FieldId) -> String {
    let hint = match field.shape() {
        _ if field == FieldId::DistrictCode => "The district's UDISE code: 4 digits.",
        _ if field == FieldId::Pincode => "6 digits.",
        _ if field == FieldId::Cwsn => "Is this a child with special needs?",
        _ if choices(field).is_some() => "Choose from the list.",
        Shape::Coded(_) | Shape::Choice(..) => "A name or a code from the data dictionary.",
        Shape::Codes(_) => "One or more from the data dictionary, with commas between them.",
        Shape::Number(range) => return format!("A number from {} to {}.", range.min, range.max),
        Shape::Pincode => "6 digits.",
        Shape::Pen => "Leave it empty if the child has none yet.",
        Shape::Teacher => "Leave it empty for a new teacher.",
        Shape::Date if field.is_of_students() => "Day/month/year, such as 21/11/2015.",
        Shape::Date => "Day/month/year, such as 21/11/2025.",
        Shape::School => "The school's UDISE code: 11 characters.",
        Shape::Aadhaar | Shape::ApaarId => "12 digits.",
        Shape::UdisePen => "The 11 digits from UDISE+.",
        Shape::Mobile => "10 digits.",
        Shape::Month => "Such as December 2026.",
        Shape::Count => "A whole number.",
        Shape::Latitude | Shape::Longitude => "Decimal degrees.",
        Shape::List => "One or more, with commas between them.",
        Shape::Rupees if field.is_of_students() => "Rupees, such as 1500.50.",
        Shape::Payment | Shape::Rupees => "As in the payment file.",
        _ => return format!("The {}, in any script.", field.words()),
    };
    hint.to_owned()
}
