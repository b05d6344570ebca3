//! An area's children of last year who are now enrolled nowhere. They may have moved and then
//! left, so every shard is asked.

use panjika_model::{Class, DistrictCode, Gender, Pen, Scope, State, Year};
use panjika_registry::Error;
use panjika_router::{Columns, Page, Paging, Shards};
use serde::Serialize;
use utoipa::ToSchema;

use crate::Analytics;

#[derive(Serialize, ToSchema)]
pub struct Dropout {
    #[schema(value_type = String)]
    pub pen: Pen,
    pub full_name: String,
    pub gender: String,
    /// `left`, `passed_out` of a school that ends before class 12, or `released`.
    pub status: String,
    /// Where the child was last year.
    pub school_udise_code: String,
    pub class: i16,
    /// Null if the school gave none.
    pub left_on: Option<chrono::NaiveDate>,
    pub leaving_reason: Option<String>,
}

/// The ranges of district codes that make up an area. An area smaller than a district has none.
fn ranges(area: Scope) -> Vec<[String; 2]> {
    match area {
        Scope::National => vec![["0000".into(), "9999".into()]],
        Scope::State(state) => state
            .prefixes()
            .iter()
            .map(|prefix| [format!("{prefix}00"), format!("{prefix}99")])
            .collect(),
        Scope::District(district) => vec![[district.to_string(), district.to_string()]],
        Scope::School(_) => Vec::new(),
    }
}

impl Analytics {
    pub(crate) async fn count_dropouts(
        &self,
        area: Scope,
        year: Year,
    ) -> Result<(Vec<(Class, Gender, i64)>, Vec<State>), Error> {
        let count = include_str!("count_dropouts.sql");
        let ranges = &ranges(area);
        let ask = |state: State| async move {
            let shard = self.shards.interactive(state).await?;
            let mut counts = Vec::new();
            for [lowest, highest] in ranges {
                for row in shard
                    .query(count, &[&year.previous().start(), lowest, highest])
                    .await?
                {
                    counts.push((
                        row.class("previous_class")?,
                        row.parsed("gender")?,
                        row.try_get("children")?,
                    ));
                }
            }
            Ok(counts)
        };
        let (counts, missing) = Shards::ask_each(State::all(), ask).await?;
        Ok((counts.concat(), missing))
    }

    /// For the district to follow up. Also names the states that did not answer.
    pub async fn dropouts(
        &self,
        scope: Scope,
        district: DistrictCode,
        year: Year,
        paging: &Paging,
    ) -> Result<(Page<Dropout>, Vec<State>), Error> {
        if !scope.holds_district(district) {
            return Err(Error::NotFound("area"));
        }
        let list = include_str!("list_dropouts.sql");
        let after = &paging.after::<String>()?.unwrap_or_default();
        let district = district.as_str();
        let ask = |state: State| async move {
            Ok(self
                .shards
                .interactive(state)
                .await?
                .query(
                    list,
                    &[&year.previous().start(), &district, after, &paging.fetch()],
                )
                .await?)
        };
        let (rows, missing) = Shards::ask_each(State::all(), ask).await?;
        let dropouts = rows.iter().flatten().map(|row| {
            Ok(Dropout {
                pen: row.parsed("pen")?,
                full_name: row.get("full_name"),
                gender: row.get("gender"),
                status: row.get("status"),
                school_udise_code: row.get("previous_school"),
                class: row.get("previous_class"),
                left_on: row.get("left_on"),
                leaving_reason: row.get("leaving_reason"),
            })
        });
        Ok((
            paging.page_of(dropouts.collect::<Result<_, Error>>()?, |dropout| {
                dropout.pen.to_string()
            })?,
            missing,
        ))
    }
}
