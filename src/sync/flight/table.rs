//! The flights in progress, in a hash table whose shards each have a `std` mutex.
//!
//! The table only brings the callers for a key to one slot, whose election picks the one that runs.
//! Of users' code, only a key's `Eq` and `Borrow` run under a shard's lock, and before any change.

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash, RandomState};
use std::sync::{Arc, PoisonError};

use hashbrown::hash_table::{Entry as Place, HashTable};

use crate::memory::shim::{Mutex, MutexGuard};
use crate::sync::once::Slot;

/// A power of two, at which a few threads seldom meet. Under loom the choice must not depend on chance.
const SHARDS: usize = if cfg!(async_tas_loom) { 1 } else { 32 };

/// A shard that has grown past this shrinks when it is mostly empty.
const KEPT_ENTRIES: usize = 32;

pub(super) struct Table<K, V> {
    hasher: RandomState,
    shards: Box<[Shard<K, V>]>,
}

/// A cache line of its own.
#[repr(align(64))]
struct Shard<K, V>(Mutex<HashTable<Entry<K, V>>>);

struct Entry<K, V> {
    flight: Arc<Flight<K, V>>,
    callers: usize,
}

pub(super) struct Flight<K, V> {
    key: K,
    hash: u64,
    pub(super) slot: Slot<V>,
}

impl<K, V> Table<K, V> {
    pub(super) fn new() -> Self {
        Self {
            hasher: RandomState::new(),
            shards: (0..SHARDS).map(|_| Shard(Mutex::default())).collect(),
        }
    }

    pub(super) fn len(&self) -> usize {
        self.shards.iter().map(|shard| shard.lock().len()).sum()
    }

    /// The table itself uses the lowest and the highest bits of a hash.
    fn shard(&self, hash: u64) -> MutexGuard<'_, HashTable<Entry<K, V>>> {
        self.shards[(hash >> 40) as usize & (self.shards.len() - 1)].lock()
    }

    /// Ends a flight, so that the next call for its key begins another. Says whether the caller is
    /// known to be its only one.
    pub(super) fn close(&self, flight: &Arc<Flight<K, V>>) -> bool {
        self.remove_if(
            flight.hash,
            |entry| Arc::ptr_eq(&entry.flight, flight),
            |_| true,
        )
        .is_some_and(|entry| entry.callers == 1)
    }

    /// Counts a caller out of a flight, which ends with its last.
    pub(super) fn leave(&self, flight: &Arc<Flight<K, V>>) {
        let was_last = |entry: &mut Entry<K, V>| {
            entry.callers -= 1;
            entry.callers == 0
        };
        self.remove_if(
            flight.hash,
            |entry| Arc::ptr_eq(&entry.flight, flight),
            was_last,
        );
    }

    /// Gives the entry, so that its key and value are dropped outside the lock.
    fn remove_if(
        &self,
        hash: u64,
        is_it: impl FnMut(&Entry<K, V>) -> bool,
        should_go: impl FnOnce(&mut Entry<K, V>) -> bool,
    ) -> Option<Entry<K, V>> {
        let mut shard = self.shard(hash);
        let mut found = shard.find_entry(hash, is_it).ok()?;
        let (entry, _) = should_go(found.get_mut()).then(|| found.remove())?;
        let wanted = KEPT_ENTRIES.max(2 * shard.len());
        if shard.capacity() > 4 * wanted {
            shard.shrink_to(wanted, |entry| entry.flight.hash);
        }
        Some(entry)
    }
}

impl<K: Hash + Eq, V> Table<K, V> {
    /// Counts a caller into the flight for `key`, which begins if there is none. The key comes back if
    /// there was one, for the caller to drop when it is ready for a panic.
    pub(super) fn join(&self, key: K) -> (Arc<Flight<K, V>>, Option<K>) {
        let hash = self.hasher.hash_one(&key);
        let mut shard = self.shard(hash);
        let is_it = |entry: &Entry<K, V>| entry.flight.key == key;
        match shard.entry(hash, is_it, |entry| entry.flight.hash) {
            Place::Occupied(mut found) => {
                found.get_mut().callers += 1;
                (found.get().flight.clone(), Some(key))
            }
            Place::Vacant(place) => {
                let slot = Slot::new(None);
                let flight = Arc::new(Flight { key, hash, slot });
                place.insert(Entry {
                    flight: flight.clone(),
                    callers: 1,
                });
                (flight, None)
            }
        }
    }

    pub(super) fn forget<Q: Hash + Eq + ?Sized>(&self, key: &Q)
    where
        K: Borrow<Q>,
    {
        let is_it = |entry: &Entry<K, V>| entry.flight.key.borrow() == key;
        self.remove_if(self.hasher.hash_one(key), is_it, |_| true);
    }
}

impl<K, V> Shard<K, V> {
    fn lock(&self) -> MutexGuard<'_, HashTable<Entry<K, V>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[cfg(all(test, not(async_tas_loom)))]
mod tests {
    use super::*;

    #[test]
    fn keys_spread_over_every_shard() {
        let table = Table::<u32, ()>::new();
        (0..2000).for_each(|key| drop(table.join(key)));
        assert!(table.shards.iter().all(|shard| !shard.lock().is_empty()));
    }
}
