//! Moving some of a district's blocks to another district, from a date.
//!
//! A student's record names its district, so this rewrites them all. It is an
//! [intent](crate::intent): each block is one transaction, and one that has moved is not moved again.

use chrono::NaiveDate;
use panjika_access::Entry;
use panjika_model::subdistrict::{Parent, Subdistrict, When};
use panjika_model::{
    BlockCode, Caller, District, DistrictCode, Problem, SchoolCode, Scope, Stamp, message,
};
use panjika_router::{Database, Transaction};
use serde::{Deserialize, Serialize};

use crate::former_names::not_ahead;
use crate::intent::{self, Ended, Intent, Work};
use crate::subdistrict::{self, not_in_area};
use crate::{Areas, Begin, Error, commit, district, failpoint, rollback, school};

/// It is stored in the intent.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct DistrictSplit {
    pub from: DistrictCode,
    pub to: DistrictCode,
    /// Needed if `to` has none yet.
    pub name: Option<String>,
    pub blocks: Vec<BlockCode>,
    /// Schools that are in no block.
    pub schools: Vec<SchoolCode>,
    pub date: NaiveDate,
}

impl DistrictSplit {
    fn parts(&self) -> Vec<Scope> {
        let blocks = self.blocks.iter().copied().map(Scope::Block);
        blocks
            .chain(self.schools.iter().copied().map(Scope::School))
            .collect()
    }
}

