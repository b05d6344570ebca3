//! A sheet's columns as their headers alone describe them.

use super::assign::MAPPED_FROM;
use super::label::Label;
use super::matcher::{self, Meaning};
use super::phrase::Phrase;
use crate::field::{FieldId, SECOND_FORMAT};
use crate::survey::letters;
use crate::words::words;
use crate::{Kind, official};

/// With this many of its headers a sheet is the official file, whatever its first rows hold.
const OFFICIAL_FROM: usize = 60;

/// Each list has one item for each column.
pub(super) struct Headings {
    pub(super) labels: Vec<Label>,
    pub(super) letters: Vec<String>,
    pub(super) phrases: Vec<Phrase>,
    pub(super) meanings: Vec<Vec<Meaning>>,
    /// The column whose value this one is a part of.
    pub(super) joined_to: Vec<Option<usize>>,
}

impl Headings {
    pub(super) fn new(labels: &[Label], kind: Kind, format: u8) -> Self {
        let prefix = shared_prefix(labels).filter(|_| format >= SECOND_FORMAT);
        let bare = Vec::from_iter(labels.iter().map(
            |label| match words(&label.text()).split_first() {
                Some((first, rest)) if Some(first) == prefix.as_ref() => {
                    Label::single(&rest.join(" "))
                }
                _ => label.clone(),
            },
        ));
        let official = |label: &Label| official::field_of(&label.text());
        let is_official = kind == Kind::Students
            && format >= SECOND_FORMAT
            && labels.iter().filter_map(official).count() >= OFFICIAL_FROM;
        let meanings = |label| match official(label).filter(|_| is_official) {
            // Under "Student PEN" there may be either kind.
            Some(field) if field != FieldId::UdisePen => vec![(field, 100)],
            _ => matcher::meanings(label, kind, format),
        };
        Self {
            labels: labels.to_vec(),
            letters: (0..labels.len()).map(letters).collect(),
            phrases: bare.iter().map(Label::phrase).collect(),
            meanings: bare.iter().map(meanings).collect(),
            joined_to: vec![None; labels.len()],
        }
    }

    pub(super) fn len(&self) -> usize {
        self.labels.len()
    }

    /// The field that a column would be given if it had no rival.
    pub(super) fn best(&self, column: usize) -> Option<Meaning> {
        best_of(self.meanings[column].iter().copied())
    }

    /// Makes the first of the columns stand for them all.
    pub(super) fn join(&mut self, columns: &[usize], meaning: Meaning) {
        self.meanings[columns[0]] = vec![meaning];
        for &part in &columns[1..] {
            self.meanings[part].clear();
            self.joined_to[part] = Some(columns[0]);
        }
    }

    /// Adds a column for the second of two fields that one holds.
    pub(super) fn split(&mut self, column: usize, first: Meaning, second: Option<Meaning>) {
        self.meanings[column] = vec![first];
        let Some(second) = second else { return };
        self.labels.push(self.labels[column].clone());
        self.letters.push(format!("{}.2", letters(column)));
        self.phrases.push(self.phrases[column].clone());
        self.meanings.push(vec![second]);
        self.joined_to.push(None);
    }
}

pub(super) fn best_of(meanings: impl DoubleEndedIterator<Item = Meaning>) -> Option<Meaning> {
    let best = meanings.rev().max_by_key(|(_, score)| *score);
    best.filter(|(_, score)| *score >= MAPPED_FROM)
}

/// An unknown word that starts most headers, as a table's name does in `tblx_dob`.
fn shared_prefix(labels: &[Label]) -> Option<String> {
    let first_word = |label: &Label| {
        let words = words(&label.text());
        (words.len() > 1).then(|| words[0].clone())
    };
    let firsts = Vec::from_iter(labels.iter().filter_map(first_word));
    let count = |word: &String| firsts.iter().filter(|other| *other == word).count();
    let commonest = firsts.iter().max_by_key(|word| count(word))?;
    let is_shared = count(commonest) >= 3 && count(commonest) * 3 >= labels.len() * 2;
    (is_shared && Phrase::read(commonest).unknown > 0).then(|| commonest.clone())
}
