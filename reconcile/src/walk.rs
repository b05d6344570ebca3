//! The rows that a step reads in this run, a part at a time: first those that the log says have
//! changed, then the ranges that are due.
//!
//! ```text
//! let mut walk = progress.walk(state, &[Table::Students]).await?;
//! while let Some((_, pens)) = walk.next(findings).await? {
//!     check(state, &pens, findings).await?;
//! }
//! ```

use std::collections::{HashSet, VecDeque};
use std::time::Duration;

use panjika_model::{Findings, State};
use panjika_router::Error;
use panjika_stream::{Changed, Selection};

use crate::progress::Progress;
use crate::rolling::KeyRange;

/// The most keys that a part lists, and the fewest rows that a range is cut into.
const PART: usize = 5000;
/// About how many changed records are held at a time.
const CHANGES_HELD: usize = 200_000;

/// A table of a shard that is read by its primary key.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Table {
    Students,
    Pointers,
    Schools,
    Teachers,
    Payments,
}

impl Table {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Students => "students",
            Self::Pointers => "pointers",
            Self::Schools => "schools",
            Self::Teachers => "teachers",
            Self::Payments => "payments",
        }
    }

    fn key(self) -> &'static str {
        match self {
            Self::Students | Self::Pointers => "pen",
            Self::Schools => "udise_code",
            Self::Teachers | Self::Payments => "key",
        }
    }

    fn changed(self, changed: &Changed) -> Vec<String> {
        let keys = match self {
            Self::Students | Self::Pointers => &changed.students,
            Self::Schools => &changed.schools,
            Self::Teachers => &changed.teachers,
            Self::Payments => &changed.payments,
        };
        keys.iter().cloned().collect()
    }

    /// An estimate, unless the table has never been analysed.
    pub(crate) async fn rows(self, shard: &tokio_postgres::Client) -> Result<i64, Error> {
        let rows = format!(
            "SELECT CASE WHEN reltuples > 0 THEN reltuples::bigint ELSE (SELECT count(*) FROM {0}) END AS rows
             FROM pg_class WHERE oid = '{0}'::regclass",
            self.name()
        );
        Ok(shard.query_one(&rows, &[]).await?.try_get("rows")?)
    }
}

impl<'a> Progress<'a> {
    /// The start of `range`, with at most `rows` of the table.
    async fn shorten(
        &self,
        (state, table): (State, Table),
        [from, to]: KeyRange,
        rows: i64,
    ) -> Result<KeyRange, Error> {
        let next = format!(
            "SELECT {key} AS key FROM {} WHERE {key} >= $1 AND {key} < $2 ORDER BY {key} OFFSET $3 LIMIT 1",
            table.name(),
            key = table.key()
        );
        let shard = self.run.shards.background(state).await?;
        shard.set_timeout(Duration::from_secs(3600));
        let next = shard.query_opt(&next, &[&from, &to, &rows]).await?;
        Ok([from, next.map_or(to, |row| row.get("key"))])
    }

    /// Makes this run's share of the table due. Returns the rows of one night's share, if that is
    /// less than the table.
    pub(crate) async fn plan_table(
        &mut self,
        state: State,
        table: Table,
    ) -> Result<Option<i64>, Error> {
        let Some(((from, owed), nights)) = self
            .share_owed(table.name())
            .zip(self.run.full_check_nights)
        else {
            return Ok(None);
        };
        let rows = table
            .rows(&*self.run.shards.background(state).await?)
            .await?;
        let share = (rows as u64).div_ceil(nights.into()) as i64;
        let mut range = [from, Selection::END.into()];
        let is_part = share < rows;
        if rows == 0 {
            // What is derived from an empty table is still checked, once it has waited its nights.
            range[1] = range[0].clone();
        } else if is_part {
            range = self
                .shorten((state, table), range, share * i64::from(owed))
                .await?;
        }
        self.plan(table.name(), &range);
        Ok(is_part.then_some(share))
    }

    pub(crate) async fn walk<'p>(
        &'p mut self,
        state: State,
        tables: &[Table],
    ) -> Result<Walk<'p, 'a>, Error> {
        let (read_to, head) = self.unread_log(state).await?;
        let mut planned = Vec::new();
        for &table in tables {
            // Cut up, a range with a difference left in it narrows to the part that holds it.
            let share = self.plan_table(state, table).await?;
            planned.push((table, share.map(|rows| rows.max(PART as i64))));
        }
        Ok(Walk {
            progress: self,
            state,
            tables: planned,
            read_to,
            head,
            listed: Vec::new(),
            ranges: None,
            current: None,
            seen: HashSet::new(),
        })
    }
}

