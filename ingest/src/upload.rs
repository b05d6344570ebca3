//! An upload as its sender sees it: sending it, and watching it.

use std::time::Duration;

use chrono::{DateTime, NaiveDate, Utc};
use panjika_access::Entry;
use panjika_model::subdistrict::DOUBTFUL_AREA;
use panjika_model::{
    AreaLevel, Caller, Class, Month, Outcome, Problem, RowOutcome, SchoolCode, Scope, State, Year,
    message, text, today,
};
use panjika_router::{Database, Page, Paging};
use panjika_sheets::{Answers, Kind, Overrules, Survey};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tokio::time::{Instant, timeout_at};
use tokio_postgres::Row;
use tokio_postgres::types::Json;
use uuid::Uuid;

use crate::erasure::is_erased;
use crate::state_fields::names_state_field;
use crate::{Error, Uploads};

/// Rows in a transaction: enough to spread its cost, few enough to hold schools' locks briefly.
const CHUNK_ROWS: usize = 2000;
/// A file above `LONG_BYTES` is quicker in larger chunks. A shorter one is not, since nothing is
/// written until the first has been read.
const LONG_CHUNK_ROWS: usize = 5000;
const LONG_BYTES: usize = 2_000_000;
/// For a file that arrives while the load throttle is on. A chunk takes a whole core of Postgres
/// until it is written, and requests queue up behind a large one.
const THROTTLED_CHUNK_ROWS: usize = 500;
/// The most uploads that one scope may have queued or running.
const WAITING_PER_SCOPE: i64 = 500;
const POLL: Duration = Duration::from_millis(500);

/// The columns that make an [`Upload`].
macro_rules! columns {
    () => {
        "id, to_jsonb(kind) AS kind, to_jsonb(status) AS status, sender, expired, file_name, settings, \
         survey_sealed, estimated_rows, created, updated, unchanged, rejected, warned, waiting_for, \
         failure, created_at, finished_at, file_bytes, held, erased, set_aside, held_aside, begun, \
         undoes, undo_of(id) AS undone_by"
    };
}
pub(crate) use columns;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Status {
    Queued,
    Running,
    NeedsMapping,
    Done,
    Failed,
}

pub struct UploadedFile<'a> {
    pub name: &'a str,
    pub file: Vec<u8>,
    /// The draft that the file was gathered in.
    pub draft: Option<Uuid>,
}

/// The options that the sender gave.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Request {
    pub school: Option<SchoolCode>,
    pub class: Option<Class>,
    /// For a register that does not name its month.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub month: Option<Month>,
    /// The academic year of the rows. In format 1, only of the children that they create.
    pub year: Option<Year>,
    pub dry_run: bool,
    pub register_schools: bool,
    pub answers: Answers,
}

/// All that decides how the file is read, fixed so that a resumed job cuts the same chunks.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Settings {
    #[serde(flatten)]
    pub(crate) request: Request,
    pub(crate) today: NaiveDate,
    pub(crate) chunk_rows: usize,
    /// The newest format whose fields are read. Format 1 stored none, and `rerun.sql` compares
    /// settings with the stored ones, so it is written only when there is one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) format: Option<u8>,
    /// The request's year is a person's answer to the question, which is not asked again.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) year_answered: bool,
    #[serde(default, skip_serializing_if = "overrules_nothing")]
    pub(crate) overrules: Overrules,
    /// An undo is to try the rows that it left alone as edited.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) again: bool,
}

fn overrules_nothing(overrules: &Overrules) -> bool {
    *overrules == Overrules::default()
}

#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Counts {
    pub created: i32,
    pub updated: i32,
    pub unchanged: i32,
    pub rejected: i32,
    /// Rows that loaded with a warning.
    pub warned: i32,
    /// Refused rows that wait for a person to say whose record they are.
    #[serde(skip)]
    pub held: i32,
    /// Refused rows that were about a child who has been erased. Nobody can fix them.
    #[serde(skip)]
    pub erased: i32,
}

impl Counts {
    pub fn rows(&self) -> i32 {
        self.created + self.updated + self.unchanged + self.rejected
    }

