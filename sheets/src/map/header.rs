//! Finds the header: under titles, in one row or two, in any columns.

use super::assign::MAPPED_FROM;
use super::label::Label;
use super::matcher;
use super::reshape::part_of;
use super::sample::{Line, Sample};
use super::title::Title;
use crate::Kind;
use crate::field::{FIRST_FORMAT, FieldId, SECOND_FORMAT};
use crate::read::{Cell, Merge};
use crate::value::date::Calendar;
use crate::value::register::day_heading;
use crate::value::{choice, code};

/// What a register's header gains by naming both a child and a day.
const DAYS: usize = 31;

pub(super) struct Header {
    /// Indexes into the sample; equal when the sheet has no header.
    pub(super) start: usize,
    pub(super) end: usize,
    /// One for each column of the sample.
    pub(super) labels: Vec<Label>,
}

fn labels_of(cells: &[Cell]) -> Vec<Label> {
    cells
        .iter()
        .map(|cell| Label::single(&cell.text()))
        .collect()
}

/// A register's days may be a row or two below the headers of its other columns, or one above.
fn register_labels(rows: &[Line], index: usize) -> Vec<Label> {
    let mut labels = labels_of(&rows[index].1);
    let is_day = |label: &Label| day_heading(&label.own).is_some();
    let Some(first_day) = labels.iter().position(is_day) else {
        return labels;
    };
    let near =
        [index.wrapping_sub(1), index.wrapping_sub(2), index + 1].map(|other| rows.get(other));
    let names_child = |labels: &[Label]| {
        fields_of(labels, Kind::Attendance)
            .iter()
            .any(|field| FieldId::REGISTER_KEYS.contains(field))
    };
    let mut others = near
        .into_iter()
        .flatten()
        .map(|(_, cells)| labels_of(&cells[..first_day.min(cells.len())]));
    if !names_child(&labels)
        && let Some(others) = others.find(|others| names_child(others))
    {
        for (label, other) in labels
            .iter_mut()
            .zip(others)
            .filter(|(label, _)| label.own.is_empty())
        {
            *label = other;
        }
    }
    labels
}

fn fields_of(labels: &[Label], kind: Kind) -> Vec<FieldId> {
    fields_in_format(labels, kind, FIRST_FORMAT)
}

fn fields_in_format(labels: &[Label], kind: Kind, format: u8) -> Vec<FieldId> {
    let best = |label: &Label| {
        matcher::meanings(label, kind, format)
            .into_iter()
            .max_by_key(|(_, score)| *score)
    };
    let labels = labels.iter().filter(|label| **label != Label::default());
    let mut fields: Vec<FieldId> = labels
        .filter_map(best)
        .filter(|(_, score)| *score >= MAPPED_FROM)
        .map(|(field, _)| field)
        .collect();
    fields.sort();
    fields.dedup();
    fields
}

fn date_groups(labels: &[Label], kind: Kind) -> Vec<FieldId> {
    let parts = labels.iter().filter(|label| part_of(&label.own).is_some());
    let groups = Vec::from_iter(parts.map(|label| Label::single(&label.group)));
    fields_of(&groups, kind)
}

/// How many different fields a row would name if it were a header.
pub(crate) fn fields_named(cells: &[Cell], kind: Kind) -> usize {
    fields_of(&labels_of(cells), kind).len()
}

fn filled(cells: &[Cell]) -> usize {
    cells.iter().filter(|cell| !cell.is_empty()).count()
}

/// Whether a row holds a value that no header would.
fn holds_data(cells: &[Cell], calendar: Calendar) -> bool {
    cells
        .iter()
        .any(|cell| calendar.written(cell).is_some() || code::is_school_code(cell))
}

