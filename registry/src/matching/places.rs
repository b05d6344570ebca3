//! Where in a roll the records with some key are.

use std::hash::{BuildHasher, Hash};

use foldhash::HashMap;
use foldhash::quality::RandomState;
use smallvec::SmallVec;

/// Keeps only a key's hash, so that adding a record allocates nothing. Were two keys to share one,
/// a row would get one more record to be compared with, and the comparison would turn it down.
#[derive(Default)]
pub(super) struct Places<T> {
    hasher: RandomState,
    by_hash: HashMap<u64, SmallVec<[T; 2]>>,
}

impl<T> Places<T> {
    pub(super) fn reserve(&mut self, keys: usize) {
        self.by_hash.reserve(keys);
    }

    pub(super) fn add(&mut self, key: impl Hash, place: T) {
        let hash = self.hasher.hash_one(key);
        self.by_hash.entry(hash).or_default().push(place);
    }

    /// In the order in which they were added.
    pub(super) fn of(&self, key: Option<impl Hash>) -> &[T] {
        key.and_then(|key| self.by_hash.get(&self.hasher.hash_one(key)))
            .map_or(&[], SmallVec::as_slice)
    }
}
