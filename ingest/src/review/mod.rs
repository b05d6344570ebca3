//! What a person looks at before confirming an upload, or after it.
//!
//! Nothing is stored for it but the warnings. It is worked out on request from the results, the file
//! and the register, so it follows fixes and erasures, and costs an upload no time.

mod file_rows;
mod mistakes;
mod roll;
mod rows;
mod year;

use std::collections::{BTreeMap, BTreeSet};

use panjika_model::{
    FieldValue, Outcome, Pen, Problem, RowOutcome, SchoolCode, Scope, StudentFields, Values, Year,
    message,
};
use panjika_sheets::{Kind, Row};
use uuid::Uuid;

use crate::results::StoredRow;
use crate::{Counts, Decision, Error, Status, Upload, Uploads};
use file_rows::FileRows;
pub(crate) use mistakes::Mistakes;
pub(crate) use roll::Roll;
pub use rows::{RowFilter, RowReport};

const EXAMPLES_OF_A_CHANGE: usize = 5;
const SAMPLES: usize = 5;
const SCHOOLS_LISTED: usize = 1000;

#[derive(Default)]
pub struct Review {
    /// For [`Uploads::confirm`].
    pub revision: String,
    /// Why the file looks like a mistake.
    pub warnings: Vec<Problem>,
    pub years: BTreeSet<Year>,
    /// The commonest first.
    pub changes: Vec<ChangedField>,
    /// The first of the file's schools, by code.
    pub schools: Vec<SchoolCounts>,
    pub school_count: usize,
    pub absent: usize,
    pub absent_undecided: usize,
    pub absent_leaving: usize,
    pub samples: Vec<Sample>,
}

pub struct ChangedField {
    pub field: String,
    pub count: usize,
    /// The first rows that change it.
    pub examples: Vec<RowReport>,
}

pub struct SchoolCounts {
    /// `None` for the rows that name no school.
    pub code: Option<SchoolCode>,
    /// `None` for a school that is not registered, or is outside the scope.
    pub name: Option<String>,
    pub counts: Counts,
    pub absent: usize,
}

/// A row's child as the row leaves them.
pub struct Sample {
    pub sheet: String,
    pub row: u32,
    pub outcome: Outcome,
    pub pen: Option<Pen>,
    /// In the API's form, with secrets masked.
    pub student: Values,
}

/// What is gathered in one pass over the results.
#[derive(Default)]
struct Digest {
    years: BTreeSet<Year>,
    changes: BTreeMap<String, (usize, Vec<StoredRow>)>,
    /// The first created rows, the first updated ones, and the first unchanged ones.
    samples: [Vec<(StoredRow, StudentFields)>; 3],
}

impl Digest {
    fn add(&mut self, stored: &StoredRow, row: Option<&Row>) {
        let result = &stored.2;
        self.years
            .extend(row.and_then(|row| row.year).or(result.year));
        for change in &result.changes {
            let (count, examples) = self.changes.entry(change.field.clone()).or_default();
            *count += 1;
            if examples.len() < EXAMPLES_OF_A_CHANGE {
                examples.push(stored.clone());
            }
        }
        let samples = match result.outcome {
            Outcome::Created => &mut self.samples[0],
            Outcome::Updated => &mut self.samples[1],
            Outcome::Unchanged => &mut self.samples[2],
            Outcome::Rejected => return,
        };
        // A refused row that has been fixed is no longer as the file has it.
        if let Some(row) = row.filter(|row| row.record.is_some() && samples.len() < SAMPLES) {
            samples.extend(roll::fields_of(row).map(|fields| (stored.clone(), fields.clone())));
        }
    }
}

fn as_json<'a>(
    values: impl Iterator<Item = (&'static panjika_model::Field, Option<FieldValue<'a>>)>,
) -> Values {
    let json = |value: Option<FieldValue<'_>>| value.map(|value| value.to_json()).into();
    values
        .map(|(field, value)| (field.name.to_owned(), json(value)))
        .collect()
}

impl Upload {
    /// Whether it has a file of students.
    pub(crate) fn is_roster(&self) -> bool {
        self.kind == Kind::Students && self.undoes.is_none()
    }
}

impl Uploads {
    pub(crate) async fn reviewable(&self, scope: Scope, id: Uuid) -> Result<Upload, Error> {
        let upload = self.unexpired(scope, id).await?;
        if upload.status == Status::Done {
            return Ok(upload);
        }
        let message = message!(
            upload_not_reviewable,
            "Only an upload that is done can be reviewed. Check its status."
        );
        Err(Error::conflict("not_done", message))
    }

    /// Goes through the results, a roster's beside its file, and shows each to `also`.
    pub(crate) async fn roll(
        &self,
        upload: &Upload,
        mut also: impl FnMut(&StoredRow, Option<&Row>) + Send,
    ) -> Result<Roll, Error> {
        let mut roll = Roll::default();
        let mut file = None;
        if upload.is_roster() {
            let rows = FileRows::open(self, upload).await?;
            file = Some(rows.with_present_codes(self, upload));
        }
        let mut from = 0;
        while let Some((chunk, results)) = self.chunk_from(upload.id, from).await? {
            for stored in &results {
                let mut row = None;
                if let Some(file) = &mut file {
                    row = file.seek(stored.0, stored.1).await?;
                    roll.add(row.as_ref(), &stored.2, &self.vault);
                }
                also(stored, row.as_ref());
            }
            from = chunk + 1;
        }
        Ok(roll)
    }

