//! Enrolment by block, cluster or school. The rollups stop at the district, so it is counted on the
//! shard, each year at the schools that the area had at that year's end.

use std::time::Duration;

use chrono::Utc;
use panjika_model::{AreaLevel, Scope, Year};
use panjika_registry::{Area, CountedSchool, Error};
use tokio_postgres::Row;

use crate::Analytics;
use crate::enrolment::Freshness;

/// The schools `$1`, each added to the part beside it in `$2`, in the year `$3` or else now. Each
/// school is one range of an index, whatever the statistics say.
const COUNT: &str = concat!(
    "SELECT part,\n",
    include_str!("counts.sql"),
    "FROM unnest($1::text[], $2::text[]) AS counted (code, part), LATERAL (
         SELECT * FROM enrolments WHERE school_udise_code = code COLLATE \"C\" AND academic_year = $3
         UNION ALL
         SELECT * FROM enrolments WHERE school_udise_code = code COLLATE \"C\" AND $3::smallint IS NULL AND outcome IS NULL
           AND academic_year >= (SELECT min(academic_year) FROM students WHERE school_udise_code = code COLLATE \"C\" AND status = 'active')
         OFFSET 0) AS enrolments
     GROUP BY 1, 2, 3, 4, 5, 6"
);

/// The code of the part that holds the schools with no block, or no cluster.
pub(crate) const NO_PART: &str = "none";

pub(crate) fn part_of(school: &CountedSchool, level: AreaLevel) -> String {
    let code = match level {
        AreaLevel::School => Some(school.present_code.to_string()),
        AreaLevel::Cluster => school.placement.cluster.map(|code| code.to_string()),
        AreaLevel::Block => school.placement.block.map(|code| code.to_string()),
        AreaLevel::District | AreaLevel::State | AreaLevel::National => None,
    };
    code.unwrap_or_else(|| NO_PART.into())
}

impl Freshness {
    /// Of figures that are about to be counted on a shard.
    pub(crate) fn now() -> Self {
        Self {
            as_of: Utc::now(),
            missing_states: Vec::new(),
        }
    }
}

impl Analytics {
    /// Also refuses an area outside the scope.
    pub(crate) async fn counted_schools(
        &self,
        scope: Scope,
        area: Scope,
        year: Option<Year>,
    ) -> Result<(Area, Vec<CountedSchool>), Error> {
        let areas = self.registry.areas();
        let area = areas.resolve(scope, area).await?;
        Ok((
            area,
            areas
                .counted_schools(area, year.map(Year::last_day))
                .await?,
        ))
    }

    /// Rows with a `part`, a group and its counts.
    pub(crate) async fn count_by(
        &self,
        area: Area,
        schools: &[CountedSchool],
        level: AreaLevel,
        year: Option<Year>,
    ) -> Result<Vec<Row>, Error> {
        let codes = Vec::from_iter(schools.iter().map(|school| school.code.as_str()));
        let parts = Vec::from_iter(schools.iter().map(|school| part_of(school, level)));
        let mut shard = self.shards.interactive(area.state).await?;
        shard.set_timeout(Duration::from_secs(30));
        let transaction = shard.transaction().await?;
        transaction
            .batch_execute("SET LOCAL enable_seqscan = off; SET LOCAL jit = off")
            .await?;
        let rows = transaction
            .query(COUNT, &[&codes, &parts, &year.map(Year::start)])
            .await?;
        transaction.commit().await?;
        Ok(rows)
    }

    /// A block's or a cluster's counts for some years or, with none, for those enrolled now.
    pub(crate) async fn count_subdistrict(
        &self,
        scope: Scope,
        area: Scope,
        years: &[Year],
    ) -> Result<(Vec<Row>, Freshness), Error> {
        let freshness = Freshness::now();
        let mut years = Vec::from_iter(years.iter().copied().map(Some));
        if years.is_empty() {
            years.push(None);
        }
        let mut rows = Vec::new();
        for year in years {
            let (area, schools) = self.counted_schools(scope, area, year).await?;
            rows.extend(
                self.count_by(area, &schools, AreaLevel::District, year)
                    .await?,
            );
        }
        Ok((rows, freshness))
    }
}
