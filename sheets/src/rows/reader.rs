//! The row reader: one row's cells as the values of a record of any kind, with their problems.

use chrono::{NaiveDate, TimeDelta};
use panjika_model::{
    Field, FieldValue, Group, Invalid, Pen, Problem, SchoolCode, Shape, StudentFields, message,
    text,
};

use super::{Context, Values, other, student};
use crate::field::{FIRST_FORMAT, FieldId, SECOND_FORMAT};
use crate::map::{MappedColumn, Plan};
use crate::read::Cell;
use crate::value::date::spelt;
use crate::value::{NO_RESULT, choice, clock, code, failure, is_nothing, name, number, shape};
use crate::words::plain;
use crate::{Kind, Options, conceal};

const NO_MEANING: Invalid = Invalid::new(
    "answered_without_meaning",
    "has been given no meaning in the mapping. Correct the cell, or choose a meaning for it.",
);

/// How one field is read from a sheet's rows. It is worked out once, not for each cell.
pub(super) struct Step<'p> {
    pub(super) id: FieldId,
    field: &'static Field,
    column: Option<&'p MappedColumn>,
    /// Whether a row without it is refused.
    required: bool,
    /// Whether it is the name of a student's parent or guardian.
    of_parent: bool,
}

impl<'p> Step<'p> {
    pub(super) fn new(id: FieldId, plan: &'p Plan, kind: Kind) -> Self {
        // A row about a known student or teacher need not repeat the required fields.
        let may_be_known =
            kind == Kind::Students || kind == Kind::Teachers && id != FieldId::School;
        Self {
            id,
            field: id.described(),
            column: plan.column(id),
            required: !may_be_known && FieldId::required(kind).contains(&id),
            of_parent: kind == Kind::Students
                && plan.format >= SECOND_FORMAT
                && id.shape() == Shape::Person
                && id.described().group == Group::Family,
        }
    }

