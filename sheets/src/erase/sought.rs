//! Whether a row is about a child who is to be erased. It looks at the cells themselves, because a
//! row may be refused, or its columns not yet mapped.

use std::collections::BTreeSet;

use chrono::{Datelike, NaiveDate};
use foldhash::HashMap;
use panjika_model::name::{Likeness, Name};
use panjika_model::{Aadhaar, Pen, SchoolCode, Status, Student, StudentFields};
use serde::{Deserialize, Serialize};

use crate::read::Cell;
use crate::value::date::{Calendar, Written};
use crate::words::{key, with_key};

/// All that any version of a child's record says about who they are.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Sought {
    pub pens: BTreeSet<Pen>,
    pub schools: BTreeSet<SchoolCode>,
    /// Those of the child's scholarship payments.
    pub references: BTreeSet<String>,
    names: BTreeSet<String>,
    births: BTreeSet<NaiveDate>,
    fathers: BTreeSet<String>,
    mothers: BTreeSet<String>,
    guardians: BTreeSet<String>,
    aadhaars: BTreeSet<[u8; 16]>,
    udise_pens: BTreeSet<String>,
    apaar_ids: BTreeSet<String>,
    state_ids: BTreeSet<String>,
    admissions: BTreeSet<(SchoolCode, String)>,
}

impl Sought {
    pub fn add(&mut self, version: &Student) {
        let school = version.school_udise_code;
        self.pens.insert(version.pen);
        self.schools.insert(school);
        if version.status == Status::Erased {
            return;
        }
        self.names.insert(version.full_name.clone());
        self.births.insert(version.date_of_birth);
        self.fathers.extend(version.father_name.clone());
        self.mothers.extend(version.mother_name.clone());
        self.guardians.extend(version.guardian_name.clone());
        self.aadhaars
            .extend(version.aadhaar.map(|kept| kept.digest));
        self.udise_pens
            .extend(version.udise_pen.map(|id| id.to_string()));
        self.apaar_ids
            .extend(version.apaar_id.map(|id| id.to_string()));
        self.state_ids
            .extend(version.state_student_id.as_deref().map(local_id));
        let admission = version.admission_number.as_deref().map(local_id);
        self.admissions
            .extend(admission.map(|number| (school, number)));
    }

    /// Whether a message or a cell has one of the child's PENs in it.
    pub fn has_pen_in(&self, text: &str) -> bool {
        self.pens.iter().any(|pen| text.contains(pen.as_str()))
    }

    /// Whether a message or a file's name has one of the child's names in it.
    pub fn has_name_in(&self, text: &str) -> bool {
        let text = key(text);
        let mut names = self.names.iter().map(|name| key(name));
        names.any(|name| !name.is_empty() && text.contains(&name))
    }
}

/// An id that a school or a state gives, whose leading zeros a spreadsheet may have dropped.
fn local_id(text: &str) -> String {
    key(text).trim_start_matches('0').to_owned()
}

/// What a cell that equals one of the child's values shows.
#[derive(Clone, Copy, PartialEq)]
enum Clue {
    /// No other child has it.
    Id,
    LocalId,
    Parent,
    Name,
}

/// What a row has in common with the child, and what it has not.
#[derive(Clone, Copy, Default)]
struct Evidence {
    id: bool,
    local_id: bool,
    parent: bool,
    name: bool,
    birth: bool,
    /// It gives a date of birth, or an unmapped date, that is not the child's.
    other_birth: bool,
}

pub(super) struct Recogniser<'s> {
    sought: &'s Sought,
    digest: &'s dyn Fn(&Aadhaar) -> [u8; 16],
    clues: HashMap<Vec<u8>, Clue>,
    names: Vec<Name>,
}

