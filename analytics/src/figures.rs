//! Reading enrolment: below a district from the shard, and otherwise from the rollups.

use panjika_model::{School, Scope, Year};
use panjika_registry::Error;
use panjika_router::{AreaColumns, Database};
use panjika_stream::{Consumer, lag};
use tokio_postgres::Row;

use crate::enrolment::Freshness;
use crate::tally::{Counts, GROUP, Group, RECOUNT, Tally, sums_query};
use crate::{Aggregator, Analytics, Enrolment};

/// The national tables of rollups, which are not broken down below a district.
pub(crate) const ROLLUPS: AreaColumns =
    AreaColumns::by_school(Some("state"), "district_code", AreaColumns::NOT_KEPT);

type Groups = (Vec<(Group, Counts)>, Freshness);

impl Analytics {
    /// The students enrolled now or, given a year, those of that year.
    pub async fn enrolment(
        &self,
        scope: Scope,
        area: Scope,
        year: Option<Year>,
    ) -> Result<Enrolment, Error> {
        let (area, (groups, freshness)) = match area {
            Scope::School(code) => {
                let school = self.registry.schools().get(scope, code).await?;
                (
                    Scope::School(school.udise_code),
                    self.school(&school, year).await?,
                )
            }
            Scope::Cluster(_)
            | Scope::Block(_)
            | Scope::District(_)
            | Scope::State(_)
            | Scope::National => (area, self.groups(scope, area, year.as_slice()).await?),
        };
        Ok(Enrolment::new(area, year, &groups, freshness))
    }

    async fn school(&self, school: &School, year: Option<Year>) -> Result<Groups, Error> {
        let freshness = Freshness::now();
        // A certified year stays under the code that the school had then.
        let codes = match year {
            Some(_) => self.registry.schools().codes_of(school).await?,
            None => vec![school.udise_code],
        };
        let shard = self.shards.interactive(school.udise_code.state()).await?;
        // The school's other years are not read.
        let of_years = "SELECT array(SELECT DISTINCT academic_year FROM students WHERE school_udise_code = $1 AND status = 'active') AS years";
        let years: Vec<i16> = match year {
            Some(year) => vec![year.start()],
            None => shard
                .query_one(of_years, &[&school.udise_code.as_str()])
                .await?
                .try_get("years")?,
        };
        let count = format!("SELECT * FROM ({RECOUNT}) AS counts WHERE academic_year = ANY($2)");
        let mut cells = Vec::new();
        for code in codes {
            cells.extend(
                Tally::from_rows(&shard.query(&count, &[&code.as_str(), &years]).await?)?.cells,
            );
        }
        let groups = cells
            .into_iter()
            .map(|((_, group), counts)| (group, counts));
        Ok((
            groups
                .filter(|(group, _)| year.map_or(!group.closed, |year| year == group.year))
                .collect(),
            freshness,
        ))
    }

    pub(crate) async fn groups(
        &self,
        scope: Scope,
        area: Scope,
        years: &[Year],
    ) -> Result<Groups, Error> {
        let (rows, freshness) = if area.is_subdistrict() {
            self.count_subdistrict(scope, area, years).await?
        } else {
            self.roll_up(scope, area, years, GROUP).await?
        };
        let groups = rows
            .iter()
            .map(|row| Ok((Group::from_row(row)?, Counts::from_row(row)?)));
        Ok((groups.collect::<Result<_, Error>>()?, freshness))
    }

    /// Also refuses an area outside the scope.
    pub(crate) async fn freshness(&self, scope: Scope, area: Scope) -> Result<Freshness, Error> {
        if !scope.holds_area(area) {
            return Err(Error::NotFound("area"));
        }
        // Read before the counts, so that they are never older than `as_of`.
        let lags = lag(&self.shards, Aggregator::NAME, area.states()).await?;
        let heard = lags
            .values()
            .filter(|lag| lag.batches.is_some() || lags.len() == 1);
        Ok(Freshness {
            as_of: heard.filter_map(|lag| lag.as_of).min().unwrap_or_default(),
            missing_states: lags
                .iter()
                .filter(|(_, lag)| lag.batches.is_none())
                .map(|(state, _)| state.to_string())
                .collect(),
        })
    }

    /// The area's rollups for some years or, with none, for those enrolled now. They are grouped
    /// `by` some columns.
    pub(crate) async fn roll_up(
        &self,
        scope: Scope,
        area: Scope,
        years: &[Year],
        by: &str,
    ) -> Result<(Vec<Row>, Freshness), Error> {
        let freshness = self.freshness(scope, area).await?;
        let condition = format!(
            "{} AND (academic_year = ANY($1) OR (cardinality($1) = 0 AND NOT closed))",
            ROLLUPS.filter(area)
        );
        let years: Vec<i16> = years.iter().map(|year| year.start()).collect();
        let national = self.shards.interactive(Database::National).await?;
        let rows = national
            .query(&sums_query(by, &condition), &[&years])
            .await?;
        Ok((rows, freshness))
    }
}
