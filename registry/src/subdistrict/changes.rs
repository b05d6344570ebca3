//! Making, renaming, splitting and merging blocks and clusters. Each is one transaction, and writes no student.

use chrono::NaiveDate;
use panjika_access::Entry;
use panjika_model::subdistrict::{Directory, Parent, Subdistrict, When};
use panjika_model::{
    Caller, ClusterCode, Problem, School, SchoolCode, SchoolMap, Scope, Stamp, State, message,
};
use panjika_router::Transaction;

use super::{ListedSubdistrict, lock, save};
use crate::former_names::{self, not_ahead};
use crate::{Begin, Error, Subdistricts, commit, school};

/// A block or a cluster of a given parent: one that exists, by its code or its name, or a new one.
pub struct Target {
    pub code: Option<Scope>,
    pub name: Option<String>,
}

pub struct Split {
    pub to: Target,
    /// Each goes with all its schools.
    pub clusters: Vec<ClusterCode>,
    pub schools: Vec<SchoolCode>,
    pub date: Option<NaiveDate>,
}

pub(crate) fn not_in_area(field: &str, code: impl std::fmt::Display, area: Scope) -> Error {
    let message = message!(
        part_not_in_area,
        "{code} is not in {area}. Check the code.",
        code,
        area
    );
    Error::invalid("wrong_area", field, message)
}

fn taken(known: &Subdistrict, field: &str) -> Error {
    let message = message!(
        area_exists,
        "{name} ({code}) exists already. Use it, or give another name or code.",
        name = known.name,
        code = known.code()
    );
    Error::Conflict(Problem::error("already_exists", message).on(field))
}

fn retired() -> Error {
    let message = message!(
        area_retired,
        "This has been merged into another, or its upload was undone. Add it again to use it."
    );
    Error::conflict("area_retired", message)
}

fn when(date: Option<NaiveDate>) -> Result<When, Error> {
    not_ahead(date, "date")?;
    Ok(date.map_or(When::Unstated, When::From))
}

/// Finds the target, or else adds it to the directory. Also says whether it is new.
fn find_or_add(
    directory: &mut Directory,
    parent: Parent,
    target: &Target,
) -> Result<(Subdistrict, bool), Error> {
    let field = "code";
    let coded = target.code.and_then(|code| directory.get(code));
    let named = target
        .name
        .as_ref()
        .and_then(|name| directory.named(parent, name));
    let is_elsewhere = |code: &Scope| {
        code.state() != Some(parent.district.state())
            || coded.is_some_and(|known| known.parent() != parent.area())
    };
    let misplaced =
        |code: Scope| not_in_area(field, code.code().unwrap_or_default(), parent.area());
    if let Some(code) = target.code.filter(is_elsewhere) {
        return Err(misplaced(code));
    }
    match (coded.filter(|known| !known.retired), named, &target.name) {
        (Some(known), _, None) => Ok((known.clone(), false)),
        (_, Some(known), _) if target.code.is_none_or(|code| code == known.area) => {
            Ok((known.clone(), false))
        }
        (_, Some(known), _) => Err(taken(known, "name")),
        (Some(known), ..) => Err(taken(known, field)),
        (None, None, Some(name)) => {
            let new = directory.draft(parent, name, target.code, None);
            directory.put(new.clone());
            Ok((new, true))
        }
        (None, None, None) => Err(target.code.map_or_else(
            || {
                Error::invalid(
                    "required",
                    "name",
                    message!(
                        area_needs_name,
                        "Give a name, or the code of one that exists."
                    ),
                )
            },
            misplaced,
        )),
    }
}

/// What a change works on, all of it locked.
struct Locked {
    directory: Directory,
    subject: Subdistrict,
    /// The subject's schools, and any others that the change names.
    stored: SchoolMap,
    revised: SchoolMap,
}

impl Locked {
    /// `others` are areas whose schools are locked too.
    async fn read(
        transaction: &Transaction<'_>,
        caller: &Caller,
        area: Scope,
        others: &[Scope],
    ) -> Result<Self, Error> {
        let areas = [&[area], others].concat();
        school::lock_within(transaction, &areas).await?;
        let directory = lock(transaction).await?;
        // A school may have joined meanwhile. None can now.
        let stored = school::lock_within(transaction, &areas).await?;
        let subject = directory
            .get(area)
            .filter(|known| known.is_within(caller.scope));
        let subject = subject.ok_or(Error::NotFound("area"))?.clone();
        if !subject.is_managed_by(caller.scope) {
            return Err(Error::out_of_scope("code"));
        }
        Ok(Self {
            directory,
            subject,
            revised: stored.clone(),
            stored,
        })
    }

