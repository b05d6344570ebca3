//! Blocks and clusters. A block lies in one district, a cluster in one block, and a school in at
//! most one of each. The two levels follow the same rules, so one type serves both.

mod assign;
mod directory;
mod history;
mod names;
#[cfg(test)]
mod tests;

use crate::{BlockCode, DistrictCode, Scope};

pub use assign::{DOUBTFUL_AREA, Source, suggested_code};
pub use directory::Directory;
pub use history::{History, Placement, When};
pub use names::fold;

/// A block or a cluster.
#[derive(Clone, Debug, PartialEq)]
pub struct Subdistrict {
    /// [`Scope::Block`] or [`Scope::Cluster`].
    pub area: Scope,
    pub name: String,
    pub district: DistrictCode,
    /// The block that a cluster lies in.
    pub block: Option<BlockCode>,
    /// Other spellings that a person has said are this one.
    pub spellings: Vec<String>,
    pub former_names: Vec<String>,
    /// It was merged into another, or its upload was undone. It stays for the years that it counts.
    pub retired: bool,
}

impl Subdistrict {
    pub fn code(&self) -> &str {
        self.area.code().unwrap_or_default()
    }

    /// A block's district, or a cluster's block.
    pub fn parent(&self) -> Scope {
        self.block
            .map_or(Scope::District(self.district), Scope::Block)
    }

    pub fn is_within(&self, scope: Scope) -> bool {
        scope == self.area || self.is_managed_by(scope)
    }

    /// Whether the scope holds its parent, and so may rename, split or merge it.
    pub fn is_managed_by(&self, scope: Scope) -> bool {
        scope == self.parent() || scope.holds_district(self.district)
    }
}

/// Where a block or a cluster is looked for, or made.
#[derive(Clone, Copy, PartialEq)]
pub struct Parent {
    pub district: DistrictCode,
    /// `None` for a block, whose parent is the district.
    pub block: Option<BlockCode>,
}

impl Parent {
    pub fn of(child: &Subdistrict) -> Self {
        Self {
            district: child.district,
            block: child.block,
        }
    }

    pub fn area(self) -> Scope {
        self.block
            .map_or(Scope::District(self.district), Scope::Block)
    }

    pub fn is_within(self, scope: Scope) -> bool {
        scope == self.area() || scope.holds_district(self.district)
    }

    /// The level of its children, which is also a school's field for one's name.
    pub fn level_below(self) -> &'static str {
        if self.block.is_some() {
            "cluster"
        } else {
            "block"
        }
    }
}
