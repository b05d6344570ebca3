//! Teachers: one permanent id, and one record that holds their qualifications, training and postings.

mod check;
mod identify;
mod index;
mod kind;
mod matching;
mod moves;
mod scoring;

use panjika_model::profile::teacher::{follow_classes_taught, other_levels};
use panjika_model::{
    Caller, Class, LONGEST_LIST, Outcome, Problem, Scope, Stated, Student, TeacherId, Topic,
    Values, message, text, today,
};
use panjika_registry::{Error, Sort, StudentFilter};
use panjika_router::{Page, Paging};
use panjika_stream::figures::{Counts, breakdown, ones};
use serde_json::{Value, json};

use crate::record::{Record, Table, select};
use crate::{Teachers, record};

pub(crate) use kind::TeacherKind;

/// Lists of entries, each with a `title` and perhaps some details.
const DETAILED: [&str; 2] = ["qualifications", "training"];

static TEACHERS: Table = Table {
    topic: Topic::Teachers,
    name: "teachers",
    counts: |Record { values, .. }| {
        if values.text("service") != "serving" {
            return (String::new(), Counts::new());
        }
        let verified = values
            .list("qualifications")
            .iter()
            .any(|entry| entry["verified_by"].is_string());
        let measures = [
            ("teachers", true),
            ("verified", verified),
            ("trained", !values.list("training").is_empty()),
        ];
        let measures = measures
            .into_iter()
            .filter(|(_, holds)| *holds)
            .map(|(name, _)| name.into())
            .chain(other_levels(values).map(|level| format!("also_teaches.{level}")));
        (
            String::new(),
            ones(measures.chain(breakdown(values, &["gender", "level", "appointment"]))),
        )
    },
};

fn has_title(entry: &Value, title: &str) -> bool {
    text::same_title(entry["title"].as_str().unwrap_or_default(), title)
}

/// Writes stated values into a teacher's. A listed title keeps its details. Titles that are not
/// listed stay unless `exactly`: a school's sheet often gives only the highest degree.
fn merge_stated(values: &mut Values, stated: &Values, exactly: bool) -> Result<(), Problem> {
    for (name, value) in stated {
        if !DETAILED.contains(&name.as_str()) {
            values.insert(name.clone(), value.clone());
            continue;
        }
        let titles = || stated.list(name).iter().filter_map(Value::as_str);
        let mut entries = values.list(name).to_vec();
        entries.retain(|entry| !exactly || titles().any(|title| has_title(entry, title)));
        for title in titles() {
            if !entries.iter().any(|entry| has_title(entry, title)) {
                entries.push(json!({"title": title}));
            }
        }
        values.insert(name.clone(), entries.into());
    }
    follow_classes_taught(values, stated);
    review(values)
}

fn review(values: &Values) -> Result<(), Problem> {
    let born = values.parsed("date_of_birth");
    if !born
        .and_then(|born| today().years_since(born))
        .is_some_and(|age| (16..100).contains(&age))
    {
        let message = message!(
            teacher_age_out_of_range,
            "A teacher is 16 to 99 years old. Correct the date of birth."
        );
        return Err(Problem::error("bad_date", message).on("date_of_birth"));
    }
    let dates = [
        ("qualifications", "awarded_on"),
        ("training", "completed_on"),
    ];
    let dates = dates.into_iter().flat_map(|(list, name)| {
        values
            .list(list)
            .iter()
            .map(move |entry| (name, entry[name].as_str()))
    });
    for (name, date) in
        dates.chain([("joined_on", values.get("joined_on").and_then(Value::as_str))])
    {
        if date
            .and_then(|date| date.parse().ok())
            .is_some_and(|date| Some(date) <= born || date > today())
        {
            return Err(Problem::error(
                "bad_date",
                message!(
                    teacher_date_out_of_range,
                    "This is before the teacher's birth, or in the future. Correct it."
                ),
            )
            .on(name));
        }
    }
    match DETAILED
        .into_iter()
        .find(|name| values.list(name).len() > LONGEST_LIST)
    {
        Some(name) => Err(Problem::error(
            "bad_value",
            message!(
                too_many_teacher_entries,
                "This would make over 100 entries. Remove some."
            ),
        )
        .on(name)),
        None => Ok(()),
    }
}

fn refused(problem: Problem) -> Error {
    Error::refused(vec![problem])
}

/// The row that a teacher leaves behind in a state, from the moment that a move is decided.
fn has_gone(teacher: &Record) -> bool {
    matches!(teacher.values.text("service"), "moving" | "moved")
}

