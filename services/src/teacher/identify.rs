//! Which teacher a row is about. A number, a person's answer, or the same name and birth date settles
//! it. The other rows are scored against those of their school's teachers whom no row has claimed.

use std::collections::HashSet;

use panjika_model::evidence::{FEW, FROM_A_CROWD, name_likeness};
use panjika_model::name::Likeness;
use panjika_model::{Answer, Problem, SchoolCode, Stated, TeacherId, Values, message};
use panjika_registry::{RecordPlan, RecordRow};
use uuid::Uuid;

use super::has_gone;
use super::index::{By, Index, birth, employee_code};
use super::scoring::{Scored, is_same, score};
use crate::record::{Ledger, Record};

pub(super) struct Staff<'a> {
    pub(super) ledger: Ledger<'a>,
    index: Index,
    /// Those whose employee code some row gives.
    claimed_by_code: HashSet<String>,
    /// Those whose name and birth date some row gives.
    claimed_by_name: HashSet<String>,
}

fn likeness(row: &Values, teacher: &Record) -> Option<Likeness> {
    let name = row.get("full_name")?.as_str()?;
    Some(name_likeness(name, teacher.values.text("full_name")))
}

/// `None` unless both state it. Spreadsheets drop leading zeros.
fn agree(row: &Values, teacher: &Record, name: &str) -> Option<bool> {
    let [one, other] = [row, &teacher.values]
        .map(|values| Some(values.get(name)?.as_str()?.trim_start_matches('0')));
    Some(one?.eq_ignore_ascii_case(other?))
}

fn has_code(row: &Values, teacher: &Record) -> bool {
    agree(row, teacher, "employee_code") == Some(true)
}

fn has_name_and_birth_date(row: &Values, teacher: &Record) -> bool {
    agree(row, teacher, "date_of_birth") == Some(true)
        && likeness(row, teacher) == Some(Likeness::Same)
}

/// One detail may be a correction. Another name, or two details at once, is another person, unless
/// the score says that they are slips.
fn is_another(row: &Values, teacher: &Record) -> bool {
    let likeness = likeness(row, teacher);
    let differing = ["date_of_birth", "gender"]
        .iter()
        .filter(|name| agree(row, teacher, name) == Some(false))
        .count();
    let differs = likeness == Some(Likeness::Different)
        || differing + usize::from(likeness == Some(Likeness::Close)) >= 2;
    differs && !is_same(row, teacher)
}

fn elsewhere() -> Problem {
    let message = message!(
        teacher_posted_elsewhere,
        "This teacher is posted at another school. Have the district or the state transfer them."
    );
    Problem::error("posted_elsewhere", message).on("school_udise_code")
}

fn someone_else(teacher: &Record, by: &str) -> Problem {
    let message = message!(
        another_teacher,
        "This is the number of {id}, who seems to be someone else. Correct the row, or that teacher's record.",
        id = teacher.key
    );
    Problem::error("different_teacher", message).on(by)
}

impl<'a> Staff<'a> {
    pub(super) fn new(ledger: Ledger<'a>, stored: &[Record]) -> Self {
        let mut staff = Self {
            ledger,
            index: Index::default(),
            claimed_by_code: HashSet::new(),
            claimed_by_name: HashSet::new(),
        };
        for teacher in stored.iter().filter(|teacher| !teacher.is_undone()) {
            staff.note(&teacher.key, teacher.school, &teacher.values);
        }
        staff
    }

    pub(super) fn note(&mut self, key: &str, school: SchoolCode, values: &Values) {
        self.index.add(key, school, values);
    }

    /// Notes that `row` is about a teacher, which tells other rows that they are not.
    pub(super) fn claim(&mut self, key: &str, row: &Values) {
        let Some(teacher) = self.ledger.get(key) else {
            return;
        };
        self.claimed_by_code
            .extend(has_code(row, teacher).then(|| key.into()));
        self.claimed_by_name
            .extend(has_name_and_birth_date(row, teacher).then(|| key.into()));
    }

    fn likeliest(&self, by: By, row: &Values) -> Vec<&Record> {
        self.records(self.index.likeliest(&by, row, FROM_A_CROWD, |_| true))
    }

    fn records(&self, keys: Vec<&str>) -> Vec<&Record> {
        keys.into_iter()
            .filter_map(|key| self.ledger.get(key))
            .collect()
    }

    /// Those anywhere in the state who have the row's birth date and a similar name.
    pub(super) fn namesakes(&self, row: &Values) -> impl Iterator<Item = &Record> {
        self.likeliest(By::Birth(birth(row)), row)
            .into_iter()
            .filter(|teacher| {
                matches!(
                    likeness(row, teacher),
                    Some(Likeness::Same | Likeness::Close)
                )
            })
    }

    /// `None` for an undone teacher's id, which a result workbook may still hold.
    fn by_id(&self, id: &str) -> Result<Option<&Record>, Problem> {
        if self.ledger.get(id).or(self.ledger.stored(id)).is_none() {
            let message = message!(
                teacher_id_not_found,
                "No teacher of this state has this id. Check it, or leave it empty for a new teacher."
            );
            return Err(Problem::error("unknown_record", message).on("teacher_id"));
        }
        Ok(self.ledger.get(id))
    }