pub(super) fn find(
    sample: &Sample,
    merges: &[Merge],
    kind: Kind,
    calendar: Calendar,
    format: u8,
) -> Header {
    let rows = &sample.rows[..sample.searched];
    let mut best: Option<(usize, Header)> = None;
    for index in 0..rows.len() {
        // Once records have followed a header, a better one belongs to a second table.
        if let Some((score @ 2.., header)) = &best
            // The M of a Monday would pass for a gender.
            && (kind != Kind::Attendance || *score > DAYS)
            && index > header.end
            && is_record(&rows[index - 1].1, calendar)
            && !holds_data(&rows[header.start].1, calendar)
            && Title::of_row(&rows[header.start].1) == Title::default()
        {
            break;
        }
        let single = Header {
            start: index,
            end: index + 1,
            labels: match kind {
                Kind::Attendance => register_labels(rows, index),
                _ => labels_of(&rows[index].1),
            },
        };
        let double = rows.get(index + 1).and_then(|lower| {
            let labels = two_rows(&rows[index], lower, merges, kind, calendar, format)?;
            Some(Header {
                start: index,
                end: index + 2,
                labels,
            })
        });
        let inside_best = best.as_ref().is_some_and(|(_, header)| index < header.end);
        // Alone, "Meals" over "Boys, Girls, Total" would head the boys' column.
        let stands_alone = !inside_best && (kind != Kind::Meals || double.is_none());
        for header in double.into_iter().chain(stands_alone.then_some(single)) {
            let mut named = fields_of(&header.labels, kind);
            // "Day", "Month" and "Year" hide the field that the row above them names.
            if format >= SECOND_FORMAT && header.end - header.start == 2 {
                named.extend(date_groups(&header.labels, kind));
                named.sort();
                named.dedup();
            }
            // A list that only updates children may have an id and later fields alone.
            if format >= SECOND_FORMAT && (named.len() < 2 || kind == Kind::Attendance) {
                let all = fields_in_format(&header.labels, kind, format);
                if all.iter().any(|id| {
                    matches!(id, FieldId::StateId | FieldId::Code) || FieldId::IDS.contains(id)
                }) {
                    named = all;
                }
            }
            // A row that numbers the columns looks like days, but names no child.
            let is_register = kind == Kind::Attendance
                && FieldId::REGISTER_KEYS
                    .iter()
                    .any(|field| named.contains(field));
            let fields = named.len()
                + if is_register && named.iter().any(|field| field.day().is_some()) {
                    DAYS
                } else {
                    0
                };
            let wide = header
                .labels
                .iter()
                .filter(|label| **label != Label::default())
                .count()
                >= 2;
            // A title such as "Class" ties with a header of one known column, but is narrow.
            if fields > best.as_ref().map_or(0, |(most, _)| *most)
                && (wide || rows.iter().all(|(_, cells)| filled(cells) < 2))
            {
                best = Some((fields, header));
            }
        }
    }
    let mut header = match best {
        Some((fields, header)) if fields >= 2 || !holds_data(&rows[header.start].1, calendar) => {
            header
        }
        _ => unrecognised(rows, calendar),
    };
    let width = sample.rows[header.start..]
        .iter()
        .map(|(_, cells)| cells.len())
        .max();
    header.labels.resize(width.unwrap_or(0), Label::default());
    header
}

fn is_record(cells: &[Cell], calendar: Calendar) -> bool {
    filled(cells) >= 2
        && (holds_data(cells, calendar) || cells.iter().any(|cell| choice::gender(cell).is_ok()))
}

