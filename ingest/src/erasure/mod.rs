//! Carrying out an approved erasure: the uploads first, then the records, then the shards' outcomes.
//!
//! The uploads go first because one that ran after the record was gone would register the child
//! again. Each step is stored as it ends, so any process can finish the work, or two at once.

mod outcomes;
mod upload;

use std::collections::BTreeSet;
use std::time::Duration;

use panjika_access::Protected;
use panjika_model::{Caller, Pen, Scope, State};
use panjika_registry::{Erasure, Footprint, failpoint};
use panjika_router::Database;
use panjika_sheets::Sought;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::{Error, Uploads};
pub(crate) use outcomes::is_erased;

/// How long an approval waits for its erasure. The `erasures` job finishes a slower one.
const APPROVAL_WAITS: Duration = Duration::from_secs(10);
const POLL: Duration = Duration::from_millis(250);

/// What the child is recognised by, and where to look. It is kept, encrypted, until the erasure is done.
#[derive(Serialize, Deserialize)]
struct Trace {
    sought: Sought,
    /// Those from which an upload may list the child.
    scopes: BTreeSet<String>,
    /// Those that wrote a version of the record.
    uploads: BTreeSet<Uuid>,
}

impl From<Footprint> for Trace {
    fn from(footprint: Footprint) -> Self {
        let mut sought = Sought::default();
        footprint
            .versions
            .iter()
            .for_each(|version| sought.add(version));
        sought.schools.extend(&footprint.schools);
        sought.references = footprint.references;
        let of_schools = footprint.schools.iter();
        let scopes = of_schools
            .flat_map(|&code| [Scope::School(code), Scope::State(code.state())])
            .chain(footprint.districts.into_iter().map(Scope::District))
            .chain(footprint.subdistricts)
            .chain([Scope::National]);
        let versions = footprint.versions.iter();
        Self {
            sought,
            scopes: scopes.map(|scope| scope.to_string()).collect(),
            uploads: versions.filter_map(|version| version.upload_id).collect(),
        }
    }
}

impl Trace {
    fn states(&self) -> BTreeSet<State> {
        self.sought
            .schools
            .iter()
            .map(|code| code.state())
            .collect()
    }

    fn pens(&self) -> Vec<Pen> {
        self.sought.pens.iter().copied().collect()
    }
}

/// Bound into the ciphertext, so it never changes.
fn seal_context(erasure: i64) -> String {
    format!("erasure {erasure}")
}

impl Uploads {
    pub const PROTECTED_BY_ERASURES: Protected = Protected {
        table: "erasures",
        sealed: &[("trace_sealed", "'erasure ' || id")],
        wrapped: &[],
        batch: 100,
    };

    /// The reply is `done`, or else `approved` while the work goes on.
    pub async fn approve_erasure(&self, caller: &Caller, id: i64) -> Result<Erasure, Error> {
        let privacy = self.registry.privacy();
        let erasure = privacy.decide_erasure(caller, id, true).await?;
        let finish = async {
            while !Box::pin(self.advance(&erasure)).await? {
                tokio::time::sleep(POLL).await;
            }
            Ok::<_, Error>(())
        };
        if let Ok(Err(error)) = tokio::time::timeout(APPROVAL_WAITS, finish).await {
            tracing::warn!(pen = %erasure.pen, %error, "an erasure must wait");
        }
        privacy.erasure(Scope::National, id).await
    }

    /// Takes each unfinished erasure as far as it can go now.
    pub async fn resume_erasures(&self) -> Result<(), Error> {
        let mut outcome = Ok(());
        for erasure in self.registry.privacy().held_up_erasures().await? {
            outcome = outcome.and(Box::pin(self.advance(&erasure)).await.map(drop));
        }
        outcome
    }

