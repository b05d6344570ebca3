//! When every state was last checked, and what was left. Monitoring reads this.

use panjika_router::{Client, Error};

/// A run by hand counts as a night's does, so an operator can catch up, and can clear an alert.
pub struct LastCheck {
    /// Since it finished.
    pub age_seconds: f64,
    /// Found and not repaired.
    pub differences: i64,
    pub unchecked_steps: i64,
}

impl LastCheck {
    /// `None` if no run that is still kept has finished for every state.
    pub async fn read(national: &Client) -> Result<Option<Self>, Error> {
        let latest = include_str!("last_check.sql");
        let Some(row) = national.query_opt(latest, &[]).await? else {
            return Ok(None);
        };
        Ok(Some(Self {
            age_seconds: row.try_get("age_seconds")?,
            differences: row.try_get("differences")?,
            unchecked_steps: row.try_get("unchecked_steps")?,
        }))
    }
}
