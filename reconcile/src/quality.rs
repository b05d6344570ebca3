//! Doubts about a state's data, by district. Nothing here is repaired.

use std::time::Duration;

use chrono::Days;
use panjika_model::{Finding, Findings, Month, Scope, State, today};
use panjika_registry::{Area, Error};
use panjika_router::Columns;
use panjika_services::Attendance;

use crate::Checks;

/// Too many for one birth date in a school, or for one mobile number in a district.
const TOO_MANY: i64 = 10;

impl Checks<'_> {
    pub async fn quality(self, state: State, findings: &mut Findings) -> Result<(), Error> {
        let mut shard = self.shards.background(state).await?;
        shard.set_timeout(Duration::from_secs(3600));
        let transaction = shard.transaction().await?;
        transaction
            .batch_execute("SET LOCAL work_mem = '64MB'")
            .await?;
        for row in transaction
            .query(include_str!("quality.sql"), &[&today(), &TOO_MANY])
            .await?
        {
            findings.add(Finding::quality(
                row.try_get("kind")?,
                Scope::District(row.parsed("district_code")?),
                row.try_get("detail")?,
            ));
        }
        let area = Area::whole(state);
        for flag in Attendance(&self)
            .flags_in(
                transaction.client(),
                &area,
                Month::of(today() - Days::new(1)),
            )
            .await?
        {
            let detail = format!(
                "School {} shows this on {} days of the month.",
                flag.school, flag.days
            );
            findings.add(Finding::quality(
                &flag.pattern,
                Scope::District(flag.district),
                detail,
            ));
        }
        Ok(())
    }
}