impl Teachers<'_> {
    /// Asks the id's own shard, and then each state that the teacher has gone on to.
    async fn locate(self, id: TeacherId) -> Result<Option<Record>, Error> {
        let mut state = id.0.state();
        let mut version = 0;
        loop {
            let shard = self.shards.interactive(state).await?;
            let found = select(&shard, TEACHERS.name, "key = $1", &[&id.to_string()])
                .await?
                .pop();
            // Each hop has a higher version, so the loop ends.
            let Some(teacher) = found.filter(|teacher| teacher.data_version > version) else {
                return Ok(None);
            };
            match moves::destination(&teacher).filter(|_| teacher.values.text("service") == "moved")
            {
                Some(to) => (state, version) = (to.state(), teacher.data_version),
                None => return Ok(Some(teacher)),
            }
        }
    }

    pub async fn get(self, scope: Scope, id: TeacherId) -> Result<Record, Error> {
        let found = match scope.state() {
            Some(state) => {
                let shard = self.shards.interactive(state).await?;
                let here = "key = $1 AND body ->> 'service' <> 'moved'";
                select(&shard, TEACHERS.name, here, &[&id.to_string()])
                    .await?
                    .pop()
            }
            None => self.locate(id).await?,
        };
        let members = self.areas().members(scope).await?;
        found
            .filter(|teacher| teacher.is_within(&members) && !teacher.is_undone())
            .ok_or(Error::NotFound("teacher"))
    }

    pub async fn list(
        self,
        scope: Scope,
        area: Scope,
        service: &str,
        paging: &Paging,
    ) -> Result<Page<Record>, Error> {
        let area = self.areas().resolve(scope, area).await?;
        TEACHERS
            .list(&self, &area, ("", json!({"service": service})), paging)
            .await
    }

    pub async fn history(
        self,
        scope: Scope,
        id: TeacherId,
        paging: &Paging,
    ) -> Result<Page<Record>, Error> {
        record::history(&self, self.get(scope, id).await?, paging).await
    }

    /// A teacher whom the school already has is updated, as by a row of an upload. Doubts come back as `warnings`.
    pub async fn add(self, caller: &Caller, row: Values) -> Result<(Outcome, Record), Error> {
        let (state, written) = self
            .records()
            .write_one(caller, Topic::Teachers, row)
            .await?;
        let id = written
            .id
            .and_then(|id| id.parse().ok())
            .ok_or(Error::NotFound("teacher"))?;
        let mut teacher = self.get(Scope::State(state), id).await?;
        if !written.problems.is_empty() {
            teacher
                .values
                .insert("warnings".into(), json!(written.problems));
        }
        Ok((written.outcome, teacher))
    }

    async fn revise(
        self,
        caller: &Caller,
        (id, action): (TeacherId, &str),
        seen: Option<i32>,
        change: impl Fn(&mut Values) -> Result<(), Error> + Sync,
    ) -> Result<Record, Error> {
        let found = self.get(caller.scope, id).await?;
        let revise = |stored: &Record| {
            moves::is_settled(stored)?;
            Error::unless_current(seen, stored.data_version)?;
            let mut values = stored.values.clone();
            change(&mut values)?;
            review(&values).map_err(refused)?;
            Ok(values)
        };
        TEACHERS
            .revise(&self, caller, action, (&found, found.school), revise)
            .await
    }

    /// A list that is given replaces the stored one.
    pub async fn edit(
        self,
        caller: &Caller,
        id: TeacherId,
        (stated, clear): (Values, Vec<&str>),
        seen: Option<i32>,
    ) -> Result<Record, Error> {
        self.revise(caller, (id, "teacher.edit"), seen, |values| {
            values.retain(|name, _| name == "service" || !clear.contains(&name.as_str()));
            merge_stated(values, &stated, true).map_err(refused)
        })
        .await
    }

    /// Adds an entry to `list`, which is `qualifications` or `training`, or replaces the one with its title.
    /// Changed details are no longer verified.
    pub async fn add_credential(
        self,
        caller: &Caller,
        id: TeacherId,
        list: &str,
        entry: Values,
    ) -> Result<Record, Error> {
        self.revise(caller, (id, &format!("teacher.{list}")), None, |values| {
            let mut entries = values.list(list).to_vec();
            match entries
                .iter_mut()
                .find(|known| has_title(known, entry.text("title")))
            {
                Some(known)
                    if entry
                        .iter()
                        .all(|(name, value)| name == "title" || known[name] == *value) => {}
                Some(known) => *known = entry.clone().into(),
                None => entries.push(entry.clone().into()),
            }
            values.insert(list.into(), entries.into());
            Ok(())
        })
        .await
    }

    /// Notes that the caller has seen proof of a qualification. The first to do so stays on record.
    pub async fn verify_qualification(
        self,
        caller: &Caller,
        id: TeacherId,
        title: &str,
    ) -> Result<Record, Error> {
        self.revise(caller, (id, "teacher.verify"), None, |values| {
            let mut entries = values.list("qualifications").to_vec();
            let message = message!(
                qualification_not_found,
                "The teacher has no qualification with this title. Add it first."
            );
            let entry = entries.iter_mut().find(|entry| has_title(entry, title));
            let entry = entry.ok_or_else(|| Error::invalid("bad_value", "title", message))?;
            if entry["verified_by"].is_null() {
                (entry["verified_by"], entry["verified_on"]) = (json!(caller.name), json!(today()));
            }
            values.insert("qualifications".into(), entries.into());
            Ok(())
        })
        .await
    }

    /// The pupils of the class, or of the section, that a serving teacher has charge of.
    pub async fn class(self, scope: Scope, id: TeacherId) -> Result<(Record, Vec<Student>), Error> {
        let teacher = self.get(scope, id).await?;
        let class = teacher
            .values
            .number("class_teacher_of")
            .and_then(|class| Class::try_from(class).ok());
        if class.is_none() || teacher.values.text("service") != "serving" {
            return Ok((teacher, Vec::new()));
        }
        let section = teacher.values.get("section").and_then(Value::as_str);
        let filter = StudentFilter::enrolled(teacher.school, class, section.map(Into::into));
        let pupils = self
            .students()
            .list(scope, &filter, Sort::default(), &Paging::ALL)
            .await?;
        Ok((teacher, pupils.items))
    }
}
