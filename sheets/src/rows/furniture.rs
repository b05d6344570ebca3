//! The rows of a table that are no records: numbering, hints, headings, totals and signatures.
//!
//! A row that might be a record is never furniture. It is refused instead, where someone sees it.

use crate::Kind;
use crate::field::Field;
use crate::map::{Plan, Title, bare_class, fields_named, row_key};
use crate::read::Cell;
use crate::value::{choice, is_nothing};
use crate::vocabulary::VOCABULARY;
use crate::words::{plain, words};

pub(super) enum Furniture {
    Blank,
    Numbering,
    Hint,
    RepeatedHeader,
    OtherHeader,
    /// It names the class or the school of the rows below.
    Heading(Title),
    Total,
    Note,
}

impl Furniture {
    pub(super) fn reason(&self) -> &'static str {
        match self {
            Self::Blank => "nothing in the mapped columns",
            Self::Numbering => "column numbers",
            Self::Hint => "hints",
            Self::RepeatedHeader => "repeated header",
            Self::OtherHeader => "header of another table",
            Self::Heading(_) => "heading",
            Self::Total => "total",
            Self::Note => "note or signature",
        }
    }
}

/// `(1) (2) (3)`, which Excel may have turned into -1, -2, -3.
pub(crate) fn is_numbering(cells: &[Cell]) -> bool {
    let number = |cell: &Cell| {
        plain(&cell.text())
            .trim_matches(['(', ')', '[', ']', '-', '.'])
            .parse::<u16>()
            .ok()
    };
    let numbers: Option<Vec<u16>> = cells
        .iter()
        .filter(|cell| !cell.is_empty())
        .map(number)
        .collect();
    numbers.is_some_and(|numbers| {
        numbers.len() >= 3 && numbers[0] <= 2 && numbers.is_sorted_by(|a, b| a < b && b - a <= 3)
    })
}

fn starts_with(cell: &Cell, meaning: &str) -> bool {
    matches!(cell, Cell::Text(text) if VOCABULARY.row.leading(&words(text)).is_some_and(|(found, _)| found == meaning))
}

/// A template's sample record, marked as one: "e.g. Asha Rao".
pub(super) fn example(cells: &[Cell]) -> Option<Furniture> {
    let first = cells.iter().find(|cell| matches!(cell, Cell::Text(_)))?;
    // "E. G. Suresh" is a child.
    (starts_with(first, "example")
        && !first.text().starts_with("E. G")
        && !first.text().starts_with("E.G")
        && !first.text().starts_with("E G")
        && !first.text().starts_with("EG"))
    .then_some(Furniture::Hint)
}

pub(super) fn recognise(
    cells: &[Cell],
    plan: &Plan,
    kind: Kind,
    under_header: bool,
) -> Option<Furniture> {
    let stated: Vec<&Cell> = cells.iter().filter(|cell| !is_nothing(cell)).collect();
    let has = |field: Field| !is_nothing(plan.cell(field, cells));
    let names = [Field::FullName, Field::FirstName, Field::Name];
    let named = names.into_iter().any(has);
    let worded_gender = matches!(plan.cell(Field::Gender, cells), cell @ Cell::Text(text) if !text.starts_with(char::is_numeric) && choice::gender(cell).is_ok());
    let mentions = |meaning: &str| {
        let among = |cell: &&&Cell| matches!(cell, Cell::Text(text) if VOCABULARY.row.among(&words(text)).contains(&meaning));
        stated.iter().filter(among).count()
    };
    if named && worded_gender && !under_header {
        return None;
    }
    if plan.heading_keys.last() == Some(&row_key(cells)) {
        return Some(Furniture::RepeatedHeader);
    }
    if is_numbering(cells) {
        return Some(Furniture::Numbering);
    }
    if under_header && (mentions("hint") * 3 >= stated.len().max(1) || example(cells).is_some()) {
        return Some(Furniture::Hint);
    }
    if named && worded_gender {
        return None;
    }
    let name_is_own = names.into_iter().any(|field| {
        has(field)
            && !starts_with(plan.cell(field, cells), "total")
            && plan.cell(field, cells).text().contains(char::is_alphabetic)
    });
    if stated.iter().any(|cell| starts_with(cell, "total")) && (!name_is_own || stated.len() <= 3) {
        return Some(Furniture::Total);
    }
    if let Some(title) = heading(cells, &stated, kind) {
        return Some(Furniture::Heading(title));
    }
    if plan.heading_keys.contains(&row_key(cells)) {
        return Some(Furniture::RepeatedHeader);
    }
    if fields_named(cells, kind) >= 3.min(Field::of(kind).len()) {
        // Right under the header it is a translation, or the fields' names for a program.
        return Some(if under_header {
            Furniture::Hint
        } else {
            Furniture::OtherHeader
        });
    }
    if stated.len() <= 4 && mentions("note") * 2 >= stated.len().max(1) {
        return Some(Furniture::Note);
    }
    // Templates come with the serial number, the school and the class filled in.
    let prefilled = [Field::School, Field::Class, Field::Section];
    let mut own = Field::of(kind)
        .iter()
        .filter(|field| !prefilled.contains(field));
    (!own.any(|&field| has(field))).then_some(Furniture::Blank)
}

/// "Class VII", alone on its row, between the pupils of two classes.
fn heading(cells: &[Cell], stated: &[&Cell], kind: Kind) -> Option<Title> {
    if kind != Kind::Students || stated.len() > 4 {
        return None;
    }
    let mut title = Title::of_row(cells);
    match stated {
        // A lone number is a serial number, and a lone "Pratham" may be a child.
        [Cell::Text(text)]
            if !text.contains(char::is_lowercase)
                && text.contains(|c: char| c.is_ascii_uppercase())
                && text.len() <= 6
                || text.starts_with(char::is_numeric) && text.contains(char::is_alphabetic)
                || text.eq_ignore_ascii_case("nursery") =>
        {
            title.placement = title.placement.or_else(|| bare_class(text));
        }
        [_] => {}
        // With several cells it must start with a label, or it could be a child with few values.
        [first, ..] if VOCABULARY.header.leading(&words(&first.text())).is_some() => {}
        _ => return None,
    }
    (title.school.is_some() || title.placement.is_some()).then_some(title)
}
