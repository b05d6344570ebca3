//! Official codes that share a header with an older, coarser field.
//!
//! A column such as "schmgt" stays mapped to `management`, and also gives `management_code`. It is
//! mapped to the finer field alone when its values suit only that, or another column has the older one.

use panjika_model::profile::school::category_of;
use panjika_model::{Shape, Values};

use super::reader::RowReader;
use crate::Kind;
use crate::field::{FieldId, SECOND_FORMAT};
use crate::value::shape;
use crate::words::key;

/// Below that of any whole header of the older field, and above it once its values have not fitted.
const CONFIDENCE: i32 = 84;

struct Finer {
    kind: Kind,
    name: &'static str,
    older: &'static str,
    headers: &'static [&'static str],
}

#[rustfmt::skip]
const FINER: &[Finer] = &[
    Finer { kind: Kind::Schools, name: "management_code", older: "management", headers: &["management code", "schmgt", "sch mgmt id", "sch mgmt"] },
    Finer { kind: Kind::Schools, name: "school_category_code", older: "school_category", headers: &["school category code", "category code", "schcat", "sch category id"] },
    Finer { kind: Kind::Teachers, name: "classes_taught", older: "level", headers: &["classes taught", "class taught", "cls taught"] },
    Finer { kind: Kind::Teachers, name: "teacher_type", older: "designation", headers: &["type of teacher", "teacher type", "tch type"] },
    Finer { kind: Kind::Teachers, name: "academic_qualification", older: "qualifications", headers: &["academic qualification", "highest academic qualification", "qual acad"] },
    Finer { kind: Kind::Teachers, name: "professional_qualification", older: "qualifications", headers: &["professional qualification", "highest professional qualification", "qual prof"] },
];

impl Finer {
    fn has_header(&self, header: &str) -> bool {
        let header = key(header.split(['(', '[']).next().unwrap_or_default());
        self.headers.iter().any(|known| key(known) == header)
    }
}

fn of_kind(kind: Kind) -> impl Iterator<Item = &'static Finer> {
    FINER.iter().filter(move |finer| finer.kind == kind)
}

/// The finer field that a header names, with its confidence.
pub(crate) fn meaning(header: &str, kind: Kind) -> Option<(FieldId, i32)> {
    let finer = of_kind(kind).find(|finer| finer.has_header(header))?;
    Some((FieldId::named(kind, finer.name)?, CONFIDENCE))
}

/// The finer field that a column of `field` also gives. A school's numbers are the official ones
/// under any header. Under a teacher's "Designation" or "Level" they may be anyone's.
pub(crate) fn in_column(field: FieldId, header: &str, kind: Kind) -> Option<FieldId> {
    let finer = of_kind(kind).find(|finer| {
        finer.older == field.name() && (kind == Kind::Schools || finer.has_header(header))
    })?;
    FieldId::named(kind, finer.name)
}

/// Reads the finer fields that have no column of their own.
pub(super) fn read(values: &mut Values, row: &mut RowReader) {
    if row.plan.format < SECOND_FORMAT {
        return;
    }
    let kind = row.options.kind;
    for older in of_kind(kind).filter_map(|finer| FieldId::named(kind, finer.older)) {
        let Some(column) = row.plan.column(older) else {
            continue;
        };
        let cell = row.cell(older);
        // A value that a legend or a person has explained is not an official code.
        let is_official =
            |finer: &FieldId| !row.plan.has(*finer) && column.legend.get(cell).is_none();
        let Some(finer) = column.finer.filter(is_official) else {
            continue;
        };
        let Shape::Coded(list) = finer.shape() else {
            continue;
        };
        let by_classes = || {
            let classes = shape::class_range(cell).filter(|_| older.name() == "school_category");
            category_of(classes?)
        };
        let code = list.read(&cell.text()).ok().map(|code| code.word);
        if let Some(code) = code.or_else(by_classes) {
            values.insert(finer.name().into(), code.into());
            // The cell has been understood, even if the older field has no value for it.
            row.typed.retain(|(bad, _)| *bad != older);
            row.problems
                .retain(|problem| problem.field.as_deref() != Some(older.name()));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_range_of_classes_is_not_taken_for_a_numbered_label() {
        let field = FieldId::named(Kind::Schools, "school_category_code").unwrap();
        let read = |text: &str| field.shape().read(&text.into()).ok();
        assert_eq!(read("1-5"), Some("1".into()));
        assert_eq!([read("1-7"), read("1-2"), read("9")], [None, None, None]);
    }

    #[test]
    fn each_header_names_a_coded_field_that_an_older_ones_column_gives_too() {
        for finer in FINER {
            let older = FieldId::named(finer.kind, finer.older).unwrap();
            for header in finer.headers {
                let (field, _) = meaning(header, finer.kind).unwrap();
                assert!(matches!(field.shape(), Shape::Coded(_)), "{header}");
                assert_eq!(in_column(older, header, finer.kind), Some(field));
            }
        }
        let level = FieldId::named(Kind::Teachers, "level").unwrap();
        assert_eq!(in_column(level, "Level", Kind::Teachers), None);
    }
}