impl<'s> Recogniser<'s> {
    pub(super) fn new(sought: &'s Sought, digest: &'s dyn Fn(&Aadhaar) -> [u8; 16]) -> Self {
        let mut clues = HashMap::default();
        let mut add = |clue, text: &str| clues.insert(key(text).into_bytes(), clue);
        for parent in [&sought.fathers, &sought.mothers, &sought.guardians]
            .into_iter()
            .flatten()
        {
            add(Clue::Parent, parent);
        }
        let admissions = sought.admissions.iter().map(|(_, number)| number);
        // A shorter number could be any row's serial number.
        for id in admissions
            .chain(&sought.state_ids)
            .filter(|id| id.len() >= 3)
        {
            add(Clue::LocalId, id);
        }
        for name in &sought.names {
            add(Clue::Name, name);
        }
        for id in [&sought.udise_pens, &sought.apaar_ids, &sought.references]
            .into_iter()
            .flatten()
        {
            add(Clue::Id, id);
        }
        for pen in &sought.pens {
            add(Clue::Id, pen.as_str());
        }
        clues.remove(&Vec::new());
        Self {
            sought,
            digest,
            clues,
            names: sought.names.iter().map(|name| Name::new(name)).collect(),
        }
    }

    /// `read` is what the mapping made of a student's row. `held`: matching took the child for one
    /// of the row's candidates.
    pub(super) fn is_child(
        &self,
        cells: &[Cell],
        calendar: Calendar,
        read: Option<&StudentFields>,
        held: bool,
    ) -> bool {
        let blank = StudentFields::default();
        let read = read.unwrap_or(&blank);
        let seen = self.with_fields(self.of_cells(cells, calendar), read);
        if seen.id {
            return true;
        }
        if !(seen.local_id || seen.birth || seen.parent || seen.name) {
            return false;
        }
        let supported = seen.local_id || seen.parent;
        match self.likeness(cells, read) {
            // A row that only updates a child has an id and no name.
            _ if read.full_name.is_none() && self.has_local_id(read) => true,
            // A row is often refused for having someone else's id.
            Likeness::Same if seen.birth && supported => true,
            _ if self.has_other_id(read) => false,
            Likeness::Same if seen.birth => !self.is_contradicted(read),
            Likeness::Same => seen.local_id || seen.parent && (held || !seen.other_birth),
            Likeness::Close => {
                seen.local_id || seen.birth && held && (supported || !self.is_contradicted(read))
            }
            Likeness::Different => seen.birth && self.has_local_id(read),
        }
    }

    /// Whether a cell is the child's name or id, and so cannot be shared with another row.
    pub(super) fn is_own(&self, cell: &Cell) -> bool {
        self.clue(&cell.text())
            .is_some_and(|clue| clue != Clue::Parent)
    }

    fn clue(&self, text: &str) -> Option<Clue> {
        with_key(text, |key| {
            let unpadded = &key[key.iter().take_while(|byte| **byte == b'0').count()..];
            let known = self.clues.get(key).or_else(|| self.clues.get(unpadded));
            known
                .copied()
                .or_else(|| self.is_aadhaar(key).then_some(Clue::Id))
        })
    }

    fn is_aadhaar(&self, key: &[u8]) -> bool {
        let number = || str::from_utf8(key).ok()?.parse::<Aadhaar>().ok();
        key.len() == 12
            && !self.sought.aadhaars.is_empty()
            && number().is_some_and(|number| self.sought.aadhaars.contains(&(self.digest)(&number)))
    }

    /// Day and month may be in either order.
    fn is_birth(&self, date: NaiveDate) -> bool {
        let swapped = NaiveDate::from_ymd_opt(date.year(), date.day(), date.month());
        let births = &self.sought.births;
        births.contains(&date) || swapped.is_some_and(|date| births.contains(&date))
    }

    fn of_cells(&self, cells: &[Cell], calendar: Calendar) -> Evidence {
        let mut seen = Evidence::default();
        for cell in cells.iter().filter(|cell| !cell.is_empty()) {
            let text = cell.text();
            match self.clue(&text) {
                Some(Clue::Id) => seen.id = true,
                Some(Clue::LocalId) => seen.local_id = true,
                Some(Clue::Parent) => seen.parent = true,
                Some(Clue::Name) => seen.name = true,
                None => {}
            }
            let may_be_date = text.chars().filter(|c| c.is_numeric()).nth(2).is_some();
            let date = match may_be_date.then(|| calendar.written(cell)).flatten() {
                Some(Written::Stored(date) | Written::Certain(date)) => Some(date),
                Some(Written::Numeric {
                    day_first,
                    month_first,
                }) => day_first.or(month_first),
                None => None,
            };
            match date.map(|date| self.is_birth(date)) {
                Some(true) => seen.birth = true,
                Some(false) => seen.other_birth = true,
                None => {}
            }
        }
        seen
    }

