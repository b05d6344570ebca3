//! What the values of each field look like.

use panjika_model::Shape;

use super::date::Calendar;
use super::{choice, class, code, name, number, shape, year};
use crate::field::FieldId;
use crate::read::Cell;

/// Whether a cell has the field's form, even if it is not valid.
pub(crate) fn has_form(field: FieldId, cell: &Cell, calendar: Calendar) -> bool {
    let digits = |lengths: std::ops::RangeInclusive<usize>| match number::id(cell) {
        Ok(id) => {
            number::is_masked(cell)
                || lengths.contains(&id.bytes().filter(u8::is_ascii_digit).count())
        }
        Err(invalid) => invalid == number::DESTROYED,
    };
    match field {
        FieldId::Section => {
            let is_class = class::parse(cell).is_ok_and(|class| class.section.is_none());
            cell.text().chars().count() <= 15
                && (cell.text().len() == 1 || (!is_class && choice::category(cell).is_err()))
        }
        FieldId::DistrictCode => code::district(cell).is_ok(),
        FieldId::Pincode => shape::is_valid(field, cell),
        FieldId::Aadhaar => digits(11..=13) || digits(1..=4),

        FieldId::Mobile => digits(9..=24),
        FieldId::Pen | FieldId::UdisePen => digits(11..=11) || number::pen(cell).is_ok(),
        // A column of 1 and 2 says yes and no.
        FieldId::Scholarship => number::rupees(cell).is_ok_and(|amount| amount.paise() >= 1000),
        FieldId::Admission => {
            !matches!(cell, Cell::Date(_)) && cell.text().contains(char::is_numeric)
        }
        FieldId::Sealed => true,
        FieldId::Year => year::parse(cell).is_ok(),
        FieldId::Initial => name::initials(cell).is_ok(),
        FieldId::StateId => {
            !matches!(cell, Cell::Date(_))
                && cell.text().chars().filter(|c| c.is_numeric()).count() >= 3
        }
        _ => match field.shape() {
            Shape::Date => calendar.in_column(cell).is_some(),
            Shape::School => {
                code::is_school_code(cell) || number::id(cell) == Err(number::DESTROYED)
            }
            Shape::ApaarId => digits(12..=12),
            Shape::Mobile => digits(9..=24),
            Shape::Email => number::is_masked(cell) || cell.text().contains('@'),
            Shape::Person => cell
                .text()
                .contains(|c: char| c.is_alphabetic() || c == '?'),
            _ => shape::is_valid(field, cell),
        },
    }
}
