//! Giving a school the block and the cluster that a request or a row of a list names.

use super::names::{fold, is_near};
use super::{Directory, Parent, Subdistrict};
use crate::text::redact;
use crate::{DistrictCode, Problem, School, SchoolFields, Scope, message};

/// The code of the problem that holds a row until a person says which block or cluster it means.
pub const DOUBTFUL_AREA: &str = "doubtful_area";

#[derive(Clone, Copy, PartialEq)]
pub enum Source {
    /// It may be a record that was read and sent back, with a name or a code changed and not both.
    Request,
    List,
    /// A row of which a person has said that its near spelling is another place.
    ListWithNewName,
    /// It takes back a change that was allowed.
    Undo,
}

/// For a [`DOUBTFUL_AREA`], the field and the code that say "it is the same".
pub fn suggested_code(problem: &Problem) -> Option<(String, String)> {
    let field = problem
        .field
        .as_ref()
        .filter(|_| problem.code == DOUBTFUL_AREA)?;
    let code = problem.wording.as_ref()?.args.get("code")?;
    Some((format!("{field}_code"), code.clone()))
}

/// What is said of one level.
struct Said<'a> {
    code: Option<Scope>,
    name: Option<&'a str>,
    cleared: bool,
}

/// The school's block or cluster so far, by code and name.
type Held<'a> = Option<(Scope, &'a str)>;

fn placeholder(area: Scope) -> String {
    let level = if matches!(area, Scope::Block(_)) {
        "Block"
    } else {
        "Cluster"
    };
    format!("{level} {}", area.code().unwrap_or_default())
}

impl<'a> Said<'a> {
    fn of_block(fields: &'a SchoolFields, clear: &[&str]) -> Self {
        Self {
            code: fields.block_code.map(Scope::Block),
            name: fields.block.as_deref(),
            cleared: clear.contains(&"block") || clear.contains(&"block_code"),
        }
    }

    fn of_cluster(fields: &'a SchoolFields, clear: &[&str]) -> Self {
        Self {
            code: fields.cluster_code.map(Scope::Cluster),
            name: fields.cluster.as_deref(),
            cleared: clear.contains(&"cluster") || clear.contains(&"cluster_code"),
        }
    }

    /// Leaves only what differs from the stored values. An empty half of a pair says nothing if the
    /// other half names something.
    fn without_echoes(mut self, held: Held<'_>) -> Self {
        self.cleared &= self.name.is_none();
        if let Some((code, name)) = held {
            self.code.take_if(|said| *said == code);
            self.name.take_if(|said| fold(said) == fold(name));
        }
        self
    }

    fn is_silent(&self) -> bool {
        self.code.is_none() && self.name.is_none()
    }

    fn changes(self, held: Held<'_>) -> bool {
        let said = self.without_echoes(held);
        !said.is_silent() || (said.cleared && held.is_some())
    }
}

fn held(school: Option<&School>) -> [Held<'_>; 2] {
    let Some(school) = school else {
        return [None, None];
    };
    [
        school
            .block_code
            .map(Scope::Block)
            .zip(school.block.as_deref()),
        school
            .cluster_code
            .map(Scope::Cluster)
            .zip(school.cluster.as_deref()),
    ]
}

impl School {
    /// Puts it in a block or a cluster, under that one's present name.
    pub fn join(&mut self, subdistrict: &Subdistrict) {
        let name = Some(subdistrict.name.clone());
        match subdistrict.area {
            Scope::Block(code) => (self.block_code, self.block) = (Some(code), name),
            Scope::Cluster(code) => (self.cluster_code, self.cluster) = (Some(code), name),
            Scope::National | Scope::State(_) | Scope::District(_) | Scope::School(_) => {}
        }
    }

    pub fn leave_cluster(&mut self) {
        self.cluster = None;
        self.cluster_code = None;
    }

    pub fn leave_block(&mut self) {
        self.block = None;
        self.block_code = None;
        self.leave_cluster();
    }
}

/// One school's block and cluster being worked out. Nothing enters the directory until both are.
struct Assignment<'a> {
    directory: &'a Directory,
    school: &'a School,
    source: Source,
    warnings: Vec<Problem>,
}

