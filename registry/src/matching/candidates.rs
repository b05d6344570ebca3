//! The records that a chunk's rows could be about, as the rows leave them.

use std::sync::OnceLock;

use chrono::NaiveDate;
use foldhash::{HashMap, HashSet};
use panjika_access::AadhaarDigest;
use panjika_model::evidence::{Person, Sketch, Verdict};
use panjika_model::name::NameKeys;
use panjika_model::{Members, Pen, SchoolCode, Student, UdisePen};

use super::answers::Remembered;
use super::hash_index::HashIndex;
use super::identify::{Identity, identify};
use super::occupancy::Occupancy;
use super::order::{Lead, Staged};
use super::settle::Stored;
use super::{Admission, Claims, KeyedRow, Progress};

/// An admission number that more children have is no evidence.
const MAX_WITH_ONE_NUMBER: usize = 20;

pub(super) struct Record {
    pub(super) student: Student,
    /// Of its present name.
    pub(super) name: NameKeys,
    /// Of its present details, made when it is first needed.
    pub(super) sketch: OnceLock<Box<Sketch>>,
    pub(super) stored: Stored,
    /// The rows of this file that are about the child.
    pub(super) claims: Claims,
}

/// A record that has one of a row's ids.
#[derive(Clone, Copy)]
pub(super) struct Hit {
    pub(super) field: &'static str,
    pub(super) words: &'static str,
    pub(super) position: usize,
}

#[derive(Default)]
pub(crate) struct Candidates {
    pub(super) records: Vec<Record>,
    pub(super) by_pen: HashMap<Pen, usize>,
    by_udise_pen: HashMap<UdisePen, usize>,
    by_aadhaar: HashMap<AadhaarDigest, usize>,
    by_state_id: HashMap<String, usize>,
    by_admission: HashIndex<usize>,
    /// By school and spelling, each with its birth date.
    by_name: HashIndex<(NaiveDate, u32)>,
    /// The children who have been transferred out of each school.
    departed: HashMap<SchoolCode, Candidates>,
    /// Records whose upload was undone. They are no candidates, and their PENs count as none.
    undone: HashSet<Pen>,
    /// How many of the records have the claims of earlier chunks.
    claims_noted: usize,
    /// The sender's scope, if a child may move between its schools.
    pub(crate) scope: Option<Members>,
    pub(super) occupancy: Occupancy,
    /// Of the present chunk's rows, by index.
    pub(super) stages: Vec<Staged>,
    pub(super) answers: HashMap<usize, Vec<Remembered>>,
}

impl Candidates {
    pub(super) fn reserve(&mut self, records: usize) {
        self.records.reserve(records);
        self.by_pen.reserve(records);
        self.by_aadhaar.reserve(records);
        self.by_admission.reserve(records);
        self.by_name.reserve(records);
    }

    pub(crate) fn add_stored(&mut self, students: Vec<Student>) {
        self.reserve(students.len());
        for student in students {
            if student.undone {
                self.undone.insert(student.pen);
            } else if !self.by_pen.contains_key(&student.pen) {
                self.records.push(Record {
                    name: NameKeys::of(&student.full_name),
                    student,
                    sketch: OnceLock::new(),
                    stored: Stored::default(),
                    claims: Claims::default(),
                });
                self.index(self.records.len() - 1);
            }
        }
    }

    pub(crate) fn add_departed(&mut self, students: Vec<Student>) {
        for student in students {
            self.departed
                .entry(student.school_udise_code)
                .or_default()
                .add_stored(vec![student]);
        }
    }

