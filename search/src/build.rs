//! Building a fresh index beside the live one, in steps that a later process can take up.
//!
//! From the moment the new index exists the indexer writes to both, and only then are the shards
//! copied. Versions settle which of the two writes stays. Progress is noted in the new index itself,
//! after the page that it speaks of. Before the index goes live it is given the changes that the
//! indexer has yet to apply, however long ago its first pages were copied.

use std::collections::BTreeMap;

use panjika_model::State;
use panjika_stream::{Consumer, Error, Mark, position};
use serde::{Deserialize, Serialize};
use serde_json::json;
use uuid::Uuid;

use crate::Indexer;
use crate::indexer::Writes;

#[derive(Serialize, Deserialize)]
struct Build {
    index: String,
    /// Names the program's version and the index's definition. Documents of two would not mix.
    recipe: String,
    states: BTreeMap<State, Progress>,
}

#[derive(Serialize, Deserialize)]
struct Progress {
    /// Taken before the first page, so the copy holds every change up to it.
    since: Mark,
    /// The last PEN copied.
    after: String,
    is_copied: bool,
}

impl Progress {
    fn new(since: Mark) -> Self {
        Self {
            since,
            after: String::new(),
            is_copied: false,
        }
    }
}

impl Indexer {
    /// Returns how many students the new index holds. The caller has the lease.
    pub(crate) async fn build(&self) -> Result<u64, Error> {
        let mut build = match self.unfinished().await? {
            Some(build) => build,
            None => self.start().await?,
        };
        let students = self.finish(&mut build).await.map_err(|error| {
            Error::Consumer(format!(
                "{error}. The indexer or `panjika reindex` goes on from here. To start afresh, delete the index {}",
                build.index
            ))
        })?;
        // The copy holds these changes, so an indexer that is behind need not go through them.
        for (state, Progress { since, .. }) in build.states {
            self.advance_to(state, (since.position, since.at), &[])
                .await?;
        }
        Ok(students)
    }

    fn recipe(&self) -> String {
        let definition = crc32fast::hash(self.engine.definition().to_string().as_bytes());
        format!("{} {definition:08x}", env!("CARGO_PKG_VERSION"))
    }

    /// The build that was left unfinished. One that cannot be trusted is deleted instead.
    async fn unfinished(&self) -> Result<Option<Build>, Error> {
        let mut found = None;
        for index in self.engine.indices(&self.engine.next_alias()).await? {
            let build = serde_json::from_value::<Build>(self.engine.meta(&index).await?).ok();
            if let Some(build) = build
                && found.is_none()
                && (&build.index, &build.recipe) == (&index, &self.recipe())
                && self.restored_state(&build).await?.is_none()
            {
                tracing::info!(index, "resuming the build of the search index");
                found = Some(build);
            } else {
                self.engine.remove(&index).await?;
            }
        }
        Ok(found)
    }

    /// A restore takes records away and lowers versions, which no write to the index undoes.
    async fn restored_state(&self, build: &Build) -> Result<Option<State>, Error> {
        for (state, progress) in &build.states {
            if self.log.is_restored_since(*state, progress.since).await? {
                return Ok(Some(*state));
            }
        }
        Ok(None)
    }

    async fn start(&self) -> Result<Build, Error> {
        let mut build = Build {
            index: format!("{}-{}", self.engine.live_alias(), Uuid::now_v7().simple()),
            recipe: self.recipe(),
            states: BTreeMap::new(),
        };
        for state in State::all() {
            let since = self.log.mark(state).await?;
            build.states.insert(state, Progress::new(since));
        }
        self.engine.create(&build.index, json!(build)).await?;
        Ok(build)
    }

    async fn finish(&self, build: &mut Build) -> Result<u64, Error> {
        for state in State::all() {
            self.copy_rest(build, state).await?;
        }
        for state in State::all() {
            if !self.replay(state, build.states[&state].since).await? {
                // The new mark would hide a restore.
                let since = self.log.mark(state).await?;
                self.refuse_if_restored(build).await?;
                build.states.insert(state, Progress::new(since));
                self.copy_rest(build, state).await?;
            }
        }
        self.engine.refresh(&build.index).await?;
        let students = self.engine.count(&build.index).await?;
        self.refuse_if_restored(build).await?;
        self.engine.switch_to(&build.index).await?;
        Ok(students)
    }

    async fn refuse_if_restored(&self, build: &Build) -> Result<(), Error> {
        match self.restored_state(build).await? {
            Some(state) => Err(Error::Consumer(format!(
                "{state} was restored while the index was being built"
            ))),
            None => Ok(()),
        }
    }

    async fn copy_rest(&self, build: &mut Build, state: State) -> Result<(), Error> {
        let alias = self.engine.next_alias();
        while let Some(progress) = build.states.get_mut(&state)
            && !progress.is_copied
        {
            match self.copy_page(state, &progress.after, Some(&alias)).await? {
                Some(last) => {
                    progress.after = last;
                    self.engine.set_meta(&build.index, json!(build)).await?;
                }
                // Noted with the next page. Until then, finding it out again costs one query.
                None => progress.is_copied = true,
            }
        }
        Ok(())
    }

    /// Writes the changes since the copy began that the indexer has not. Returns false if some have
    /// been pruned. What cannot be written is left for the indexer to set aside.
    async fn replay(&self, state: State, since: Mark) -> Result<bool, Error> {
        let alias = self.engine.next_alias();
        let head = self.log.head(state).await?;
        let applied = position(&self.shards, Self::NAME, state).await?;
        let mut after = since.position.max(applied);
        while after < head {
            let batches = self.log.following(state, after).await?;
            let Some(last) = batches.last() else {
                return Ok(false);
            };
            self.write_to(&alias, &Writes::of(&batches).documents)
                .await?;
            after = last.position;
        }
        Ok(true)
    }
}
