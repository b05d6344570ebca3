//! Creating and changing schools, one at a time or from a list. Both follow the same rules.

use panjika_access::Entry;
use panjika_model::profile::revise_in_year;
use panjika_model::{
    Caller, DistrictNames, Outcome, Problem, RowOutcome, School, SchoolCode, SchoolEdit,
    SchoolFields, SchoolMap, Stamp, Year, message, revise_school,
};
use panjika_router::Transaction;

use super::profile::lock_with_reports as lock;
use super::save;
use crate::{Begin, Chunk, Error, Schools, commit, district, rollback};

impl Schools<'_> {
    pub async fn create(self, caller: &Caller, fields: SchoolFields) -> Result<School, Error> {
        self.create_in_year(caller, fields, None).await
    }

    pub async fn create_in_year(
        self,
        caller: &Caller,
        fields: SchoolFields,
        year: Option<Year>,
    ) -> Result<School, Error> {
        let edit = SchoolEdit {
            set: fields,
            clear: Vec::new(),
            year,
        };
        if !caller.scope.touches(edit.set.udise_code.state()) {
            return Err(Error::out_of_scope("udise_code"));
        }
        self.write_school(caller, &edit, |stored| match stored {
            Some(stored) if stored.is_within(caller.scope) => {
                let message = message!(
                    school_code_exists,
                    "A school with this code exists. Update it instead."
                );
                Err(Error::Conflict(
                    Problem::error("already_exists", message).on("udise_code"),
                ))
            }
            _ => Ok(()),
        })
        .await
    }

    pub async fn edit(
        self,
        caller: &Caller,
        edit: &SchoolEdit,
        seen: Option<i32>,
    ) -> Result<School, Error> {
        if !caller.scope.touches(edit.set.udise_code.state()) {
            return Err(Error::NotFound("school"));
        }
        self.write_school(caller, edit, |stored| {
            let stored = stored
                .filter(|stored| stored.is_within(caller.scope))
                .ok_or(Error::NotFound("school"))?;
            Error::unless_current(seen, stored.data_version)
        })
        .await
    }

    async fn write_school(
        self,
        caller: &Caller,
        edit: &SchoolEdit,
        check: impl Fn(Option<&School>) -> Result<(), Error> + Sync,
    ) -> Result<School, Error> {
        let code = edit.set.udise_code;
        let check = &check;
        self.write(Begin::interactive(code.state()), |transaction| {
            Box::pin(async move {
                let stored = lock(&transaction, &[code]).await?;
                check(stored.get(&code))?;
                let stamp = Stamp::now(caller);
                let school = revise_in_year(
                    stored.get(&code),
                    (&edit.set, &edit.clear),
                    (edit.year, Year::current()),
                    |before, set| revise_school(caller.scope, before, (set, &edit.clear), stamp.at),
                )
                .map_err(|problem| Error::refused(vec![problem]))?
                .school;
                let mut revised = SchoolMap::from([(code, school)]);
                self.save_schools(&transaction, stamp, &stored, &mut revised)
                    .await?;
                let action = if stored.is_empty() {
                    "school.create"
                } else {
                    "school.edit"
                };
                let school = revised.remove(&code).expect("inserted above");
                commit(Entry::new(caller, action).about(code), school)
            })
        })
        .await
    }

    /// Saves those of `revised` that differ from `stored`. Students follow their school's district.
    pub(super) async fn save_schools(
        self,
        transaction: &Transaction<'_>,
        stamp: Stamp<'_>,
        stored: &SchoolMap,
        revised: &mut SchoolMap,
    ) -> Result<(), Error> {
        let mut changed = Vec::new();
        for school in revised.values_mut() {
            match stored.get(&school.udise_code) {
                Some(before) if before == school => continue,
                Some(before) => {
                    school.data_version = before.data_version + 1;
                    school.updated_at = stamp.at;
                    if before.district_code != school.district_code {
                        self.move_students(transaction, stamp, before, school)
                            .await?;
                    }
                }
                None => {}
            }
            changed.push(&*school);
        }
        save(transaction, stored, changed).await
    }

    pub async fn load(
        self,
        chunk: Chunk<'_>,
        rows: &[&SchoolFields],
    ) -> Result<Vec<RowOutcome>, Error> {
        self.write(Begin::background(chunk.state), |transaction| {
            Box::pin(async move {
                let names = DistrictNames::new(district::all(transaction.client()).await?);
                let codes: Vec<SchoolCode> = rows.iter().map(|row| row.udise_code).collect();
                let stored = lock(&transaction, &codes).await?;
                if let Some(outcomes) = chunk.stored_outcomes(&transaction).await? {
                    return rollback(outcomes);
                }
                let stamp = chunk.stamp();
                let mut revised = stored.clone();
                let mut outcomes: Vec<RowOutcome> = rows
                    .iter()
                    .map(|row| load_row(stamp, chunk.year, &names, &mut revised, (*row).clone()))
                    .collect();
                for (code, outcome) in codes.iter().zip(&mut outcomes) {
                    if let (Some(before), Some(after)) = (stored.get(code), revised.get(code))
                        && before.district_code != after.district_code
                        && let Err(problem) = self.movable(&transaction, before, after).await?
                    {
                        *outcome = RowOutcome::rejected(vec![problem.on("district_code")]);
                        revised.insert(*code, before.clone());
                    }
                }
                if !chunk.dry_run {
                    self.save_schools(&transaction, stamp, &stored, &mut revised)
                        .await?;
                }
                chunk.finish(&transaction, outcomes).await
            })
        })
        .await
    }
}

fn load_row(
    stamp: Stamp<'_>,
    year: Option<Year>,
    names: &DistrictNames,
    schools: &mut SchoolMap,
    mut row: SchoolFields,
) -> RowOutcome {
    let stored = schools.get(&row.udise_code);
    let mut problems = Vec::new();
    if let (None, Some(name)) = (row.district_code, &row.district_name) {
        let likely = stored.map_or(row.udise_code.default_district(), |school| {
            school.district_code
        });
        row.district_code = names.find(name, likely);
        if row.district_code.is_none() {
            let message = message!(
                district_not_listed,
                "\"{name}\" is not in {state}'s list of districts, so the school is under district {likely}. \
                 If that is wrong, upload the districts and then this file again.",
                name = panjika_model::text::redact(name),
                state = likely.state().name(),
                likely,
            );
            problems.push(Problem::warning("unknown_district", message).on("district_name"));
        }
    }
    let revision = revise_in_year(
        stored,
        (&row, &[]),
        (year, Year::current()),
        |before, row| revise_school(stamp.caller.scope, before, (row, &[]), stamp.at),
    );
    let mut revision = match revision {
        Ok(revision) => revision.keeping_present_details(stored),
        Err(problem) => return RowOutcome::rejected(vec![problem]),
    };
    problems.append(&mut revision.warnings);
    let school = revision.school.clone();
    let mut outcome = RowOutcome::of(Outcome::Unchanged, row.udise_code.as_str());
    outcome.problems = problems;
    match stored {
        Some(before) if *before == school => {}
        Some(before) => {
            outcome.outcome = Outcome::Updated;
            revision.describe(before, &mut outcome);
        }
        // It replaced nothing, so an undo is given what it wrote, to tell if that was edited.
        None => {
            outcome.outcome = Outcome::Created;
            outcome.replaced = Some(school.stated().into());
        }
    }
    schools.insert(row.udise_code, school);
    outcome
}