    /// False if it must wait for an upload.
    async fn advance(&self, erasure: &Erasure) -> Result<bool, Error> {
        let privacy = self.registry.privacy();
        let by = erasure.decider.clone().unwrap_or_else(Caller::system);
        let Some(mut trace) = self.trace(erasure).await? else {
            return Ok(true);
        };
        // The second round is for the uploads that were sent during the first.
        for _ in 0..2 {
            if !self.scrub_uploads(erasure, &mut trace).await? {
                return Ok(false);
            }
            // Another process may have found undone records.
            let Some(stored) = self.trace(erasure).await? else {
                return Ok(true);
            };
            trace = stored;
            for pen in trace.pens() {
                privacy.erase_record(pen, &by).await?;
            }
            failpoint("erasure-records");
            let erased = "UPDATE erasures SET erased_at = now()
                          WHERE id = $1 AND status = 'approved' AND erased_at IS NULL";
            let national = self.shards.background(Database::National).await?;
            national.execute(erased, &[&erasure.id]).await?;
        }
        let searched = "SELECT array(SELECT upload_id FROM erasure_uploads WHERE erasure_id = $1 AND searched) AS ids";
        let national = self.shards.background(Database::National).await?;
        let row = national.query_one(searched, &[&erasure.id]).await?;
        drop(national);
        let mut uploads: Vec<Uuid> = row.try_get("ids")?;
        uploads.extend(&trace.uploads);
        for state in trace.states() {
            let scrub = |outcome: &mut _| outcomes::scrub_on_shard(outcome, &trace.sought);
            privacy.scrub_chunks(state, &uploads, &scrub).await?;
        }
        privacy.end_erasure(&trace.pens()).await?;
        Ok(true)
    }

    /// The stored trace, which the first caller makes. `None` once the erasure is done.
    async fn trace(&self, erasure: &Erasure) -> Result<Option<Trace>, Error> {
        let read =
            "SELECT trace_sealed, undone_pens FROM erasures WHERE id = $1 AND status = 'approved'";
        let store = "UPDATE erasures SET trace_sealed = $2, traced_at = now()
                     WHERE id = $1 AND status = 'approved' AND trace_sealed IS NULL";
        let context = seal_context(erasure.id);
        loop {
            let national = self.shards.background(Database::National).await?;
            let Some(row) = national.query_opt(read, &[&erasure.id]).await? else {
                return Ok(None);
            };
            drop(national);
            if let Some(sealed) = row.try_get("trace_sealed")? {
                let opened = self.vault.open_json(&context, sealed);
                let mut trace: Trace = opened.map_err(panjika_router::Error::from)?;
                let undone: Vec<&str> = row.try_get("undone_pens")?;
                let undone = undone.iter().filter_map(|pen| pen.parse::<Pen>().ok());
                trace.sought.pens.extend(undone);
                return Ok(Some(trace));
            }
            let trace = Trace::from(self.registry.privacy().footprint(erasure.pen).await?);
            let sealed = self.vault.seal_json(&context, &trace);
            let national = self.shards.background(Database::National).await?;
            national.execute(store, &[&erasure.id, &sealed]).await?;
        }
    }

    /// False if one of them must be tried again.
    async fn scrub_uploads(&self, erasure: &Erasure, trace: &mut Trace) -> Result<bool, Error> {
        let scopes = Vec::from_iter(&trace.scopes);
        let named = Vec::from_iter(&trace.uploads);
        let pens = Vec::from_iter(trace.sought.pens.iter().map(Pen::as_str));
        let national = self.shards.background(Database::National).await?;
        let candidates = include_str!("candidates.sql");
        let candidates = national
            .query(candidates, &[&erasure.id, &scopes, &named, &pens])
            .await?;
        drop(national);
        for row in candidates {
            let upload = row.try_get("id")?;
            // In order, since an undo's results name the undone records that its upload led to.
            if !self
                .scrub_upload(erasure.id, trace, upload, row.try_get("is_named")?)
                .await?
            {
                return Ok(false);
            }
        }
        Ok(true)
    }
}
