//! The part of the country that a caller may touch.

use std::fmt;
use std::str::FromStr;

use crate::{BlockCode, ClusterCode, DistrictCode, Invalid, SchoolCode, State, as_text};

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Scope {
    National,
    State(State),
    District(DistrictCode),
    Block(BlockCode),
    Cluster(ClusterCode),
    School(SchoolCode),
}

/// How wide a scope is. Compare levels, so that a new one falls on the right side of every check.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum AreaLevel {
    School,
    Cluster,
    Block,
    District,
    State,
    National,
}

impl Scope {
    pub fn level(self) -> AreaLevel {
        match self {
            Self::National => AreaLevel::National,
            Self::State(_) => AreaLevel::State,
            Self::District(_) => AreaLevel::District,
            Self::Block(_) => AreaLevel::Block,
            Self::Cluster(_) => AreaLevel::Cluster,
            Self::School(_) => AreaLevel::School,
        }
    }

    /// The school that a school's own user need not name. It is a default, never a filter.
    pub fn default_school(self) -> Option<SchoolCode> {
        match self {
            Self::School(school) => Some(school),
            Self::National
            | Self::State(_)
            | Self::District(_)
            | Self::Block(_)
            | Self::Cluster(_) => None,
        }
    }

    /// Whether it is a block or a cluster. Only a school's own record says that it lies in one.
    pub fn is_subdistrict(self) -> bool {
        matches!(self, Self::Block(_) | Self::Cluster(_))
    }

    pub fn new(role: &str, code: Option<&str>) -> Result<Self, Invalid> {
        match (role, code) {
            ("national", None) => Ok(Self::National),
            ("state", Some(code)) => code.parse().map(Self::State),
            ("district", Some(code)) => code.parse().map(Self::District),
            ("block", Some(code)) => code.parse().map(Self::Block),
            ("cluster", Some(code)) => code.parse().map(Self::Cluster),
            ("school", Some(code)) => code.parse().map(Self::School),
            _ => Err(Invalid::new(
                "not_a_scope",
                "is not a scope. Give national alone, or state, district, block, cluster or school with its code.",
            )),
        }
    }

    pub fn role(self) -> &'static str {
        match self {
            Self::National => "national",
            Self::State(_) => "state",
            Self::District(_) => "district",
            Self::Block(_) => "block",
            Self::Cluster(_) => "cluster",
            Self::School(_) => "school",
        }
    }

    pub fn code(&self) -> Option<&str> {
        match self {
            Self::National => None,
            Self::State(state) => Some(state.as_str()),
            Self::District(district) => Some(district.as_str()),
            Self::Block(block) => Some(block.as_str()),
            Self::Cluster(cluster) => Some(cluster.as_str()),
            Self::School(school) => Some(school.as_str()),
        }
    }

    /// The one state that the scope lies in.
    pub fn state(self) -> Option<State> {
        match self {
            Self::National => None,
            Self::State(state) => Some(state),
            Self::District(district) => Some(district.state()),
            Self::Block(block) => Some(block.state()),
            Self::Cluster(cluster) => Some(cluster.state()),
            Self::School(school) => Some(school.state()),
        }
    }

    /// Whether any part of the state is inside.
    pub fn touches(self, state: State) -> bool {
        self.state().is_none_or(|own| own == state)
    }

    pub fn states(self) -> impl Iterator<Item = State> {
        State::all().filter(move |&state| self.touches(state))
    }

    pub fn holds_state(self, state: State) -> bool {
        self == Self::National || self == Self::State(state)
    }

    pub fn holds_district(self, district: DistrictCode) -> bool {
        self == Self::District(district) || self.holds_state(district.state())
    }

    /// Whether the codes alone show that `area` is inside. Below a district they may not, though it is.
    pub fn holds_area(self, area: Scope) -> bool {
        match area {
            Self::National => self == area,
            Self::State(state) => self.holds_state(state),
            Self::District(district) => self.holds_district(district),
            Self::Block(_) | Self::Cluster(_) | Self::School(_) => {
                self == area || area.state().is_some_and(|state| self.holds_state(state))
            }
        }
    }

    /// `district` must come from the school's record, not from its code. A block or a cluster holds
    /// nothing by this test: ask [`School::is_within`](crate::School::is_within) or [`Members`](crate::Members).
    pub fn holds_school(self, school: SchoolCode, district: DistrictCode) -> bool {
        self == Self::School(school) || self.holds_district(district)
    }
}

impl FromStr for Scope {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        match text.split_once(':') {
            Some((role, code)) => Self::new(role, Some(code)),
            None => Self::new(text, None),
        }
    }
}

/// `national`, `state:UP`, `district:0925`, `block:092501`, `cluster:0925010001` or `school:09251234567`.
impl fmt::Display for Scope {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.code() {
            Some(code) => write!(f, "{}:{code}", self.role()),
            None => f.write_str(self.role()),
        }
    }
}

as_text!(Scope);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_school_belongs_to_its_recorded_district_not_its_prefix() {
        let school = "33290103501".parse().unwrap();
        let district = "3335".parse().unwrap();
        for (scope, holds) in [
            ("national", true),
            ("state:TN", true),
            ("state:UP", false),
            ("district:3335", true),
            ("district:3329", false),
            ("school:33290103501", true),
            ("school:33290103502", false),
        ] {
            assert_eq!(
                scope
                    .parse::<Scope>()
                    .unwrap()
                    .holds_school(school, district),
                holds,
                "{scope}"
            );
        }
    }
}
