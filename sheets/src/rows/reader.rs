//! The row reader: one row's cells as the values of a record of any kind, with their problems.

use chrono::NaiveDate;
use panjika_model::{
    FieldValue, Invalid, Pen, Problem, SchoolCode, Shape, StudentFields, message, text,
};

use super::{Context, Values, other, student};
use crate::field::FieldId;
use crate::map::Plan;
use crate::read::Cell;
use crate::value::{choice, code, is_nothing, name, number, shape};
use crate::words::plain;
use crate::{Kind, Options, conceal};

/// The fields that a sheet's rows are read for, in the order in which their problems are listed.
pub(super) fn reading_order(plan: &Plan, kind: Kind) -> Vec<FieldId> {
    let can_have_value = |field: &FieldId| {
        plan.has(*field) || *field == FieldId::Class || FieldId::required(kind).contains(field)
    };
    let mut fields: Vec<FieldId> = FieldId::stored(kind).filter(can_have_value).collect();
    match kind {
        Kind::Students => {
            fields.retain(|field| !student::OWN_RULES.contains(field));
            fields.sort_by_key(|field| !matches!(field.shape(), Shape::Person | Shape::Date));
        }
        Kind::Schools | Kind::Districts => fields.retain(|field| !other::IDENTITY.contains(field)),
        _ => {}
    }
    fields
}

pub(super) struct RowReader<'r> {
    pub(super) plan: &'r Plan,
    pub(super) options: &'r Options,
    pub(super) context: &'r mut Context,
    pub(super) cells: &'r [Cell<'r>],
    pub(super) problems: Vec<Problem>,
    /// The cells that gave no value, concealed but otherwise as typed.
    pub(super) typed: Vec<(FieldId, String)>,
}

impl<'r> RowReader<'r> {
    /// `fields` come from [`reading_order`].
    pub(super) fn read(&mut self, fields: &[FieldId]) -> Values {
        let kind = self.options.kind;
        let mut values = match kind {
            Kind::Students => Values::Student(StudentFields {
                full_name: student::full_name(self),
                ..StudentFields::default()
            }),
            _ => Values::Other(Default::default()),
        };
        for &field in fields {
            // A row about a known student or teacher need not repeat the required fields.
            let may_be_known =
                kind == Kind::Students || kind == Kind::Teachers && field != FieldId::School;
            if !self.read_field(field, |value| values.set(field, value))
                && !may_be_known
                && FieldId::required(kind).contains(&field)
            {
                self.report_missing(field, "required");
            }
        }
        match &mut values {
            Values::Student(student) => student::complete(student, self),
            Values::Other(values) => other::complete(values, self),
        }
        values
    }

    /// Gives `store` the field's value, and says whether there was one.
    pub(super) fn read_field(
        &mut self,
        field: FieldId,
        store: impl FnOnce(FieldValue) -> Result<(), Invalid>,
    ) -> bool {
        let school;
        let value = match field.shape() {
            Shape::School => {
                school = self.school(field);
                school
                    .as_ref()
                    .map(|code| FieldValue::Text(code.as_str().into()))
            }
            Shape::Date => self.date(field).map(FieldValue::Date),
            // A child's section is taken as it is shown, even when it looks like a number or a date.
            _ if field == FieldId::Section && self.options.kind == Kind::Students => self
                .take(field, |cell| text::label(&cell.text()))
                .map(FieldValue::from),
            _ => {
                let legacy_font = self.in_legacy_font(field);
                let stated = self.take(field, |cell| shape::read(field, cell, legacy_font));
                stated.flatten().or_else(|| self.implied(field))
            }
        };
        value.is_some_and(|value| {
            store(value)
                .map_err(|invalid| self.report(field, invalid))
                .is_ok()
        })
    }