impl Assignment<'_> {
    /// The one that a code or a name means. It may be new, or have gained a spelling.
    fn find(&mut self, parent: Parent, said: &Said<'_>) -> Result<Subdistrict, Problem> {
        let directory = self.directory;
        let field = parent.level_below();
        let code = said
            .code
            .filter(|code| code.state() == Some(parent.district.state()));
        let coded = code.and_then(|code| directory.get(code));
        let by_code = coded.filter(|known| !known.retired && known.parent() == parent.area());
        let by_name = said.name.and_then(|name| directory.known_as(parent, name));
        let found = match (by_code, by_name, said.name) {
            (Some(coded), Some(named), _) if coded.area != named.area => {
                let message = message!(
                    area_name_and_code_differ,
                    "The code {code} is that of {coded}, and {named} has the code {other}. Correct the name or the code.",
                    code = coded.code(),
                    coded = coded.name,
                    named = named.name,
                    other = named.code()
                );
                return Err(Problem::error("wrong_area", message).on(field));
            }
            (Some(coded), None, Some(name)) => return Ok(self.under_other_name(coded, name, field)),
            (Some(known), ..) | (None, Some(known), _) => known.clone(),
            (None, None, Some(name)) => {
                // A code of its own shows that it is another place.
                let has_own_code = code.is_some() && coded.is_none();
                let asks = !has_own_code && self.source != Source::ListWithNewName;
                if let Some(near) = directory.near(parent, name).filter(|_| asks) {
                    let message = message!(
                        area_nearly_known,
                        "\"{name}\" is not known here, but {known} ({code}) is. If they are the same, give that code. If not, answer that it is new, or add it first.",
                        name = redact(name),
                        known = near.name,
                        code = near.code()
                    );
                    return Err(Problem::error(DOUBTFUL_AREA, message).on(field));
                }
                directory.draft(parent, name, code, Some(self.school.udise_code))
            }
            (None, None, None) => {
                let is_listed = matches!(self.source, Source::List | Source::ListWithNewName);
                let Some(code) = code.filter(|_| is_listed && coded.is_none()) else {
                    let message = message!(
                        area_code_not_here,
                        "{parent} has nothing with the code {code}. Check the code, and the school's district and block.",
                        parent = parent.area(),
                        code = said.code.as_ref().and_then(Scope::code).unwrap_or_default()
                    );
                    return Err(Problem::error("wrong_area", message).on(&format!("{field}_code")));
                };
                directory.draft(parent, &placeholder(code), Some(code), None)
            }
        };
        if said.code.is_some_and(|code| code != found.area) {
            let message = message!(
                area_keeps_its_code,
                "{name} has the code {code} here, and a code never changes. Give that code, or none.",
                name = found.name,
                code = found.code()
            );
            self.warnings
                .push(Problem::warning("wrong_area", message).on(&format!("{field}_code")));
        }
        Ok(found)
    }

    /// The code decides. A near spelling beside it is remembered, so that it is asked about once.
    fn under_other_name(&mut self, coded: &Subdistrict, name: &str, field: &str) -> Subdistrict {
        let mut found = coded.clone();
        if is_near(&coded.name, name) {
            found.spellings.push(name.into());
        } else {
            let message = message!(
                area_keeps_its_name,
                "The code {code} is that of {name}. Give that name or none, or rename it first.",
                code = coded.code(),
                name = coded.name
            );
            self.warnings
                .push(Problem::warning("wrong_area", message).on(field));
        }
        found
    }

    /// For a school that is going to another district, the one of the same name there.
    fn namesake(&self, parent: Parent, name: &str) -> Subdistrict {
        let known = self.directory.known_as(parent, name).cloned();
        known.unwrap_or_else(|| {
            self.directory
                .draft(parent, name, None, Some(self.school.udise_code))
        })
    }
}

impl Directory {
    /// Whether [`Self::assign`] would look anything up. If not, an empty directory serves.
    pub fn is_needed(stored: Option<&School>, (fields, clear): (&SchoolFields, &[&str])) -> bool {
        let [block, cluster] = held(stored);
        let district = stored.map(|school| school.district_code);
        Said::of_block(fields, clear).changes(block)
            || Said::of_cluster(fields, clear).changes(cluster)
            || (block.is_some()
                && fields
                    .district_code
                    .is_some_and(|new| Some(new) != district))
    }

