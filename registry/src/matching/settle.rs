//! Applying each row to the child that it is about. No I/O.

use std::collections::{HashMap, HashSet};
use std::sync::OnceLock;

use panjika_model::enrolment::{Listing, Weight};
use panjika_model::name::NameKeys;
use panjika_model::{
    Enrolment, Members, Outcome, Pen, Problem, RowOutcome, School, SchoolCode, SchoolMap,
    Schooling, Severity, Stamp, Status, Student, StudentFields, Year, message,
};

use super::candidates::Record;
use super::identify::{Identity, identify, unknown_pen};
use super::order::{Lead, Order};
use super::{Candidates, Claims, KeyedRow, Planned, Progress, off_the_async_threads};
use crate::student::{MoveRequest, Revision};

/// How a record stands to the shard.
#[derive(Default)]
pub(super) struct Stored {
    is_new: bool,
    /// As the shard has it, once a row has changed it.
    original: Option<Box<Schooling>>,
    /// Its closed and its ended enrolments, once they have been read.
    earlier: Option<Box<[Vec<Enrolment>; 2]>>,
    request: Option<Box<MoveRequest>>,
}

/// What the rows are applied under.
pub(crate) struct Setting<'a> {
    schools: &'a SchoolMap,
    /// The year of new children whose rows name none. Without it they join their school's open year.
    year: Option<Year>,
    stamp: Stamp<'a>,
    /// The sender's scope, with at least those of its schools that are locked.
    pub(crate) members: Members,
    pub(crate) open_years: HashMap<SchoolCode, Year>,
    /// The versions that a preview saw, of the records that have changed since.
    pub(crate) previewed: HashMap<Pen, Student>,
    /// Of the children whose earlier years a row may be about, those who have been in another state.
    pub(crate) crossed_states: HashSet<Pen>,
}

impl<'a> Setting<'a> {
    pub(crate) fn new(schools: &'a SchoolMap, year: Option<Year>, stamp: Stamp<'a>) -> Self {
        Self {
            schools,
            year,
            stamp,
            members: Members::among(stamp.caller.scope, schools.values()),
            open_years: HashMap::new(),
            previewed: HashMap::new(),
            crossed_states: HashSet::new(),
        }
    }

    fn year_of_new_child(&self, entry: &KeyedRow<'_>, school: &School) -> Year {
        entry.year.or(self.year).unwrap_or_else(|| {
            let now = Year::current();
            let open = self
                .open_years
                .get(&school.udise_code)
                .copied()
                .unwrap_or(now);
            let admitted = entry.fields.enrollment_date.map(Year::of);
            admitted.map_or(open, |admitted| admitted.min(now).max(open))
        })
    }
}

impl Record {
    fn schooling(&self) -> Schooling {
        let [closed, ended] = self.stored.earlier.as_deref().cloned().unwrap_or_default();
        Schooling {
            student: self.student.clone(),
            closed,
            ended,
        }
    }

    /// The version that the shard has.
    fn seen(&self) -> Option<i32> {
        let stored = self
            .stored
            .original
            .as_ref()
            .map_or(&self.student, |original| &original.student);
        (!self.stored.is_new).then_some(stored.data_version)
    }

    /// However many rows change a record, a chunk writes one version of it.
    fn replace(&mut self, before: Schooling, after: Schooling, stamp: Stamp<'_>) {
        if after.student.full_name != self.student.full_name {
            self.name = NameKeys::of(&after.student.full_name);
        }
        self.student = after.student;
        self.sketch.take();
        self.stored.earlier = Some(Box::new([after.closed, after.ended]));
        if !self.stored.is_new {
            let original = &self.stored.original.get_or_insert(Box::new(before)).student;
            if self.student.data_version == original.data_version && self.student != *original {
                self.student.restamp(stamp);
            }
        }
    }
}

