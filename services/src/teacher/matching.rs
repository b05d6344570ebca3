//! Which teacher a row is about, so that sending a list twice adds nobody.

use std::collections::HashMap;

use panjika_model::name::{Likeness, Name};
use panjika_model::{
    Problem, RowOutcome, School, Stated, TeacherId, Values, catalogue, message, today,
    writable_school,
};
use panjika_registry::{Error, Rows};
use serde_json::json;

use super::{TEACHERS, has_gone, merge_stated};
use crate::record::{Ledger, Record, select};

/// Those with a row's id, at a row's school, or with a row's name and birth date.
const CANDIDATES: &str = "key IN (
    SELECT unnest($1::text[])
    UNION SELECT key FROM teachers WHERE school_udise_code = ANY($2)
    UNION SELECT key FROM teachers
    WHERE lower((body ->> 'full_name') || (body ->> 'date_of_birth')) = ANY(ARRAY(SELECT lower(unnest($3::text[])))))";

struct Staff<'a> {
    ledger: Ledger<'a>,
    /// Keys by school code, and by birth date.
    index: HashMap<String, Vec<String>>,
}

fn likeness(row: &Values, teacher: &Record) -> Option<Likeness> {
    let name = row.get("full_name")?.as_str()?;
    Some(Name::new(name).likeness(&Name::new(teacher.values.text("full_name"))))
}

/// `None` unless both state it. Spreadsheets drop leading zeros.
fn agree(row: &Values, teacher: &Record, name: &str) -> Option<bool> {
    let [one, other] = [row, &teacher.values]
        .map(|values| Some(values.get(name)?.as_str()?.trim_start_matches('0')));
    Some(one?.eq_ignore_ascii_case(other?))
}

/// One detail may be a correction. Another name, or two details at once, is another person.
fn is_another(row: &Values, teacher: &Record) -> bool {
    let likeness = likeness(row, teacher);
    let differing = ["date_of_birth", "gender"]
        .iter()
        .filter(|name| agree(row, teacher, name) == Some(false))
        .count();
    likeness == Some(Likeness::Different)
        || differing + usize::from(likeness == Some(Likeness::Close)) >= 2
}

fn elsewhere() -> Problem {
    let message = message!(
        teacher_posted_elsewhere,
        "This teacher is posted at another school. Have the district or the state transfer them."
    );
    Problem::error("posted_elsewhere", message).on("school_udise_code")
}

