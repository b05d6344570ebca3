//! The daily export of meals. PM POSHAN has no public API that we know of, so it goes by webhook.

use chrono::{NaiveDate, Utc};
use panjika_access::Entry;
use panjika_model::{Caller, Scope, State, today};
use panjika_router::{Columns, Database, Paging};
use panjika_services::{Meals, Record};
use serde_json::json;

use crate::{DeliveryError, Error, Uploads};

/// A day that is entered or corrected later than this is not sent.
const DAYS_BACK: chrono::Days = chrono::Days::new(60);
const SCHOOLS_A_MESSAGE: u16 = 2000;

#[derive(Debug, thiserror::Error)]
pub enum MealExportError {
    #[error("the meals of {state} on {day} were not delivered: {cause}")]
    Undelivered {
        state: State,
        day: NaiveDate,
        cause: DeliveryError,
    },
    #[error(transparent)]
    Register(#[from] Error),
}

impl MealExportError {
    fn receiver_is_down(&self) -> bool {
        matches!(self, Self::Undelivered { cause, .. } if !cause.is_refusal())
    }
}

/// One state's meals on one day. The revision changes whenever one of them is corrected.
struct Day {
    state: State,
    date: NaiveDate,
    revision: i64,
}

impl Uploads {
    /// Sends each state's finished days that the receiver has not yet taken as they now are.
    pub async fn export_meals(&self) -> Result<(), MealExportError> {
        let Some(url) = &self.webhooks.meals_url else {
            return Ok(());
        };
        let send = Box::pin(self.export_due(url));
        let sent = self.shards.exclusively("panjika meals", send).await;
        sent.map_err(Error::from)?.unwrap_or(Ok(()))
    }

    /// A day that cannot be read, or is refused, holds up no other. The first such error is returned.
    async fn export_due(&self, url: &str) -> Result<(), MealExportError> {
        let mut outcome = Ok(());
        for day in self.days_due().await? {
            match self.export_day(url, &day).await {
                Ok(()) => self.mark_exported(&day).await?,
                // Each try may take ten seconds, so a receiver that is down is not asked for every day.
                Err(error) if error.receiver_is_down() => return Err(error),
                Err(error) => outcome = outcome.and(Err(error)),
            }
        }
        outcome
    }

    async fn days_due(&self) -> Result<Vec<Day>, Error> {
        let due = "SELECT state, day, days.revision FROM (
                       SELECT state, period AS day, sum(value)::bigint AS revision FROM figures
                       WHERE topic = 'meals' AND measure = 'revisions' AND period >= $1 AND period < $2 GROUP BY state, period
                   ) AS days LEFT JOIN meal_exports USING (day, state)
                   WHERE days.revision IS DISTINCT FROM meal_exports.revision ORDER BY day, state";
        let today = today();
        let first = today - DAYS_BACK;
        let national = self.shards.background(Database::National).await?;
        let rows = national
            .query(due, &[&first.to_string(), &today.to_string()])
            .await?;
        let days = rows.iter().map(|row| {
            Ok(Day {
                state: row.parsed("state")?,
                date: row.try_get::<_, &str>("day")?.parse().unwrap_or_default(),
                revision: row.try_get("revision")?,
            })
        });
        days.collect()
    }

    async fn mark_exported(&self, day: &Day) -> Result<(), Error> {
        let date = day.date.to_string();
        let mut national = self.shards.background(Database::National).await?;
        let transaction = national.transaction().await?;
        let sent = "INSERT INTO meal_exports VALUES ($1, $2, $3) ON CONFLICT (day, state) DO UPDATE SET revision = $3";
        transaction
            .execute(sent, &[&date, &day.state.as_str(), &day.revision])
            .await?;
        let caller = Caller::operator("panjika", Scope::State(day.state));
        let entry = Entry::new(&caller, "meals.export").about(date);
        self.registry.audit.record(&transaction, entry).await?;
        transaction.commit().await?;
        Ok(())
    }

    async fn export_day(&self, url: &str, day: &Day) -> Result<(), MealExportError> {
        let &Day {
            state,
            date,
            revision,
        } = day;
        let area = Scope::State(state);
        let mut paging = Paging {
            limit: SCHOOLS_A_MESSAGE,
            cursor: None,
        };
        for part in 1.. {
            let page = Meals(&self.registry)
                .list(area, area, (date, false), &paging)
                .await?;
            let school = |meal: &Record| {
                let mut meal = meal.whole();
                meal.retain(|name, _| !["updated_by", "upload_id"].contains(&name.as_str()));
                meal
            };
            let data = json!({
                "state": state, "date": date, "revision": revision, "part": part, "last": page.next_cursor.is_none(),
                "schools": Vec::from_iter(page.items.iter().map(school)),
            });
            let body = json!({"type": "meals.daily", "timestamp": Utc::now(), "data": data});
            let id = format!("meals-{state}-{date}-{revision}-{part}");
            let sent = self.webhooks.post(url, &id, &body).await;
            sent.map_err(|cause| MealExportError::Undelivered {
                state,
                day: date,
                cause,
            })?;
            paging.cursor = page.next_cursor;
            if paging.cursor.is_none() {
                break;
            }
        }
        Ok(())
    }
}
