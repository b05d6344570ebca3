//! A month's register from a spreadsheet: a row for each child, and a column for each day.

use std::collections::HashMap;

use chrono::DateTime;
use panjika_model::name::Name;
use panjika_model::{
    Month, Outcome, Pen, Problem, RowOutcome, SchoolCode, Stated, Values, message, writable_school,
};
use panjika_registry::{Error, Rows};
use panjika_router::Columns;

use super::{Mark, Marked, check_day, store};

struct Pupil {
    pen: Pen,
    udise_pen: Option<String>,
    admission: Option<String>,
    spelling: String,
    class: i64,
}

/// A register seldom has PENs. A row that fits several children is refused, never guessed at.
fn identify(row: &Values, pupils: &[Pupil]) -> Result<Pen, Problem> {
    if let Some(pen) = row.parsed("pen") {
        return Ok(pen);
    }
    let stated = |name: &str| row.get(name).and_then(|value| value.as_str());
    let spelling = stated("full_name").map(|name| Name::new(name).spelling());
    let admission =
        stated("admission_number").map(|number| number.trim_start_matches('0').to_uppercase());
    let by = ["pen", "admission_number", "full_name"]
        .into_iter()
        .find(|name| row.contains_key(*name));
    let by = by.ok_or_else(|| {
        Problem::error(
            "required",
            message!(
                row_names_no_child,
                "The row names no child. Give a PEN, an admission number or a name."
            ),
        )
        .on("pen")
    })?;
    let mut found: Vec<&Pupil> = pupils
        .iter()
        .filter(|pupil| match by {
            "pen" => pupil.udise_pen.as_deref() == stated("pen"),
            "admission_number" => pupil.admission == admission,
            _ => {
                Some(&pupil.spelling) == spelling.as_ref()
                    && row
                        .number("current_class")
                        .is_none_or(|class| class == pupil.class)
            }
        })
        .collect();
    // Real schools repeat admission numbers.
    if found.len() > 1 {
        found.retain(|pupil| {
            spelling
                .as_ref()
                .is_none_or(|spelling| *spelling == pupil.spelling)
        });
    }
    let other_name = |pupil: &Pupil| {
        let name = spelling.as_deref().map(Name::new);
        name.is_some_and(|name| {
            name.likeness(&Name::new(&pupil.spelling)) == panjika_model::name::Likeness::Different
        })
    };
    let problem = match found[..] {
        [only] if other_name(only) => Problem::error(
            "different_child",
            message!(
                number_of_another_child,
                "This number belongs to a child with another name. Correct it, or give the PEN."
            ),
        ),
        [only] => return Ok(only.pen),
        [] => Problem::error(
            "not_enrolled",
            message!(
                no_enrolled_child_matches,
                "No child enrolled at the school has this number or this whole name. Give the PEN."
            ),
        ),
        _ => Problem::error(
            "ambiguous",
            message!(
                several_children_fit_register_row,
                "Several children of the school fit this row. Give the PEN."
            ),
        ),
    };
    Err(problem.on(by))
}

async fn pupils(batch: &Rows<'_>) -> Result<HashMap<SchoolCode, Vec<Pupil>>, Error> {
    let pupils = "SELECT school_udise_code, pen, udise_pen, upper(ltrim(admission_number, '0')) AS admission,
        name_spelling, current_class::bigint
                  FROM students WHERE school_udise_code = ANY($1) AND status = 'active'";
    let codes = Vec::from_iter(batch.schools.keys().map(SchoolCode::as_str));
    let mut by_school = HashMap::<_, Vec<_>>::new();
    for row in batch.transaction.query(pupils, &[&codes]).await? {
        by_school
            .entry(row.parsed("school_udise_code")?)
            .or_default()
            .push(Pupil {
                pen: row.parsed("pen")?,
                udise_pen: row.try_get("udise_pen")?,
                admission: row.try_get("admission")?,
                spelling: row.try_get("name_spelling")?,
                class: row.try_get("current_class")?,
            });
    }
    Ok(by_school)
}

