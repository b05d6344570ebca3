//! Creating and changing schools from a list.

use std::cmp::Reverse;
use std::collections::HashMap;

use panjika_model::subdistrict::{Directory, Source, When, fold};
use panjika_model::{
    Answer, DistrictNames, Outcome, Problem, RowOutcome, School, SchoolCode, SchoolFields,
    SchoolMap, Stamp, Year, message,
};

use super::profile::lock_with_reports as lock;
use super::write::revise;
use crate::{Begin, Chunk, Error, Schools, district, rollback, subdistrict};

pub struct SchoolRow<'a> {
    pub fields: &'a SchoolFields,
    /// [`Answer::New`] says that a near spelling is another block or cluster.
    pub answer: Option<Answer>,
}

/// The rows' positions, the commonest blocks and clusters first. Of two near spellings the rare one
/// is then the one that is asked about, and a new block takes the code that most of its schools
/// start with. One school's rows keep their order.
fn commonest_first(rows: &[SchoolRow<'_>]) -> Vec<usize> {
    let keys = |row: &SchoolRow<'_>| {
        let [block, cluster] = [&row.fields.block, &row.fields.cluster]
            .map(|name| fold(name.as_deref().unwrap_or_default()));
        let code = row.fields.udise_code.as_str();
        [
            format!("{block} {}", &code[..4]),
            format!("{block} {}", &code[..6]),
            format!("{block}/{cluster}"),
        ]
    };
    let keys = Vec::from_iter(rows.iter().map(keys));
    let mut counts = HashMap::<&str, usize>::new();
    for key in keys.iter().flatten() {
        *counts.entry(key).or_default() += 1;
    }
    let mut ranks = HashMap::new();
    for (row, keys) in rows.iter().zip(&keys) {
        ranks
            .entry(row.fields.udise_code)
            .or_insert_with(|| Reverse(keys.each_ref().map(|key| counts[key.as_str()])));
    }
    let mut order = Vec::from_iter(0..rows.len());
    order.sort_by_key(|&index| ranks[&rows[index].fields.udise_code]);
    order
}

/// Gives a row the code of the district that it names, or else returns a warning.
fn find_district(
    names: &DistrictNames,
    stored: Option<&School>,
    row: &mut SchoolFields,
) -> Option<Problem> {
    let name = row
        .district_name
        .as_ref()
        .filter(|_| row.district_code.is_none())?;
    let likely = stored.map_or(row.udise_code.default_district(), |school| {
        school.district_code
    });
    row.district_code = names.find(name, likely);
    row.district_code.is_none().then(|| {
        let message = message!(
            district_not_listed,
            "\"{name}\" is not in {state}'s list of districts, so the school is under district {likely}. \
             If that is wrong, upload the districts and then this file again.",
            name = panjika_model::text::redact(name),
            state = likely.state().name(),
            likely,
        );
        Problem::warning("unknown_district", message).on("district_name")
    })
}

impl Schools<'_> {
    pub async fn load(
        self,
        chunk: Chunk<'_>,
        rows: &[SchoolRow<'_>],
    ) -> Result<Vec<RowOutcome>, Error> {
        self.write(Begin::background(chunk.state), |transaction| {
            Box::pin(async move {
                let names = district::names(transaction.client()).await?;
                let codes = Vec::from_iter(rows.iter().map(|row| row.fields.udise_code));
                let stored = lock(&transaction, &codes).await?;
                if let Some(outcomes) = chunk.stored_outcomes(&transaction).await? {
                    return rollback(outcomes);
                }
                let stamp = chunk.stamp();
                let mut directory = None;
                let mut revised = stored.clone();
                let mut outcomes = vec![RowOutcome::new(Outcome::Unchanged); rows.len()];
                for index in commonest_first(rows) {
                    let code: SchoolCode = codes[index];
                    let mut fields = rows[index].fields.clone();
                    // An older list must not add a block that the school will not join.
                    if stored
                        .get(&code)
                        .zip(chunk.year)
                        .is_some_and(|(school, year)| school.has_report_after(year))
                    {
                        (fields.block, fields.block_code) = (None, None);
                        (fields.cluster, fields.cluster_code) = (None, None);
                    }
                    let warning = find_district(&names, revised.get(&code), &mut fields);
                    if let Some((before, district_code)) =
                        stored.get(&code).zip(fields.district_code)
                        && before.district_code != district_code
                        && [before.district_code, district_code]
                            .iter()
                            .all(|code| stamp.caller.scope.holds_district(*code))
                        && let after = (School {
                            district_code,
                            ..before.clone()
                        })
                        && let Err(problem) = self.movable(&transaction, before, &after).await?
                    {
                        outcomes[index] = RowOutcome::rejected(vec![problem.on("district_code")]);
                        continue;
                    }
                    if directory.is_none()
                        && Directory::is_needed(revised.get(&code), (&fields, &[]))
                    {
                        directory = Some(subdistrict::lock(&transaction).await?);
                    }
                    let source = match rows[index].answer {
                        Some(Answer::New) => Source::ListWithNewName,
                        Some(Answer::Same(_)) | None => Source::List,
                    };
                    let unneeded = &mut Directory::default();
                    let directory = directory.as_mut().unwrap_or(unneeded);
                    outcomes[index] = load_row(
                        stamp,
                        directory,
                        &mut revised,
                        (&fields, source, chunk.year),
                        warning,
                    )
                    .into();
                }
                if !chunk.dry_run {
                    subdistrict::save(&transaction, &directory.unwrap_or_default(), stamp.upload)
                        .await?;
                    self.save_schools(&transaction, stamp, &stored, &mut revised, When::Unstated)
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
    directory: &mut Directory,
    schools: &mut SchoolMap,
    (row, source, year): (&SchoolFields, Source, Option<Year>),
    warning: Option<Problem>,
) -> Result<RowOutcome, Problem> {
    let stored = schools.get(&row.udise_code);
    let (revision, mut warnings) = revise(stamp, directory, stored, (row, &[]), (source, year))?;
    let mut revision = revision.keeping_present_details(stored);
    warnings.append(&mut revision.warnings);
    let school = revision.school.clone();
    let mut outcome = RowOutcome::of(Outcome::Unchanged, row.udise_code.as_str());
    outcome.problems = warning.into_iter().chain(warnings).collect();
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
    Ok(outcome)
}
