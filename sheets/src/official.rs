//! The official student file's headers, which are data: `vocabulary/udise.txt`.

use std::sync::LazyLock;

use foldhash::HashMap;

use crate::Kind;
use crate::field::FieldId;
use crate::vocabulary::lines;
use crate::words::key;

/// Each column's field and header, in order. `block` and `school_name` are the school's.
pub(crate) fn columns() -> impl Iterator<Item = (&'static str, &'static str)> {
    let lines = lines(include_str!("../vocabulary/udise.txt"));
    lines.map(|line| line.split_once(": ").expect("a line has a colon"))
}

/// The header of a student's field in the UDISE+ file, if that has it.
pub fn udise_header(field: &str) -> Option<&'static str> {
    Some(columns().find(|(name, _)| *name == field)?.1)
}

/// The key of a header, without the number of its question, which changes between editions.
fn unnumbered(header: &str) -> String {
    let rest = header.trim_start_matches(|c: char| c.is_ascii_digit() || matches!(c, '.' | ' '));
    let letters = ["(a)", "(b)", "(c)"];
    let bare = letters.iter().find_map(|letter| rest.strip_prefix(letter));
    key(bare.unwrap_or(rest))
}

pub(crate) fn field_of(header: &str) -> Option<FieldId> {
    static FIELDS: LazyLock<HashMap<String, FieldId>> = LazyLock::new(|| {
        let known =
            |(name, header)| Some((unnumbered(header), FieldId::named(Kind::Students, name)?));
        columns().filter_map(known).collect()
    });
    FIELDS.get(&unnumbered(header)).copied()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_column_but_the_schools_is_a_students_field() {
        let others =
            columns().filter(|(name, header)| field_of(header).map(FieldId::name) != Some(name));
        assert_eq!(
            Vec::from_iter(others.map(|(name, _)| name)),
            ["block", "school_name"]
        );
        let renumbered = field_of("4.3.9 (b) STUDENT'S WEIGHT (in KGs)");
        assert_eq!(renumbered.map(FieldId::name), Some("weight_kg"));
    }
}