impl Staff<'_> {
    fn note(&mut self, key: &str, school: &str, values: &Values) {
        for under in [school, values.text("date_of_birth")] {
            self.index.entry(under.into()).or_default().push(key.into());
        }
    }

    fn under(&self, word: &str) -> impl Iterator<Item = &Record> {
        let keys = self.index.get(word).into_iter().flatten();
        keys.filter_map(|key| self.ledger.get(key))
    }

    /// Those anywhere in the state who have the row's birth date and a similar name, the closest first.
    fn namesakes(&self, row: &Values) -> Vec<&Record> {
        let born = self.under(row.text("date_of_birth"));
        let mut alike: Vec<&Record> = born
            .filter(|teacher| {
                matches!(
                    likeness(row, teacher),
                    Some(Likeness::Same | Likeness::Close)
                )
            })
            .collect();
        alike.sort_by_key(|teacher| likeness(row, teacher) != Some(Likeness::Same));
        alike
    }

    /// Employee codes are each school's own in the private sector, so one alone matches only within a school.
    fn identify(&self, row: &Values, school: &School) -> Result<Option<&Record>, Problem> {
        let code = school.udise_code;
        let (found, by) = if row.contains_key("teacher_id") {
            let message = message!(
                teacher_id_not_found,
                "No teacher of this state has this id. Check it, or leave it empty for a new teacher."
            );
            let unknown = || Problem::error("unknown_record", message).on("teacher_id");
            (
                Some(
                    self.ledger
                        .get(row.text("teacher_id"))
                        .ok_or_else(unknown)?,
                ),
                "teacher_id",
            )
        } else {
            let has_code = |teacher: &&Record| agree(row, teacher, "employee_code") == Some(true);
            let was_here = |teacher: &&Record| {
                let mut postings = teacher.values.list("postings").iter();
                postings.any(|posting| posting["school_udise_code"] == code.as_str())
            };
            // Codes get replaced, so the same name outweighs another code. A merely similar name may be a twin's.
            let is_same = |teacher: &&Record| {
                likeness(row, teacher) == Some(Likeness::Same)
                    || ["employee_code", "gender"]
                        .iter()
                        .all(|name| agree(row, teacher, name) != Some(false))
            };
            let namesakes = self.namesakes(row);
            let found = self
                .under(code.as_str())
                .filter(has_code)
                .min_by_key(|teacher| likeness(row, teacher) == Some(Likeness::Different));
            let found = found
                .or(namesakes
                    .iter()
                    .copied()
                    .find(|teacher| teacher.school == code && is_same(teacher)))
                .or(namesakes
                    .iter()
                    .copied()
                    .find(|teacher| is_same(teacher) && (has_code(teacher) || was_here(teacher))));
            (found, "employee_code")
        };
        match found {
            Some(teacher) if teacher.school != code || has_gone(teacher) => Err(elsewhere()),
            Some(teacher) if is_another(row, teacher) => {
                let message = message!(
                    another_teacher,
                    "This is the number of {id}, who seems to be someone else. Correct the row, or that teacher's record.",
                    id = teacher.key
                );
                Err(Problem::error("different_teacher", message).on(by))
            }
            found => Ok(found),
        }
    }

    fn write(
        &mut self,
        row: &Values,
        school: &School,
        new_id: impl FnOnce() -> TeacherId,
    ) -> Result<RowOutcome, Problem> {
        if let Some(teacher) = self.identify(row, school)? {
            let key = teacher.key.clone();
            let mut values = teacher.values.clone();
            merge_stated(&mut values, row, false)?;
            self.note(&key, school.udise_code.as_str(), &values);
            return Ok(self.ledger.put_row(&key, school, values));
        }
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
        let doubt = (!self.namesakes(row).is_empty()).then(|| {
            let message = message!(
                similar_teacher_exists,
                "Another teacher has a like name and this birth date. If they are one person, \
                           mark this record as left."
            );
            Problem::warning("possible_duplicate", message).on("full_name")
        });
        self.note(&key, school.udise_code.as_str(), &values);
        Ok(RowOutcome {
            problems: doubt.into_iter().collect(),
            ..self.ledger.put_row(&key, school, values)
        })
    }
}

pub(crate) async fn apply(batch: Rows<'_>) -> Result<Vec<RowOutcome>, Error> {
    let each = |name: &str| Vec::from_iter(batch.rows.iter().map(|row| row.values.text(name)));
    let people = batch.rows.iter().map(|row| {
        [
            row.values.text("full_name"),
            row.values.text("date_of_birth"),
        ]
        .concat()
    });
    let ids = each("teacher_id");
    let schools = each("school_udise_code");
    let people = Vec::from_iter(people);
    let stored = select(
        batch.transaction.client(),
        TEACHERS.name,
        CANDIDATES,
        &[&ids, &schools, &people],
    )
    .await?;
    let mut staff = Staff {
        ledger: Ledger::new(&TEACHERS, batch.stamp, stored.clone()),
        index: HashMap::new(),
    };
    for teacher in &stored {
        staff.note(&teacher.key, teacher.school.as_str(), &teacher.values);
    }
    let mut outcomes = Vec::new();
    for row in batch.rows.iter().map(|row| row.values) {
        let new_id = || TeacherId(batch.serials.next().expect("one was reserved for each row"));
        let school = writable_school(
            batch.schools,
            batch.stamp.caller.scope,
            row.parsed("school_udise_code"),
        );
        outcomes.push(
            school
                .and_then(|school| staff.write(row, school, new_id))
                .into(),
        );
    }
    staff.ledger.save(batch.transaction).await?;
    Ok(outcomes)
}
