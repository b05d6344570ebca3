//! Keeping transfers with a school whose code or district changes, when that involves another state.
//! Within one shard, the trigger `follow_school` does it in the school's own transaction.
//!
//! An open transfer follows its schools anywhere. A decided one follows them within their state.

use std::collections::BTreeMap;

use panjika_access::Entry;
use panjika_model::{Caller, SchoolCode, Scope, State, Status, Student};
use panjika_router::Columns;
use uuid::Uuid;

use super::TransferId;
use super::copies::{BATCH, Unsent};
use crate::{Begin, Error, Transfers, commit, school};

impl Transfers<'_> {
    /// Queues the transfers of a state's changed schools, each on the shard of its original.
    pub(super) async fn send_school_changes(self, state: State) -> Result<(), Error> {
        let next = "SELECT array_agg(ticket ORDER BY ticket) AS tickets, array_agg(udise_code) AS codes
                    FROM (SELECT * FROM unsent_school_changes WHERE ticket > $1 ORDER BY ticket LIMIT $2) AS changes
                    HAVING count(*) > 0";
        let mut outcome = Ok(());
        let mut after = 0_i64;
        loop {
            let shard = self.shards.interactive(state).await?;
            let Some(row) = shard.query_opt(next, &[&after, &BATCH]).await? else {
                return outcome;
            };
            drop(shard);
            let tickets: Vec<i64> = row.try_get("tickets")?;
            let codes: Vec<String> = row.try_get("codes")?;
            after = tickets.last().copied().unwrap_or(i64::MAX);
            let queued = self.queue_transfers_of(state, &codes).await;
            if queued.is_ok() {
                let forget = "DELETE FROM unsent_school_changes WHERE ticket = ANY($1)";
                let shard = self.shards.interactive(state).await?;
                shard.execute(forget, &[&tickets]).await?;
            }
            outcome = outcome.and(queued);
        }
    }

    async fn queue_transfers_of(self, state: State, schools: &[String]) -> Result<(), Error> {
        let theirs = "SELECT id, from_school FROM incoming_transfers WHERE to_school = ANY($1)
                      UNION SELECT id, from_school FROM transfers WHERE to_school = ANY($1) AND status IN ('requested', 'released')
                      UNION SELECT id, from_school FROM transfers WHERE from_school = ANY($1) AND status = 'requested'";
        let shard = self.shards.background(state).await?;
        let rows = shard.query(theirs, &[&schools]).await?;
        drop(shard);
        let mut by_source = BTreeMap::<State, Vec<Uuid>>::new();
        for row in rows {
            let source = row.parsed::<SchoolCode>("from_school")?.state();
            by_source
                .entry(source)
                .or_default()
                .push(row.try_get("id")?);
        }
        let queue = "INSERT INTO unsent_transfers SELECT id FROM transfers WHERE id = ANY($1)";
        let mut outcome = Ok(());
        for (source, ids) in by_source {
            let queued = async {
                let shard = self.shards.interactive(source).await?;
                shard.execute(queue, &[&ids]).await?;
                Ok::<_, Error>(())
            };
            outcome = outcome.and(queued.await);
        }
        outcome
    }

    /// Gives transfers the present code and district of their new school in `destination`. Returns
    /// whether one changed.
    pub(super) async fn follow_destinations(
        self,
        source: State,
        destination: State,
        transfers: &[&Unsent],
    ) -> Result<bool, Error> {
        let mut named = BTreeMap::<_, Vec<Uuid>>::new();
        for transfer in transfers {
            if let Some(to) = transfer.to.filter(|(code, _)| code.state() == destination) {
                named.entry(to).or_default().push(transfer.id.1);
            }
        }
        let codes = Vec::from_iter(named.keys().map(|(code, _)| code.to_string()));
        let standing = "SELECT udise_code, district_code FROM schools WHERE udise_code = ANY($1) AND recoded_to IS NULL";
        let shard = self.shards.interactive(destination).await?;
        for row in shard.query(standing, &[&codes]).await? {
            named.remove(&(row.parsed("udise_code")?, row.parsed("district_code")?));
        }
        drop(shard);

        // A move that is under way finds its school when it arrives.
        let follow = "UPDATE transfers SET to_school = $3, to_district = $4
                      WHERE id = ANY($1) AND to_school = $2 AND (to_school, to_district) <> ($3, $4)
                        AND (status IN ('requested', 'released') OR ($5 AND status <> 'moving'))";
        let mut changed = 0;
        for ((old, _), ids) in named {
            let (code, district) = match self.schools().get(Scope::National, old).await {
                Err(Error::NotFound(_)) => continue,
                school => school?.codes(),
            };
            let same_state = code.state() == destination;
            let shard = self.shards.interactive(source).await?;
            let (old, code, district) = (old.as_str(), code.as_str(), district.as_str());
            changed += shard
                .execute(follow, &[&ids, &old, &code, &district, &same_state])
                .await?;
        }
        Ok(changed > 0)
    }

    /// Closes a request whose child has gone from its shard, and returns whether it did. If the child
    /// went along with a recoded school, the request goes on there, and the old id leads to it.
    pub(super) async fn follow_child(self, request: &Unsent) -> Result<bool, Error> {
        if request.child.is_some() {
            return Ok(false);
        }
        let child = self.students().locate(request.pen).await?;
        let school = match self.schools().get(Scope::National, request.from).await {
            Err(Error::NotFound(_)) => None,
            school => Some(school?.udise_code),
        };
        let next = match child {
            Some(child) if child.status == Status::Moving => return Ok(false),
            Some(child)
                if Some(child.school_udise_code) == school && child.status != Status::Erased =>
            {
                Some(self.continue_request(request, &child).await?)
            }
            _ => None,
        };
        let close =
            "UPDATE transfers SET status = 'cancelled', continued_as = $2, updated_at = now()
                     WHERE id = $1 AND (status = 'requested' OR continued_as = $2)";
        let continued_as = next.map(|next| next.to_string());
        let shard = self.shards.interactive(request.id.0).await?;
        let closed = shard
            .execute(close, &[&request.id.1, &continued_as])
            .await?;
        drop(shard);
        // It was withdrawn meanwhile.
        if let Some(next) = next.filter(|next| closed == 0 && *next != request.id) {
            let withdraw = "UPDATE transfers SET status = 'cancelled', updated_at = now() WHERE id = $1 AND status = 'requested'";
            let shard = self.shards.interactive(next.0).await?;
            shard.execute(withdraw, &[&next.1]).await?;
        }
        Ok(true)
    }

    async fn continue_request(
        self,
        request: &Unsent,
        child: &Student,
    ) -> Result<TransferId, Error> {
        let code = child.school_udise_code;
        // The same for every attempt, and in the old one's place in a list.
        let id = Uuid::from_u128(request.id.1.as_u128().wrapping_add(1));
        self.write(Begin::interactive(code.state()), |transaction| {
            Box::pin(async move {
                school::lock(&transaction, &[code]).await?;
                let now = self.students().reread(&transaction, child).await?;
                Error::unless_current(Some(child.data_version), now.data_version)?;
                let (school, district) = (code.as_str(), child.district_code.as_str());
                let row = transaction
                    .query_one(
                        include_str!("continue.sql"),
                        &[&request.columns, &id, &school, &district],
                    )
                    .await?;
                let next = TransferId(code.state(), row.try_get("id")?);
                let entry = Entry::new(&Caller::system(), "transfer.follow");
                commit(entry.about(next).of([child.pen]), next)
            })
        })
        .await
    }
}
