//! The records that a chunk's rows could be about, as the rows leave them.

use chrono::NaiveDate;
use foldhash::HashMap;
use panjika_access::AadhaarDigest;
use panjika_model::name::NameKeys;
use panjika_model::{Pen, SchoolCode, Student, UdisePen};

use super::hash_index::HashIndex;
use super::identify::{Identity, identify};
use super::settle::Stored;
use super::{Admission, Claims, KeyedRow, Progress};

/// An admission number that more children have is no evidence.
const MAX_WITH_ONE_NUMBER: usize = 20;

pub(super) struct Record {
    pub(super) student: Student,
    /// Of its present name.
    pub(super) name: NameKeys,
    pub(super) stored: Stored,
    /// The rows of this file that are about the child.
    pub(super) claims: Claims,
}

#[derive(Default)]
pub(crate) struct Candidates {
    pub(super) records: Vec<Record>,
    pub(super) by_pen: HashMap<Pen, usize>,
    pub(super) by_udise_pen: HashMap<UdisePen, usize>,
    pub(super) by_aadhaar: HashMap<AadhaarDigest, usize>,
    by_admission: HashIndex<usize>,
    /// By school and spelling, each with its birth date.
    by_name: HashIndex<(NaiveDate, u32)>,
    /// The children who have been transferred out of each school.
    departed: HashMap<SchoolCode, Candidates>,
}

impl Candidates {
    fn reserve(&mut self, records: usize) {
        self.records.reserve(records);
        self.by_pen.reserve(records);
        self.by_aadhaar.reserve(records);
        self.by_admission.reserve(records);
        self.by_name.reserve(records);
    }

    pub(crate) fn add_stored(&mut self, students: Vec<Student>) {
        self.reserve(students.len());
        for student in students {
            if !self.by_pen.contains_key(&student.pen) {
                self.records.push(Record {
                    name: NameKeys::of(&student.full_name),
                    student,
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
        self.by_pen.insert(student.pen, position);
        self.by_udise_pen
            .extend(student.udise_pen.map(|id| (id, position)));
        self.by_aadhaar
            .extend(student.aadhaar.map(|aadhaar| (aadhaar.digest, position)));
        if let Some(number) = &student.admission_number {
            self.by_admission
                .add(Admission::new(school, number), position);
        }
        self.by_name.add(
            (school, name.spelling()),
            (student.date_of_birth, position as u32),
        );
    }

    pub(super) fn same_admission(&self, entry: &KeyedRow<'_>) -> impl Iterator<Item = usize> {
        let positions = self.by_admission.of(entry.admission);
        positions.iter().take(MAX_WITH_ONE_NUMBER).copied()
    }

    /// The school's records with the row's name and, if it has one, its birth date.
    pub(super) fn namesakes(&self, entry: &KeyedRow<'_>) -> impl Iterator<Item = usize> {
        let born = entry.fields.date_of_birth;
        self.by_name
            .of(entry.school.zip(entry.spelling))
            .iter()
            .filter(move |other| born.is_none_or(|born| born == other.0))
            .map(|other| other.1 as usize)
    }

    /// Notes the claims of earlier chunks, and gives the order in which to decide the rows.
    pub(super) fn order(&mut self, entries: &[KeyedRow<'_>], progress: &Progress) -> Vec<usize> {
        for record in &mut self.records {
            record.claims = progress
                .rows
                .get(&record.student.pen)
                .cloned()
                .unwrap_or_default();
        }
        self.reserve(entries.len().saturating_sub(self.records.len()));
        // Rows that fit a record exactly go first, so that a twin's row cannot take it from them.
        let mut order: Vec<usize> = (0..entries.len()).collect();
        order.sort_by_cached_key(|&index| {
            let entry = &entries[index];
            !self
                .namesakes(entry)
                .any(|position| entry.evidence(&self.records[position].student).is_exact())
        });
        order
    }

    /// Whether the row is about a child who has been transferred out of the school.
    pub(super) fn has_departed(&self, entry: &KeyedRow<'_>, school: SchoolCode) -> bool {
        self.departed.get(&school).is_some_and(|departed| {
            matches!(identify(departed, entry, school), Ok(Identity::Known(_)))
        })
    }
}