impl Candidates {
    /// Decides every row, and changes the candidates to match. Outcomes are in the rows' order.
    pub(crate) fn settle(
        &mut self,
        entries: &[KeyedRow<'_>],
        setting: &Setting<'_>,
        progress: &Progress,
        pens: &mut dyn Iterator<Item = Pen>,
    ) -> Vec<RowOutcome> {
        let mut outcomes = vec![RowOutcome::rejected(Vec::new()); entries.len()];
        off_the_async_threads(entries.len(), || {
            let mut order = Order::new(self, entries, progress);
            while let Some((index, lead)) = order.next(self) {
                let entry = &entries[index];
                outcomes[index] = school_of(entry, setting.schools, setting.stamp)
                    .and_then(|school| self.settle_row(entry, lead, school, setting, pens))
                    .unwrap_or_else(RowOutcome::rejected);
            }
        });
        outcomes
    }

    fn settle_row(
        &mut self,
        entry: &KeyedRow<'_>,
        lead: Lead,
        school: &School,
        setting: &Setting<'_>,
        pens: &mut dyn Iterator<Item = Pen>,
    ) -> Result<RowOutcome, Vec<Problem>> {
        match identify(self, entry, school.udise_code, lead).map_err(|problem| vec![problem])? {
            Identity::Known(position) => self
                .update(position, entry, school, setting)
                .map_err(|problem| vec![problem]),
            Identity::Doubtful(positions, cause) => Ok(self.held(&positions, cause)),
            Identity::New(warning) => {
                let mut outcome = self.create(entry, school, setting, pens)?;
                outcome.problems.extend(warning);
                Ok(outcome)
            }
        }
    }

    fn create(
        &mut self,
        entry: &KeyedRow<'_>,
        school: &School,
        setting: &Setting<'_>,
        pens: &mut dyn Iterator<Item = Pen>,
    ) -> Result<RowOutcome, Vec<Problem>> {
        if self.has_departed(entry, school.udise_code) {
            let message = message!(
                child_transferred_out,
                "This child was transferred out of the school. Remove the row, or ask for a transfer back."
            );
            return Err(vec![Problem::error("transferred", message)]);
        }
        let missing = entry.fields.missing();
        if !missing.is_empty() {
            return Err(missing);
        }
        let pen = pens.next().expect("a PEN is reserved for every row");
        let year = setting.year_of_new_child(entry, school);
        let student = crate::student::new_student(
            pen,
            entry.fields,
            entry.aadhaar,
            (school, year),
            setting.stamp,
        )
        .ok_or(missing)?;
        school
            .permits(None, &student)
            .map_err(|problem| vec![problem])?;
        let mut child = Schooling::new(student);
        let mut warnings = Vec::new();
        if states_leaving(entry.fields) {
            child.student.clear(&["left_on", "leaving_reason"]);
            warnings = child
                .take_row(listing(entry, school), setting.schools)
                .map_err(|problem| vec![problem])?;
        }
        warnings.extend(child.student.cautions(school));
        let mut claims = Claims::default();
        claims.add(Some(year), entry.row);
        let has_earlier = !child.closed.is_empty();
        self.records.push(Record {
            name: entry
                .name
                .cloned()
                .unwrap_or_else(|| NameKeys::of(&child.student.full_name)),
            student: child.student,
            sketch: OnceLock::new(),
            stored: Stored {
                is_new: true,
                earlier: has_earlier.then(|| Box::new([child.closed, child.ended])),
                ..Stored::default()
            },
            claims,
        });
        self.index(self.records.len() - 1);
        Ok(RowOutcome {
            year: Some(year),
            ..RowOutcome::of_student(Outcome::Created, pen, warnings)
        })
    }

    fn update(
        &mut self,
        position: usize,
        entry: &KeyedRow<'_>,
        school: &School,
        setting: &Setting<'_>,
    ) -> Result<RowOutcome, Problem> {
        let record = &mut self.records[position];
        let pen = record.student.pen;
        let mut row = listing(entry, school);
        row.has_crossed_states = setting.crossed_states.contains(&pen);
        if record.student.school_udise_code != school.udise_code
            && let Some(request) = reach(record, entry, row, setting)?
        {
            return Ok(request);
        }
        // The school's list may still name a merged record. That is a warning, not an error.
        if record.student.status == Status::Merged {
            let problems = vec![Problem {
                code: "merged".into(),
                severity: Severity::Warning,
                ..record.student.not_enrolled()
            }];
            return Ok(RowOutcome::of_student(Outcome::Unchanged, pen, problems));
        }
        let edited = edited_since_preview(record, entry, &mut row.year, setting);
        row.edited = &edited;
        let mut warnings = Vec::new();
        if let Some(first) = record.claims.of(entry.year) {
            row.weight = Weight::Repeat;
            let message = message!(
                same_child_as_earlier_row,
                "This is the same child as in row {first}. Where the two differ, that row's values are kept.",
                first
            );
            warnings.push(Problem::warning("repeated_row", message));
        } else if entry.fields.pen == Some(pen)
            || (entry.hint.answer.is_some() && record.student.upload_id == setting.stamp.upload)
        {
            row.weight = Weight::Deliberate;
        }

        let seen = record.seen();
        let mut outcome = RowOutcome::of_student(Outcome::Unchanged, pen, Vec::new());
        if !row.restates(&record.student) {
            let before = record.schooling();
            let mut after = before.clone();
            warnings.extend(after.take_row(row, setting.schools)?);
            after.ensure_uncertified(&before, setting.schools)?;
            if after != before {
                outcome = after.outcome_since(&before);
                record.replace(before, after, setting.stamp);
                self.index(position);
            }
        }
        let record = &mut self.records[position];
        warnings.extend(record.student.cautions_for_row(entry.fields, school));
        let latest = record.student.academic_year;
        let year = row.year.map_or(latest, |year| year.min(latest));
        record
            .claims
            .add(Some(entry.year.unwrap_or(year)), entry.row);
        Ok(RowOutcome {
            year: Some(year),
            seen,
            problems: warnings,
            ..outcome
        })
    }

    fn held(&self, positions: &[usize], cause: Option<Problem>) -> RowOutcome {
        RowOutcome {
            candidates: positions
                .iter()
                .map(|&position| self.records[position].student.pen)
                .collect(),
            ..RowOutcome::rejected(cause.into_iter().chain([doubtful_match()]).collect())
        }
    }

    pub(crate) fn students(&self) -> impl Iterator<Item = &Student> {
        self.records.iter().map(|record| &record.student)
    }

    pub(crate) fn student(&self, pen: Pen) -> Option<&Student> {
        Some(&self.records[*self.by_pen.get(&pen)?].student)
    }

    /// The records that may have earlier enrolments which have not been read.
    pub(crate) fn lacking_earlier(&self) -> Vec<Student> {
        let lacking = self.records.iter().filter(|record| {
            !record.stored.is_new
                && record.stored.earlier.is_none()
                && (record.student.previous.is_some() || record.student.status != Status::Active)
        });
        lacking.map(|record| record.student.clone()).collect()
    }

    pub(crate) fn add_earlier(&mut self, children: Vec<Schooling>) {
        for child in children {
            let position = self.by_pen[&child.student.pen];
            self.records[position].stored.earlier = Some(Box::new([child.closed, child.ended]));
        }
    }

    pub(crate) fn writes(&self) -> Vec<Revision<'_>> {
        let changed = self.records.iter().filter_map(|record| {
            let before = record
                .stored
                .original
                .as_ref()
                .map(|original| &original.student);
            (record.stored.is_new || before.is_some_and(|before| *before != record.student))
                .then(|| Revision::named(before, &record.student, record.name.clone()))
        });
        changed.collect()
    }