    /// The district of the block or the cluster that `fields` give by its code.
    pub fn district_of(&self, fields: &SchoolFields) -> Option<DistrictCode> {
        let code = fields.block_code.map(Scope::Block);
        Some(
            self.get(code.or(fields.cluster_code.map(Scope::Cluster))?)?
                .district,
        )
    }

    /// Sets the block and cluster of `school`, which has its district, and adds those that are new.
    /// Returns warnings. After a refusal nothing has changed.
    ///
    /// Whoever holds a school may give it its first block. Moving it takes the district, and moving
    /// it between clusters takes the block.
    pub fn assign(
        &mut self,
        scope: Scope,
        stored: Option<&School>,
        school: &mut School,
        (fields, clear): (&SchoolFields, &[&str]),
        source: Source,
    ) -> Result<Vec<Problem>, Problem> {
        let district = school.district_code;
        let changes_district = stored.is_some_and(|stored| stored.district_code != district);
        let [old_block, old_cluster] = held(stored);
        let mut block = Said::of_block(fields, clear);
        let mut cluster = Said::of_cluster(fields, clear);
        if !changes_district && !Self::is_needed(stored, (fields, clear)) {
            return Ok(Vec::new());
        }
        if source == Source::Request {
            block = block.without_echoes(old_block);
            cluster = cluster.without_echoes(old_cluster);
        }
        if block.is_silent() && !block.cleared {
            let of_cluster = cluster.code.and_then(|code| self.get(code)?.block);
            block.code = of_cluster.map(Scope::Block);
        }
        let mut work = Assignment {
            directory: self,
            school,
            source,
            warnings: Vec::new(),
        };
        let mut revised = school.clone();
        let mut found = Vec::new();

        let parent = Parent {
            district,
            block: None,
        };
        let is_carried = block.is_silent() && changes_district;
        match old_block {
            _ if !block.is_silent() => found.push(work.find(parent, &block)?),
            _ if block.cleared => revised.leave_block(),
            Some((_, name)) if is_carried => found.push(work.namesake(parent, name)),
            _ => {}
        }
        found.iter().for_each(|block| revised.join(block));
        let changes_block = revised.block_code.map(Scope::Block) != old_block.map(|(code, _)| code);
        let may_move = |parent: Parent| source == Source::Undo || parent.is_within(scope);
        if changes_block && old_block.is_some() && !may_move(parent) {
            let message = message!(
                block_changed_by_district,
                "Only the district or higher can move a school out of its block. Ask the district."
            );
            return Err(Problem::error("out_of_scope", message).on("block"));
        }

        let parent = Parent {
            district,
            block: revised.block_code,
        };
        let new_cluster = match old_cluster {
            _ if parent.block.is_none() && !cluster.is_silent() => {
                let message = message!(
                    cluster_needs_block,
                    "A cluster lies in a block, and this school has none. Give its block too."
                );
                if source == Source::Request {
                    return Err(Problem::error("required", message).on("block"));
                }
                work.warnings
                    .push(Problem::warning("wrong_area", message).on("cluster"));
                None
            }
            _ if !cluster.is_silent() => Some(work.find(parent, &cluster)?),
            Some((_, name)) if is_carried && parent.block.is_some() && !cluster.cleared => {
                Some(work.namesake(parent, name))
            }
            _ => None,
        };
        if cluster.cleared || changes_block {
            revised.leave_cluster();
        }
        let is_new =
            |cluster: &Subdistrict| self.get(cluster.area).is_none_or(|known| known.retired);
        let makes_cluster = new_cluster.as_ref().is_some_and(is_new);
        new_cluster.iter().for_each(|cluster| revised.join(cluster));
        let leaves_cluster = old_cluster
            .is_some_and(|(code, _)| Some(code) != revised.cluster_code.map(Scope::Cluster));
        if (makes_cluster || leaves_cluster) && !may_move(parent) {
            let message = message!(
                cluster_changed_by_block,
                "Only the block or higher can make a cluster, or move a school out of one. Ask the block."
            );
            return Err(Problem::error("out_of_scope", message).on("cluster"));
        }

        let warnings = work.warnings;
        for one in found.into_iter().chain(new_cluster) {
            if self
                .get(one.area)
                .is_none_or(|known| known.retired || (*known != one && one.is_managed_by(scope)))
            {
                self.put(one);
            }
        }
        *school = revised;
        Ok(warnings)
    }
}