    /// The fields that a sheet's rows are read for, in the order in which their problems are listed.
    pub(super) fn all(plan: &'p Plan, options: &Options) -> Vec<Self> {
        let kind = options.kind;
        let mut steps: Vec<Self> = (options.stored())
            .map(|id| Self::new(id, plan, kind))
            .collect();
        steps.retain(|step| {
            step.column.is_some()
                || step.required
                || matches!(step.id, FieldId::School | FieldId::Class)
        });
        match kind {
            Kind::Students => {
                steps.retain(|step| !student::OWN_RULES.contains(&step.id));
                steps.sort_by_key(|step| !matches!(step.field.shape, Shape::Person | Shape::Date));
            }
            Kind::Schools | Kind::Districts => {
                steps.retain(|step| !other::IDENTITY.contains(&step.id))
            }
            _ => {}
        }
        steps
    }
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
    pub(super) fn read(&mut self, steps: &[Step<'r>]) -> Values {
        let mut values = match self.options.kind {
            Kind::Students => Values::Student(StudentFields {
                full_name: student::full_name(self),
                ..StudentFields::default()
            }),
            _ => Values::Other(Default::default()),
        };
        for step in steps {
            let stored = self.read_field(step, |value| values.set(step.field, value));
            if !stored && step.required {
                self.report_missing(step.id, "required");
            }
        }
        match &mut values {
            Values::Student(student) => student::complete(student, self),
            Values::Other(values) => other::complete(values, self),
        }
        values
    }

    /// Gives `store` the field's value, and says whether there was one. A bad value is reported.
    #[inline]
    pub(super) fn read_field(
        &mut self,
        step: &Step<'r>,
        store: impl FnOnce(FieldValue) -> Result<(), Invalid>,
    ) -> bool {
        let &Step { id, field, .. } = step;
        if step.of_parent && name::is_placeholder(self.cell(id)) {
            self.report(id, name::PLACEHOLDER);
            return false;
        }
        let stated = match step.column.map(|column| (column, self.stated(id, column))) {
            Some((_, Err(invalid))) => {
                self.report(id, invalid);
                return false;
            }
            Some((column, Ok(Some(cell)))) => Some((column, cell)),
            _ => None,
        };
        let stored = match (stated, field.shape) {
            (None, _) => self.implied(id).map(store).transpose(),
            (Some((_, cell)), Shape::School) => self
                .school(cell)
                .and_then(|code| store(FieldValue::Text(code.as_str().into())))
                .map(Some),
            (Some((column, cell)), Shape::Date) => self
                .date(id, column, cell)
                .and_then(|date| store(FieldValue::Date(date)))
                .map(Some),
            // A child's section is taken as it is shown, even when it looks like a number or a date.
            (Some((_, cell)), _)
                if id == FieldId::Section && self.options.kind == Kind::Students =>
            {
                text::label(&cell.text())
                    .and_then(|label| store(label.into()))
                    .map(Some)
            }
            (Some((_, cell)), Shape::Person)
                if !matches!(
                    id,
                    FieldId::Name | FieldId::DistrictName | FieldId::Block | FieldId::Cluster
                ) =>
            {
                self.person(id, cell)
                    .and_then(|name| store(name.into()))
                    .map(Some)
            }
            (Some((column, cell)), _) => shape::read(id, field, cell, column.legacy_font)
                .and_then(|value| value.map(store).transpose()),
        };
        stored.map_err(|invalid| self.report(id, invalid)) == Ok(Some(()))
    }

    /// What a title or the upload says for a row that leaves the field blank.
    fn implied(&self, field: FieldId) -> Option<FieldValue<'_>> {
        match field {
            FieldId::School => self
                .context
                .school
                .as_ref()
                .map(|code| FieldValue::Text(code.as_str().into())),
            FieldId::Class => self
                .context
                .title
                .class_or(self.options)
                .map(FieldValue::Class),
            _ if field.shape() == Shape::Month => {
                self.context.month.map(|month| month.to_string().into())
            }
            _ => None,
        }
    }

    fn school(&mut self, cell: &Cell) -> Result<SchoolCode, Invalid> {
        let district = Some(self.cell(FieldId::DistrictCode)).filter(|cell| !cell.is_empty());
        let state = district
            .and_then(|cell| code::district(cell).ok())
            .map(|district| district.state());
        let (code, padded) = self.context.codes.school(cell, state)?;
        self.context.padded += u32::from(padded);
        Ok(code)
    }

    fn date(
        &mut self,
        field: FieldId,
        column: &MappedColumn,
        cell: &Cell,
    ) -> Result<NaiveDate, Invalid> {
        let (date, doubt) = column.date_style.read(self.plan.calendar.in_column(cell))?;
        if let Some(message) = doubt {
            self.problems
                .push(Problem::warning("day_month_swapped", message).on(field.name()));
        }
        // A bank does work at any hour.
        let is_believed =
            |shift: &clock::Shift| self.options.kind != Kind::Payments || shift.is_zoned;
        let Some(shift) = clock::shift(cell).filter(is_believed) else {
            return Ok(date);
        };
        let in_india = date
            .checked_add_signed(TimeDelta::days(shift.days.into()))
            .unwrap_or(date);
        if !shift.is_certain && self.options.kind != Kind::Payments {
            let message = message!(
                date_moved_by_its_time,
                "The cell has {written} with a time of day that a time zone or rounding would give, so it is read as {read}. Check it.",
                written = spelt(date),
                read = spelt(in_india)
            );
            self.problems
                .push(Problem::warning("date_near_midnight", message).on(field.name()));
        }
        Ok(in_india)
    }

