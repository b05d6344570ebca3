//! An area's children of last year who are now enrolled nowhere. They may have moved and then
//! left, so every shard is asked.

use std::collections::BTreeSet;

use panjika_model::{Class, Gender, Pen, Scope, State, Year};
use panjika_registry::{CountedSchool, Error};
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
        Scope::Block(_) | Scope::Cluster(_) | Scope::School(_) => Vec::new(),
    }
}

/// The districts that `schools` were in, each as a range.
fn districts_of(schools: &[CountedSchool]) -> Vec<[String; 2]> {
    let districts = BTreeSet::from_iter(schools.iter().map(|school| school.placement.district));
    districts
        .into_iter()
        .map(Scope::District)
        .flat_map(ranges)
        .collect()
}

impl Analytics {
    /// For an area that the caller is known to hold.
    pub(crate) async fn count_dropouts(
        &self,
        area: Scope,
        year: Year,
    ) -> Result<(Vec<(Class, Gender, i64)>, Vec<State>), Error> {
        let count = include_str!("count_dropouts.sql");
        let (ranges, schools) = &if area.is_subdistrict() {
            let (_, schools) = self
                .counted_schools(area, area, Some(year.previous()))
                .await?;
            let codes = Vec::from_iter(schools.iter().map(|school| school.code.to_string()));
            (districts_of(&schools), Some(codes))
        } else {
            (ranges(area), None)
        };
        let ask = |state: State| async move {
            let shard = self.shards.interactive(state).await?;
            let mut counts = Vec::new();
            for [lowest, highest] in ranges {
                for row in shard
                    .query(count, &[&year.previous().start(), lowest, highest, schools])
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

    /// For a district, a block or a cluster to follow up. The last two have those of their present
    /// schools. Also names the states that did not answer.
    pub async fn dropouts(
        &self,
        scope: Scope,
        area: Scope,
        year: Year,
        paging: &Paging,
    ) -> Result<(Page<Dropout>, Vec<State>), Error> {
        let (districts, schools) = &match area {
            Scope::District(code) if scope.holds_district(code) => (vec![code.to_string()], None),
            Scope::Block(_) | Scope::Cluster(_) => {
                let (area, schools) = self.counted_schools(scope, area, None).await?;
                let mut districts =
                    BTreeSet::from_iter(schools.iter().map(|school| school.placement.district));
                let then = self
                    .registry
                    .areas()
                    .counted_schools(area, Some(year.previous().last_day()));
                districts.extend(then.await?.iter().map(|school| school.placement.district));
                let codes = Vec::from_iter(schools.iter().map(|school| school.code.to_string()));
                (
                    districts.iter().map(ToString::to_string).collect(),
                    Some(codes),
                )
            }
            _ => return Err(Error::NotFound("area")),
        };
        let list = include_str!("list_dropouts.sql");
        let after = &paging.after::<String>()?.unwrap_or_default();
        let ask = |state: State| async move {
            let shard = self.shards.interactive(state).await?;
            let mut rows = Vec::new();
            for district in districts {
                rows.extend(
                    shard
                        .query(
                            list,
                            &[
                                &year.previous().start(),
                                district,
                                after,
                                &paging.fetch(),
                                schools,
                            ],
                        )
                        .await?,
                );
            }
            Ok(rows)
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
