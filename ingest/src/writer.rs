//! Routes a chunk's rows each to its own state, and gathers the outcomes.
//!
//! When a state's shard is down its rows wait, in order, while the other states' rows go on.

mod aliases;

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use futures_util::{StreamExt, stream};
use panjika_access::Vault;
use panjika_model::{
    Outcome, Pen, Problem, Reference, RowOutcome, SchoolCode, State, Stated, Year, message,
};
use panjika_registry::{
    Chunk, Hint, LaterRows, Planned, Progress, RecordPlan, RecordRow, RosterRow, RowKeys, SchoolRow,
};
use panjika_router::Error;
use panjika_sheets::{Kind, Record, Row};

use crate::results::{StoredRow, Written};
use crate::{Upload, Uploads};
use aliases::Aliases;

const STATES_AT_ONCE: usize = 4;
/// For a dry run of rows that are no chunk of the file. No outcomes are ever stored under it.
pub(crate) const UNSTORED_CHUNK: i32 = -1;

/// A chunk's rows, each with its keys and its hint.
pub(crate) struct Parsed {
    pub(crate) rows: Vec<Row>,
    pub(crate) keys: Vec<RowKeys>,
    pub(crate) hints: Vec<Hint>,
    /// The preview's plans for rows of another kind, by index.
    record_plans: HashMap<usize, RecordPlan>,
}

impl Parsed {
    pub(crate) fn new(rows: Vec<Row>, vault: &Vault) -> Self {
        let keys = rows.iter().map(|row| match &row.record {
            Some(Record::Student(student)) => RowKeys::of(student, vault),
            _ => RowKeys::default(),
        });
        Self {
            keys: keys.collect(),
            hints: vec![Hint::default(); rows.len()],
            record_plans: HashMap::new(),
            rows,
        }
    }

    /// Tells each row what the preview made of it.
    pub(crate) fn follow(&mut self, preview: &[StoredRow]) {
        for (index, (row, StoredRow(sheet, number, seen))) in
            self.rows.iter().zip(preview).enumerate()
        {
            match row.record {
                _ if (row.sheet, row.row) != (*sheet, *number) => {}
                Some(Record::Other(_)) => {
                    let plan = RecordPlan::of(seen);
                    self.record_plans.extend(plan.map(|plan| (index, plan)));
                }
                _ => self.hints[index].plan = plan_of(seen),
            }
        }
    }
}

fn plan_of(preview: &RowOutcome) -> Option<Planned> {
    match preview.outcome {
        Outcome::Created => Some(Planned::New),
        Outcome::Rejected => None,
        Outcome::Updated | Outcome::Unchanged => Some(Planned::Known {
            pen: preview.pen?,
            version: preview.seen?,
        }),
    }
}

pub(crate) struct Writer<'a> {
    uploads: &'a Uploads,
    upload: &'a Upload,
    progress: BTreeMap<State, Progress>,
    /// Set for a file of several chunks.
    pub(crate) later_rows: Option<Arc<dyn LaterRows>>,
    aliases: Aliases,
    unreachable: BTreeSet<State>,
}

pub(crate) fn state_of(record: &Record) -> Option<State> {
    match record {
        Record::Student(student) => student
            .school_udise_code
            .map(SchoolCode::state)
            .or(student.pen.map(Pen::state)),
        Record::School(school) => Some(school.udise_code.state()),
        Record::District(district) => Some(district.district_code.state()),
        Record::Other(values) => values
            .parsed("school_udise_code")
            .map(SchoolCode::state)
            .or(values
                .parsed("reference")
                .map(|payment: Reference| payment.run.state)),
    }
}

impl<'a> Writer<'a> {
    pub(crate) fn new(uploads: &'a Uploads, upload: &'a Upload) -> Self {
        Self {
            uploads,
            upload,
            progress: BTreeMap::new(),
            later_rows: None,
            aliases: Aliases::default(),
            unreachable: BTreeSet::new(),
        }
    }

