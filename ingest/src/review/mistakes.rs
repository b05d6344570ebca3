//! Signs that a roster is the wrong file. They are gathered as its rows are written.

use panjika_model::{
    FieldChange, Identifier, Outcome, Pen, Problem, RowOutcome, Student, Year, message,
};
use panjika_router::Paging;
use panjika_sheets::Kind;

use super::roll::Roll;
use crate::results::Written;
use crate::upload::has_problem;
use crate::{Error, Upload, Uploads};

/// The first schools of a file are compared with the register, and the first changes with history.
const SCHOOLS_COMPARED: usize = 5;
const CHANGES_COMPARED: usize = 10;
/// Fewer children than this are no pattern.
const FEWEST: usize = 3;

const CODES: [&str; 4] = [
    "another_school",
    "older_file",
    "most_classes_changed",
    "most_absent",
];

pub(crate) fn is_mistake(problem: &Problem) -> bool {
    CODES.contains(&problem.code.as_str())
}

#[derive(Default)]
struct Signs {
    rows: usize,
    /// Rows of a school that is not the sender's, or of a child who is at another school this year.
    elsewhere: usize,
    known: usize,
    last_years_class: usize,
    /// Within one year.
    classes_changed: usize,

    /// Changed rows that were compared with history, and those that bring back earlier values.
    compared: usize,
    reverted: usize,

    /// These are of the schools that were compared.
    new: usize,
    present: usize,
    absent: usize,
    /// Children who are already in a later year than any that the file names.
    moved_on: usize,
}

fn most(count: usize, of: usize) -> bool {
    count >= FEWEST && count * 2 > of
}

impl Signs {
    fn warnings(&self) -> Vec<Problem> {
        let is_most_absent = most(self.absent, self.absent + self.present);
        let are_strangers =
            is_most_absent && most(self.new, self.absent) && self.present * 5 < self.new;
        let is_older = most(self.last_years_class, self.known)
            || most(self.moved_on, self.present)
            || most(self.reverted, self.compared);
        let messages = [
            (are_strangers || most(self.elsewhere, self.rows)).then(|| {
                message!(
                    file_of_another_school,
                    "This may be another school's file: few of its children are enrolled at the school that it is for. Check the file and the school."
                )
            }),
            is_older.then(|| {
                message!(
                    file_is_older,
                    "This may be an older file: it has classes or details that have changed since. Check that it is the one that you meant."
                )
            }),
            most(self.classes_changed, self.known).then(|| {
                message!(
                    file_changes_most_classes,
                    "This file changes the class of {changed} of the {known} registered children in it, within one year. Check its year and its class column.",
                    changed = self.classes_changed,
                    known = self.known
                )
            }),
            is_most_absent.then(|| {
                message!(
                    file_lacks_most_children,
                    "Most children of these classes are not in this file. If it should list them all, check that it is whole."
                )
            }),
        ];
        let coded = CODES.into_iter().zip(messages);
        coded
            .filter_map(|(code, message)| Some(Problem::warning(code, message?)))
            .collect()
    }
}

pub(crate) struct Mistakes<'a> {
    uploads: &'a Uploads,
    upload: &'a Upload,
    signs: Signs,
    roll: Roll,
    /// Some changed children, each with the version that was changed.
    changed: Vec<(Pen, i32, Vec<FieldChange>)>,
}

impl<'a> Mistakes<'a> {
    pub(crate) fn new(uploads: &'a Uploads, upload: &'a Upload) -> Self {
        Self {
            uploads,
            upload,
            signs: Signs::default(),
            roll: Roll::of_first(SCHOOLS_COMPARED),
            changed: Vec::new(),
        }
    }

    pub(crate) fn note(&mut self, chunk: &Written) {
        // An upload that the first release accepted ends as it would have there.
        if self.upload.kind == Kind::Students && !self.upload.is_format_1() {
            for (row, outcome) in chunk.rows.iter().zip(&chunk.outcomes) {
                self.roll.add(Some(row), outcome, &self.uploads.vault);
                self.count(outcome);
            }
        }
    }

    fn count(&mut self, row: &RowOutcome) {
        let signs = &mut self.signs;
        let changes = |field| row.changes.iter().any(|change| change.field == field);
        let is_correction = row.outcome == Outcome::Updated && !changes("academic_year");
        signs.rows += 1;
        signs.known += usize::from(row.pen.is_some() && row.outcome != Outcome::Created);
        signs.last_years_class += usize::from(has_problem(row, "last_years_class"));
        signs.classes_changed += usize::from(is_correction && changes("current_class"));
        signs.elsewhere += usize::from(
            (is_correction && changes("school_udise_code"))
                || has_problem(row, "enrolled_elsewhere")
                || has_problem(row, "out_of_scope"),
        );
        if let (true, Some(pen), Some(seen)) = (is_correction, row.pen, row.seen)
            && self.changed.len() < CHANGES_COMPARED
        {
            self.changed.push((pen, seen, row.changes.clone()));
        }
    }

