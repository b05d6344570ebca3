//! One row as a school or a district.

use panjika_model::{District, DistrictCode, Invalid, Problem, SchoolCode, SchoolFields, Values};

use super::cells::Cells;
use super::{Context, Record};
use crate::field::FieldId;
use crate::value::{code, name, number};
use crate::{Kind, Options};

/// A school's values. A district has only `district_code` and `name`.
#[derive(Default, Hash)]
pub(crate) struct Place {
    pub(crate) code: Option<SchoolCode>,
    pub(crate) name: Option<String>,
    pub(crate) district_code: Option<DistrictCode>,
    pub(crate) district_name: Option<String>,
    pub(crate) block: Option<String>,
    pub(crate) pincode: Option<String>,
    pub(crate) profile: Values,
}

impl Place {
    pub(super) fn read(cells: &mut Cells, context: &mut Context, options: &Options) -> Self {
        let profile = super::listed::read(cells, context, options);
        let school = cells.school(FieldId::Code, context);
        let [name, district_name, block] = [FieldId::Name, FieldId::DistrictName, FieldId::Block]
            .map(|field| {
                let legacy = cells.plan.legacy.contains(&field);
                cells.take(field, |cell| name::place(cell, legacy))
            });
        let district_code = cells.take(FieldId::DistrictCode, |cell| match code::district(cell)? {
            district if school.is_none_or(|school| school.state() == district.state()) => {
                Ok(district)
            }
            _ => Err(Invalid::new(
                "district_of_another_state",
                "is not a district of the school's state. Write the four-digit UDISE code.",
            )),
        });
        let pincode = cells.take(FieldId::Pincode, |cell| {
            SchoolFields::parse_pincode(&number::id(cell)?)
        });
        let mut require = |field: FieldId, code: &str, present: bool| {
            if !present && !cells.is_bad(field) {
                let message = format!("The {} is missing. Fill it in.", field.words());
                cells
                    .problems
                    .push(Problem::error(code, message).on(field.name()));
            }
        };
        if options.kind == Kind::Schools {
            require(FieldId::Code, "bad_school_code", school.is_some());
        } else {
            require(
                FieldId::DistrictCode,
                "bad_district_code",
                district_code.is_some(),
            );
            require(FieldId::Name, "required", name.is_some());
        }
        Self {
            code: school,
            name,
            district_code,
            district_name,
            block,
            pincode,
            profile,
        }
    }

    pub(super) fn has_code(&self) -> bool {
        self.code.is_some() || (self.district_code.is_some() && self.name.is_some())
    }

    pub(super) fn into_record(self) -> Option<Record> {
        let Self {
            code,
            name,
            district_code,
            district_name,
            block,
            pincode,
            profile,
        } = self;
        Some(match code {
            Some(udise_code) => Record::School(SchoolFields {
                udise_code,
                name,
                district_code,
                district_name,
                block,
                pincode,
                profile,
            }),
            None => Record::District(District {
                district_code: district_code?,
                name: name?,
            }),
        })
    }
}
