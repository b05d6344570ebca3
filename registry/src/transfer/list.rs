//! Reading transfers. A scope's own shard has all of them: those that leave it, and copies of those
//! that come from other states.

use std::collections::BTreeSet;

use panjika_model::transfer::TransferStatus::{
    self, Cancelled, Completed, Moving, Rejected, Released, Requested,
};
use panjika_model::{AreaLevel, Members, Pen, SchoolCode, Scope, State, Status};
use panjika_router::{AreaColumns, Columns, Page, Paging, Shards};
use tokio_postgres::types::ToSql;
use uuid::Uuid;

use super::{Transfer, TransferId, select};
use crate::{Error, Transfers};

const STATUSES: [TransferStatus; 6] = [Requested, Released, Moving, Completed, Rejected, Cancelled];

const FROM: AreaColumns = AreaColumns::by_school(None, "from_district", "from_school");
const TO: AreaColumns = AreaColumns::by_school(None, "to_district", "to_school");

/// Whether a row of `transfers LEFT JOIN students` is shown in lists.
pub(super) const LISTED: &str =
    "(transfers.status <> 'released' OR students.status = 'released') IS TRUE
    AND undone IS NOT TRUE AND continued_as IS NULL";

/// The columns of [`select`], from the copies.
const COPIES: &str =
    "SELECT id, pen, to_jsonb(status) AS status, from_school, from_district, to_school, to_district, class,
            academic_year, false AS recode, requested_by, decided_by, created_at, updated_at, NULL::text AS full_name,
            NULL::integer AS data_version, date, NULL::text AS leaving_reason, NULL::smallint AS next_class,
            NULL::text AS continued_as
     FROM incoming_transfers";

/// A query for `$2` of a scope's transfers before the id `$1`, as originals and as copies.
///
/// Each side and status is one range of an index. Postgres merges the ranges as it reads them, and
/// stops when the page is full. Within a state, a transfer may be in two. A block or a cluster has no
/// range of its own, so it takes a page from each of its schools.
fn page_query(members: &Members, statuses: &[TransferStatus]) -> String {
    let scope = members.scope;
    let order = AreaColumns::reverse_id_order(scope);
    let sides: &[_] = if scope.level() < AreaLevel::State {
        &[FROM, TO]
    } else {
        &[FROM]
    };
    let ranges = |table: &str, listed: &str, sides: &[AreaColumns]| {
        let mut ranges = Vec::new();
        for side in sides {
            for status in statuses {
                let rest = format!("{table}.status = '{}' AND id < $1", status.as_str());
                ranges.push(match members.codes() {
                    None => format!("(SELECT * FROM {table} WHERE {} AND {rest} {order})", side.filter(scope)),
                    Some(schools) => format!(
                        "(SELECT page.* FROM unnest('{{{}}}'::text[]) AS school, LATERAL (
                              SELECT {table}.* FROM {listed} AND {} = school COLLATE \"C\" AND {rest} {order} LIMIT $2) AS page)",
                        schools.join(","),
                        side.school
                    ),
                });
            }
        }
        ranges.join(" UNION ALL ")
    };
    let originals = format!(
        "WITH transfers AS (SELECT DISTINCT ON (id) * FROM ({}) AS ranges {order}) {} {LISTED} {order} LIMIT $2",
        ranges(
            "transfers",
            &format!("transfers LEFT JOIN students USING (pen) WHERE {LISTED}"),
            sides
        ),
        select!("WHERE"),
    );
    // The nation's list has every original.
    if scope.state().is_none() {
        return originals;
    }
    format!(
        "({originals}) UNION ALL (WITH incoming_transfers AS ({}) {COPIES} WHERE listed {order} LIMIT $2)",
        ranges(
            "incoming_transfers",
            "incoming_transfers WHERE listed",
            &[TO]
        )
    )
}

/// A query for all that a scope sees of the transfers of the child `$2` before the id `$1`.
fn child_query(members: &Members) -> String {
    let from = FROM.filter_members(members);
    let to = TO.filter_members(members);
    format!(
        "{} pen = $2 AND id < $1 AND {LISTED} AND ({from} OR {to})
         UNION ALL {COPIES} WHERE pen = $2 AND id < $1 AND listed AND {to} AND {}",
        select!("WHERE"),
        members.scope.state().is_some()
    )
}

