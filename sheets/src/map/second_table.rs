//! A second table beside the first, as when a list is printed in two halves of a page.

use std::collections::BTreeMap;

use super::column::ColumnValues;
use super::headings::Headings;
use crate::field::FieldId;

/// The columns at which the first table and the second start.
pub(super) fn find(headings: &Headings, values: &[ColumnValues]) -> Option<[usize; 2]> {
    let named = (0..headings.len()).filter_map(|column| Some((column, headings.best(column)?)));
    let named = Vec::from_iter(named.filter(|(_, (field, _))| field.day().is_none()));
    let &(first, (leading, _)) = named.first()?;
    // The second table starts as the first does.
    let starts = (1..named.len()).filter(|&at| named[at].1.0 == leading);
    starts.into_iter().find_map(|at| {
        let (left, right) = named.split_at(at);
        let column_of = |side: &[(usize, (FieldId, i32))]| {
            BTreeMap::from_iter(
                side.iter()
                    .rev()
                    .map(|&(column, (field, _))| (field, column)),
            )
        };
        let (left, right) = (column_of(left), column_of(right));
        let repeated = Vec::from_iter(
            left.iter()
                .filter_map(|(field, &one)| Some((*field, one, *right.get(field)?))),
        );
        // The same children again, in another script.
        let is_copy = repeated.iter().any(|&(field, one, other)| {
            (field == FieldId::Born || FieldId::IDS.contains(&field))
                && !values[one].is_blank()
                && values[one].stated == values[other].stated
        });
        // "Name, DOB, Father, Name, DOB" goes on to describe the father.
        let start = named[at].0;
        let is_parents = ["father", "mother", "guardian", "parent"]
            .iter()
            .any(|parent| {
                headings.phrases[start - 1].has(parent)
                    && !headings.phrases[start..]
                        .iter()
                        .any(|phrase| phrase.has(parent))
            });
        (repeated.len() >= 2 && repeated.len() * 3 >= left.len() * 2 && !is_copy && !is_parents)
            .then_some([first, start])
    })
}
