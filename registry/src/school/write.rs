//! Creating and changing schools, one at a time. A list follows the same rules.

use panjika_access::Entry;
use panjika_model::profile::{Revision, revise_in_year};
use panjika_model::subdistrict::{Directory, Source, When};
use panjika_model::{
    Caller, Problem, School, SchoolEdit, SchoolFields, SchoolMap, Severity, Stamp, Year, message,
    revise_school,
};
use panjika_router::Transaction;

use super::profile::lock_with_reports as lock;
use super::{history, save};
use crate::former_names::not_ahead;
use crate::{Begin, Error, Schools, commit, subdistrict};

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
            moved_on: None,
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
        not_ahead(edit.moved_on, "moved_on")?;
        let when = edit.moved_on.map_or(When::Unstated, When::From);
        self.write(Begin::interactive(code.state()), |transaction| {
            Box::pin(async move {
                let stored = lock(&transaction, &[code]).await?;
                check(stored.get(&code))?;
                let stamp = Stamp::now(caller);
                let before = stored.get(&code);
                let said = (&edit.set, edit.clear.as_slice());
                let mut directory = match Directory::is_needed(before, said) {
                    true => subdistrict::lock(&transaction).await?,
                    false => Directory::default(),
                };
                let (Revision { school, .. }, mut warnings) = revise(
                    stamp,
                    &mut directory,
                    before,
                    said,
                    (Source::Request, edit.year),
                )
                .map_err(|problem| Error::refused(vec![problem]))?;
                // A reply has no place for a warning, and "saved" means stored as typed.
                if let Some(warning) = warnings.pop() {
                    let refusal = Problem {
                        severity: Severity::Error,
                        ..warning
                    };
                    return Err(Error::Invalid(vec![refusal]));
                }
                if edit.moved_on.is_some() && !caller.scope.holds_district(school.district_code) {
                    return Err(Error::out_of_scope("moved_on"));
                }
                subdistrict::save(&transaction, &directory, None).await?;
                let mut revised = SchoolMap::from([(code, school)]);
                self.save_schools(&transaction, stamp, &stored, &mut revised, when)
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
    pub(crate) async fn save_schools(
        self,
        transaction: &Transaction<'_>,
        stamp: Stamp<'_>,
        stored: &SchoolMap,
        revised: &mut SchoolMap,
        when: When,
    ) -> Result<(), Error> {
        let moves = history::plan(transaction, stored, revised, when).await?;
        let histories = Vec::from_iter(
            moves
                .iter()
                .filter_map(|one| Some((one.code, one.history.as_ref()?))),
        );
        history::replace(transaction, &histories).await?;
        for one in moves.iter().filter(|one| one.changes_district) {
            self.move_students(transaction, stamp, &stored[&one.code], &revised[&one.code])
                .await?;
        }
        let mut changed = Vec::new();
        for school in revised.values_mut() {
            match stored.get(&school.udise_code) {
                Some(before) if before == school => continue,
                Some(before) => {
                    school.data_version = before.data_version + 1;
                    school.updated_at = stamp.at;
                }
                None => {}
            }
            changed.push(&*school);
        }
        save(transaction, stored, changed).await
    }
}

/// The school with `fields` written to a year, and any warnings about its block and cluster.
pub(super) fn revise(
    stamp: Stamp<'_>,
    directory: &mut Directory,
    stored: Option<&School>,
    (fields, clear): (&SchoolFields, &[&str]),
    (source, year): (Source, Option<Year>),
) -> Result<(Revision, Vec<Problem>), Problem> {
    let scope = stamp.caller.scope;
    // A new school's code may start with a district that its block has left.
    let of_block = directory.district_of(fields).filter(|_| stored.is_none());
    let fields = &SchoolFields {
        district_code: fields.district_code.or(of_block),
        ..fields.clone()
    };
    let mut warnings = Vec::new();
    let years = (year, Year::current());
    let revision = revise_in_year(stored, (fields, clear), years, |before, fields| {
        let mut school = revise_school(scope, before, (fields, clear), stamp.at)?;
        warnings = directory.assign(scope, before, &mut school, (fields, clear), source)?;
        Ok(school)
    })?;
    Ok((revision, warnings))
}
