//! The one way that a query is limited to a scope.

use panjika_model::{AreaLevel, Members, Scope};

/// Where a table keeps each level of the area that its rows belong to.
///
/// A new level adds a field here, so no query compiles until it has said where that level is kept.
#[derive(Clone, Copy)]
pub struct AreaColumns {
    /// `None` when the query is already limited to the scope's state, as on its shard.
    pub state: Option<&'static str>,
    pub district: &'static str,
    pub block: &'static str,
    pub cluster: &'static str,
    pub school: &'static str,
}

impl AreaColumns {
    /// For a level that the table does not keep. A scope of that level selects no rows.
    pub const NOT_KEPT: &str = "NULL";

    /// A shard's table of schools.
    pub const SCHOOLS: Self = Self {
        state: None,
        district: "district_code",
        block: "block_code",
        cluster: "cluster_code",
        school: "udise_code",
    };

    /// An SQL condition for the rows inside `scope`. Its codes are written in place, which is safe
    /// because their types hold only letters and digits.
    pub fn filter(self, scope: Scope) -> String {
        let in_state = match self.state.zip(scope.state()) {
            Some((column, state)) => format!("{column} = '{state}'"),
            None => "true".to_owned(),
        };
        match scope {
            Scope::National | Scope::State(_) => in_state,
            Scope::District(code) => format!("({in_state} AND {} = '{code}')", self.district),
            Scope::Block(code) => format!("({in_state} AND {} = '{code}')", self.block),
            Scope::Cluster(code) => format!("({in_state} AND {} = '{code}')", self.cluster),
            Scope::School(code) => format!("({in_state} AND {} = '{code}')", self.school),
        }
    }

    /// For a table that keeps each row's district and school, and neither block nor cluster.
    pub const fn by_school(
        state: Option<&'static str>,
        district: &'static str,
        school: &'static str,
    ) -> Self {
        Self {
            state,
            district,
            block: Self::NOT_KEPT,
            cluster: Self::NOT_KEPT,
            school,
        }
    }

    /// As [`Self::filter`], but a block or a cluster is the rows at its schools.
    pub fn filter_members(self, members: &Members) -> String {
        match members.codes() {
            Some(codes) => format!("{} = ANY('{{{}}}')", self.school, codes.join(",")),
            None => self.filter(members.scope),
        }
    }

    /// The same, for a table that has an index by district and none by school.
    pub fn filter_members_by_district(self, members: &Members) -> String {
        match members.district {
            Some(district) => format!(
                "({} AND {})",
                self.filter(Scope::District(district)),
                self.filter_members(members)
            ),
            None => self.filter(members.scope),
        }
    }

    /// `ORDER BY` for a page of the rows inside `scope`, lowest id first.
    ///
    /// Postgres likes to walk the primary key and pass over other areas' rows. Below a state this asks
    /// for an order that only the area's own index has, `(area, id NULLS FIRST)`. No id is null.
    pub fn id_order(scope: Scope) -> &'static str {
        if scope.level() < AreaLevel::State {
            "ORDER BY id NULLS FIRST"
        } else {
            "ORDER BY id"
        }
    }

    /// The same, highest id first.
    pub fn reverse_id_order(scope: Scope) -> &'static str {
        if scope.level() < AreaLevel::State {
            "ORDER BY id DESC NULLS LAST"
        } else {
            "ORDER BY id DESC"
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_level_that_is_not_kept_selects_nothing() {
        let columns = AreaColumns::by_school(Some("state"), "district", AreaColumns::NOT_KEPT);
        for (scope, condition) in [
            ("national", "true"),
            ("block:092501", "(state = 'UP' AND NULL = '092501')"),
            ("state:UP", "state = 'UP'"),
            ("district:0925", "(state = 'UP' AND district = '0925')"),
            (
                "school:09251234567",
                "(state = 'UP' AND NULL = '09251234567')",
            ),
        ] {
            assert_eq!(columns.filter(scope.parse().unwrap()), condition);
        }
    }
}
