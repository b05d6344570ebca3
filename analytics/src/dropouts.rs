//! An area's children of last year who are now enrolled nowhere. They may have moved and then
//! left, so every shard is asked.

use panjika_model::{Class, DistrictCode, Gender, Pen, Scope, State, Year};
use panjika_registry::{Error, Page, Paging};
use panjika_router::{Columns, Shards};
use serde::Serialize;
use utoipa::ToSchema;

use crate::Analytics;

/// `$1` is last year, and `$2` and `$3` the lowest and highest district codes of the area.
const DROPOUTS: &str = "FROM students
    WHERE status IN ('released', 'left', 'passed_out') AND previous_year = $1 AND previous_district BETWEEN $2 AND $3
      AND NOT (status = 'passed_out' AND previous_class = 12)";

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
}

/// The ranges of district codes in an area.
fn ranges(area: Scope) -> Vec<[String; 2]> {
    match (area.district(), area.state()) {
        (Some(district), _) => vec![[district.to_string(), district.to_string()]],
        (None, Some(state)) => state
            .prefixes()
            .iter()
            .map(|prefix| [format!("{prefix}00"), format!("{prefix}99")])
            .collect(),
        (None, None) => vec![["0000".into(), "9999".into()]],
    }
}

impl Analytics {
    pub(crate) async fn count_dropouts(
        &self,
        area: Scope,
        year: Year,
    ) -> Result<(Vec<(Class, Gender, i64)>, Vec<State>), Error> {
        let (count, ranges) = (
            &format!("SELECT previous_class, gender, count(*) {DROPOUTS} GROUP BY 1, 2"),
            &ranges(area),
        );
        let ask = |state: State| async move {
            let (shard, mut counts) = (self.shards.quick(state).await?, Vec::new());
            for [lowest, highest] in ranges {
                for row in shard
                    .query(count, &[&year.previous().start(), lowest, highest])
                    .await?
                {
                    counts.push((row.class(0)?, row.parsed(1)?, row.try_get(2)?));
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
        let list = &format!(
            "SELECT pen, full_name, gender, status, previous_school, previous_class {DROPOUTS} AND pen > $4 ORDER BY pen LIMIT $5"
        );
        let (after, district) = (
            &paging.after::<String>()?.unwrap_or_default(),
            district.as_str(),
        );
        let ask = |state: State| async move {
            Ok(self
                .shards
                .quick(state)
                .await?
                .query(
                    list,
                    &[
                        &year.previous().start(),
                        &district,
                        &district,
                        after,
                        &paging.fetch(),
                    ],
                )
                .await?)
        };
        let (rows, missing) = Shards::ask_each(State::all(), ask).await?;
        let dropouts = rows.iter().flatten().map(|row| {
            Ok(Dropout {
                pen: row.parsed(0)?,
                full_name: row.get(1),
                gender: row.get(2),
                status: row.get(3),
                school_udise_code: row.get(4),
                class: row.get(5),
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