    fn schools_of(&mut self, area: Scope) -> impl Iterator<Item = &mut School> {
        self.revised
            .values_mut()
            .filter(move |school| school.is_within(area))
    }

    fn move_cluster(&mut self, cluster: Subdistrict, to: &Subdistrict) {
        if let Scope::Block(block) = to.area {
            self.schools_of(cluster.area)
                .for_each(|school| school.join(to));
            self.directory.put(Subdistrict {
                block: Some(block),
                ..cluster
            });
        }
    }

    /// Leaves only the schools that have gone, or had gone, to `to`.
    fn split(&mut self, split: &Split, to: &Subdistrict) -> Result<(), Error> {
        let from = self.subject.area;
        for &code in &split.clusters {
            let cluster = self.directory.get(Scope::Cluster(code));
            let cluster = cluster.filter(|cluster| [from, to.area].contains(&cluster.parent()));
            let cluster = cluster.ok_or_else(|| not_in_area("clusters", code, from))?;
            self.move_cluster(cluster.clone(), to);
        }
        for code in &split.schools {
            let school = self.revised.get_mut(code);
            let school =
                school.filter(|school| school.is_within(from) || school.is_within(to.area));
            let school = school.ok_or_else(|| not_in_area("schools", code, from))?;
            if let (Scope::Block(_), Some(cluster), true) =
                (from, &school.cluster, school.is_within(from))
            {
                let message = message!(
                    school_stays_with_cluster,
                    "School {code} is in the cluster {cluster}. Move the whole cluster, or split that first.",
                    code,
                    cluster
                );
                return Err(Error::invalid("wrong_area", "schools", message));
            }
            school.join(to);
        }
        self.revised.retain(|_, school| school.is_within(to.area));
        Ok(())
    }

    fn merge(&mut self, into: &Subdistrict) {
        let subject = self.subject.clone();
        for cluster in Vec::from_iter(self.directory.children(subject.area).cloned()) {
            self.move_cluster(cluster, into);
        }
        self.schools_of(subject.area)
            .for_each(|school| school.join(into));
        let mut into = into.clone();
        into.spellings.push(subject.name.clone());
        into.spellings.extend(subject.spellings.iter().cloned());
        into.spellings.sort();
        into.spellings.dedup();
        self.directory.put(into);
        self.directory.put(Subdistrict {
            retired: true,
            ..subject
        });
    }
}

