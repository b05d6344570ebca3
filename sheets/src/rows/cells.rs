//! One row's cells by field, with the problems found in them.

use panjika_model::{Invalid, Pen, Problem, SchoolCode, Shape};

use super::Context;
use crate::conceal;
use crate::field::FieldId;
use crate::map::Plan;
use crate::read::Cell;
use crate::value::{choice, code, is_nothing, name, number};
use crate::words::plain;

pub(super) struct Cells<'r> {
    pub(super) plan: &'r Plan,
    cells: &'r [Cell<'r>],
    pub(super) problems: Vec<Problem>,
    pub(super) typed: Vec<(FieldId, String)>,
}

impl<'r> Cells<'r> {
    pub(super) fn new(plan: &'r Plan, cells: &'r [Cell<'r>]) -> Self {
        Self {
            plan,
            cells,
            problems: Vec::new(),
            typed: Vec::new(),
        }
    }

    pub(super) fn cell(&self, field: FieldId) -> &'r Cell<'r> {
        self.plan.cell(field, self.cells)
    }

    /// The field's value. A bad one is reported and gives `None`, as a blank does.
    #[inline]
    pub(super) fn take<T>(
        &mut self,
        field: FieldId,
        parse: impl FnOnce(&'r Cell<'r>) -> Result<T, Invalid>,
    ) -> Option<T> {
        let cell = self.cell(field);
        if cell.is_empty() || says_nothing(field, cell) {
            return None;
        }
        let legend = self.plan.legends.iter().find(|(coded, _)| *coded == field);
        let decoded =
            legend.and_then(|(_, legend)| legend.iter().find(|(code, _)| *code == cell.text()));
        parse(decoded.map_or(cell, |(_, meaning)| meaning))
            .map_err(|invalid| self.report(field, invalid))
            .ok()
    }

    pub(super) fn person(&mut self, field: FieldId) -> Option<String> {
        let legacy = self.plan.legacy.contains(&field);
        self.take(field, |cell| name::person(cell, legacy))
    }

    pub(super) fn school(&mut self, field: FieldId, context: &mut Context) -> Option<SchoolCode> {
        let district = Some(self.cell(FieldId::DistrictCode)).filter(|cell| !cell.is_empty());
        let stated = district
            .and_then(|cell| code::district(cell).ok())
            .map(|district| district.state());
        let (code, padded) = self.take(field, |cell| context.codes.school(cell, stated))?;
        context.padded += u32::from(padded);
        Some(code)
    }

    pub(super) fn is_bad(&self, field: FieldId) -> bool {
        self.typed.iter().any(|(bad, _)| *bad == field)
    }

    pub(super) fn report(&mut self, field: FieldId, invalid: Invalid) {
        let text = self.cell(field).text();
        let typed = if field.is_secret() {
            conceal::number(&text)
        } else {
            conceal::secrets(&text)
        };
        let message = format!("{} {invalid}", conceal::excerpt(&typed, 60));
        let code = code_of(field, invalid);
        let problem = if self.refuses(field, invalid) {
            Problem::error(code, message)
        } else {
            Problem::warning(code, message)
        };
        self.problems.push(problem.on(field.name()));
        self.typed.push((field, typed));
    }

    fn refuses(&self, field: FieldId, invalid: Invalid) -> bool {
        use FieldId::*;
        match field {
            FullName | FirstName | MiddleName | LastName | Born | Gender | School | Class
            | Code | Name => true,
            Pen => invalid == self::Pen::MISTYPED,
            DistrictCode => !self.plan.has(Code),
            // Left out, these would change which record the row is about, skip a check, or count a teacher who has gone.
            Listed(_) => field.attribute().is_some_and(|attribute| {
                attribute.required
                    || attribute.name == "service"
                    || matches!(attribute.shape, Shape::Teacher | Shape::Rupees)
            }),
            _ => false,
        }
    }
}

fn is_answer(cell: &Cell) -> bool {
    cell.text().contains('0') || choice::symbol(&cell.text()).is_some()
}

fn says_nothing(field: FieldId, cell: &Cell) -> bool {
    use FieldId::*;
    is_nothing(cell)
        && match field {
            // Here a 0 is a value: a wrong one, a no, or no rupees.
            Class | Code | Gender => cell.text() != "0",
            Cwsn | Meal | Textbooks | Uniform | Scholarship => !is_answer(cell),
            Listed(_) => match field.shape() {
                Some(Shape::Flag) => !is_answer(cell),
                Some(Shape::Count) => !is_answer(cell) && !cell.text().eq_ignore_ascii_case("nil"),
                // Registers give dots, strokes and stars meanings of their own, so only a dash is a blank.
                Some(Shape::Presence) => plain(&cell.text()).bytes().all(|byte| byte == b'-'),
                _ => field.name() != "result",
            },
            // A Bengali name.
            FullName | FirstName => cell.text() != "Nil",
            _ => true,
        }
}

fn code_of(field: FieldId, invalid: Invalid) -> &'static str {
    use FieldId::*;
    match field {
        School | Code => "bad_school_code",
        _ if invalid == number::DESTROYED => "destroyed_number",
        _ if invalid == name::LEGACY_FONT => "legacy_font",
        FullName | FirstName | MiddleName | LastName | Father | Mother | Guardian | Name
        | DistrictName | Block => "bad_name",
        Born | Enrolled => "bad_date",
        Pen | UdisePen => "bad_pen",
        Gender => "bad_gender",
        Category => "bad_category",
        Class => "bad_class",
        Aadhaar => "bad_aadhaar",
        Mobile => "bad_mobile",
        DistrictCode => "bad_district_code",
        Apaar | Section | Admission | Cwsn | Meal | Textbooks | Uniform | Scholarship | Sealed
        | Pincode | Listed(_) => "bad_value",
    }
}
