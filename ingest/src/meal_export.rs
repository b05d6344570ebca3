//! The daily export of meals. PM POSHAN has no public API that we know of, so it goes by webhook.

use chrono::{NaiveDate, Utc};
use panjika_access::Entry;
use panjika_model::{Caller, Scope, State, today};
use panjika_registry::{Paging, Record};
use panjika_router::{Columns, Database};
use serde_json::json;

use crate::{Error, Uploads};

/// A day that is entered or corrected later than this is not sent.
const DAYS_BACK: chrono::Days = chrono::Days::new(60);
const SCHOOLS_A_MESSAGE: u16 = 2000;

impl Uploads {
    /// Sends each state's finished days that the receiver has not yet taken as they now are.
    pub async fn export_meals(&self) -> Result<(), Error> {
        let Some(url) = &self.webhooks.meals_url else {
            return Ok(());
        };
        let send = Box::pin(self.export_due(url));
        self.shards
            .exclusively("panjika meals", send)
            .await?
            .unwrap_or(Ok(()))
    }

    async fn export_due(&self, url: &str) -> Result<(), Error> {
        let due = "SELECT state, day, days.revision FROM (
                       SELECT state, period AS day, sum(value)::bigint AS revision FROM figures
                       WHERE topic = 'meals' AND measure = 'revisions' AND period >= $1 AND period < $2 GROUP BY state, period
                   ) AS days LEFT JOIN meal_exports USING (day, state)
                   WHERE days.revision IS DISTINCT FROM meal_exports.revision ORDER BY day, state";
        let (first, today) = ((today() - DAYS_BACK).to_string(), today().to_string());
        let due = self
            .shards
            .patient(Database::National)
            .await?
            .query(due, &[&first, &today])
            .await?;
        for row in due {
            let (state, day, revision): (State, &str, i64) =
                (row.parsed(0)?, row.try_get(1)?, row.try_get(2)?);
            match self
                .export_day(url, state, day.parse().unwrap_or_default(), revision)
                .await
            {
                Ok(Ok(())) => {}
                Ok(Err(error)) => {
                    tracing::warn!(%state, day, error, "the receiver did not take a day's meals");
                    // Each try may take ten seconds, so a receiver that is down is not asked for every day.
                    if !error.starts_with("the receiver answered 4") {
                        return Ok(());
                    }
                    continue;
                }
                Err(error) => {
                    tracing::warn!(%state, day, %error, "a day's meals could not be read");
                    continue;
                }
            }
            let mut national = self.shards.patient(Database::National).await?;
            let transaction = national.transaction().await?;
            let sent = "INSERT INTO meal_exports VALUES ($1, $2, $3) ON CONFLICT (day, state) DO UPDATE SET revision = $3";
            transaction
                .execute(sent, &[&day, &state.as_str(), &revision])
                .await?;
            let entry = Entry::new(
                &Caller::operator("panjika", Scope::State(state)),
                "meals.export",
            )
            .about(day);
            self.registry.audit().record(&transaction, entry).await?;
            transaction.commit().await?;
        }
        Ok(())
    }

    /// The inner error is the receiver's.
    async fn export_day(
        &self,
        url: &str,
        state: State,
        day: NaiveDate,
        revision: i64,
    ) -> Result<Result<(), String>, Error> {
        let (area, mut paging) = (
            Scope::State(state),
            Paging {
                limit: SCHOOLS_A_MESSAGE,
                cursor: None,
            },
        );
        for part in 1.. {
            let page = self
                .registry
                .meals(area, area, (day, false), &paging)
                .await?;
            let school = |meal: &Record| {
                let mut meal = meal.whole();
                meal.retain(|name, _| !["updated_by", "upload_id"].contains(&name.as_str()));
                meal
            };
            let data = json!({
                "state": state, "date": day, "revision": revision, "part": part, "last": page.next_cursor.is_none(),
                "schools": Vec::from_iter(page.items.iter().map(school)),
            });
            let body = json!({"type": "meals.daily", "timestamp": Utc::now(), "data": data});
            let sent = self
                .webhooks
                .post(
                    url,
                    &format!("meals-{state}-{day}-{revision}-{part}"),
                    &body,
                )
                .await;
            paging.cursor = page.next_cursor;
            if sent.is_err() || paging.cursor.is_none() {
                return Ok(sent);
            }
        }
        Ok(Ok(()))
    }
}
