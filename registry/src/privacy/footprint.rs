//! Where uploads may hold a child, and removing them from the outcomes that the shards keep.

use std::collections::{BTreeSet, HashSet};

use panjika_model::{Caller, DistrictCode, Pen, RowOutcome, SchoolCode, Scope, State, Student};
use panjika_router::Columns;
use uuid::Uuid;

use super::{child_on, states_of};
use crate::{Chunk, Error, Privacy, subdistrict};

/// What the shards know of a child, and of the records that were merged into theirs.
#[derive(Default)]
pub struct Footprint {
    pub versions: Vec<Student>,
    /// Those that the child has been at, and those that have asked for the child.
    pub schools: BTreeSet<SchoolCode>,
    pub districts: BTreeSet<DistrictCode>,
    /// Every block and cluster of those districts. A school keeps no trace of one that it left the same day.
    pub subdistricts: HashSet<Scope>,
    /// The `reference` of each of the child's other records. A file may name them by nothing else.
    pub references: BTreeSet<String>,
}

impl Privacy<'_> {
    pub async fn footprint(self, pen: Pen) -> Result<Footprint, Error> {
        let mut footprint = Footprint::default();
        for pen in self.with_merged(pen).await? {
            let student = self.students().locate(pen).await?;
            let home = student.ok_or(Error::NotFound("student"))?.school_udise_code;
            let shard = self.shards.interactive(home.state()).await?;
            let versions = self.students().versions(&shard, pen).await?;
            drop(shard);
            for state in states_of(&versions) {
                self.add_footprint(&mut footprint, state, pen, &versions)
                    .await?;
            }
            let districts = versions.iter().map(|version| version.district_code);
            footprint.districts.extend(districts);
            footprint.versions.extend(versions);
        }
        for &district in &footprint.districts {
            let shard = self.shards.interactive(district.state()).await?;
            let inside = subdistrict::within(&shard, Scope::District(district)).await?;
            footprint
                .subdistricts
                .extend(inside.iter().map(|one| one.area));
        }
        Ok(footprint)
    }

    async fn add_footprint(
        self,
        footprint: &mut Footprint,
        state: State,
        pen: Pen,
        versions: &[Student],
    ) -> Result<(), Error> {
        let shard = self.shards.interactive(state).await?;
        let child = child_on(&shard, pen, versions).await?;
        let codes = Vec::from_iter(child.schools.iter().map(SchoolCode::as_str));
        let others = include_str!("footprint.sql");
        for row in shard.query(others, &[&pen.as_str(), &codes]).await? {
            footprint.schools.insert(row.parsed("school")?);
            footprint
                .districts
                .extend(row.parsed_or_null::<DistrictCode>("district")?);
        }
        footprint.schools.extend(&child.schools);
        for kind in self.kinds {
            let records = kind.export(&shard, &child).await?;
            let references = records
                .iter()
                .filter_map(|record| record.get("reference")?.as_str());
            footprint.references.extend(references.map(str::to_owned));
        }
        Ok(())
    }

    /// Whether any of an upload's chunks is stored on a shard.
    pub async fn has_chunks(self, state: State, upload: Uuid) -> Result<bool, Error> {
        let any = "SELECT FROM upload_chunks WHERE upload_id = $1 LIMIT 1";
        let shard = self.shards.background(state).await?;
        Ok(shard.query_opt(any, &[&upload]).await?.is_some())
    }

    /// Passes each outcome that a shard keeps for `uploads` through `scrub`, which says whether it
    /// changed it.
    pub async fn scrub_chunks(
        self,
        state: State,
        uploads: &[Uuid],
        scrub: &(dyn Fn(&mut RowOutcome) -> bool + Sync),
    ) -> Result<(), Error> {
        let list = "SELECT upload_id, chunk FROM upload_chunks WHERE upload_id = ANY($1)";
        let shard = self.shards.background(state).await?;
        let listed = shard.query(list, &[&uploads]).await?;
        drop(shard);
        let caller = &Caller::system();
        for row in listed {
            let chunk = Chunk {
                caller,
                upload: row.try_get("upload_id")?,
                number: row.try_get("chunk")?,
                state,
                dry_run: false,
                register_schools: false,
                year: None,
            };
            self.scrub_chunk(chunk, scrub).await?;
        }
        Ok(())
    }

    async fn scrub_chunk(
        self,
        chunk: Chunk<'_>,
        scrub: &(dyn Fn(&mut RowOutcome) -> bool + Sync),
    ) -> Result<(), panjika_router::Error> {
        let read = "SELECT results_sealed FROM upload_chunks WHERE upload_id = $1 AND chunk = $2";
        // Another erasure, or a rotation of the keys, may get there first.
        let write = "UPDATE upload_chunks SET results_sealed = $4
                     WHERE upload_id = $1 AND chunk = $2 AND results_sealed = $3";
        let context = chunk.sealing_context();
        let shard = self.shards.background(chunk.state).await?;
        while let Some(row) = shard
            .query_opt(read, &[&chunk.upload, &chunk.number])
            .await?
        {
            let stored: &[u8] = row.try_get("results_sealed")?;
            let mut outcomes: Vec<RowOutcome> = self.vault.open_json(&context, stored)?;
            let changed = outcomes
                .iter_mut()
                .map(scrub)
                .filter(|changed| *changed)
                .count();
            if changed == 0 {
                break;
            }
            let sealed = self.vault.seal_json(&context, &outcomes);
            let written = shard
                .execute(write, &[&chunk.upload, &chunk.number, &stored, &sealed])
                .await?;
            if written > 0 {
                break;
            }
        }
        Ok(())
    }
}
