//! Doubts about a state's data, by district. Nothing here is repaired.

use std::time::Duration;

use chrono::Days;
use panjika_model::{Finding, Findings, Month, Scope, State, today};
use panjika_registry::{Area, Error};
use panjika_router::Columns;
use panjika_services::Attendance;
use panjika_stream::Selection;

use crate::Checks;

/// Too many for one birth date in a school, or for one mobile number in a district.
const TOO_MANY: i64 = 10;

impl Checks<'_> {
    /// Applies the rules about one school to `schools`. The rules about a whole district are applied
    /// only to a range, for the districts whose own codes lie in it.
    pub(crate) async fn quality(
        self,
        state: State,
        schools: &Selection,
        findings: &mut Findings,
    ) -> Result<(), Error> {
        let mut shard = self.shards.background(state).await?;
        shard.set_timeout(Duration::from_secs(3600));
        let transaction = shard.transaction().await?;
        transaction
            .batch_execute("SET LOCAL work_mem = '64MB'")
            .await?;
        let birthdays = format!(
            include_str!("shared_birthday.sql"),
            of_schools = schools.condition("school_udise_code", 2),
            schools = schools.condition("udise_code", 2),
        );
        let mut doubts = transaction
            .query(&birthdays, &[&TOO_MANY, &schools.keys()])
            .await?;
        if let Selection::Between(range) = schools {
            let districts = schools.condition("district_code", 3);
            let their_students = if *schools == Selection::everything() {
                "true".to_owned()
            } else {
                format!(
                    "school_udise_code = ANY(ARRAY(SELECT udise_code FROM schools WHERE {districts}))"
                )
            };
            let query = format!(
                include_str!("quality.sql"),
                districts = districts,
                their_students = their_students
            );
            doubts.extend(
                transaction
                    .query(&query, &[&today(), &TOO_MANY, &range.as_slice()])
                    .await?,
            );
        }
        for row in doubts {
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
                (&area, schools),
                Month::of(today() - Days::new(1)),
            )
            .await?
        {
            let detail = format!(
                "School {} shows this on {} days of the month.",
                flag.school, flag.days
            );
            findings.add(Finding {
                school: Some(flag.school),
                ..Finding::quality(&flag.pattern, Scope::District(flag.district), detail)
            });
        }
        Ok(())
    }
}