    pub(crate) fn add(&mut self, row: &RowOutcome) {
        *match row.outcome {
            Outcome::Created => &mut self.created,
            Outcome::Updated => &mut self.updated,
            Outcome::Unchanged => &mut self.unchanged,
            Outcome::Rejected => &mut self.rejected,
        } += 1;
        self.warned += i32::from(row.outcome != Outcome::Rejected && !row.problems.is_empty());
        self.held += i32::from(is_held(row));
        self.erased += i32::from(row.outcome == Outcome::Rejected && is_erased(row));
    }
}

pub(crate) fn has_problem(row: &RowOutcome, code: &str) -> bool {
    row.problems.iter().any(|problem| problem.code == code)
}

pub(crate) fn is_held(row: &RowOutcome) -> bool {
    row.outcome == Outcome::Rejected
        && (has_problem(row, "doubtful_match") || has_problem(row, DOUBTFUL_AREA))
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Failure {
    pub code: String,
    pub message: String,
    /// Absent from failures that were stored in format 1.
    #[serde(flatten)]
    pub wording: Option<Box<panjika_model::Wording>>,
}

impl Failure {
    pub(crate) fn new(code: &str, message: panjika_model::Message) -> Self {
        Self {
            code: code.into(),
            message: message.text,
            wording: message.wording,
        }
    }
}

#[derive(Clone)]
pub struct Upload {
    pub id: Uuid,
    pub kind: Kind,
    pub status: Status,
    pub sender: Caller,
    /// Its file and its results have been deleted.
    pub expired: bool,
    pub file_name: String,
    pub(crate) file_bytes: i32,
    pub(crate) settings: Settings,
    /// The file's sheets and columns, once it has been opened.
    pub survey: Option<Survey>,
    pub estimated_rows: Option<i32>,
    pub counts: Counts,
    /// States whose shards are down. Their rows load when they return.
    pub waiting_for: Vec<State>,
    pub failure: Option<Failure>,
    pub created_at: DateTime<Utc>,
    pub finished_at: Option<DateTime<Utc>>,
    /// The upload that this job undoes.
    pub undoes: Option<Uuid>,
    /// The job that is undoing this upload, or has undone it.
    pub undone_by: Option<Uuid>,
    /// Refused rows that have been set aside, and those among them that are held.
    pub(crate) set_aside: i32,
    pub(crate) held_aside: i32,
    /// Rows may have been written.
    pub(crate) begun: bool,
}

impl Upload {
    pub fn request(&self) -> &Request {
        &self.settings.request
    }

    pub fn is_dry_run(&self) -> bool {
        self.settings.request.dry_run
    }

    /// Whether the first release accepted it. Its rows then name no year.
    pub(crate) fn is_format_1(&self) -> bool {
        self.settings.format.is_none()
    }

    /// The refused rows that a person has still to fix or answer.
    pub fn to_fix(&self) -> i32 {
        self.unless_undone(self.counts.rejected - self.counts.erased - self.set_aside)
    }

    /// Those of the rows to fix that wait for an answer.
    pub fn held(&self) -> i32 {
        self.unless_undone(self.counts.held - self.held_aside)
    }

    fn unless_undone(&self, rows: i32) -> i32 {
        match self.undoes.or(self.undone_by) {
            Some(_) => 0,
            None => rows.max(0),
        }
    }
}

/// The text that a part of an upload is bound to when it is encrypted. It must never change.
pub(crate) fn seal_context(part: impl std::fmt::Display, id: Uuid) -> String {
    format!("upload {id} {part}")
}

fn json<T: DeserializeOwned>(row: &Row, column: &str) -> Result<T, tokio_postgres::Error> {
    row.try_get(column).map(|Json(value)| value)
}

/// The answers that name a state's field are left to [`Uploads::check_state_fields`].
pub(crate) fn check(answers: &Answers, kind: Kind) -> Result<(), Error> {
    let has_nul = serde_json::to_string(answers).is_ok_and(|json| json.contains("\\u0000"));
    if has_nul {
        let message = message!(
            mapping_has_nul,
            "Remove the NUL character from the mapping."
        );
        return Err(Error::invalid("bad_mapping", "mapping", message));
    }
    let mut built_in = answers.clone();
    built_in.columns.retain(|answer| !names_state_field(answer));
    built_in
        .check(kind, &[])
        .map_err(|message| Error::invalid("bad_mapping", "mapping", message))
}

impl Uploads {
    pub(crate) fn decode(&self, row: &Row) -> Result<Upload, panjika_router::Error> {
        let id = row.try_get("id")?;
        let survey = row
            .try_get::<_, Option<&[u8]>>("survey_sealed")?
            .map(|sealed| self.vault.open_json(&seal_context("survey", id), sealed));
        Ok(Upload {
            id,
            kind: json(row, "kind")?,
            status: json(row, "status")?,
            sender: json(row, "sender")?,
            expired: row.try_get("expired")?,
            file_name: row.try_get("file_name")?,
            settings: json(row, "settings")?,
            survey: survey.transpose()?,
            estimated_rows: row.try_get("estimated_rows")?,
            counts: Counts {
                created: row.try_get("created")?,
                updated: row.try_get("updated")?,
                unchanged: row.try_get("unchanged")?,
                rejected: row.try_get("rejected")?,
                warned: row.try_get("warned")?,
                held: row.try_get("held")?,
                erased: row.try_get("erased")?,
            },
            waiting_for: row
                .try_get::<_, Vec<&str>>("waiting_for")?
                .iter()
                .filter_map(|state| state.parse().ok())
                .collect(),
            failure: row
                .try_get::<_, Option<Json<Failure>>>("failure")?
                .map(|Json(failure)| failure),
            created_at: row.try_get("created_at")?,
            finished_at: row.try_get("finished_at")?,
            file_bytes: row.try_get("file_bytes")?,
            undoes: row.try_get("undoes")?,
            undone_by: row.try_get("undone_by")?,
            set_aside: row.try_get("set_aside")?,
            held_aside: row.try_get("held_aside")?,
            begun: row.try_get("begun")?,
        })
    }

    /// Refuses what can be refused before the file is received.
    pub fn admit(
        &self,
        caller: &Caller,
        kind: Kind,
        request: &Request,
        callback_url: Option<&str>,
    ) -> Result<(), Error> {
        if request.register_schools && caller.scope.level() < AreaLevel::District {
            let message = message!(
                registering_schools_needs_district,
                "Only a district or higher can register schools. Leave register_schools out."
            );
            return Err(Error::Forbidden(
                Problem::error("out_of_scope", message).on("register_schools"),
            ));
        }
        if let Some(url) = callback_url {
            let refuse = |message| Error::invalid("callback_not_allowed", "callback_url", message);
            self.webhooks.allowed(url).map_err(refuse)?;
        }
        check(&request.answers, kind)
    }

    /// Returns once the file and its job are durable.
    pub async fn submit(
        &self,
        caller: &Caller,
        kind: Kind,
        UploadedFile {
            name: file_name,
            file,
            draft,
        }: UploadedFile<'_>,
        request: Request,
        callback_url: Option<&str>,
    ) -> Result<Upload, Error> {
        self.admit(caller, kind, &request, callback_url)?;
        self.check_state_fields(&request.answers, (caller.scope, kind, request.school), None)
            .await?;
        let id = Uuid::now_v7();
        let size = file.len() as i32;
        let file_name: String = text::redact(&text::tidy(file_name))
            .chars()
            .take(200)
            .collect();
        let settings = Settings {
            format: Some(panjika_model::catalogue::latest_format()),
            year_answered: false,
            again: false,
            overrules: Overrules::default(),
            request,
            today: today(),
            chunk_rows: if self.throttle.is_on(Instant::now().into_std()) {
                THROTTLED_CHUNK_ROWS
            } else if file.len() > LONG_BYTES {
                LONG_CHUNK_ROWS
            } else {
                CHUNK_ROWS
            },
        };

        let mut national = self.shards.interactive(Database::National).await?;
        national.set_timeout(Duration::from_secs(60));
        let national = national.transaction().await?;
        let submit = national
            .prepare_cached(concat!(
                include_str!("submit.sql"),
                "SELECT ",
                columns!(),
                " FROM job"
            ))
            .await?;
        let row = national
            .query_opt(
                &submit,
                &[
                    &id,
                    &kind.as_str(),
                    &Json(caller),
                    &caller.scope.to_string(),
                    &file_name,
                    &size,
                    &serde_json::to_value(&settings).expect("settings have only text keys"),
                    &callback_url,
                    &WAITING_PER_SCOPE,
                ],
            )
            .await?
            .ok_or_else(|| {
                Error::Busy(message!(
                    uploads_waiting,
                    "{count} of your uploads are waiting. Send this one when some have finished.",
                    count = WAITING_PER_SCOPE
                ))
            })?;
        self.store_file(&national, id, &file).await?;
        if let Some(draft) = draft {
            crate::draft::close(&national, caller, draft, id).await?;
        }
        self.registry
            .audit
            .record(&national, Entry::new(caller, "upload.send").about(id))
            .await?;
        national.commit().await?;
        self.queued.notify_one();
        Ok(self.decode(&row)?)
    }

    /// An upload is seen from its sender's scope and from every scope around it.
    pub async fn upload(&self, scope: Scope, id: Uuid) -> Result<Upload, Error> {
        let upload = self.fetch(id).await?;
        if self
            .registry
            .areas()
            .holds(scope, upload.sender.scope)
            .await?
        {
            Ok(upload)
        } else {
            Err(Error::NotFound("upload"))
        }
    }

    pub(crate) async fn fetch(&self, id: Uuid) -> Result<Upload, Error> {
        let national = self.shards.interactive(Database::National).await?;
        let fetch = national
            .prepare_cached(concat!(
                "SELECT ",
                columns!(),
                " FROM uploads WHERE id = $1"
            ))
            .await?;
        Ok(self.decode(
            &national
                .query_opt(&fetch, &[&id])
                .await?
                .ok_or(Error::NotFound("upload"))?,
        )?)
    }

    /// Returns as soon as the upload is neither queued nor running, or else after `timeout`.
    pub async fn wait(&self, scope: Scope, id: Uuid, timeout: Duration) -> Result<Upload, Error> {
        let deadline = Instant::now() + timeout;
        let mut stopped = self.stopped.subscribe();
        loop {
            let upload = self.upload(scope, id).await?;
            if !matches!(upload.status, Status::Queued | Status::Running)
                || Instant::now() >= deadline
            {
                return Ok(upload);
            }
            let has_stopped =
                async { while stopped.recv().await.is_ok_and(|other| other != id) {} };
            let _ = timeout_at(deadline.min(Instant::now() + POLL), has_stopped).await;
        }
    }

    /// The uploads sent from an area of a district or less, and from all those inside it, newest first.
    pub async fn list_within(&self, area: Scope, paging: &Paging) -> Result<Page<Upload>, Error> {
        let before = paging.after()?.unwrap_or(Uuid::max());
        let (_, senders) = self.registry.areas().reach(area).await?.filter();
        let senders = senders.unwrap_or_default();
        let list = concat!(
            "SELECT sent.* FROM unnest($1::text[]) AS sent_from, LATERAL (SELECT ",
            columns!(),
            " FROM uploads WHERE scope BETWEEN sent_from AND sent_from AND id < $2 ORDER BY scope DESC, id DESC LIMIT $3)
              AS sent ORDER BY id DESC LIMIT $3"
        );
        let rows = self
            .shards
            .query_in_order(
                Database::National,
                list,
                &[&senders, &before, &paging.fetch()],
            )
            .await?;
        let uploads = rows
            .iter()
            .map(|row| self.decode(row).map(|upload| (upload.id, upload)));
        Ok(paging.page(uploads.collect::<Result<_, _>>()?))
    }

    /// The uploads sent from exactly this scope, newest first.
    pub async fn list(&self, scope: Scope, paging: &Paging) -> Result<Page<Upload>, Error> {
        let before = paging.after()?.unwrap_or(Uuid::max());
        let list = concat!(
            "SELECT ",
            columns!(),
            // Given `=`, Postgres may walk the primary key instead, past everyone else's uploads.
            " FROM uploads WHERE scope BETWEEN $1 AND $1 AND id < $2 ORDER BY scope DESC, id DESC LIMIT $3"
        );
        let national = self.shards.interactive(Database::National).await?;
        let rows = national
            .query(list, &[&scope.to_string(), &before, &paging.fetch()])
            .await?;
        let uploads = rows
            .iter()
            .map(|row| self.decode(row).map(|upload| (upload.id, upload)));
        Ok(paging.page(uploads.collect::<Result<_, _>>()?))
    }
}