    /// Makes a record findable by its present values. Old values stay findable, so that an id is
    /// not passed from one child to another within a chunk.
    pub(super) fn index(&mut self, position: usize) {
        let Record { student, name, .. } = &self.records[position];
        let school = student.school_udise_code;
        let is_new = self.by_pen.insert(student.pen, position).is_none();
        self.by_udise_pen
            .extend(student.udise_pen.map(|id| (id, position)));
        self.by_aadhaar
            .extend(student.aadhaar.map(|aadhaar| (aadhaar.digest, position)));
        self.by_state_id
            .extend(Person::state_id(&student.state_student_id).map(|id| (id.into(), position)));
        if let Some(number) = &student.admission_number {
            self.by_admission
                .add(Admission::new(school, number), position);
        }
        let key = (school, name.spelling());
        let named = (student.date_of_birth, position as u32);
        if is_new || !self.by_name.of(Some(key)).contains(&named) {
            self.by_name.add(key, named);
        }
    }

    /// The records that have the row's ids, the surest id first.
    pub(super) fn by_ids(&self, entry: &KeyedRow<'_>) -> impl Iterator<Item = Hit> + use<> {
        let fields = entry.fields;
        let hit = |field, words, position: Option<&usize>| {
            position.map(|&position| Hit {
                field,
                words,
                position,
            })
        };
        let digest = entry.aadhaar.map(|aadhaar| aadhaar.digest);
        let hits = [
            hit(
                "pen",
                "PEN",
                fields.pen.and_then(|pen| self.by_pen.get(&pen)),
            ),
            hit(
                "udise_pen",
                "UDISE+ PEN",
                fields.udise_pen.and_then(|id| self.by_udise_pen.get(&id)),
            ),
            hit(
                "state_student_id",
                "state's student id",
                entry.state_id().and_then(|id| self.by_state_id.get(id)),
            ),
            hit(
                "aadhaar",
                "Aadhaar number",
                digest.and_then(|digest| self.by_aadhaar.get(&digest)),
            ),
        ];
        hits.into_iter().flatten()
    }

    /// Whether the row has a PEN that no record has ever had here.
    pub(super) fn lacks_pen(&self, entry: &KeyedRow<'_>) -> bool {
        let is_unknown = |pen| !self.by_pen.contains_key(&pen) && !self.undone.contains(&pen);
        entry.fields.pen.is_some_and(is_unknown)
    }

    pub(super) fn same_admission(&self, entry: &KeyedRow<'_>) -> impl Iterator<Item = usize> {
        let positions = self.by_admission.of(entry.admission);
        positions.iter().take(MAX_WITH_ONE_NUMBER).copied()
    }

    /// The school's records with the row's name and, if it has one, its birth date.
    pub(super) fn all_namesakes(&self, entry: &KeyedRow<'_>) -> impl Iterator<Item = usize> {
        let born = entry.fields.date_of_birth;
        self.by_name
            .of(entry.school.zip(entry.spelling))
            .iter()
            .filter(move |other| born.is_none_or(|born| born == other.0))
            .map(|other| other.1 as usize)
    }

    /// Gives the records that were added since the last call the claims of earlier chunks.
    pub(super) fn note_claims(&mut self, progress: &Progress) {
        for record in &mut self.records[self.claims_noted..] {
            if let Some(claims) = progress.claims.get(&record.student.pen) {
                record.claims = claims.clone();
            }
        }
        self.claims_noted = self.records.len();
    }

    /// Whether the row is about a child who has been transferred out of the school.
    pub(super) fn has_departed(&self, entry: &KeyedRow<'_>, school: SchoolCode) -> bool {
        let Some(departed) = self.departed.get(&school) else {
            return false;
        };
        let is_corrected = || {
            let shares_a_key = |position: &usize| {
                let record = &departed.records[*position];
                entry.fields.date_of_birth == Some(record.student.date_of_birth)
                    || entry.spelling == Some(record.name.spelling())
            };
            let positions = (0..departed.records.len()).filter(shares_a_key).collect();
            departed
                .likeliest(entry, positions)
                .into_iter()
                .any(|position| {
                    let evidence = entry.evidence(&departed.records[position].student);
                    evidence.judgement().verdict == Verdict::Same
                })
        };
        let found = identify(departed, entry, school, Lead::Unscored);
        matches!(found, Ok(Identity::Known(_))) || entry.hint.answer.is_none() && is_corrected()
    }
}