/// The labels of a header in two rows, if these two are one.
fn two_rows(
    upper: &Line,
    lower: &Line,
    merges: &[Merge],
    kind: Kind,
    calendar: Calendar,
    format: u8,
) -> Option<Vec<Label>> {
    let (row, above) = upper;
    let (next, below) = lower;
    let is_value = |cell: &&Cell| {
        cell.text()
            .starts_with(|c: char| c.is_ascii_digit() || matches!(c, '(' | '-'))
    };
    let is_title = filled(above) < 2 || Title::of_row(above) != Title::default();
    let is_data = holds_data(above, calendar)
        || holds_data(below, calendar)
        || below.iter().filter(is_value).count() * 2 > filled(below);
    if *next != row + 1 || is_title || is_data {
        return None;
    }
    let merges: Vec<&Merge> = merges.iter().filter(|merge| merge.top == *row).collect();
    let text = |cells: &[Cell], column: usize| {
        Label::single(&cells.get(column).map(Cell::text).unwrap_or_default()).own
    };
    let mut labels = Vec::new();
    let mut group = String::new();
    let mut spans = false;
    for column in 0..above.len().max(below.len()) {
        let top = text(above, column);
        let own = text(below, column);
        // CSV has no merged cells, but shows their trace: a blank after a group's heading.
        let merged = merges.is_empty()
            || merges
                .iter()
                .any(|merge| merge.left < column && column <= merge.right);
        if top.is_empty() && !own.is_empty() && merged {
            spans |= !group.is_empty();
        } else {
            group = top;
        }
        labels.push(if own.is_empty() {
            Label::single(&std::mem::take(&mut group))
        } else {
            Label {
                group: group.clone(),
                own,
            }
        });
    }
    let together = fields_of(&labels, kind).len();
    let top = fields_named(above, kind);
    let bottom = fields_named(below, kind);
    // A group such as "Bank details" rightly takes a field away from the row under it.
    let grouped =
        spans && !merges.is_empty() && !above.iter().any(|cell| cell.text().contains(':'));
    // "Name" twice in the lower row can only be told apart by the upper.
    let repeats = labels.iter().any(|one| {
        labels
            .iter()
            .any(|other| one.own == other.own && one.group != other.group)
    });
    let is_part = |label: &&Label| {
        let phrase = Label::single(&label.own).phrase();
        part_of(&label.own).is_some_and(|part| part != "session")
            || ["first", "middle", "last", "surname"]
                .iter()
                .any(|part| phrase.has(part))
    };
    let parts = labels
        .iter()
        .filter(|label| !label.group.is_empty())
        .filter(is_part);
    let has_parts = format >= SECOND_FORMAT
        && kind != Kind::Attendance
        && top >= 2
        && parts.count() * 3 >= filled(below) * 2;
    let is_header = if spans && (kind == Kind::Meals || has_parts) {
        true
    } else if grouped {
        together >= top && together + 1 >= bottom
    } else {
        together > top.max(bottom) && (spans || bottom > 0)
            || repeats && spans && together >= bottom
    };
    is_header.then_some(labels)
}

/// With no known word to go by: the first full row, unless that is already a record.
fn unrecognised(rows: &[Line], calendar: Calendar) -> Header {
    let widest = rows
        .iter()
        .map(|(_, cells)| filled(cells))
        .max()
        .unwrap_or(0);
    let start = rows
        .iter()
        .position(|(_, cells)| filled(cells) * 2 > widest)
        .unwrap_or(0);
    match rows.get(start) {
        Some((_, cells))
            if !holds_data(cells, calendar)
                && cells.iter().all(|cell| !matches!(cell, Cell::Number(_))) =>
        {
            Header {
                start,
                end: start + 1,
                labels: labels_of(cells),
            }
        }
        _ => Header {
            start,
            end: start,
            labels: Vec::new(),
        },
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::sample::{select, subsequence};

    use super::*;

    const TITLES: [&[&str]; 6] = [
        &["Government Higher Secondary School, Rampur"],
        &["Class", "VII", "Section", "A"],
        &["UDISE Code:", "09251234567", "", "Class: 7"],
        &["विद्यार्थी सूची"],
        &["Name of School", "GHS Rampur"],
        &["Date", "01/04/2026"],
    ];
    const COLUMNS: [(&str, &str); 4] = [
        ("Father's Name", "Ram Lal"),
        ("Sr. No.", "1"),
        ("Remarks", "Name changed"),
        ("Mobile", "9000000001"),
    ];

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn the_header_is_found_under_any_titles_and_in_any_column(
            titles in prop::collection::vec(select(&TITLES[..]), 0..5),
            columns in subsequence(&COLUMNS[..], 0..=4).prop_flat_map(|mut columns| {
                columns.extend([("Student Name", "Asha"), ("D.O.B.", "21/11/2015"), ("Sex", "F")]);
                Just(columns).prop_shuffle()
            }),
            indent in 0..4usize,
            records in 0..4usize,
        ) {
            let (header, record): (Vec<_>, Vec<_>) = columns.into_iter().unzip();
            let table = [header].into_iter().chain(vec![record; records]).map(|row| [vec![""; indent], row].concat());
            let rows = titles.iter().map(|title| title.to_vec()).chain(table);
            let rows: Vec<Line> = (1..).zip(rows.map(|row| row.into_iter().map(Cell::borrowed).collect())).collect();
            let calendar = Calendar { today: "2026-07-01".parse().unwrap(), epoch_1904: false };
            let found = find(&Sample { searched: rows.len(), rows, complete: true, erased: 0 }, &[], Kind::Students, calendar, u8::MAX);
            prop_assert_eq!((found.start, found.end), (titles.len(), titles.len() + 1));
        }
    }
}
