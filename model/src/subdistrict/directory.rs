//! A state's blocks and clusters in memory, with the changes that a write makes to them.

use std::collections::{HashMap, HashSet};

use super::names::{fold, is_near};
use super::{Parent, Subdistrict};
use crate::{SchoolCode, Scope};

#[derive(Default)]
pub struct Directory {
    all: HashMap<Scope, Subdistrict>,
    /// By parent, oldest first.
    children: HashMap<Scope, Vec<Scope>>,
    changed: HashSet<Scope>,
}

impl Directory {
    pub fn new(all: Vec<Subdistrict>) -> Self {
        let mut directory = Self::default();
        all.into_iter().for_each(|one| directory.put(one));
        directory.changed.clear();
        directory
    }

    pub fn get(&self, area: Scope) -> Option<&Subdistrict> {
        self.all.get(&area)
    }

    /// Adds one, or replaces the one with its code.
    pub fn put(&mut self, new: Subdistrict) {
        let area = new.area;
        let parent = new.parent();
        let old = self.all.insert(area, new).map(|old| old.parent());
        if old != Some(parent) {
            if let Some(siblings) = old.and_then(|old| self.children.get_mut(&old)) {
                siblings.retain(|sibling| *sibling != area);
            }
            self.children.entry(parent).or_default().push(area);
        }
        self.changed.insert(area);
    }

    /// Those that were added or replaced.
    pub fn changed(&self) -> impl Iterator<Item = &Subdistrict> {
        self.changed.iter().map(|area| &self.all[area])
    }

    /// Retired ones too.
    pub fn children(&self, parent: Scope) -> impl Iterator<Item = &Subdistrict> {
        let children = self.children.get(&parent).into_iter().flatten();
        children.map(|area| &self.all[area])
    }

    fn in_use(&self, parent: Parent) -> impl Iterator<Item = &Subdistrict> {
        self.children(parent.area()).filter(|child| !child.retired)
    }

    /// The one that has this name now.
    pub fn named(&self, parent: Parent, name: &str) -> Option<&Subdistrict> {
        let name = fold(name);
        self.in_use(parent).find(|child| fold(&child.name) == name)
    }

    /// The one that has this name, or else has been known by it.
    pub(super) fn known_as(&self, parent: Parent, name: &str) -> Option<&Subdistrict> {
        self.named(parent, name).or_else(|| {
            let name = fold(name);
            self.in_use(parent).find(|child| {
                let mut others = child.spellings.iter().chain(&child.former_names);
                others.any(|other| fold(other) == name)
            })
        })
    }

    pub(super) fn near(&self, parent: Parent, name: &str) -> Option<&Subdistrict> {
        self.in_use(parent).find(|child| is_near(&child.name, name))
    }

    /// A new block or cluster, to be given to [`Self::put`]. A retired one comes back if it has the
    /// `code`, or else the name. Unless `code` is free, a block takes the start of `school`'s code,
    /// which is usually its official one, and failing that a code is made.
    pub fn draft(
        &self,
        parent: Parent,
        name: &str,
        code: Option<Scope>,
        school: Option<SchoolCode>,
    ) -> Subdistrict {
        let is_free = |area: &Scope| !self.all.contains_key(area);
        let retired = || self.children(parent.area()).filter(|child| child.retired);
        let by_code = retired()
            .find(|child| Some(child.area) == code)
            .map(|child| child.area);
        let by_name = || {
            retired()
                .find(|child| fold(&child.name) == fold(name))
                .map(|child| child.area)
        };
        let of_school = || Scope::new(parent.level_below(), Some(&school?.as_str()[..6])).ok();
        let area = by_code
            .or(code.filter(is_free))
            .or_else(by_name)
            .or_else(|| of_school().filter(is_free))
            .or_else(|| made_codes(parent).find(is_free))
            .expect("there are hundreds of thousands of codes for each parent");
        Subdistrict {
            area,
            name: name.into(),
            district: parent.district,
            block: parent.block,
            spellings: Vec::new(),
            former_names: Vec::new(),
            retired: false,
        }
    }
}

/// Codes that no official list uses: eight characters for a block, and from 9001 for a cluster.
fn made_codes(parent: Parent) -> impl Iterator<Item = Scope> {
    let (start, first) = match parent.block {
        Some(block) => (block.as_str()[..6].to_owned(), 9001),
        None => (parent.district.to_string(), 1),
    };
    let digits = (first..10_000).map(|serial| format!("{serial:04}"));
    let letters = (0..26u32.pow(4)).map(|serial| {
        let letter = |place| char::from(b'A' + (serial / 26u32.pow(place) % 26) as u8);
        String::from_iter([3, 2, 1, 0].map(letter))
    });
    let codes = digits
        .chain(letters)
        .map(move |end| format!("{start}{end}"));
    codes.filter_map(move |code| Scope::new(parent.level_below(), Some(&code)).ok())
}