/// A row's outcome from those of its marks. Days that cannot be marked do not stop the others.
fn outcome(pen: Pen, marked: &[Marked]) -> RowOutcome {
    let has = |wanted: Marked| marked.contains(&wanted);
    let refusals = marked.iter().filter_map(|marked| match marked {
        Marked::Refused(problem) => Some(problem.clone()),
        _ => None,
    });
    let mut problems: Vec<Problem> = refusals.collect();
    if !marked.is_empty() && problems.len() == marked.len() {
        problems.truncate(1);
        return RowOutcome::rejected(problems);
    }
    problems
        .iter_mut()
        .for_each(|problem| problem.severity = panjika_model::Severity::Warning);
    if has(Marked::Superseded) {
        let message = message!(
            marks_superseded,
            "Some days were marked otherwise after this file was sent, and those marks stay. Send it again to overrule them."
        );
        problems.push(Problem::warning("superseded", message));
    }
    let outcome = match (has(Marked::Updated), has(Marked::Created)) {
        (true, _) => Outcome::Updated,
        (_, true) => Outcome::Created,
        _ => Outcome::Unchanged,
    };
    RowOutcome::of_student(outcome, pen, problems)
}

pub(crate) async fn apply_register(batch: Rows<'_>) -> Result<Vec<RowOutcome>, Error> {
    let pupils = pupils(&batch).await?;
    // Its marks were made when the file was sent, however late it is loaded. An upload's id holds that time.
    let sent = batch
        .stamp
        .upload
        .and_then(|id| id.get_timestamp())
        .map(|time| time.to_unix());
    let at = sent.and_then(|(seconds, nanos)| DateTime::from_timestamp(seconds as i64, nanos));
    let mut marks = Vec::new();
    let mut first_rows = HashMap::new();
    let mut read = |row: &Values| -> Result<(Pen, usize), Problem> {
        let school = writable_school(
            batch.schools,
            batch.stamp.caller.scope,
            row.parsed("school_udise_code"),
        )?
        .udise_code;
        let month: Month = row.parsed("month").ok_or_else(|| {
            Problem::error(
                "required",
                message!(row_needs_month, "The row has no month. Give it."),
            )
            .on("month")
        })?;
        let pen = identify(row, pupils.get(&school).map_or(&[], Vec::as_slice))?;
        let mut own = Vec::new();
        for (name, number) in row
            .keys()
            .filter_map(|name| Some((name, name.strip_prefix("day_")?.parse::<u32>().ok()?)))
        {
            let no_such_day = || {
                Problem::error(
                    "bad_date",
                    message!(
                        no_such_day_in_month,
                        "{month} has no day {number}. Check the month.",
                        month,
                        number
                    ),
                )
            };
            let day = month
                .day(number)
                .ok_or_else(no_such_day)
                .and_then(|day| check_day(day).map(|()| day));
            let day = day.map_err(|problem| problem.on(name))?;
            own.extend(row.parsed(name).map(|presence| Mark {
                school,
                pen,
                day,
                presence,
                at,
            }));
        }
        if *first_rows
            .entry((pen, month))
            .or_insert_with(|| row.clone())
            != *row
        {
            let message = message!(
                register_row_repeated,
                "An earlier row is about this child and month too. Give each row its PEN, or delete one."
            );
            return Err(Problem::error("repeated_row", message).on("pen"));
        }
        marks.extend(&own);
        Ok((pen, own.len()))
    };
    let rows: Vec<_> = batch.rows.iter().map(|row| read(row)).collect();
    let marked = store::write(
        batch.transaction,
        batch.stamp.caller.scope,
        batch.schools,
        &marks,
    )
    .await?;
    let mut rest = &marked[..];
    let outcomes = rows.into_iter().map(|row| {
        row.map(|(pen, count)| outcome(pen, rest.split_off(..count).unwrap_or_default()))
            .into()
    });
    Ok(outcomes.collect())
}