    pub async fn review(&self, scope: Scope, id: Uuid) -> Result<Review, Error> {
        let upload = self.reviewable(scope, id).await?;
        let revision = self.revision(id).await?;
        let mut digest = Digest::default();
        let roll = self
            .roll(&upload, |stored, row| digest.add(stored, row))
            .await?;
        let problems = upload.survey.iter().flat_map(|survey| &survey.problems);
        let mut review = Review {
            revision,
            absent_leaving: self.marked_left(id).await?,
            warnings: (problems.filter(|problem| mistakes::is_mistake(problem)))
                .cloned()
                .collect(),
            years: digest.years,
            changes: self.changed_fields(scope, &upload, digest.changes).await?,
            samples: self.samples(scope, &upload, digest.samples).await?,
            ..Review::default()
        };
        self.count_schools(&upload, &roll, &mut review).await?;
        Ok(review)
    }

    async fn changed_fields(
        &self,
        scope: Scope,
        upload: &Upload,
        changes: BTreeMap<String, (usize, Vec<StoredRow>)>,
    ) -> Result<Vec<ChangedField>, Error> {
        let examples = changes.values().flat_map(|(_, rows)| rows.iter().cloned());
        let examples = examples.collect();
        let mut reports = self.reports(scope, upload, examples).await?.into_iter();
        let mut fields: Vec<ChangedField> = (changes.into_iter())
            .map(|(field, (count, rows))| ChangedField {
                field,
                count,
                examples: reports.by_ref().take(rows.len()).collect(),
            })
            .collect();
        fields.sort_by_key(|field| std::cmp::Reverse(field.count));
        Ok(fields)
    }

    /// Takes rows of each outcome in turn. A known child is their record, with a preview's changes.
    async fn samples(
        &self,
        scope: Scope,
        upload: &Upload,
        by_outcome: [Vec<(StoredRow, StudentFields)>; 3],
    ) -> Result<Vec<Sample>, Error> {
        let mut chosen: Vec<&(StoredRow, StudentFields)> = (0..SAMPLES)
            .flat_map(|turn| by_outcome.iter().filter_map(move |rows| rows.get(turn)))
            .take(SAMPLES)
            .collect();
        chosen.sort_by_key(|(stored, _)| (stored.0, stored.1));
        let pens: Vec<Pen> = chosen.iter().filter_map(|(row, _)| row.2.pen).collect();
        let students = self.students_by_pen(scope, &pens).await?;
        let as_stored = |result: &RowOutcome, fields: &StudentFields| {
            let (mut values, year) = match result.pen {
                None if result.outcome == Outcome::Created => {
                    (as_json(fields.values()), result.year)
                }
                pen => {
                    let student = students
                        .get(&pen?)
                        .filter(|student| student.status != panjika_model::Status::Erased)
                        // The record does not show a year that is closed.
                        .filter(|student| result.year >= Some(student.academic_year))?;
                    (as_json(student.values()), Some(student.academic_year))
                }
            };
            values.insert("academic_year".into(), serde_json::json!(year));
            if upload.is_dry_run() {
                let changes = result.changes.iter();
                values.extend(changes.map(|change| (change.field.clone(), change.to.clone())));
            }
            Some(values)
        };
        let samples = chosen.into_iter().filter_map(|(stored, fields)| {
            let StoredRow(sheet, row, result) = stored;
            Some(Sample {
                sheet: upload.sheet_name(*sheet),
                row: *row,
                outcome: result.outcome,
                pen: result.pen,
                student: as_stored(result, fields)?,
            })
        });
        Ok(samples.collect())
    }

    async fn count_schools(
        &self,
        upload: &Upload,
        roll: &Roll,
        review: &mut Review,
    ) -> Result<(), Error> {
        let decided = self.decisions(upload.id).await?;
        let mut absent = BTreeMap::<SchoolCode, usize>::new();
        for schools in roll.batches(None) {
            for student in self.absent_at(upload, roll, &schools).await? {
                *absent.entry(student.school_udise_code).or_default() += 1;
                review.absent += 1;
                match decided.get(&student.pen) {
                    None => review.absent_undecided += 1,
                    Some(Decision::Leave(..)) => review.absent_leaving += 1,
                    Some(Decision::Keep) => {}
                }
            }
        }
        review.school_count = roll.schools.len();
        for (&code, listed) in roll.schools.iter().take(SCHOOLS_LISTED) {
            let name = match self.registry.schools().get(upload.sender.scope, code).await {
                Err(Error::NotFound(_)) => None,
                school => Some(school?.name),
            };
            review.schools.push(SchoolCounts {
                code: Some(code),
                name,
                counts: listed.counts,
                absent: absent.get(&code).copied().unwrap_or(0),
            });
        }
        if roll.unplaced.rows() > 0 {
            review.schools.push(SchoolCounts {
                code: None,
                name: None,
                counts: roll.unplaced,
                absent: 0,
            });
        }
        Ok(())
    }
}
