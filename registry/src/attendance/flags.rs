//! Schools whose month of attendance or meals is hard to believe.

use panjika_model::{DistrictCode, Month, SchoolCode, Scope};
use panjika_router::Columns;

use crate::record::Area;
use crate::{Error, Page, Paging, Registry};

pub struct Flag {
    pub school: SchoolCode,
    pub district: DistrictCode,
    pub name: String,
    pub pattern: String,
    /// The days that show it.
    pub days: i64,
}

impl Registry {
    pub(crate) async fn flags_in(
        &self,
        shard: &tokio_postgres::Client,
        area: &Area,
        month: Month,
    ) -> Result<Vec<Flag>, Error> {
        let (first, last) = (month.first_day(), month.last_day());
        let rows = shard
            .query(
                include_str!("flags.sql"),
                &[&area.district, &area.school, &first, &last],
            )
            .await?;
        let flag = |row: &tokio_postgres::Row| {
            Ok(Flag {
                school: row.parsed(0)?,
                district: row.parsed(1)?,
                name: row.try_get(2)?,
                pattern: row.try_get(3)?,
                days: row.try_get(4)?,
            })
        };
        rows.iter().map(flag).collect()
    }

    pub async fn flags(
        &self,
        scope: Scope,
        area: Scope,
        month: Month,
        paging: &Paging,
    ) -> Result<Page<Flag>, Error> {
        let area = self.area(scope, area).await?.below_a_state()?;
        let shard = self.shards.quick(area.state).await?;
        shard.allow(std::time::Duration::from_secs(30));
        Ok(
            paging.page_of(self.flags_in(&shard, &area, month).await?, |flag| {
                (flag.school, flag.pattern.clone())
            })?,
        )
    }
}
