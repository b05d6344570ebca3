//! Giving a school a new code. It is an [intent](crate::intent), which ends by giving the school's
//! accounts the new code.
//!
//! Within a state, the rest is one transaction. To another state it has steps that may be repeated:
//! 1. The new shard reserves the code, as a closed school.
//! 2. The old shard makes its code an alias, and starts the moves. If it refuses, the code is given up.
//! 3. The children, and the other records that move, arrive.
//! 4. The school opens under its new code.

use panjika_access::Entry;
use panjika_model::subdistrict::{Source, When};
use panjika_model::{
    Caller, DistrictCode, Problem, School, SchoolCode, SchoolFields, SchoolMap, Stamp, message,
    revise_school,
};
use panjika_router::{Database, Transaction};

use super::profile::lock_with_reports;
use super::undo::{in_use, remove};
use super::{history, is_reserved, lock, lock_one, save};
use crate::intent::{self, Ended, Intent, Work};
use crate::{Begin, Error, Schools, commit, failpoint, rollback, subdistrict};

/// The new code, and its district if that is not the code's own.
type Target = (SchoolCode, Option<DistrictCode>);

pub(super) fn being_recoded() -> Error {
    let message = message!(
        school_being_recoded,
        "The school's code is changing. Read the school again in a minute."
    );
    Error::conflict("just_moved", message)
}

