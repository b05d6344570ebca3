//! Which schools and areas lie inside a scope.

use std::collections::HashSet;

use chrono::NaiveDate;
use panjika_model::subdistrict::Placement;
use panjika_model::{AreaLevel, Members, Reach, SchoolCode, Scope, State, message};
use panjika_router::{AreaColumns, Columns};
use tokio_postgres::{Client, Row};

use crate::school::placement;
use crate::{Areas, Error, subdistrict};

/// An area, of a state or less, that is known to lie in the caller's scope.
#[derive(Clone, Copy)]
pub struct Area {
    pub scope: Scope,
    pub state: State,
}

impl Area {
    pub fn whole(state: State) -> Self {
        Self {
            scope: Scope::State(state),
            state,
        }
    }

    /// An SQL condition on the shard's `schools`.
    pub fn filter(self) -> String {
        AreaColumns::SCHOOLS.filter(self.scope)
    }

    /// For work on each child, which a whole state would make too long for one request.
    pub fn below_a_state(self) -> Result<Self, Error> {
        if self.scope.level() >= AreaLevel::State {
            let message = message!(
                area_too_wide,
                "This is done a district at a time. Give an area such as district:0925."
            );
            return Err(Error::invalid("bad_value", "area", message));
        }
        Ok(self)
    }
}

impl Areas<'_> {
    /// Checks that `area` is inside `scope`, and gives a school its present code.
    pub async fn resolve(self, scope: Scope, area: Scope) -> Result<Area, Error> {
        let area = match area {
            Scope::School(code) => Scope::School(self.schools().get(scope, code).await?.udise_code),
            Scope::Block(_) | Scope::Cluster(_) => self.subdistricts().get(scope, area).await?.area,
            _ if scope.holds_area(area) => area,
            _ => return Err(Error::NotFound("area")),
        };
        let message = message!(
            area_needs_state,
            "This list is kept by state. Give an area such as state:UP."
        );
        let state = area
            .state()
            .ok_or_else(|| Error::invalid("bad_value", "area", message))?;
        Ok(Area { scope: area, state })
    }

    /// An area's schools in order, from the code `first`.
    pub async fn school_codes(self, area: &Area, first: &str) -> Result<Vec<String>, Error> {
        let codes = format!(
            "SELECT udise_code FROM schools WHERE {} AND udise_code >= $1 ORDER BY udise_code",
            area.filter()
        );
        let shard = self.shards.interactive(area.state).await?;
        let rows = shard.query(&codes, &[&first]).await?;
        rows.iter()
            .map(|row| Ok(row.try_get("udise_code")?))
            .collect()
    }

    /// Whether `area` lies inside `scope`. Below a district, its record says where it lies.
    pub async fn holds(self, scope: Scope, area: Scope) -> Result<bool, Error> {
        let found = match area {
            _ if scope.holds_area(area) => return Ok(true),
            Scope::School(code) => self.schools().get(scope, code).await.map(drop),
            Scope::Block(_) | Scope::Cluster(_) => {
                self.subdistricts().get(scope, area).await.map(drop)
            }
            Scope::District(_) | Scope::State(_) | Scope::National => return Ok(false),
        };
        match found {
            Err(Error::NotFound(_)) => Ok(false),
            found => found.map(|()| true),
        }
    }

    /// The narrowest of `scope` and `filters`, or `None` unless all the others hold it.
    pub async fn overlap(self, scope: Scope, filters: &[Scope]) -> Result<Option<Scope>, Error> {
        let narrowest = filters
            .iter()
            .copied()
            .chain([scope])
            .min_by_key(|area| area.level());
        let narrowest = narrowest.unwrap_or(scope);
        // The caller's own scope comes first, so that another state is not asked.
        for &around in [scope].iter().chain(filters) {
            if !self.holds(around, narrowest).await? {
                return Ok(None);
            }
        }
        Ok(Some(narrowest))
    }

    /// Only a block or a cluster costs a query.
    pub async fn members(self, scope: Scope) -> Result<Members, panjika_router::Error> {
        match scope.state().filter(|_| scope.is_subdistrict()) {
            Some(state) => {
                // Boxed, to keep the future of a usual lookup small.
                Box::pin(async { members_on(&*self.shards.interactive(state).await?, scope).await })
                    .await
            }
            None => Ok(Members::unlisted(scope)),
        }
    }

    pub async fn reach(self, scope: Scope) -> Result<Reach, Error> {
        let mut reach = Reach {
            scope,
            schools: HashSet::new(),
            subdistricts: HashSet::new(),
        };
        let is_listed = scope.level() > AreaLevel::School && scope.level() < AreaLevel::State;
        if let Some(state) = scope.state().filter(|_| is_listed) {
            let codes = self.school_codes(&Area { scope, state }, "").await?;
            reach.schools.extend(
                codes
                    .iter()
                    .filter_map(|code| code.parse::<SchoolCode>().ok()),
            );
            let inside =
                subdistrict::within(&*self.shards.interactive(state).await?, scope).await?;
            let inside = inside.into_iter().map(|subdistrict| subdistrict.area);
            reach
                .subdistricts
                .extend(inside.filter(|area| *area != scope));
        }
        Ok(reach)
    }

    /// The schools that a district, a block or a cluster had on a day, or has now. It is for
    /// figures: rights go by where a school is now.
    pub async fn counted_schools(
        self,
        area: Area,
        day: Option<NaiveDate>,
    ) -> Result<Vec<CountedSchool>, Error> {
        let read = format!(include_str!("counted_schools.sql"), within = area.filter());
        let rows = self
            .shards
            .query_in_order(area.state, &read, &[&day])
            .await?;
        let counted = |row: &Row| {
            Ok(CountedSchool {
                code: row.parsed("code")?,
                present_code: row.parsed("udise_code")?,
                name: row.try_get("name")?,
                placement: placement(row)?,
            })
        };
        rows.iter().map(counted).collect()
    }
}

/// A school under one of its codes. A certified year stays under the code that it had then.
pub struct CountedSchool {
    pub code: SchoolCode,
    pub present_code: SchoolCode,
    pub name: String,
    pub placement: Placement,
}

/// As [`Areas::members`], for one who holds a connection to the scope's shard.
pub async fn members_on(shard: &Client, scope: Scope) -> Result<Members, panjika_router::Error> {
    let mut members = Members::unlisted(scope);
    if scope.is_subdistrict() {
        let read = format!(
            "SELECT udise_code, district_code FROM schools WHERE {} AND recoded_to IS NULL",
            AreaColumns::SCHOOLS.filter(scope)
        );
        for row in shard.query(&read, &[]).await? {
            members.district = Some(row.parsed("district_code")?);
            members.schools.insert(row.parsed("udise_code")?);
        }
    }
    Ok(members)
}
