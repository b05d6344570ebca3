//! Which schools and areas lie inside a scope.

use panjika_model::{AreaLevel, Reach, Scope, State, message};
use panjika_router::AreaColumns;

use crate::{Areas, Error};

/// A school, a district or a state that is known to lie in the caller's scope.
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

    /// Whether `area` lies inside `scope`. A school's district is that of its record.
    pub async fn holds(self, scope: Scope, area: Scope) -> Result<bool, Error> {
        match area {
            Scope::School(code) if !scope.holds_area(area) => {
                match self.schools().get(scope, code).await {
                    Err(Error::NotFound(_)) => Ok(false),
                    found => found.map(|_| true),
                }
            }
            _ => Ok(scope.holds_area(area)),
        }
    }

    pub async fn reach(self, scope: Scope) -> Result<Reach, Error> {
        let codes = match scope {
            Scope::District(district) => {
                self.school_codes(
                    &Area {
                        scope,
                        state: district.state(),
                    },
                    "",
                )
                .await?
            }
            Scope::School(_) | Scope::State(_) | Scope::National => Vec::new(),
        };
        let schools = codes.iter().filter_map(|code| code.parse().ok()).collect();
        Ok(Reach { scope, schools })
    }
}
