//! Meanings that depend on the columns around a student's column.

use super::assign::MAPPED_FROM;
use super::column::ColumnValues;
use super::headings::Headings;
use super::label::Label;
use super::legend::status_of_yes;
use super::matcher::Meaning;
use super::phrase::Phrase;
use crate::field::{FieldId, SECOND_FORMAT};
use crate::read::Cell;
use crate::value::{choice, class, starts_with_leaving};
use crate::words::{key, words};

pub(super) fn adjust(
    meanings: &mut [Vec<Meaning>],
    Headings {
        labels, phrases, ..
    }: &Headings,
    values: &[ColumnValues],
    format: u8,
) {
    read_name_parts(meanings, phrases);
    read_serial_numbers(meanings, phrases, values);
    read_relatives(meanings, phrases);
    read_results(meanings, labels, phrases);
    read_years(meanings, labels, values);
    if format >= SECOND_FORMAT {
        read_class_on_joining(meanings, phrases);
        read_classes_with_sections(meanings, phrases, values);
        read_statuses(meanings, labels, phrases, values);
    }
}

/// The confidence of a column that is offered in a question, and never taken unasked.
const ONLY_OFFERED: i32 = 45;

/// "Class of Admission" is the present class only for this year's new children.
fn read_class_on_joining(meanings: &mut [Vec<Meaning>], phrases: &[Phrase]) {
    for (meanings, phrase) in meanings.iter_mut().zip(phrases) {
        if (phrase.has("admission") || phrase.has("joining")) && !phrase.has("current") {
            let classes = meanings
                .iter_mut()
                .filter(|(field, _)| *field == FieldId::Class);
            classes.for_each(|(_, score)| *score = ONLY_OFFERED.min(*score));
        }
    }
}

/// With no other column for the class, a "Division" or "Batch" of values like `VI-C` holds it.
fn read_classes_with_sections(
    meanings: &mut [Vec<Meaning>],
    phrases: &[Phrase],
    values: &[ColumnValues],
) {
    if meanings.iter().any(|column| names(column, FieldId::Class)) {
        return;
    }
    let is_both = |cell: &Cell| {
        class::parse(cell).is_ok_and(|class| {
            class
                .section
                .is_some_and(|section| section.chars().count() == 1)
        })
    };
    for ((meanings, phrase), values) in meanings.iter_mut().zip(phrases).zip(values) {
        let is_open = names(meanings, FieldId::Section) || phrase.ideas == ["course"];
        if is_open && values.percent_passing(is_both) >= Some(70) {
            *meanings = vec![(FieldId::Class, 75)];
        }
    }
}

/// A "Status" may be that of a form, a fee or an exam, so its values must be about leaving.
fn read_statuses(
    meanings: &mut [Vec<Meaning>],
    labels: &[Label],
    phrases: &[Phrase],
    values: &[ColumnValues],
) {
    for (column, (meanings, values)) in meanings.iter_mut().zip(values).enumerate() {
        let is_known = values.fit(FieldId::Status) >= Some(80);
        let has_leaver = values
            .stated
            .iter()
            .any(|cell| starts_with_leaving(&cell.text()));
        let is_answer = |cell: &Cell| choice::yes_or_no(cell).is_ok();
        let is_flag = status_of_yes(&labels[column].own).is_some()
            && (values.percent_passing(is_answer) >= Some(80)
                || values.is_blank() && values.zeros > 0);
        if names(meanings, FieldId::Status) && !(is_known || has_leaver || is_flag) {
            meanings.retain(|&(field, score)| field != FieldId::Status || score == 100);
        } else if meanings.is_empty()
            && phrases[column].is_vague()
            && is_known
            && has_leaver
            && values.different() > 1
        {
            meanings.push((FieldId::Status, 70));
        }
    }
}

/// The confidence of a column such as "Session" that holds more years than a roster would.
pub(super) const MANY_YEARS: i32 = 55;

/// One word, such as "Year" or "Session", may head a year of birth, a shift or a year of admission.
fn read_years(meanings: &mut [Vec<Meaning>], labels: &[Label], values: &[ColumnValues]) {
    for ((meanings, label), values) in meanings.iter_mut().zip(labels).zip(values) {
        if !names(meanings, FieldId::Year) || words(&label.own).len() > 1 {
            continue;
        }
        if !values.spans_years() {
            meanings.clear();
        } else if values.different() > 2 || !label.group.is_empty() {
            *meanings = vec![(FieldId::Year, MANY_YEARS)];
        }
    }
}