    /// Before and after, the children whose school or earlier enrolments the rows have changed.
    pub(crate) fn enrolment_changes(&self) -> Vec<(Schooling, Schooling)> {
        let changed = self.records.iter().filter_map(|record| {
            let [closed, ended] = record.stored.earlier.as_deref()?;
            let before = match record.stored.original.as_deref() {
                Some(original)
                    if (&original.closed, &original.ended) != (closed, ended)
                        || original.student.school_udise_code
                            != record.student.school_udise_code
                        || original.student.status != record.student.status =>
                {
                    original.clone()
                }
                None if record.stored.is_new => Schooling::new(record.student.clone()),
                _ => return None,
            };
            Some((before, record.schooling()))
        });
        changed.collect()
    }

    pub(crate) fn requests(&self) -> Vec<&MoveRequest> {
        self.records
            .iter()
            .filter_map(|record| record.stored.request.as_deref())
            .collect()
    }
}

pub(crate) fn doubtful_match() -> Problem {
    let message = message!(
        doubtful_match,
        "This may be a child who is already registered, so nothing was saved. Say whether it is the same child or a new one."
    );
    Problem::error("doubtful_match", message)
}

fn states_leaving(fields: &StudentFields) -> bool {
    fields.left_on.is_some() || fields.leaving_reason.is_some()
}

fn listing<'a>(entry: &KeyedRow<'a>, school: &'a School) -> Listing<'a> {
    Listing {
        fields: entry.fields,
        aadhaar: entry.aadhaar,
        school,
        year: entry.year,
        weight: Weight::Ordinary,
        edited: &[],
        has_crossed_states: false,
    }
}

