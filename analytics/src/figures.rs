//! Reading enrolment: a school's from its shard, and anything wider from the rollups.

use chrono::Utc;
use panjika_model::{SchoolCode, Scope};
use panjika_registry::Error;
use panjika_router::Database;
use panjika_stream::{Consumer, lag};
use tokio_postgres::Row;

use crate::enrolment::Freshness;
use crate::tally::{Counts, Group, RECOUNT, SUMS, Tally};
use crate::{Aggregator, Analytics, Enrolment};

impl Analytics {
    pub async fn enrolment(&self, scope: Scope, area: Scope) -> Result<Enrolment, Error> {
        if let Scope::School(code) = area {
            return self.school(scope, code).await;
        }
        let (rows, freshness) = self
            .roll_up(scope, area, "class, gender, nullif(category, '')")
            .await?;
        let groups = rows
            .iter()
            .map(|row| Ok((Group::from_row(row, 0)?, Counts::from_row(row, 3)?)));
        Ok(Enrolment::new(
            area,
            &groups.collect::<Result<Vec<_>, Error>>()?,
            freshness,
        ))
    }

    async fn school(&self, scope: Scope, code: SchoolCode) -> Result<Enrolment, Error> {
        self.registry.school(scope, code).await?;
        let freshness = Freshness {
            as_of: Utc::now(),
            missing_states: Vec::new(),
        };
        let rows = self
            .shards
            .quick(code.state())
            .await?
            .query(RECOUNT, &[&code.as_str()])
            .await?;
        let groups: Vec<_> = Tally::from_rows(&rows)?
            .0
            .into_iter()
            .map(|((_, group), counts)| (group, counts))
            .collect();
        Ok(Enrolment::new(Scope::School(code), &groups, freshness))
    }

    /// The area's rollups, grouped `by` some columns, which the counts follow in each row.
    pub(crate) async fn roll_up(
        &self,
        scope: Scope,
        area: Scope,
        by: &str,
    ) -> Result<(Vec<Row>, Freshness), Error> {
        let allowed = match area {
            Scope::National => scope == Scope::National,
            Scope::State(state) => scope.holds_state(state),
            Scope::District(district) => scope.holds_district(district),
            Scope::School(_) => false,
        };
        if !allowed {
            return Err(Error::NotFound("area"));
        }
        // Asked first: the counts can then only be newer than we say.
        let lags = lag(&self.shards, Aggregator::NAME, area.states()).await?;
        let heard = lags
            .values()
            .filter(|lag| lag.batches.is_some() || lags.len() == 1);
        let freshness = Freshness {
            as_of: heard.filter_map(|lag| lag.as_of).min().unwrap_or_default(),
            missing_states: lags
                .iter()
                .filter(|(_, lag)| lag.batches.is_none())
                .map(|(state, _)| state.to_string())
                .collect(),
        };
        let query = format!(
            "SELECT {by}, {SUMS} FROM enrolment
             WHERE ($1::text IS NULL OR state = $1) AND ($2::text IS NULL OR district_code = $2)
             GROUP BY {by}"
        );
        let (state, district) = (
            area.state().map(|state| state.as_str()),
            area.district().map(|code| code.to_string()),
        );
        Ok((
            self.shards
                .quick(Database::National)
                .await?
                .query(&query, &[&state, &district])
                .await?,
            freshness,
        ))
    }
}
