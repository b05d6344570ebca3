//! An index from a key to the positions of the candidates that have it.

use std::hash::{BuildHasher, Hash};

use foldhash::HashMap;
use foldhash::quality::RandomState;
use smallvec::SmallVec;

/// Keeps only a key's hash, so that adding a record allocates nothing. Were two keys to share one,
/// a row would get one more record to be compared with, and the comparison would turn it down.
pub(super) struct HashIndex<T> {
    hasher: RandomState,
    by_hash: HashMap<u64, SmallVec<[T; 2]>>,
}

impl<T> Default for HashIndex<T> {
    fn default() -> Self {
        Self {
            hasher: RandomState::default(),
            by_hash: HashMap::default(),
        }
    }
}

impl<T> HashIndex<T> {
    pub(super) fn is_empty(&self) -> bool {
        self.by_hash.is_empty()
    }

    pub(super) fn reserve(&mut self, keys: usize) {
        self.by_hash.reserve(keys);
    }

    pub(super) fn add(&mut self, key: impl Hash, position: T) {
        let hash = self.hasher.hash_one(key);
        self.by_hash.entry(hash).or_default().push(position);
    }

    /// In the order in which they were added.
    pub(super) fn of(&self, key: Option<impl Hash>) -> &[T] {
        key.and_then(|key| self.by_hash.get(&self.hasher.hash_one(key)))
            .map_or(&[], SmallVec::as_slice)
    }
}
