//! A parent's or a teacher's name in several columns. A student's has fields for its parts.

use super::{cell_at, put};
use crate::Kind;
use crate::field::FieldId;
use crate::map::headings::Headings;
use crate::map::phrase::Phrase;
use crate::read::Cell;
use crate::value::{failure, is_nothing};

/// The columns in the order of the name. The first takes the whole.
pub(super) struct NameParts(Vec<usize>);

/// 0 for a first name, 1 for a middle name and 2 for a surname, if it is the owner's.
fn position(phrase: &Phrase, owner: Option<&str>) -> Option<usize> {
    let allowed = |idea: &&str| {
        Some(*idea) == owner
            || matches!(
                *idea,
                "name" | "first" | "middle" | "last" | "surname" | "student" | "f_name" | "m_name"
            )
    };
    let is_owners = owner.is_none_or(|owner| phrase.has(owner))
        && phrase.unknown == 0
        && phrase.ideas.iter().all(allowed);
    let parts = [
        phrase.has("first"),
        phrase.has("middle") || phrase.has("m_name") && owner.is_some(),
        phrase.has("last") || phrase.has("surname"),
    ];
    match parts {
        _ if !is_owners => None,
        [true, false, false] => Some(0),
        [false, false, false] if phrase.has("name") || phrase.has("f_name") => Some(0),
        [false, true, false] => Some(1),
        [false, false, true] => Some(2),
        _ => None,
    }
}

pub(super) fn find(headings: &mut Headings, kind: Kind) -> Vec<NameParts> {
    let owners: &[(Option<&str>, &str)] = match kind {
        Kind::Students => &[
            (Some("father"), "father_name"),
            (Some("mother"), "mother_name"),
            (Some("guardian"), "guardian_name"),
            (Some("parent"), "guardian_name"),
        ],
        Kind::Teachers | Kind::Attendance => &[(None, "full_name")],
        _ => &[],
    };
    let mut found = Vec::new();
    for &(owner, field) in owners {
        // Of "Father Name" and "Father First Name", the second is the part.
        let column_of = |wanted| {
            let columns = (0..headings.len())
                .filter(|&column| position(&headings.phrases[column], owner) == Some(wanted));
            columns.min_by_key(|&column| !headings.phrases[column].has("first"))
        };
        let columns = Vec::from_iter((0..3).filter_map(column_of));
        if let Some(field) =
            FieldId::named(kind, field).filter(|_| column_of(0).is_some() && columns.len() > 1)
        {
            headings.join(
                &columns,
                (field, if owner == Some("parent") { 76 } else { 88 }),
            );
            found.push(NameParts(columns));
        }
    }
    found
}

impl NameParts {
    pub(super) fn keep_apart(&mut self, column: usize) {
        let first = self.0[0];
        self.0.retain(|part| *part != column || *part == first);
    }

    pub(super) fn join(&self, cells: &mut Vec<Cell>) {
        let first = cell_at(cells, self.0[0]);
        // A surname alone would overwrite a whole name.
        if is_nothing(first)
            || failure(first).is_some()
            || crate::value::name::is_placeholder(first)
        {
            return;
        }
        let mut name = first.text().into_owned();
        for part in self.0[1..].iter().map(|&column| cell_at(cells, column)) {
            let text = part.text();
            let is_there = format!("{name} ").contains(&format!(" {text} "));
            if !is_there && !is_nothing(part) && failure(part).is_none() {
                name = format!("{name} {text}");
            }
        }
        put(cells, self.0[0], Cell::owned(name));
    }
}