    pub(crate) fn unreachable(&self) -> Vec<State> {
        self.unreachable.iter().copied().collect()
    }

    /// Gives rows that name a school by an old code its present one.
    pub(crate) async fn follow_aliases(&mut self, rows: &mut [Row]) -> Result<(), Error> {
        loop {
            let unknown = self.aliases.apply(rows);
            if unknown.is_empty() {
                return Ok(());
            }
            for (state, codes) in unknown {
                let schools = self.uploads.registry.schools();
                match schools.new_codes(state, &codes).await {
                    Ok(new_codes) => self.aliases.learn(&codes, &new_codes),
                    Err(error) => {
                        // Rows outside the scope are refused either way.
                        if self.upload.sender.scope.touches(state) {
                            self.postpone(state, error)?;
                        }
                        self.aliases.give_up_on(state);
                    }
                }
            }
        }
    }

    /// Makes a state's rows wait, if the error is temporary.
    fn postpone(&mut self, state: State, error: Error) -> Result<(), Error> {
        if !error.is_outage() && !error.is_conflict() && !matches!(error, Error::Setup(_)) {
            return Err(error);
        }
        tracing::warn!(upload = %self.upload.id, %state, %error, "a state's rows must wait");
        self.unreachable.insert(state);
        Ok(())
    }

    /// Tells later rows of a row that was written before this writer began.
    pub(crate) fn note(&mut self, state: State, row: u32, outcome: &RowOutcome) {
        let begin = || Progress::new(self.later_rows.clone());
        self.progress
            .entry(state)
            .or_insert_with(begin)
            .note(row, outcome);
    }

    /// Skips a chunk that an earlier run finished, and gives it as that run wrote it.
    pub(crate) async fn skip(&mut self, number: i32, mut rows: Vec<Row>) -> Result<Written, Error> {
        self.follow_aliases(&mut rows).await?;
        let results = self.uploads.chunk_from(self.upload.id, number).await?;
        let results = results.into_iter().flat_map(|(_, results)| results);
        let outcomes: Vec<RowOutcome> = results.map(|StoredRow(.., outcome)| outcome).collect();
        for (row, outcome) in rows.iter().zip(&outcomes) {
            if let Some(state) = row.record.as_ref().and_then(state_of) {
                self.note(state, row.row, outcome);
            }
        }
        Ok(Written {
            number,
            rows,
            outcomes,
        })
    }

    /// `None` if some of the chunk's rows must wait.
    pub(crate) async fn write(
        &mut self,
        number: i32,
        mut chunk: Parsed,
    ) -> Result<Option<Written>, Error> {
        self.follow_aliases(&mut chunk.rows).await?;
        let (mut outcomes, routes) = self.route(&chunk.rows);
        let parts: Vec<_> = routes
            .into_iter()
            .filter(|(state, _)| !self.unreachable.contains(state))
            .map(|(state, indexes)| {
                load(
                    self.uploads,
                    self.upload,
                    number,
                    state,
                    &chunk,
                    indexes,
                    self.progress
                        .remove(&state)
                        .unwrap_or_else(|| Progress::new(self.later_rows.clone())),
                )
            })
            .collect();
        let parts: Vec<Part> = stream::iter(parts)
            .buffer_unordered(STATES_AT_ONCE)
            .collect()
            .await;
        for Part {
            state,
            indexes,
            progress,
            loaded,
        } in parts
        {
            self.progress.insert(state, progress);
            match loaded {
                // A school recoded between two runs of the job changes which rows a state's part has.
                Ok(loaded) if loaded.len() != indexes.len() => {
                    return Err(Error::Corrupt(format!(
                        "chunk {number} no longer has the rows it had"
                    )));
                }
                Ok(loaded) => indexes
                    .into_iter()
                    .zip(loaded)
                    .for_each(|(index, outcome)| outcomes[index] = Some(outcome)),
                Err(error) => self.postpone(state, error)?,
            }
        }
        let outcomes: Option<_> = outcomes.into_iter().collect();
        Ok(outcomes.map(|outcomes| Written {
            number,
            rows: chunk.rows,
            outcomes,
        }))
    }