fn names(meanings: &[Meaning], field: FieldId) -> bool {
    meanings
        .iter()
        .any(|&(named, score)| named == field && score >= MAPPED_FROM)
}

/// "Name" beside "Surname" is a given name, and "F Name" beside "L Name" is not the father.
fn read_name_parts(meanings: &mut [Vec<Meaning>], phrases: &[Phrase]) {
    let first_with =
        |meanings: &[Vec<Meaning>], field| meanings.iter().position(|column| names(column, field));
    let Some(surname) = first_with(meanings, FieldId::LastName) else {
        return;
    };
    if first_with(meanings, FieldId::FirstName).is_none() {
        let abbreviated =
            (surname.saturating_sub(2)..surname).find(|&column| phrases[column].has("f_name"));
        let nearby = surname.saturating_sub(3)..meanings.len().min(surname + 4);
        let plain = nearby.into_iter().find(|&column| {
            names(&meanings[column], FieldId::FullName) && !phrases[column].has("full")
        });
        // In "Name, F Name, Surname" the F is the father after all.
        if let Some(column) = plain.into_iter().chain(abbreviated).min() {
            meanings[column] = vec![(FieldId::FirstName, 88)];
        }
    }
    if let Some(given) = first_with(meanings, FieldId::FirstName)
        && given + 2 == surname
        && phrases[given + 1].has("m_name")
    {
        meanings[given + 1] = vec![(FieldId::MiddleName, 88)];
    }
}

/// "SR No" is the scholar register's number in Rajasthan and a serial number elsewhere.
fn read_serial_numbers(meanings: &mut [Vec<Meaning>], phrases: &[Phrase], values: &[ColumnValues]) {
    let first = phrases
        .iter()
        .position(|phrase| !phrase.ideas.is_empty() || phrase.unknown > 0);
    for (column, phrase) in phrases.iter().enumerate() {
        if !phrase.has("sr") || phrase.has("admission") || phrase.has("scholar") {
            continue;
        }
        let values = &values[column];
        let another = phrases
            .iter()
            .enumerate()
            .any(|(other, phrase)| phrase.has("serial") || (other < column && phrase.has("sr")));
        let counts = values.counts_rows();
        let leftmost = Some(column) == first;
        let serial = match values.first_number() {
            Some(1) if counts => true,
            _ if another => false,
            Some(..=100) => counts || leftmost,
            _ => leftmost && (counts || values.is_blank()),
        };
        if serial {
            meanings[column].clear();
        }
    }
}

/// A bare "Name" or "Aadhaar" that comes again after a parent's column is that parent's.
fn read_relatives(meanings: &mut [Vec<Meaning>], phrases: &[Phrase]) {
    let is_relative = |phrase: &Phrase| {
        ["father", "mother", "guardian", "parent"]
            .iter()
            .any(|idea| phrase.has(idea))
    };
    for column in 1..meanings.len() {
        let (earlier, rest) = meanings.split_at_mut(column);
        if phrases[column].has("student") {
            continue;
        }
        for (field, score) in &mut rest[0] {
            let first = earlier.iter().position(|meanings| names(meanings, *field));
            let repeats_after_relative = first.is_some_and(|first| {
                phrases[first].ideas == phrases[column].ideas
                    && phrases[first + 1..column].iter().any(is_relative)
            });
            if *score < 100 && repeats_after_relative {
                *score -= 15;
            }
        }
    }
}

/// "Grade" or "Division" straight after the marks is a result, unless its values say otherwise.
fn read_results(meanings: &mut [Vec<Meaning>], labels: &[Label], phrases: &[Phrase]) {
    let mut after_marks = false;
    for ((meanings, label), phrase) in meanings.iter_mut().zip(labels).zip(phrases) {
        if after_marks && matches!(key(&label.own).as_str(), "grade" | "division" | "div") {
            meanings.iter_mut().for_each(|(_, score)| *score -= 40);
        } else {
            after_marks = phrase.has("marks");
        }
    }
}
