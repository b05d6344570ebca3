//! Schools whose month of attendance or meals is hard to believe.

use panjika_model::{DistrictCode, Month, SchoolCode, Scope};
use panjika_registry::{Area, Error};
use panjika_router::{Columns, Page, Paging};
use panjika_stream::Selection;

use crate::Attendance;

pub struct Flag {
    pub school: SchoolCode,
    pub district: DistrictCode,
    pub name: String,
    pub pattern: String,
    /// The days that show it.
    pub days: i64,
}

impl Attendance<'_> {
    /// Of those of the area's schools that are in `schools`.
    pub async fn flags_in(
        self,
        shard: &tokio_postgres::Client,
        (area, schools): (&Area, &Selection),
        month: Month,
    ) -> Result<Vec<Flag>, Error> {
        let first = month.first_day();
        let last = month.last_day();
        let flags = format!(
            "SELECT * FROM ({}) AS flags WHERE {} AND {}",
            include_str!("flags.sql"),
            area.filter(),
            schools.condition("udise_code", 3)
        );
        let rows = shard
            .query(&flags, &[&first, &last, &schools.keys()])
            .await?;
        let flag = |row: &tokio_postgres::Row| {
            Ok(Flag {
                school: row.parsed("udise_code")?,
                district: row.parsed("district_code")?,
                name: row.try_get("name")?,
                pattern: row.try_get("pattern")?,
                days: row.try_get("days")?,
            })
        };
        rows.iter().map(flag).collect()
    }

    pub async fn flags(
        self,
        scope: Scope,
        area: Scope,
        month: Month,
        paging: &Paging,
    ) -> Result<Page<Flag>, Error> {
        let area = self.areas().resolve(scope, area).await?.below_a_state()?;
        let shard = self.shards.interactive(area.state).await?;
        shard.set_timeout(std::time::Duration::from_secs(30));
        Ok(paging.page_of(
            self.flags_in(&shard, (&area, &Selection::everything()), month)
                .await?,
            |flag| (flag.school, flag.pattern.clone()),
        )?)
    }
}