impl Schools<'_> {
    /// Gives a school a new code, in its own state or another. The old code stays as an alias.
    pub async fn recode(
        self,
        caller: &Caller,
        code: SchoolCode,
        to: SchoolCode,
        district: Option<DistrictCode>,
    ) -> Result<School, Error> {
        let old = self.get(caller.scope, code).await?;
        let from = old.udise_code;
        if from == to {
            let shard = self.shards.interactive(to.state()).await?;
            if old.closed && is_reserved(&shard, to).await? {
                return Err(intent::unfinished());
            }
            return Ok(old);
        }
        if !caller.scope.holds_district(old.district_code) || !caller.scope.touches(to.state()) {
            return Err(Error::out_of_scope("udise_code"));
        }
        // Nothing is recorded for a state that is known to be down.
        self.stored(to).await?;
        self.intents()
            .detached(caller, move |registry, caller| {
                Box::pin(async move {
                    let schools = registry.schools();
                    let begin = || schools.begin_recode(caller, from, (to, district));
                    let intent = intent::when_free(begin).await?;
                    let work = Box::pin(schools.finish_recode(&intent, from, (to, district)));
                    registry.intents().carry_out(&intent, work).await
                })
            })
            .await
    }

    async fn recode_within_state(
        self,
        caller: &Caller,
        from: SchoolCode,
        (to, district): Target,
    ) -> Result<School, Error> {
        let certified = "INSERT INTO certifications SELECT 'school:' || $2, year
                         FROM certifications WHERE area = 'school:' || $1 ON CONFLICT DO NOTHING";
        let begin = Begin::background(from.state()).with_timeout_seconds(120);
        self.write(begin, |transaction| {
            Box::pin(async move {
                let mut stored = lock_with_reports(&transaction, &[from, to]).await?;
                let old = stored.remove(&from).ok_or(Error::NotFound("school"))?;
                let taken = stored.remove(&to);
                if old.recoded_to == Some(to) {
                    return rollback(taken.ok_or(Error::NotFound("school"))?);
                }
                let stamp = Stamp::now(caller);
                let new = self
                    .under_new_code(&transaction, stamp, &old, (to, district), taken.as_ref())
                    .await?;
                if taken.is_none() {
                    save(&transaction, &stored, vec![&new]).await?;
                }
                history::follow_recode(&transaction, &old, &new).await?;
                let entry = self.retire(&transaction, stamp, old, &new).await?;
                transaction
                    .execute(certified, &[&from.as_str(), &to.as_str()])
                    .await?;
                commit(entry, new)
            })
        })
        .await
    }

    /// The school as it will be. The code must be unused, or else an empty school of the same name
    /// that was never edited: format 1 left one behind when a recode failed.
    async fn under_new_code(
        self,
        transaction: &Transaction<'_>,
        stamp: Stamp<'_>,
        old: &School,
        (to, district): Target,
        taken: Option<&School>,
    ) -> Result<School, Error> {
        let scope = stamp.caller.scope;
        let Some(taken) = taken else {
            let fields = SchoolFields {
                name: Some(old.name.clone()),
                district_code: district,
                pincode: old.pincode.clone(),
                profile: old.profile.clone(),
                ..SchoolFields::new(to)
            };
            let refused = |problem| Error::refused(vec![problem]);
            let mut new = School {
                reports: old.reports.clone(),
                block: old.block.clone(),
                block_code: old.block_code,
                cluster: old.cluster.clone(),
                cluster_code: old.cluster_code,
                ..revise_school(scope, None, (&fields, &[]), stamp.at).map_err(refused)?
            };
            for profile in new.reports.values_mut().chain([&mut new.profile]) {
                panjika_model::state_field::keep_own(profile, to.state());
            }
            if new.block.is_some() && new.district_code != old.district_code {
                let mut directory = subdistrict::lock(transaction).await?;
                directory
                    .assign(scope, Some(old), &mut new, (&fields, &[]), Source::Request)
                    .map_err(refused)?;
                subdistrict::save(transaction, &directory, None).await?;
            }
            return Ok(new);
        };
        let pupil = "SELECT FROM students WHERE school_udise_code = $1 LIMIT 1";
        if taken.name == old.name
            && taken.data_version == 1
            && !taken.closed
            && taken.is_within(scope)
            && transaction.execute(pupil, &[&to.as_str()]).await? == 0
        {
            return Ok(taken.clone());
        }
        let message = message!(
            school_code_used,
            "Another school has had this code. Give an unused one."
        );
        let problem = Problem::error("already_exists", message).on("udise_code");
        Err(Error::Conflict(problem))
    }

    /// Makes a locked school's code an alias, and sends its records on.
    async fn retire(
        self,
        transaction: &Transaction<'_>,
        stamp: Stamp<'_>,
        old: School,
        new: &School,
    ) -> Result<Entry, Error> {
        let code = old.udise_code;
        if old.recoded_to.is_some() || is_reserved(transaction.client(), code).await? {
            return Err(being_recoded());
        }
        self.hand_over(transaction, stamp, &old, new).await?;
        let mut alias = School {
            closed: true,
            recoded_to: Some(new.udise_code),
            ..old.clone()
        };
        // Within the state, the new code has taken its place in its block.
        if code.state() == new.udise_code.state() {
            alias.leave_block();
        }
        let stored = SchoolMap::from([(code, old)]);
        let mut revised = SchoolMap::from([(code, alias)]);
        self.save_schools(transaction, stamp, &stored, &mut revised, When::Unstated)
            .await?;
        let subject = format!("{code} to {}", new.udise_code);
        Ok(Entry::new(stamp.caller, "school.recode").about(subject))
    }

    /// `None` while other work holds one of the codes.
    async fn begin_recode(
        self,
        caller: &Caller,
        from: SchoolCode,
        (to, district): Target,
    ) -> Result<Option<Intent>, Error> {
        let codes = &[from.to_string(), to.to_string()];
        self.write(Begin::interactive(Database::National), |transaction| {
            Box::pin(async move {
                let work = Work::Recode { from, to, district };
                match Intent::record(&transaction, caller, work, codes).await? {
                    None => rollback(None),
                    intent => commit(
                        Entry::new(caller, "school.recode_begin").about(from),
                        intent,
                    ),
                }
            })
        })
        .await
    }

    /// Carries out a recorded recode, from whatever step it has reached.
    pub(crate) async fn finish_recode(
        self,
        intent: &Intent,
        from: SchoolCode,
        (to, district): Target,
    ) -> Result<Ended<School>, Error> {
        failpoint("recode-intended");
        let caller = &intent.caller;
        let ended = if from.state() == to.state() {
            intent::ended(self.recode_within_state(caller, from, (to, district)).await)?
        } else {
            self.move_to_state(caller, from, (to, district)).await?
        };
        failpoint("recode-opened");
        let is_done = ended.is_ok();
        self.write(Begin::interactive(Database::National), |transaction| {
            Box::pin(async move {
                intent.end(&transaction).await?;
                if !is_done {
                    return commit(Entry::new(caller, "school.recode_refused").about(from), ());
                }
                panjika_access::follow_school(transaction.client(), from, to).await?;
                commit(Entry::new(caller, "school.recode_end").about(from), ())
            })
        })
        .await?;
        Ok(ended)
    }

    async fn move_to_state(
        self,
        caller: &Caller,
        from: SchoolCode,
        (to, district): Target,
    ) -> Result<Ended<School>, Error> {
        let left = self.leave_state(caller, from, (to, district)).await;
        if let Err(refusal) = intent::ended(left)? {
            self.give_up_code(caller, to).await?;
            return Ok(Err(refusal));
        }
        failpoint("recode-left");
        self.transfers().finish_moves_to(from.state(), to).await?;
        for kind in self.kinds {
            kind.follow_up(&self, from).await?;
        }
        self.open_code(caller, to).await.map(Ok)
    }

    /// Steps 1 and 2. After any error but the store's, the old code is as it was.
    async fn leave_state(
        self,
        caller: &Caller,
        from: SchoolCode,
        (to, district): Target,
    ) -> Result<(), Error> {
        let old = self.stored(from).await?.ok_or(Error::NotFound("school"))?;
        if old.recoded_to == Some(to) {
            return Ok(());
        }
        let old = self.with_reports(old).await?;
        let new = &self.reserve_code(caller, &old, (to, district)).await?;
        failpoint("recode-reserved");
        let begin = Begin::background(from.state()).with_timeout_seconds(120);
        self.write(begin, |transaction| {
            Box::pin(async move {
                let old = lock_one(&transaction, from).await?;
                if old.recoded_to == Some(to) {
                    return rollback(());
                }
                let stamp = Stamp::now(caller);
                commit(self.retire(&transaction, stamp, old, new).await?, ())
            })
        })
        .await
    }

    async fn reserve_code(
        self,
        caller: &Caller,
        old: &School,
        (to, district): Target,
    ) -> Result<School, Error> {
        let reserve = "INSERT INTO reserved_codes VALUES ($1, $2)";
        self.write(Begin::interactive(to.state()), |transaction| {
            Box::pin(async move {
                let stored = lock(&transaction, &[to]).await?;
                let taken = stored.get(&to);
                if let Some(reserved) = taken
                    && is_reserved(transaction.client(), to).await?
                {
                    return rollback(reserved.clone());
                }
                let stamp = Stamp::now(caller);
                let new = self
                    .under_new_code(&transaction, stamp, old, (to, district), taken)
                    .await?;
                transaction
                    .execute(reserve, &[&to.as_str(), &taken.is_some()])
                    .await?;
                let new = self.save_closed(&transaction, stamp, &stored, new, true);
                let new = new.await?;
                commit(Entry::new(caller, "school.create").about(to), new)
            })
        })
        .await
    }

    async fn open_code(self, caller: &Caller, code: SchoolCode) -> Result<School, Error> {
        let open = "DELETE FROM reserved_codes WHERE udise_code = $1";
        self.write(Begin::interactive(code.state()), |transaction| {
            Box::pin(async move {
                let stored = lock(&transaction, &[code]).await?;
                let school = stored.get(&code).ok_or(Error::NotFound("school"))?.clone();
                if transaction.execute(open, &[&code.as_str()]).await? == 0 {
                    return rollback(school);
                }
                let stamp = Stamp::now(caller);
                let school = self.save_closed(&transaction, stamp, &stored, school, false);
                let school = school.await?;
                commit(Entry::new(caller, "school.reopen").about(code), school)
            })
        })
        .await
    }

    /// Leaves a reserved code as it was found. One that has gained a record meanwhile stays, closed.
    async fn give_up_code(self, caller: &Caller, code: SchoolCode) -> Result<(), Error> {
        let give_up = "DELETE FROM reserved_codes WHERE udise_code = $1 RETURNING was_registered";
        self.write(Begin::interactive(code.state()), |transaction| {
            Box::pin(async move {
                let stored = lock(&transaction, &[code]).await?;
                let reserved = transaction.query_opt(give_up, &[&code.as_str()]).await?;
                let Some((reserved, school)) = reserved.zip(stored.get(&code)) else {
                    return rollback(());
                };
                if reserved.try_get("was_registered")? {
                    let stamp = Stamp::now(caller);
                    self.save_closed(&transaction, stamp, &stored, school.clone(), false)
                        .await?;
                } else if in_use(&transaction, self.kinds, &[code]).await?.is_empty() {
                    remove(&transaction, vec![school]).await?;
                }
                commit(Entry::new(caller, "school.recode_refused").about(code), ())
            })
        })
        .await
    }
}