    /// What a title or the upload says for a row that leaves the field blank.
    fn implied(&self, field: FieldId) -> Option<FieldValue<'static>> {
        if self.is_bad(field) {
            None
        } else if field == FieldId::Class {
            self.context
                .title
                .class_or(self.options)
                .map(FieldValue::Class)
        } else if field.shape() == Shape::Month {
            self.context.month.map(|month| month.to_string().into())
        } else {
            None
        }
    }

    fn school(&mut self, field: FieldId) -> Option<SchoolCode> {
        if let Some(cell) = self.stated(field) {
            let district = Some(self.cell(FieldId::DistrictCode)).filter(|cell| !cell.is_empty());
            let state = district
                .and_then(|cell| code::district(cell).ok())
                .map(|district| district.state());
            let read = self.context.codes.school(cell, state);
            let (code, padded) = read.map_err(|invalid| self.report(field, invalid)).ok()?;
            self.context.padded += u32::from(padded);
            return Some(code);
        }
        self.context
            .title
            .school_or(self.options)
            .filter(|_| field == FieldId::School)
    }

    fn date(&mut self, field: FieldId) -> Option<NaiveDate> {
        let style = self.plan.column(field)?.date_style;
        let calendar = self.plan.calendar;
        let (date, doubt) = self.take(field, |cell| style.read(calendar.written(cell)))?;
        let warning = doubt.map(|message| Problem::warning("day_month_swapped", message));
        self.problems
            .extend(warning.map(|warning| warning.on(field.name())));
        Some(date)
    }

    pub(super) fn cell(&self, field: FieldId) -> &'r Cell<'r> {
        self.plan.cell(field, self.cells)
    }

    /// The field's cell, or what the column's legend says that it means. `None` if it says nothing.
    fn stated(&self, field: FieldId) -> Option<&'r Cell<'r>> {
        let column = self.plan.column(field)?;
        let cell = self.cells.get(column.index)?;
        if cell.is_empty() || says_nothing(field, cell) {
            return None;
        }
        let decoded = column.legend.iter().find(|(code, _)| *code == cell.text());
        Some(decoded.map_or(cell, |(_, meaning)| meaning))
    }

    /// The field's value. A bad one is reported and gives `None`, as a blank does.
    pub(super) fn take<T>(
        &mut self,
        field: FieldId,
        parse: impl FnOnce(&'r Cell<'r>) -> Result<T, Invalid>,
    ) -> Option<T> {
        parse(self.stated(field)?)
            .map_err(|invalid| self.report(field, invalid))
            .ok()
    }

    pub(super) fn in_legacy_font(&self, field: FieldId) -> bool {
        self.plan
            .column(field)
            .is_some_and(|column| column.legacy_font)
    }

    pub(super) fn report_missing(&mut self, field: FieldId, code: &str) {
        if !self.is_bad(field) {
            let message = message!(
                cell_missing,
                "The {field} is missing. Fill it in.",
                field = field.words()
            );
            self.problems
                .push(Problem::error(code, message).on(field.name()));
        }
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
        let message = invalid.about(conceal::excerpt(&typed, 60));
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
            FullName | FirstName | MiddleName | LastName | Class => true,
            Pen => invalid == self::Pen::MISTYPED,
            DistrictCode => !self.plan.has(Code),
            _ if FieldId::required(self.options.kind).contains(&field) => true,
            // Without these, the row could be taken for another record's, an amount would go
            // unchecked, or a teacher who has gone would be counted.
            _ => {
                !field.is_of_students()
                    && (field.name() == "service"
                        || matches!(field.shape(), Shape::Teacher | Shape::Rupees))
            }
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
            Scholarship => !is_answer(cell),
            // A Bengali name.
            FullName | FirstName => cell.text() != "Nil",
            _ => match field.shape() {
                Shape::Flag => !is_answer(cell),
                Shape::Count => !is_answer(cell) && !cell.text().eq_ignore_ascii_case("nil"),
                // Registers give dots, strokes and stars meanings of their own, so only a dash is a blank.
                Shape::Presence => plain(&cell.text()).bytes().all(|byte| byte == b'-'),
                // A bank's "pending" is a result.
                _ => field.name() != "result",
            },
        }
}

fn code_of(field: FieldId, invalid: Invalid) -> &'static str {
    use FieldId::*;
    match field {
        School | Code => "bad_school_code",
        _ if invalid == number::DESTROYED => "destroyed_number",
        _ if invalid == name::LEGACY_FONT => "legacy_font",
        Pen | UdisePen => "bad_pen",
        Gender => "bad_gender",
        Category => "bad_category",
        Class => "bad_class",
        Aadhaar => "bad_aadhaar",
        Mobile => "bad_mobile",
        DistrictCode => "bad_district_code",
        _ if field.shape() == Shape::Person => "bad_name",
        _ if field.shape() == Shape::Date && field.is_of_students() => "bad_date",
        _ => "bad_value",
    }
}
