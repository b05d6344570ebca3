//! What a column's numeric codes stand for, where that is not the usual 1, 2, 3.

use panjika_model::Shape;

use super::column::ColumnValues;
use super::phrase::Phrase;
use crate::field::FieldId;
use crate::read::Cell;
use crate::vocabulary::VOCABULARY;
use crate::words::{is_digits, words};

/// Codes, each with the cell that is read instead.
pub(crate) type Legend = Vec<(String, Cell<'static>)>;

pub(super) fn of(field: FieldId, header: &str, values: &ColumnValues) -> Legend {
    let spellings = match field {
        FieldId::Gender => &VOCABULARY.gender,
        FieldId::Category => &VOCABULARY.category,
        _ if matches!(
            field.shape(),
            Shape::Count | Shape::Flag | Shape::Choice(..)
        ) =>
        {
            &VOCABULARY.answer
        }
        _ => return Legend::new(),
    };
    // "Gender (1-Female, 2-Male)"
    let written = header
        .split_once(['(', '[', ':'])
        .map_or("", |(_, rest)| rest);
    let entry = |item: &str| {
        let (codes, label): (Vec<_>, Vec<_>) =
            words(item).into_iter().partition(|word| is_digits(word));
        let [code] = <[String; 1]>::try_from(codes)
            .ok()
            .filter(|_| !label.is_empty())?;
        let label = label.concat();
        Some((
            code,
            spellings
                .of_key(&label)
                .map_or(Cell::owned(label), Cell::borrowed),
        ))
    };
    let mut legend: Legend = written.split([',', ';', '/']).filter_map(entry).collect();
    // "Toilet (1-Yes 2-No)"
    if legend.len() < 2
        && let [a, b, c, d] = &words(written)[..]
    {
        legend = [format!("{a} {b}"), format!("{c} {d}")]
            .iter()
            .filter_map(|item| entry(item))
            .collect();
    }
    if legend.len() >= 2 {
        return legend;
    }
    // Under "No. of uniform sets" and "Type of disability", a 2 is not a no.
    let phrase = Phrase::read(header);
    if field.shape() == Shape::Count && phrase.has("yesno") && !phrase.has("number") {
        return vec![
            ("1".into(), Cell::borrowed("yes")),
            ("2".into(), Cell::borrowed("no")),
        ];
    }
    let counts = phrase.has("set") && phrase.has("number") && !phrase.has("yesno");
    if counts || (field == FieldId::Cwsn && phrase.has("type")) {
        let last = if counts { 4 } else { 21 };
        return (1..=last)
            .map(|code| (code.to_string(), Cell::borrowed("yes")))
            .collect();
    }
    // Where the genders are 0 and 1, nothing says which is which.
    if field == FieldId::Gender
        && values.zeros > 0
        && values.stated.iter().all(|cell| cell.text() == "1")
    {
        return vec![("1".into(), Cell::borrowed("unexplained"))];
    }
    Legend::new()
}
