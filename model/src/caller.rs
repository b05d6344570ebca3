//! Who is asking: what they may do, and where.

use std::collections::HashSet;
use std::net::IpAddr;

use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::{AreaLevel, Invalid, SchoolCode, Scope, coded};

// Each role may do all that those before it may, except that a device sends attendance and a viewer does not.
coded!(
    Role { Device = "device", Viewer = "viewer", DataEntry = "data_entry", Administrator = "administrator" },
    Invalid::new("not_a_role", "is not a role. Write administrator, data_entry, viewer or device.")
);

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Caller {
    /// As histories and the audit log show it.
    pub name: String,
    pub scope: Scope,
    pub role: Role,
    /// `None` for a token from the command line, and for the system's own work.
    pub account: Option<Uuid>,
    pub address: Option<IpAddr>,
}

impl Caller {
    /// The register itself, for work that no person asked for.
    pub fn system() -> Self {
        Self::operator("panjika", Scope::National)
    }

    /// An administrator with no account.
    pub fn operator(name: impl Into<String>, scope: Scope) -> Self {
        Self {
            name: name.into(),
            scope,
            role: Role::Administrator,
            account: None,
            address: None,
        }
    }
}

/// A scope with all the scopes inside it. Below a state, they cannot be told from their codes.
pub struct Reach {
    pub scope: Scope,
    /// Only for a district, a block or a cluster.
    pub schools: HashSet<SchoolCode>,
    /// The blocks and clusters of a district, or the clusters of a block.
    pub subdistricts: HashSet<Scope>,
}

impl Reach {
    pub fn holds(&self, area: Scope) -> bool {
        self.scope.holds_area(area)
            || self.subdistricts.contains(&area)
            || matches!(area, Scope::School(code) if self.schools.contains(&code))
    }

    /// For a query: the one state, if there is one, and below a state every scope, as text.
    pub fn filter(&self) -> (Option<&'static str>, Option<Vec<String>>) {
        let listed = (self.scope.level() < AreaLevel::State).then(|| {
            let schools = self.schools.iter().map(|&code| Scope::School(code));
            schools
                .chain(self.subdistricts.iter().copied())
                .chain([self.scope])
                .map(|scope| scope.to_string())
                .collect()
        });
        (self.scope.state().map(|state| state.as_str()), listed)
    }
}
