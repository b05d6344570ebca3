//! Writing a list of teachers, so that sending it again, or corrected, adds nobody twice.

use panjika_model::name::is_shortened;
use panjika_model::profile::teacher::contradictions;
use panjika_model::{
    Answer, Problem, RowOutcome, School, Stated, TeacherId, Values, catalogue, message, today,
    writable_school,
};
use panjika_registry::{Error, RecordPlan, RecordRow, Rows, off_the_async_threads};
use serde_json::json;

use super::identify::Staff;
use super::scoring::Scored;
use super::{TEACHERS, has_gone, merge_stated};
use crate::record::{Ledger, Previewed, Record, select};

/// Those with a row's id, at a row's school, or with a row's name and birth date.
const CANDIDATES: &str = "key IN (
    SELECT unnest($1::text[])
    UNION SELECT key FROM teachers WHERE school_udise_code = ANY($2)
    UNION SELECT key FROM teachers
    WHERE lower((body ->> 'full_name') || (body ->> 'date_of_birth')) = ANY(ARRAY(SELECT lower(unnest($3::text[])))))";

async fn candidates(batch: &Rows<'_>) -> Result<Vec<Record>, Error> {
    let mut ids = Vec::new();
    let mut schools = Vec::new();
    let mut people = Vec::new();
    for row in batch.rows {
        let values = row.values;
        ids.push(values.text("teacher_id").to_owned());
        if let Some(Answer::Same(serial)) = row.answer {
            ids.push(TeacherId(serial).to_string());
        }
        if let Some(RecordPlan::Known { id, .. }) = &row.plan {
            ids.push(id.clone());
        }
        schools.push(values.text("school_udise_code"));
        people.push([values.text("full_name"), values.text("date_of_birth")].concat());
    }
    let shard = batch.transaction.client();
    select(shard, TEACHERS.name, CANDIDATES, &[&ids, &schools, &people]).await
}

fn held(candidate_ids: Vec<String>) -> RowOutcome {
    let message = message!(
        teacher_match_doubtful,
        "This may be a teacher whom the school has already: {teachers}. Say whether it is the same teacher or a new one.",
        teachers = candidate_ids.join(", ")
    );
    RowOutcome {
        candidate_ids,
        ..RowOutcome::rejected(vec![
            Problem::error("doubtful_match", message).on("full_name"),
        ])
    }
}

fn update(
    staff: &mut Staff<'_>,
    teacher: Record,
    (mut row, mut problems): (Values, Vec<Problem>),
    school: &School,
) -> Result<RowOutcome, Problem> {
    let Record {
        key, mut values, ..
    } = teacher;
    row.remove("teacher_id");
    if row.contains_key("full_name")
        && is_shortened(row.text("full_name"), values.text("full_name"))
    {
        row.remove("full_name");
        let message = message!(
            teacher_name_shorter,
            "The teacher's record has a fuller name, which is kept. To shorten it, edit the record."
        );
        problems.push(Problem::warning("shorter_name", message).on("full_name"));
    }
    merge_stated(&mut values, &row, false)?;
    problems.extend(contradictions(&values));
    staff.note(&key, school.udise_code, &values);
    Ok(RowOutcome {
        problems,
        ..staff.ledger.put_row(&key, school, values)
    })
}

/// `doubted` says that the row may be a known teacher's, and is not held for that.
fn create(
    staff: &mut Staff<'_>,
    row: &Values,
    school: &School,
    doubted: bool,
    new_id: impl FnOnce() -> TeacherId,
) -> Result<RowOutcome, Problem> {
    if let Some(absent) = catalogue::TEACHER
        .iter()
        .find(|field| field.required && !row.contains_key(field.name))
    {
        let message = message!(
            teacher_needs_field,
            "A new teacher needs a {field}. Fill it in.",
            field = absent.words
        );
        return Err(Problem::error("required", message).on(absent.name));
    }
    school.ensure_open()?;
    let mut values = Values::from_iter([("service".into(), "serving".into())]);
    merge_stated(&mut values, row, false)?;
    let key = new_id().to_string();
    values.insert("teacher_id".into(), key.as_str().into());
    values.insert(
        "postings".into(),
        json!([{"school_udise_code": school.udise_code, "from": today()}]),
    );
    let doubt = if staff.namesakes(row).next().is_some() {
        Some(message!(
            similar_teacher_exists,
            "Another teacher has a like name and this birth date. If they are one person, \
                           mark this record as left."
        ))
    } else {
        doubted.then(|| {
            message!(
                teacher_may_be_known,
                "This may be a teacher whom the school has already. If they are one person, mark this record as left."
            )
        })
    };
    let doubt =
        doubt.map(|message| Problem::warning("possible_duplicate", message).on("full_name"));
    staff.note(&key, school.udise_code, &values);
    Ok(RowOutcome {
        problems: doubt.into_iter().chain(contradictions(&values)).collect(),
        ..staff.ledger.put_row(&key, school, values)
    })
}

pub(crate) async fn apply(batch: Rows<'_>) -> Result<Vec<RowOutcome>, Error> {
    let stored = candidates(&batch).await?;
    let (mut staff, scored) = off_the_async_threads(batch.rows.len() + stored.len(), || {
        let mut staff = Staff::new(Ledger::new(&TEACHERS, batch.stamp, stored.clone()), &stored);
        let scored = staff.weigh(batch.rows, batch.stamp.upload);
        (staff, scored)
    });
    let plans = batch
        .rows
        .iter()
        .zip(&scored)
        .filter_map(|(row, scored)| match scored {
            Scored::Same(key) => Some((key.as_str(), row.plan.as_ref()?)),
            Scored::Doubtful(_) | Scored::New => None,
        });
    let previewed = Previewed::read(&batch, &staff.ledger, plans.collect()).await?;
    let mut write = |row: &RecordRow<'_>, scored: Scored| {
        let code = row.values.parsed("school_udise_code");
        let school = writable_school(batch.schools, batch.stamp.caller.scope, code)?;
        // Asked again, as an earlier row may have made the teacher.
        let teacher = match (staff.settled(row, school.udise_code)?, &scored) {
            (None, Scored::Same(key)) => staff.ledger.get(key).filter(|teacher| !has_gone(teacher)),
            (settled, _) => settled,
        };
        let outcome = match (teacher.cloned(), scored) {
            (Some(teacher), _) => {
                let row = previewed.without_later_edits(&teacher.key, row.values);
                update(&mut staff, teacher, row, school)?
            }
            // A request has no place to wait in, so it gets a warning.
            (None, Scored::Doubtful(ids)) if batch.stamp.upload.is_some() => held(ids),
            (None, scored) => {
                let new_id =
                    || TeacherId(batch.serials.next().expect("one was reserved for each row"));
                create(
                    &mut staff,
                    row.values,
                    school,
                    scored != Scored::New,
                    new_id,
                )?
            }
        };
        if let Some(key) = &outcome.id {
            staff.claim(key, row.values);
        }
        Ok(outcome)
    };
    let rows = batch.rows.iter().zip(scored);
    let outcomes = off_the_async_threads(batch.rows.len(), || {
        rows.map(|(row, scored)| write(row, scored).into())
            .collect()
    });
    staff.ledger.save(batch.transaction).await?;
    Ok(outcomes)
}