    /// A person's name, without what is no part of it.
    pub(super) fn person(&mut self, field: FieldId, cell: &Cell) -> Result<String, Invalid> {
        if let Cell::Text(text) = cell
            && name::is_plain(text)
        {
            return Ok(text.as_ref().to_owned());
        }
        let legacy_font = self
            .plan
            .column(field)
            .is_some_and(|column| column.legacy_font);
        if name::has_tag(cell) {
            let message = message!(
                name_has_markup,
                "{written} has a web page's tag in it, and is kept as it is. Write the name alone.",
                written = conceal::excerpt(&cell.text(), 80)
            );
            self.problems
                .push(Problem::warning("name_has_markup", message).on(field.name()));
        }
        let Some(cleaned) = name::cleaned(cell) else {
            return name::person(cell, legacy_font);
        };
        let name = name::person(&Cell::owned(cleaned), legacy_font)?;
        let message = message!(
            name_cleaned,
            "{written} is read as {name}. Correct the cell if that is wrong.",
            written = conceal::excerpt(&cell.text(), 80),
            name
        );
        self.problems
            .push(Problem::warning("name_cleaned", message).on(field.name()));
        Ok(name)
    }

    pub(super) fn cell(&self, field: FieldId) -> &'r Cell<'r> {
        self.plan.cell(field, self.cells)
    }

    /// The field's cell, or what the column's legend says that it means. `None` if it says nothing.
    #[inline]
    fn stated(
        &self,
        field: FieldId,
        column: &'r MappedColumn,
    ) -> Result<Option<&'r Cell<'r>>, Invalid> {
        let Some(cell) = self.cells.get(column.index).filter(|cell| !cell.is_empty()) else {
            return Ok(None);
        };
        if let Some(invalid) = failure(cell) {
            return Err(invalid);
        }
        Ok(match column.legend.get(cell) {
            // A value with no meaning must not let the row take the title's class.
            Some((Cell::Empty, _)) if self.refuses(field, NO_MEANING) => return Err(NO_MEANING),
            Some((meaning, _)) => Some(meaning).filter(|meaning| !says_nothing(field, meaning)),
            None => Some(cell).filter(|cell| !says_nothing(field, cell)),
        })
    }

    /// The field's value. A bad one is reported and gives `None`, as a blank does.
    #[inline]
    pub(super) fn take<T>(
        &mut self,
        field: FieldId,
        parse: impl FnOnce(&'r Cell<'r>) -> Result<T, Invalid>,
    ) -> Option<T> {
        let stated = self.stated(field, self.plan.column(field)?).transpose()?;
        stated
            .and_then(parse)
            .map_err(|invalid| self.report(field, invalid))
            .ok()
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
        let typed = conceal::cell(field, &text);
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
            FullName | FirstName | MiddleName | LastName | Initial | Class | Year | Status => true,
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
            // "Pending" is a status.
            _ if field.name() == "apaar_status" => cell.text().len() <= 4,
            // A Bengali name.
            FullName | FirstName => cell.text() != "Nil",
            _ => match field.shape() {
                Shape::Flag | Shape::Number(_) => !is_answer(cell),
                Shape::Rupees if !field.is_in_format(FIRST_FORMAT) => !is_answer(cell),
                // `7-NA` is the minority group "none".
                Shape::Coded(list) => list.read(&cell.text()).is_err(),
                Shape::Choice(..) if matches!(field, OfState(_)) => !shape::is_valid(field, cell),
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
        _ if invalid == NO_RESULT => "unsaved_formula",
        _ if invalid == number::DESTROYED => "destroyed_number",
        _ if invalid == name::LEGACY_FONT => "legacy_font",
        Pen | UdisePen => "bad_pen",
        Gender => "bad_gender",
        Category => "bad_category",
        Class => "bad_class",
        Year => "bad_year",
        Aadhaar => "bad_aadhaar",
        _ if field.shape() == Shape::Mobile => "bad_mobile",
        DistrictCode => "bad_district_code",
        _ if field.shape() == Shape::Person => "bad_name",
        _ if field.shape() == Shape::Date && field.is_of_students() => "bad_date",
        _ => "bad_value",
    }
}
