//! Doubts about a state's data, by district. Nothing here is repaired.

use std::time::Duration;

use panjika_model::{Scope, State, today};
use panjika_router::Columns;

use crate::{Error, Finding, Findings, Registry};

/// Too many for one birth date in a school, or for one mobile number in a district.
const TOO_MANY: i64 = 10;

impl Registry {
    pub async fn check_quality(&self, state: State, findings: &mut Findings) -> Result<(), Error> {
        let mut shard = self.shards.patient(state).await?;
        shard.allow(Duration::from_secs(3600));
        let transaction = shard.transaction().await?;
        transaction
            .batch_execute("SET LOCAL work_mem = '64MB'")
            .await?;
        for row in transaction
            .query(include_str!("quality.sql"), &[&today(), &TOO_MANY])
            .await?
        {
            findings.add(Finding::quality(
                row.try_get(0)?,
                Scope::District(row.parsed(1)?),
                row.try_get(2)?,
            ));
        }
        Ok(())
    }
}