    /// The teacher that a person has named, or that the preview showed.
    fn chosen(&self, row: &RecordRow<'_>) -> Result<Option<&Record>, Problem> {
        match (row.answer, &row.plan) {
            (Some(Answer::Same(serial)), _) => self.by_id(&TeacherId(serial).to_string()),
            (None, Some(RecordPlan::Known { id, .. })) => Ok(self.ledger.get(id)),
            _ => Ok(None),
        }
    }

    /// Employee codes are each school's own in the private sector, so one alone matches only within a school.
    fn by_number(
        &self,
        row: &Values,
        school: SchoolCode,
    ) -> Result<Option<(&Record, &'static str)>, Problem> {
        if row.contains_key("teacher_id")
            && let Some(teacher) = self.by_id(row.text("teacher_id"))?
        {
            return Ok(Some((teacher, "teacher_id")));
        }
        let coded = employee_code(row)
            .into_iter()
            .flat_map(|code| self.likeliest(By::CodeAtSchool(code, school), row))
            .filter(|teacher| has_code(row, teacher))
            .min_by_key(|teacher| likeness(row, teacher) == Some(Likeness::Different));
        Ok(coded.map(|teacher| (teacher, "employee_code")))
    }

    fn by_name(&self, row: &Values, school: SchoolCode) -> Option<&Record> {
        // Codes get replaced, so the same name outweighs another code, unless a row still gives that code.
        let is_here = |teacher: &&Record| {
            teacher.school == school
                && !(row.contains_key("employee_code")
                    && self.claimed_by_code.contains(&teacher.key))
                && has_name_and_birth_date(row, teacher)
        };
        let has_moved = |teacher: &&Record| {
            let mut postings = teacher.values.list("postings").iter();
            let was_here = postings.any(|posting| posting["school_udise_code"] == school.as_str());
            (teacher.school != school || has_gone(teacher))
                && (was_here || has_code(row, teacher))
                && (has_name_and_birth_date(row, teacher) || is_same(row, teacher))
        };
        let mut born = self.likeliest(By::BirthAtSchool(birth(row), school), row);
        if let Some(teacher) = born.iter().copied().find(is_here) {
            return Some(teacher);
        }
        if let Some(code) = employee_code(row) {
            born.extend(self.likeliest(By::BirthAndCode(birth(row), code), row));
        }
        born.into_iter().find(has_moved)
    }

    /// The teacher that a row is about, if that needs no scoring.
    pub(super) fn settled(
        &self,
        row: &RecordRow<'_>,
        school: SchoolCode,
    ) -> Result<Option<&Record>, Problem> {
        let values = row.values;
        let posted_here = |teacher: &Record| {
            let is_here = teacher.school == school && !has_gone(teacher);
            is_here.then_some(()).ok_or_else(elsewhere)
        };
        let found = if let Some(teacher) = self.chosen(row)? {
            Some(teacher)
        } else if let Some((teacher, by)) = self.by_number(values, school)? {
            posted_here(teacher)?;
            let is_taken = self.claimed_by_name.contains(&teacher.key)
                && likeness(values, teacher).is_some_and(|likeness| likeness != Likeness::Same);
            if is_taken || is_another(values, teacher) {
                return Err(someone_else(teacher, by));
            }
            Some(teacher)
        } else {
            self.by_name(values, school)
        };
        found.map_or(Ok(()), posted_here)?;
        Ok(found)
    }

    /// Weighs a chunk's rows together, before any is written. A row that is settled gives its teacher.
    pub(super) fn weigh(&mut self, rows: &[RecordRow<'_>], upload: Option<Uuid>) -> Vec<Scored> {
        let school_of = |row: &RecordRow<'_>| row.values.parsed::<SchoolCode>("school_udise_code");
        let settled = |staff: &Self, row| {
            let found = staff.settled(row, school_of(row)?).ok()?;
            Some(found.map(|teacher| teacher.key.clone()))
        };
        for row in rows {
            if let Some(Some(key)) = settled(self, row) {
                self.claim(&key, row.values);
            }
        }
        // Again, now that each row knows what the others claim.
        let settled = Vec::from_iter(rows.iter().map(|row| settled(self, row)));
        let claimed: HashSet<&str> = settled
            .iter()
            .flatten()
            .flatten()
            .map(String::as_str)
            .collect();
        let unclaimed = |(row, settled): (&RecordRow<'_>, &Option<Option<String>>)| {
            let open = *settled == Some(None) && row.answer != Some(Answer::New);
            let Some(school) = school_of(row).filter(|_| open) else {
                return Vec::new();
            };
            let is_free = |key: &str| !claimed.contains(key);
            self.records(
                self.index
                    .likeliest(&By::School(school), row.values, FEW, is_free),
            )
        };
        let candidates = Vec::from_iter(rows.iter().zip(&settled).map(unclaimed));
        let scored = score(rows, &candidates, upload).into_iter().zip(&settled);
        let merge = |(scored, settled): (Scored, &Option<Option<String>>)| {
            settled.clone().flatten().map_or(scored, Scored::Same)
        };
        scored.map(merge).collect()
    }
}