    /// The warnings. They are advice, so a fault in looking for them does not stop the upload.
    pub(crate) async fn finish(mut self) -> Vec<Problem> {
        let compared = async {
            self.compare_schools().await?;
            self.compare_history().await
        };
        if let Err(error) = compared.await {
            tracing::warn!(upload = %self.upload.id, %error, "cannot compare a file with the register");
        }
        self.signs.warnings()
    }

    async fn compare_schools(&mut self) -> Result<(), Error> {
        let signs = &mut self.signs;
        for schools in self.roll.batches(None) {
            for student in self.uploads.enrolled_at(self.upload, &schools).await? {
                let listed = &self.roll.schools[&student.school_udise_code];
                if self.roll.lacks(&student) {
                    // Many schools send one section at a time.
                    let section = student.section.as_ref();
                    let is_of_another = !listed.sections.is_empty()
                        && section.is_some_and(|section| !listed.sections.contains(section));
                    signs.absent += usize::from(!is_of_another);
                } else if self.roll.has(&student) && !is_made_by(&student, self.upload) {
                    let latest: Option<Year> = listed.classes.last().and_then(|(year, _)| *year);
                    signs.present += 1;
                    signs.moved_on +=
                        usize::from(latest.is_some_and(|year| year < student.academic_year));
                }
            }
        }
        let listed = self.roll.schools.values();
        signs.new = listed.map(|listed| listed.counts.created as usize).sum();
        Ok(())
    }

    async fn compare_history(&mut self) -> Result<(), Error> {
        let students = self.uploads.registry.students();
        self.signs.compared = self.changed.len();
        for (pen, seen, changes) in self.changed.iter().filter(|(_, seen, _)| *seen > 1) {
            let history = students
                .history(
                    self.upload.sender.scope,
                    Identifier::Pen(*pen),
                    &Paging::ALL,
                )
                .await?;
            let mut versions = history.items;
            versions.retain(|version| version.data_version <= *seen);
            let last_upload = versions.pop().and_then(|changed| changed.upload_id);
            if versions.iter().any(|earlier| had_values(earlier, changes)) {
                // A file that is sent again after its undo brings nothing stale back.
                let was_undone = match last_upload {
                    Some(id) => self.uploads.fetch(id).await?.undoes.is_some(),
                    None => false,
                };
                self.signs.reverted += usize::from(!was_undone);
            }
        }
        Ok(())
    }
}

fn is_made_by(student: &Student, upload: &Upload) -> bool {
    student.upload_id == Some(upload.id) && student.data_version == 1
}

fn had_values(version: &Student, changes: &[FieldChange]) -> bool {
    !changes.is_empty()
        && changes.iter().all(|change| {
            version.values().any(|(field, value)| {
                field.name == change.field && value.is_some_and(|was| was.to_json() == change.to)
            })
        })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_mistake_needs_most_of_several_children() {
        type Case = (fn(&mut Signs), &'static str);
        // Each changes a file in which all 40 children of a class are sent again.
        let cases: [Case; 10] = [
            (|_| (), ""),
            (|s| s.elsewhere = 21, "another_school"),
            (
                |s| (s.new, s.present, s.absent) = (30, 0, 40),
                "another_school most_absent",
            ),
            (|s| (s.new, s.present, s.absent) = (3, 0, 40), "most_absent"),
            (|s| (s.new, s.present, s.absent) = (40, 0, 2), ""),
            (|s| s.last_years_class = 38, "older_file"),
            (|s| (s.reverted, s.compared) = (6, 10), "older_file"),
            (|s| (s.reverted, s.compared) = (2, 2), ""),
            (|s| s.classes_changed = 21, "most_classes_changed"),
            (|s| s.classes_changed = 20, ""),
        ];
        for (number, (change, expected)) in cases.into_iter().enumerate() {
            let mut signs = Signs {
                rows: 40,
                known: 40,
                present: 40,
                ..Signs::default()
            };
            change(&mut signs);
            let codes: Vec<_> = signs.warnings().into_iter().map(|it| it.code).collect();
            assert_eq!(codes.join(" "), expected, "case {number}");
        }
    }
}