    /// A mapped column outranks what any other cell happens to equal.
    fn with_fields(&self, mut seen: Evidence, read: &StudentFields) -> Evidence {
        if let Some(born) = read.date_of_birth {
            seen.birth = self.is_birth(born);
            seen.other_birth = !seen.birth;
        } else if read.enrollment_date.is_some() {
            seen.other_birth = false;
        }
        if read.admission_number.is_some() || read.state_student_id.is_some() {
            seen.local_id = self.has_local_id(read);
        }
        // Comparing names is slow, and matters only beside other evidence.
        if seen.birth || seen.name {
            seen.parent |= self.parents(read).any(|agrees| agrees);
        }
        seen
    }

    /// For each parent that both name, whether it can be the same person.
    fn parents(&self, read: &StudentFields) -> impl Iterator<Item = bool> {
        let agrees = |stated: &Option<String>, known: &BTreeSet<String>| {
            let stated = Name::new(stated.as_ref().filter(|_| !known.is_empty())?);
            let mut known = known.iter().map(|name| Name::new(name));
            Some(known.any(|name| name.likeness(&stated) != Likeness::Different))
        };
        let father = agrees(&read.father_name, &self.sought.fathers);
        let mother = agrees(&read.mother_name, &self.sought.mothers);
        father.into_iter().chain(mother)
    }

    fn has_local_id(&self, read: &StudentFields) -> bool {
        let Sought {
            admissions,
            state_ids,
            schools,
            ..
        } = self.sought;
        let school = read.school_udise_code;
        let in_state =
            school.is_none_or(|code| schools.iter().any(|own| own.state() == code.state()));
        let state_id = read.state_student_id.as_deref().map(local_id);
        let admission = school.zip(read.admission_number.as_deref().map(local_id));
        in_state && state_id.is_some_and(|id| state_ids.contains(&id))
            || admission.is_some_and(|admission| admissions.contains(&admission))
    }

    /// Whether the row has an id of a kind that the child has, with another value.
    fn has_other_id(&self, read: &StudentFields) -> bool {
        let sought = self.sought;
        let state_id = read.state_student_id.as_deref().map(local_id);
        read.pen.is_some()
            || read.aadhaar.is_some() && !sought.aadhaars.is_empty()
            || read.udise_pen.is_some() && !sought.udise_pens.is_empty()
            || read.apaar_id.is_some() && !sought.apaar_ids.is_empty()
            || state_id
                .is_some_and(|id| !sought.state_ids.is_empty() && !sought.state_ids.contains(&id))
    }

    /// Whether a row with the child's name and birth date, and nothing else of theirs, is a namesake's.
    fn is_contradicted(&self, read: &StudentFields) -> bool {
        let Sought {
            admissions,
            schools,
            ..
        } = self.sought;
        let school = read.school_udise_code;
        let numbered_there = admissions.iter().any(|(own, _)| Some(*own) == school);
        self.parents(read).any(|agrees| !agrees)
            || school.is_some_and(|code| !schools.contains(&code))
            || read.admission_number.is_some() && numbered_there
    }

    /// With no column for the name, it may be in any cell, or in up to three that are side by side.
    fn likeness(&self, cells: &[Cell], read: &StudentFields) -> Likeness {
        let texts = match &read.full_name {
            Some(name) => vec![name.clone()],
            None => (1..=3)
                .flat_map(|parts| cells.windows(parts))
                .filter(|parts| parts.iter().all(|part| matches!(part, Cell::Text(_))))
                .map(|parts| Vec::from_iter(parts.iter().map(Cell::text)).join(" "))
                .collect(),
        };
        let mut best = Likeness::Different;
        for stated in texts.iter().map(|text| Name::new(text)) {
            for name in &self.names {
                match name.likeness(&stated) {
                    Likeness::Same => return Likeness::Same,
                    Likeness::Close => best = Likeness::Close,
                    Likeness::Different => {}
                }
            }
        }
        best
    }
}