impl Subdistricts<'_> {
    async fn state_of(self, caller: &Caller, area: Scope) -> Result<State, Error> {
        Ok(self.get(caller.scope, area).await?.district.state())
    }

    async fn store(
        self,
        transaction: &Transaction<'_>,
        caller: &Caller,
        mut locked: Locked,
        when: When,
    ) -> Result<(), Error> {
        save(transaction, &locked.directory, None).await?;
        let stamp = Stamp::now(caller);
        self.schools()
            .save_schools(
                transaction,
                stamp,
                &locked.stored,
                &mut locked.revised,
                when,
            )
            .await
    }

    /// Adds a block to a district, or a cluster to a block. A person asks, so a near name is no bar.
    pub async fn create(
        self,
        caller: &Caller,
        parent: Scope,
        new: &Target,
    ) -> Result<ListedSubdistrict, Error> {
        let state = self.areas().resolve(caller.scope, parent).await?.state;
        let area = self.write(Begin::interactive(state), |transaction| {
            Box::pin(async move {
                let mut directory = lock(&transaction).await?;
                let parent = match (parent, directory.get(parent)) {
                    (Scope::District(district), _) => Parent {
                        district,
                        block: None,
                    },
                    (_, Some(block)) if block.retired => return Err(retired()),
                    (Scope::Block(code), Some(block)) => Parent {
                        district: block.district,
                        block: Some(code),
                    },
                    _ => return Err(Error::NotFound("area")),
                };
                let (made, is_new) = find_or_add(&mut directory, parent, new)?;
                if !is_new {
                    return Err(taken(&made, "name"));
                }
                save(&transaction, &directory, None).await?;
                commit(
                    Entry::new(caller, "area.create").about(made.area),
                    made.area,
                )
            })
        });
        self.describe(caller.scope, area.await?).await
    }

    pub async fn rename(
        self,
        caller: &Caller,
        area: Scope,
        name: &str,
        date: Option<NaiveDate>,
    ) -> Result<ListedSubdistrict, Error> {
        let state = self.state_of(caller, area).await?;
        let day = not_ahead(date, "date")?;
        self.write(Begin::interactive(state), |transaction| {
            Box::pin(async move {
                let mut locked = Locked::read(&transaction, caller, area, &[]).await?;
                let old = locked.subject.clone();
                if old.retired {
                    return Err(retired());
                }
                if let Some(other) = locked
                    .directory
                    .named(Parent::of(&old), name)
                    .filter(|other| other.area != area)
                {
                    return Err(taken(other, "name"));
                }
                former_names::record(&transaction, area, (&old.name, name), day).await?;
                let renamed = Subdistrict {
                    name: name.into(),
                    ..old
                };
                locked
                    .schools_of(area)
                    .for_each(|school| school.join(&renamed));
                locked.directory.put(renamed);
                self.store(&transaction, caller, locked, When::Unstated)
                    .await?;
                commit(
                    Entry::new(caller, "area.rename").about(format!("{area} from {day}")),
                    (),
                )
            })
        })
        .await?;
        self.describe(caller.scope, area).await
    }

    /// Moves some of an area's clusters and schools to another of the same parent, and returns that.
    pub async fn split(
        self,
        caller: &Caller,
        area: Scope,
        split: &Split,
    ) -> Result<ListedSubdistrict, Error> {
        let state = self.state_of(caller, area).await?;
        let when = when(split.date)?;
        let clusters = split.clusters.iter().copied().map(Scope::Cluster);
        let named =
            &Vec::from_iter(clusters.chain(split.schools.iter().copied().map(Scope::School)));
        if named.is_empty() {
            let message = message!(
                split_moves_nothing,
                "Nothing is chosen. Say what is to move."
            );
            return Err(Error::invalid("required", "schools", message));
        }
        let to = self.write(Begin::background(state), |transaction| {
            Box::pin(async move {
                let mut locked = Locked::read(&transaction, caller, area, named).await?;
                if locked.subject.retired {
                    return Err(retired());
                }
                let (to, _) = find_or_add(
                    &mut locked.directory,
                    Parent::of(&locked.subject),
                    &split.to,
                )?;
                if to.area == area {
                    return Err(taken(&to, "name"));
                }
                locked.split(split, &to)?;
                self.store(&transaction, caller, locked, when).await?;
                commit(
                    Entry::new(caller, "area.split").about(format!("{area} to {}", to.area)),
                    to.area,
                )
            })
        });
        self.describe(caller.scope, to.await?).await
    }

    /// Moves all that an area holds to another of the same parent, and retires it. With the date of
    /// the split that made it, no year counts it.
    pub async fn merge(
        self,
        caller: &Caller,
        area: Scope,
        into: Scope,
        date: Option<NaiveDate>,
    ) -> Result<ListedSubdistrict, Error> {
        let state = self.state_of(caller, area).await?;
        let when = when(date)?;
        self.write(Begin::background(state), |transaction| {
            Box::pin(async move {
                let mut locked = Locked::read(&transaction, caller, area, &[]).await?;
                let parent = locked.subject.parent();
                let target = locked
                    .directory
                    .get(into)
                    .filter(|other| other.parent() == parent);
                let target = target
                    .ok_or_else(|| not_in_area("into", into.code().unwrap_or_default(), parent))?
                    .clone();
                if into == area {
                    let message = message!(
                        merge_into_itself,
                        "It cannot be merged into itself. Give another."
                    );
                    return Err(Error::invalid("wrong_area", "into", message));
                }
                // Sent again, the merge finds the name among the other's spellings.
                let is_repeat = target.spellings.contains(&locked.subject.name);
                if target.retired || (locked.subject.retired && !is_repeat) {
                    return Err(retired());
                }
                locked.merge(&target);
                self.store(&transaction, caller, locked, when).await?;
                commit(
                    Entry::new(caller, "area.merge").about(format!("{area} into {into}")),
                    (),
                )
            })
        })
        .await?;
        self.describe(caller.scope, into).await
    }
}