    /// The outcomes of the rows that need no shard, and the indexes of the others by state.
    fn route(&self, rows: &[Row]) -> (Vec<Option<RowOutcome>>, BTreeMap<State, Vec<usize>>) {
        let code_field = match self.upload.kind {
            Kind::Students | Kind::Teachers | Kind::Attendance | Kind::Meals => "school_udise_code",
            Kind::Payments => "reference",
            Kind::Schools => "udise_code",
            Kind::Districts => "district_code",
        };
        let mut routes = BTreeMap::<State, Vec<usize>>::new();
        let outcomes = rows.iter().enumerate().map(|(index, row)| {
            match row.record.as_ref().map(state_of) {
                None => Some(RowOutcome::rejected(Vec::new())),
                Some(None) => {
                    let message = message!(
                        upload_row_has_no_school,
                        "The row has no school. Add its code, or name the school when uploading."
                    );
                    Some(RowOutcome::rejected(vec![
                        Problem::error("required", message).on(code_field),
                    ]))
                }
                Some(Some(state)) if !self.upload.sender.scope.touches(state) => {
                    Some(RowOutcome::out_of_scope(code_field))
                }
                Some(Some(state)) => {
                    routes.entry(state).or_default().push(index);
                    None
                }
            }
        });
        (outcomes.collect(), routes)
    }
}

/// A job has no caller to refuse, so anything but a database's error is a fault in the register.
pub(crate) fn as_fault(error: crate::Error) -> Error {
    match error {
        crate::Error::Store(error) => error,
        other => Error::Corrupt(other.to_string()),
    }
}

struct Part {
    state: State,
    indexes: Vec<usize>,
    progress: Progress,
    loaded: Result<Vec<RowOutcome>, Error>,
}

async fn load(
    uploads: &Uploads,
    upload: &Upload,
    number: i32,
    state: State,
    parsed: &Parsed,
    indexes: Vec<usize>,
    mut progress: Progress,
) -> Part {
    let registry = &uploads.registry;
    let rows = &parsed.rows;
    let chunk = Chunk {
        caller: &upload.sender,
        upload: upload.id,
        number,
        state,
        dry_run: upload.is_dry_run(),
        register_schools: upload.settings.request.register_schools,
        year: upload.is_format_1().then(|| {
            let today = Year::of(upload.settings.today);
            upload.request().year.unwrap_or(today)
        }),
    };
    let mut students = Vec::new();
    let mut schools = Vec::new();
    let mut districts = Vec::new();
    let mut listed = Vec::new();
    for &index in &indexes {
        match &rows[index].record {
            Some(Record::Student(student)) => students.push(RosterRow {
                row: rows[index].row,
                fields: student,
                keys: &parsed.keys[index],
                year: rows[index].year,
                hint: parsed.hints[index],
            }),
            Some(Record::School(school)) => schools.push(SchoolRow {
                fields: school,
                answer: parsed.hints[index].answer,
            }),
            Some(Record::District(district)) => districts.push(district),
            Some(Record::Other(values)) => listed.push(RecordRow {
                values,
                answer: parsed.hints[index].answer,
                plan: parsed.record_plans.get(&index).cloned(),
            }),
            None => {}
        }
    }
    let loaded = match (upload.kind, upload.kind.topic()) {
        (_, Some(topic)) => registry.records().load_rows(chunk, topic, &listed).await,
        (Kind::Students, _) => {
            registry
                .students()
                .load(chunk, &students, &mut progress)
                .await
        }
        (Kind::Schools, _) => {
            // The first format gave a list of schools no year.
            let year = upload.request().year.filter(|_| !upload.is_format_1());
            registry
                .schools()
                .load(Chunk { year, ..chunk }, &schools)
                .await
        }
        _ => registry.areas().load_districts(chunk, &districts).await,
    };
    let loaded = loaded.map_err(as_fault);
    Part {
        state,
        indexes,
        progress,
        loaded,
    }
}