/// The part that is being checked, and the findings that there were before it.
struct Current {
    table: Table,
    /// `None` for changed records.
    range: Option<KeyRange>,
    findings_kept: usize,
    differences_left: i64,
}

pub(crate) struct Walk<'p, 'a> {
    progress: &'p mut Progress<'a>,
    state: State,
    /// Each with the most rows that one of its parts may have.
    tables: Vec<(Table, Option<i64>)>,
    read_to: i64,
    head: i64,
    listed: Vec<(Table, Selection)>,
    /// `None` until the changes have been checked.
    ranges: Option<VecDeque<(Table, Option<i64>, KeyRange)>>,
    current: Option<Current>,
    /// The kind, subject and detail of each finding so far.
    seen: HashSet<[String; 3]>,
}

impl Walk<'_, '_> {
    /// For a check that holds a part's rows in memory.
    pub(crate) fn in_small_parts(mut self) -> Self {
        for (_, limit) in &mut self.tables {
            *limit = Some(PART as i64);
        }
        self
    }

    /// Takes the last part as checked, and gives the next.
    pub(crate) async fn next(
        &mut self,
        findings: &mut Findings,
    ) -> Result<Option<(Table, Selection)>, Error> {
        self.finish_part(findings);
        let part = match self.next_changed().await? {
            Some(part) => Some(part),
            None => self.next_range().await?,
        };
        self.current = part.as_ref().map(|(table, rows)| Current {
            table: *table,
            range: match rows {
                Selection::Listed(_) => None,
                Selection::Between(range) => Some(range.clone()),
            },
            findings_kept: findings.kept.len(),
            differences_left: findings.differences - findings.repaired,
        });
        Ok(part)
    }

    /// Takes the last part as checked, and [saves](Progress::save) that.
    pub(crate) async fn save(&mut self, findings: &mut Findings) -> Result<(), Error> {
        self.finish_part(findings);
        self.progress.save().await
    }

    fn finish_part(&mut self, findings: &mut Findings) {
        let Some(part) = self.current.take() else {
            return;
        };
        let is_clean = findings.differences - findings.repaired == part.differences_left;
        let table = part.table.name();
        match &part.range {
            Some(range) => self.progress.mark_checked(table, range, is_clean),
            // The log will not name the record again, so its range has to be found.
            None if !is_clean => self.progress.rolling(table).make_all_due(),
            None => {}
        }
        // A changed record may also lie in a range that is due, and is reported once.
        let mut new = Vec::new();
        for finding in findings.kept.split_off(part.findings_kept) {
            let text = [&finding.kind, &finding.subject, &finding.detail].map(String::clone);
            if self.seen.contains(&text) {
                findings.differences -= i64::from(finding.is_difference);
                findings.repaired -= i64::from(finding.repaired);
            } else {
                findings.kept.push(finding);
                new.push(text);
            }
        }
        self.seen.extend(new);
    }

    async fn next_changed(&mut self) -> Result<Option<(Table, Selection)>, Error> {
        while self.listed.is_empty() {
            self.progress.stored.position = Some(self.read_to);
            if self.read_to >= self.head {
                break;
            }
            let log = self.progress.run.log;
            let unread = (self.read_to, self.head);
            let Some(changed) = log.changed(self.state, unread, CHANGES_HELD).await? else {
                self.progress.start_again(self.head);
                self.read_to = self.head;
                break;
            };
            self.read_to = changed.position;
            for &(table, _) in self.tables.iter().rev() {
                let keys = table.changed(&changed);
                let parts = keys.chunks(PART).rev();
                self.listed
                    .extend(parts.map(|keys| (table, Selection::Listed(keys.to_vec()))));
            }
        }
        Ok(self.listed.pop())
    }

    async fn next_range(&mut self) -> Result<Option<(Table, Selection)>, Error> {
        let ranges = self.ranges.get_or_insert_with(|| {
            let of_table = |&(table, limit): &(Table, Option<i64>)| {
                let due = self.progress.rolling(table.name()).due();
                due.into_iter().map(move |range| (table, limit, range))
            };
            self.tables.iter().flat_map(of_table).collect()
        });
        let Some((table, limit, mut range)) = ranges.pop_front() else {
            return Ok(None);
        };
        if let Some(rows) = limit {
            let end = range[1].clone();
            range = self
                .progress
                .shorten((self.state, table), range, rows)
                .await?;
            if range[1] < end {
                ranges.push_front((table, limit, [range[1].clone(), end]));
            }
        }
        Ok(Some((table, Selection::Between(range))))
    }
}