impl Transfers<'_> {
    async fn read_one(
        self,
        state: State,
        query: &str,
        id: TransferId,
    ) -> Result<Option<Transfer>, Error> {
        let shard = self.shards.interactive(state).await?;
        let row = shard.query_opt(query, &[&id.1]).await?;
        let transfer = row.as_ref().map(Transfer::from_row).transpose()?;
        Ok(transfer.filter(|transfer| transfer.id == id))
    }

    /// The transfer as its own shard has it, or the request that has taken its place.
    pub(super) async fn original(
        self,
        members: &Members,
        mut id: TransferId,
    ) -> Result<Transfer, Error> {
        let mut transfer = loop {
            let stored = self.read_one(id.0, select!("WHERE id = $1"), id).await?;
            let stored = stored.ok_or(Error::NotFound("transfer"))?;
            match stored.continued_as {
                Some(next) => id = next,
                None => break stored,
            }
        };
        // The new school's code or district may have changed a moment ago, in another state.
        if let (Requested, false, Some((code, _))) =
            (transfer.status, transfer.is_within(members), transfer.to)
            && let Ok(school) = self.schools().get(members.scope, code).await
        {
            transfer.to = Some(school.codes());
        }
        if !transfer.is_within(members) {
            return Err(Error::NotFound("transfer"));
        }
        Ok(transfer.seen_from(members))
    }

    /// A transfer is seen from either school's side.
    pub async fn get(self, scope: Scope, id: TransferId) -> Result<Transfer, Error> {
        let members = &self.areas().members(scope).await?;
        if let Some(own) = scope.state().filter(|own| *own != id.0) {
            let query = format!("{COPIES} WHERE id = $1 AND listed");
            let copy = self.read_one(own, &query, id).await?;
            if let Some(copy) = copy.filter(|copy| copy.is_within(members)) {
                return Ok(copy);
            }
        }
        self.original(members, id).await
    }

    /// Transfers into and out of the scope, newest first, and the states that did not answer.
    pub async fn list(
        self,
        scope: Scope,
        status: Option<TransferStatus>,
        pen: Option<Pen>,
        paging: &Paging,
    ) -> Result<(Page<Transfer>, Vec<State>), Error> {
        let before = &paging.after()?.unwrap_or(Uuid::max());
        let statuses = &status.map_or(STATUSES.to_vec(), |status| vec![status]);
        let mut states = BTreeSet::from_iter(scope.states());
        if let Some(pen) = pen.filter(|_| states.len() > 1)
            && let Ok(Some(visited)) = self.states_visited(pen).await
        {
            states = visited;
        }
        let members = &self.areas().members(scope).await?;
        let query = &match pen {
            Some(_) => child_query(members),
            None => page_query(members, statuses),
        };
        let ask = |state: State| async move {
            let rows = if let Some(pen) = pen {
                let shard = self.shards.interactive(state).await?;
                shard.query(query, &[before, &pen.as_str()]).await?
            } else {
                let values: [&(dyn ToSql + Sync); 2] = [before, &paging.fetch()];
                self.shards.query_in_order(state, query, &values).await?
            };
            rows.iter()
                .map(Transfer::from_row)
                .collect::<Result<Vec<_>, _>>()
        };
        let (found, missing) = Shards::ask_each(states.into_iter(), ask).await?;
        let mut found: Vec<_> = found
            .into_iter()
            .flatten()
            .filter(|transfer| statuses.contains(&transfer.status))
            .map(|transfer| (transfer.id.1, transfer.seen_from(members)))
            .collect();
        found.sort_by_key(|(id, _)| std::cmp::Reverse(*id));
        Ok((paging.page(found), missing))
    }

    /// The states that a child has been in, if the record's history still tells.
    async fn states_visited(self, pen: Pen) -> Result<Option<BTreeSet<State>>, Error> {
        let Some(student) = self.students().locate(pen).await? else {
            return Ok(None);
        };
        let present = student.school_udise_code.state();
        let schools = "SELECT DISTINCT school_udise_code FROM student_versions WHERE pen = $1";
        let shard = self.shards.interactive(present).await?;
        let mut states = BTreeSet::from([present]);
        for row in shard.query(schools, &[&pen.as_str()]).await? {
            states.insert(row.parsed::<SchoolCode>("school_udise_code")?.state());
        }
        // An erased record has no history, and that of a moving one may just have gone.
        let is_known = !matches!(student.status, Status::Erased | Status::Moving);
        Ok(is_known.then_some(states))
    }
}
