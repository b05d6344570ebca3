//! An area's roster as a file, which is sent while it is read.

use std::collections::{HashSet, VecDeque};
use std::sync::Arc;

use axum::body::Body;
use axum::response::Response;
use futures_util::{StreamExt, stream};
use panjika_access::Entry;
use panjika_model::state_field::{FieldKind, StateField};
use panjika_model::{Caller, Pen, Scope, State, Student, Year};
use panjika_registry::RosterSchool;
use panjika_sheets::{ExportFormat, RosterLayout, RosterRow, RosterWriter};
use tokio::sync::Semaphore;

use crate::App;
use crate::error::{ApiError, Reply};
use crate::guard::visit;
use crate::reply::download;

/// Their records are in memory together.
const SCHOOLS_AT_ONCE: usize = 20;
/// Parts that are being made. A download that waits for its reader holds only its bytes.
static PARTS: Semaphore = Semaphore::const_new(2);

struct Export {
    app: Arc<App>,
    caller: Caller,
    stem: String,
    state: State,
    year: Option<Year>,
    schools: VecDeque<RosterSchool>,
    /// A child who changes school during the download is listed once.
    listed: HashSet<Pen>,
    /// `None` once the file is whole.
    writer: Option<RosterWriter>,
}

pub(super) async fn roster(
    (app, caller): (Arc<App>, Caller),
    (area, year): (Scope, Option<Year>),
    (format, layout): (ExportFormat, RosterLayout),
) -> Reply<Response> {
    let students = app.registry.students();
    let (state, schools) = students.roster_schools(caller.scope, area).await?;
    let defined = app
        .registry
        .state_fields()
        .of(state, FieldKind::Students)
        .await?;
    let of_state = Vec::from_iter(defined.iter().map(StateField::field));
    let stem = format!("students-{}", area.code().unwrap_or_default());
    let mut export = Export {
        writer: Some(RosterWriter::new(
            (format, layout),
            &of_state,
            visit::may_see_contacts(),
        )?),
        schools: schools.into(),
        listed: HashSet::new(),
        stem: stem.clone(),
        app,
        caller,
        state,
        year,
    };
    // A fault in the first part is an ordinary refusal. A later one breaks the download off.
    let (first, pens) = export.next_part().await?;
    pens.into_iter().for_each(|pen| drop(visit::show(pen)));
    let body = match export.writer {
        None => Body::from(first),
        Some(_) => {
            let rest = stream::try_unfold(export, Export::later_part);
            Body::from_stream(stream::iter([Ok(first)]).chain(rest))
        }
    };
    Ok(download(&stem, format, body))
}

impl Export {
    async fn later_part(mut self) -> std::io::Result<Option<(Vec<u8>, Self)>> {
        if self.writer.is_none() {
            return Ok(None);
        }
        let part = panjika_router::as_costly_read(self.next_part()).await;
        let Some((bytes, pens)) = part.ok().filter(|_| !self.app.audit.is_full()) else {
            tracing::warn!(
                export = self.stem,
                "a download was broken off: its state or the audit log did not answer"
            );
            return Err(std::io::Error::other(
                "the roster could not be read to its end",
            ));
        };
        if !pens.is_empty() {
            let entry = Entry::new(&self.caller, "export").about(&self.stem);
            self.app.audit.record_later(entry.of(pens));
        }
        Ok(Some((bytes, self)))
    }

    /// The next bytes of the file, and the children in them.
    async fn next_part(&mut self) -> Reply<(Vec<u8>, Vec<Pen>)> {
        let permit = PARTS.acquire().await.expect("never closed");
        let count = self.schools.len().min(SCHOOLS_AT_ONCE);
        let schools = Vec::from_iter(self.schools.drain(..count));
        let register = self.app.registry.students();
        let part = register.roster_part(self.caller.scope, (self.state, &schools), self.year);
        let mut students = part.await?;
        students.retain(|student| self.listed.insert(student.pen));
        let pens = Vec::from_iter(students.iter().map(|student| student.pen));
        let mut writer = self.writer.take().expect("the file is not whole yet");
        let is_last = self.schools.is_empty();
        let write = move || -> Reply<_> {
            let _permit = permit;
            for student in students {
                push(&mut writer, &student, &schools)?;
            }
            Ok(match is_last {
                true => (writer.finish()?, None),
                false => (writer.take(), Some(writer)),
            })
        };
        let written = tokio::task::spawn_blocking(write).await;
        let (bytes, writer) = written.map_err(|error| ApiError::internal(&error))??;
        self.writer = writer;
        Ok((bytes, pens))
    }
}

fn push(writer: &mut RosterWriter, student: &Student, schools: &[RosterSchool]) -> Reply<()> {
    let mut schools = schools.iter();
    let school = schools.find(|school| school.code == student.school_udise_code);
    Ok(writer.push(RosterRow {
        student: &student.fields(),
        aadhaar_last_four: student.aadhaar.map(|aadhaar| aadhaar.last_four),
        year: student.academic_year,
        school_name: school.map_or("", |school| &school.name),
        block: school.and_then(|school| school.block.as_deref()),
    })?)
}