impl Areas<'_> {
    /// Returns the district that the blocks have gone to. With the same date, the reverse takes it back.
    pub async fn split_district(
        self,
        caller: &Caller,
        split: DistrictSplit,
    ) -> Result<District, Error> {
        let state = split.from.state();
        if !caller.scope.holds_district(split.from) {
            return Err(Error::NotFound("district"));
        }
        if !caller.scope.holds_state(state) {
            return Err(Error::out_of_scope("district_code"));
        }
        not_ahead(Some(split.date), "date")?;
        if split.to.state() != state || split.to == split.from {
            let message = message!(
                split_needs_other_district,
                "Give the code of another district of the same state."
            );
            return Err(Error::invalid("wrong_area", "district_code", message));
        }
        if split.parts().is_empty() {
            let message = message!(
                split_moves_nothing,
                "Nothing is chosen. Say what is to move."
            );
            return Err(Error::invalid("required", "blocks", message));
        }
        self.intents()
            .detached(caller, move |registry, caller| {
                Box::pin(async move {
                    let areas = registry.areas();
                    // What can be refused is refused before any block moves.
                    areas.take_steps(caller, &split, true).await?;
                    let intent = intent::when_free(|| areas.begin_split(caller, &split)).await?;
                    let work = Box::pin(areas.finish_split(&intent, &split));
                    registry.intents().carry_out(&intent, work).await
                })
            })
            .await
    }

    /// `None` while another split holds one of the districts.
    async fn begin_split(
        self,
        caller: &Caller,
        split: &DistrictSplit,
    ) -> Result<Option<Intent>, Error> {
        let districts = &[split.from, split.to].map(|code| Scope::District(code).to_string());
        self.write(Begin::interactive(Database::National), |transaction| {
            Box::pin(async move {
                let work = Work::SplitDistrict(split.clone());
                match Intent::record(&transaction, caller, work, districts).await? {
                    None => rollback(None),
                    intent => commit(
                        Entry::new(caller, "area.split_begin").about(&districts[0]),
                        intent,
                    ),
                }
            })
        })
        .await
    }

    /// Carries out a recorded split, from whatever block it has reached.
    pub(crate) async fn finish_split(
        self,
        intent: &Intent,
        split: &DistrictSplit,
    ) -> Result<Ended<District>, Error> {
        let caller = &intent.caller;
        let ended = intent::ended(self.take_steps(caller, split, false).await)?;
        let action = if ended.is_ok() {
            "area.split_end"
        } else {
            "area.split_refused"
        };
        self.write(Begin::interactive(Database::National), |transaction| {
            Box::pin(async move {
                intent.end(&transaction).await?;
                commit(
                    Entry::new(caller, action).about(Scope::District(split.from)),
                    (),
                )
            })
        })
        .await?;
        Ok(ended)
    }

    async fn take_steps(
        self,
        caller: &Caller,
        split: &DistrictSplit,
        is_trial: bool,
    ) -> Result<District, Error> {
        let begin = Begin::background(split.from.state()).with_timeout_seconds(600);
        let district = self.write(begin, |transaction| {
            Box::pin(async move {
                let (district, is_new) =
                    district::ensure_named(&transaction, split.to, split.name.as_deref()).await?;
                if is_trial || !is_new {
                    return rollback(district);
                }
                commit(
                    Entry::new(caller, "area.create").about(Scope::District(split.to)),
                    district,
                )
            })
        });
        let district = district.await?;
        for part in split.parts() {
            self.write(begin, |transaction| {
                Box::pin(async move {
                    self.move_part(&transaction, caller, split, part, is_trial)
                        .await?;
                    if is_trial {
                        return rollback(());
                    }
                    let subject = format!("{part} from {} to {}", split.from, split.to);
                    commit(Entry::new(caller, "area.split").about(subject), ())
                })
            })
            .await?;
            if !is_trial {
                failpoint("district-part-moved");
            }
        }
        Ok(district)
    }

    /// Moves one block, or one school that has none. A trial only checks that it can.
    async fn move_part(
        self,
        transaction: &Transaction<'_>,
        caller: &Caller,
        split: &DistrictSplit,
        part: Scope,
        is_trial: bool,
    ) -> Result<(), Error> {
        school::lock_within(transaction, &[part]).await?;
        let mut directory = subdistrict::lock(transaction).await?;
        let mut stored = school::lock_within(transaction, &[part]).await?;
        stored.retain(|_, school| school.recoded_to.is_none());
        let is_of_split = |district| [split.from, split.to].contains(&district);
        let code = part.code().unwrap_or_default();
        let from = Scope::District(split.from);
        if let Scope::School(_) = part {
            let school = stored
                .values()
                .find(|school| is_of_split(school.district_code));
            if let Some(block) = &school
                .ok_or_else(|| not_in_area("schools", code, from))?
                .block
            {
                let message = message!(
                    school_stays_with_block,
                    "School {code} is in the block {block}. Move the whole block, or split that first.",
                    code,
                    block
                );
                return Err(Error::invalid("wrong_area", "schools", message));
            }
        } else {
            let block = directory
                .get(part)
                .filter(|block| is_of_split(block.district) && !block.retired);
            let block = block
                .ok_or_else(|| not_in_area("blocks", code, from))?
                .clone();
            let there = Parent {
                district: split.to,
                block: None,
            };
            if let Some(other) = directory
                .named(there, &block.name)
                .filter(|other| other.area != part)
            {
                let message = message!(
                    district_has_such_block,
                    "District {district} has a block called {name} already. Rename one of them first.",
                    district = split.to,
                    name = other.name
                );
                return Err(Error::Conflict(
                    Problem::error("already_exists", message).on("blocks"),
                ));
            }
            let clusters = Vec::from_iter(directory.children(part).cloned());
            for one in clusters.into_iter().chain([block]) {
                directory.put(Subdistrict {
                    district: split.to,
                    ..one
                });
            }
        }
        let mut revised = stored.clone();
        revised
            .values_mut()
            .for_each(|school| school.district_code = split.to);
        let when = When::From(split.date);
        let schools = self.schools();
        if is_trial {
            return schools
                .ensure_movable(transaction, &stored, &revised, when)
                .await;
        }
        subdistrict::save(transaction, &directory, None).await?;
        schools
            .save_schools(transaction, Stamp::now(caller), &stored, &mut revised, when)
            .await
    }
}