/// The fields to leave. A row that names no year keeps the year that its preview showed.
fn edited_since_preview(
    record: &Record,
    entry: &KeyedRow<'_>,
    year: &mut Option<Year>,
    setting: &Setting<'_>,
) -> Vec<&'static str> {
    let student = &record.student;
    if record.claims.of(None).is_some() {
        return Vec::new();
    }
    match (entry.hint.plan, setting.previewed.get(&student.pen)) {
        (Some(Planned::New), _) if entry.hint.answer.is_none() => student.edited_since(None, *year),
        (Some(Planned::Known { .. }), Some(seen)) => {
            if seen.academic_year < student.academic_year {
                year.get_or_insert(seen.academic_year);
            }
            student.edited_since(Some(seen), *year)
        }
        _ => Vec::new(),
    }
}

/// Whether a row may write to a child of another school. It gives the row's outcome if it can only ask for them.
fn reach(
    record: &mut Record,
    entry: &KeyedRow<'_>,
    row: Listing<'_>,
    setting: &Setting<'_>,
) -> Result<Option<RowOutcome>, Problem> {
    let student = &record.student;
    let holds_child = student.is_within(&setting.members);
    let closed = record.stored.earlier.iter().flat_map(|earlier| &earlier[0]);
    let was_here = closed
        .into_iter()
        .any(|closed| Some(closed.year) == row.year && closed.school == row.school.udise_code);
    let is_earlier = row.year.is_some_and(|year| year < student.academic_year);
    // As in a transfer, the birth date shows that the school knows the child.
    let knows_child = entry.fields.date_of_birth == Some(student.date_of_birth);
    let moves = row.moves(student) && record.claims.of(entry.year).is_none();
    if (is_earlier && (was_here || holds_child))
        || (moves && (holds_child || (knows_child && student.status.is_out_of_school())))
    {
        return Ok(None);
    }
    let (Some(year), Some(class), true) =
        (row.year, entry.fields.current_class, moves && knows_child)
    else {
        return Err(enrolled_elsewhere(entry, student));
    };
    row.school.admits(year)?;
    let request = record
        .stored
        .request
        .insert(Box::new(MoveRequest::new(student, row.school, year, class)));
    let [refusal, note] = [
        ("enrolled_elsewhere", message!(enrolled_outside_scope, "This child is enrolled at a school outside your area, so the row was not saved.")),
        ("transfer_requested", message!(upload_asked_for_transfer, "That school is asked for the child when this file is saved. Send the row again once it has approved.")),
    ]
    .map(|(code, message)| Problem::error(code, message));
    Ok(Some(RowOutcome {
        replaced: Some(request.id.to_string().into()),
        ..RowOutcome::rejected(vec![refusal, note])
    }))
}

fn enrolled_elsewhere(entry: &KeyedRow<'_>, student: &Student) -> Problem {
    let fields = entry.fields;
    let (field, words) = if fields.pen == Some(student.pen) {
        ("pen", "PEN")
    } else if fields.udise_pen.is_some() && fields.udise_pen == student.udise_pen {
        ("udise_pen", "UDISE+ PEN")
    } else if entry.aadhaar.is_some() && entry.aadhaar == student.aadhaar {
        ("aadhaar", "Aadhaar number")
    } else {
        ("state_student_id", "state's student id")
    };
    Problem::error("enrolled_elsewhere", id_at_another_school(words)).on(field)
}

pub(super) fn id_at_another_school(words: &str) -> panjika_model::Message {
    message!(
        id_at_another_school,
        "This {words} is on a record at another school. If the child has moved here, \
         ask for a transfer; if not, correct the {words}.",
        words
    )
}

fn school_of<'a>(
    entry: &KeyedRow<'_>,
    schools: &'a SchoolMap,
    stamp: Stamp<'_>,
) -> Result<&'a School, Vec<Problem>> {
    let scope = stamp.caller.scope;
    let school = entry.school.and_then(|code| schools.get(&code));
    match (school, entry.fields.school_udise_code) {
        (Some(school), _) if school.is_within(scope) => Ok(school),
        // A PEN outside the scope must look like one that does not exist.
        (_, None) => Err(vec![unknown_pen()]),
        (None, Some(code)) if scope.holds_school(code, code.default_district()) => {
            let message = message!(
                school_not_registered,
                "School {code} is not registered. Check the code, or have the district register the school \
                 (it can upload with register_schools=true).",
                code
            );
            Err(vec![
                Problem::error("unknown_school", message).on("school_udise_code"),
            ])
        }
        _ => Err(RowOutcome::out_of_scope("school_udise_code").problems),
    }
}
