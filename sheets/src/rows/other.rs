//! The rules between the fields of a row of any kind but students.

use panjika_model::{
    District, DistrictCode, Invalid, Problem, SchoolCode, SchoolFields, Shape, Stated, Values,
    message,
};

use super::Record;
use super::reader::{RowReader, Step};
use crate::Kind;
use crate::field::FieldId;
use crate::value::{class, shape};

/// What identifies a school or a district. It is read after a school's profile.
pub(super) const IDENTITY: [FieldId; 9] = [
    FieldId::Code,
    FieldId::Name,
    FieldId::DistrictName,
    FieldId::Block,
    FieldId::DistrictCode,
    FieldId::Pincode,
    FieldId::BlockCode,
    FieldId::Cluster,
    FieldId::ClusterCode,
];

const DISTRICT_OF_ANOTHER_STATE: Invalid = Invalid::new(
    "district_of_another_state",
    "is not a district of the school's state. Write the four-digit UDISE code.",
);

/// Follows the reading of the catalogue's fields.
pub(super) fn complete(values: &mut Values, row: &mut RowReader) {
    super::finer::read(values, row);
    let kind = row.options.kind;
    let cell = |name| FieldId::named(kind, name).map(|field| row.cell(field));
    if let Some(range) = cell("school_category").and_then(shape::class_range) {
        for (name, class) in ["lowest_class", "highest_class"].into_iter().zip(range) {
            values.entry(name).or_insert(class.number().into());
        }
    }
    let charge = cell("class_teacher_of").and_then(|cell| class::parse(cell).ok()?.section);
    if let Some(section) = charge.and_then(|section| Shape::Label.read(&section.into()).ok()) {
        values.entry("section").or_insert(section);
    }
    // One coordinate alone must not be joined to the other coordinate of a stored position.
    if values.contains_key("latitude") != values.contains_key("longitude") {
        values.retain(|name, _| name != "latitude" && name != "longitude");
        let message = message!(
            position_left_out,
            "A position needs a latitude and a longitude, so this one is left out. Give both."
        );
        row.problems
            .push(Problem::warning("bad_value", message).on("latitude"));
    }
    if matches!(kind, Kind::Schools | Kind::Districts) {
        read_identity(values, row);
    }
    check_state_fields(values, row);
}

/// Only the register knows whether a row is a new record, so a required field is only warned of.
fn check_state_fields(values: &mut Values, row: &mut RowReader) {
    let mut codes = ["udise_code", "school_udise_code"].into_iter();
    let Some(school) = codes.find_map(|name| values.parsed::<SchoolCode>(name)) else {
        return;
    };
    let may_be_new = values.contains_key("name") || values.contains_key("full_name");
    for field in &row.options.state_fields {
        let applies = field.applies_in(school.state());
        let problem = if !applies && values.remove(field.name).is_some() {
            Problem::warning("other_state", field.of_another_state())
        } else if applies && field.required && may_be_new && !values.contains_key(field.name) {
            let message = message!(
                state_requires_field,
                "The state requires the {field}. Fill it in, unless the record has it already.",
                field = field.words
            );
            Problem::warning("required", message)
        } else {
            continue;
        };
        row.problems.push(problem.on(field.name));
    }
}

fn read_identity(values: &mut Values, row: &mut RowReader) {
    for field in IDENTITY {
        row.read_field(&Step::new(field, row.plan, row.options.kind), |value| {
            let value = shape::to_json(field.shape(), value)?;
            if field == FieldId::DistrictCode
                && let Some(school) = values.parsed::<SchoolCode>("udise_code")
                && value
                    .as_str()
                    .unwrap_or_default()
                    .parse::<DistrictCode>()?
                    .state()
                    != school.state()
            {
                return Err(DISTRICT_OF_ANOTHER_STATE);
            }
            values.insert(field.name().into(), value);
            Ok(())
        });
    }
    // A row about a known school need not repeat its name.
    let required: &[_] = match row.options.kind {
        Kind::Schools => &[(FieldId::Code, "bad_school_code")],
        _ => &[
            (FieldId::DistrictCode, "bad_district_code"),
            (FieldId::Name, "required"),
        ],
    };
    for &(field, code) in required {
        if !values.contains_key(field.name()) {
            row.report_missing(field, code);
        }
    }
}

/// Whether the values could only be a record's, and not a total's, a hint's or a heading's.
pub(super) fn is_surely_record(values: &Values) -> bool {
    let has = |name| values.contains_key(name);
    [
        "udise_code",
        "teacher_id",
        "date_of_birth",
        "pen",
        "date",
        "reference",
    ]
    .into_iter()
    .any(has)
        || has("district_code") && has("name")
}

pub(super) fn into_record(mut values: Values, kind: Kind) -> Option<Record> {
    let mut take = |name| serde_json::from_value::<String>(values.remove(name)?).ok();
    Some(match kind {
        Kind::Schools => Record::School(SchoolFields {
            udise_code: take("udise_code")?.parse().ok()?,
            name: take("name"),
            district_code: take("district_code").and_then(|code| code.parse().ok()),
            district_name: take("district_name"),
            block: take("block"),
            block_code: take("block_code").and_then(|code| code.parse().ok()),
            cluster: take("cluster"),
            cluster_code: take("cluster_code").and_then(|code| code.parse().ok()),
            pincode: take("pincode"),
            profile: values,
        }),
        Kind::Districts => Record::District(District {
            district_code: take("district_code")?.parse().ok()?,
            name: take("name")?,
        }),
        _ => Record::Other(values),
    })
}
