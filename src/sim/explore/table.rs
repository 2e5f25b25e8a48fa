//! Sets that number their members in order of arrival.

use std::hash::{BuildHasher, Hash};

use hashbrown::hash_table::{Entry, HashTable};
use hashbrown::{DefaultHashBuilder, HashMap};

/// A numbered set of a few large values.
pub(super) struct Catalogue<T> {
    members: Vec<T>,
    numbers: HashMap<T, u32>,
}

impl<T: Clone + Eq + Hash> Catalogue<T> {
    pub(super) fn new() -> Self {
        Self {
            members: Vec::new(),
            numbers: HashMap::new(),
        }
    }

    pub(super) fn number(&mut self, member: T) -> u32 {
        *self.numbers.entry(member).or_insert_with_key(|member| {
            self.members.push(member.clone());
            self.members.len() as u32 - 1
        })
    }

    pub(super) fn get(&self, number: u32) -> &T {
        &self.members[number as usize]
    }
}

/// A numbered set of millions of short byte strings. They are kept whole, so no collision of
/// hashes can hide a state.
#[derive(Default)]
pub(super) struct Strings {
    store: Store,
    /// A string's number and its hash, kept so that growing the table need not read the strings.
    index: HashTable<(u32, u32)>,
    hasher: DefaultHashBuilder,
}

#[derive(Default)]
struct Store {
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

impl Store {
    fn get(&self, number: u32) -> &[u8] {
        let start = number.checked_sub(1).map_or(0, |n| self.ends[n as usize]);
        &self.bytes[start..self.ends[number as usize]]
    }
}

/// The table takes its buckets from the low bits of a hash and its tags from the high ones.
fn widen(hash: u32) -> u64 {
    u64::from(hash).wrapping_mul(0x9E37_79B9_7F4A_7C15)
}

impl Strings {
    pub(super) fn len(&self) -> usize {
        self.store.ends.len()
    }

    pub(super) fn get(&self, number: u32) -> &[u8] {
        self.store.get(number)
    }

    /// The number of `string`, and whether it is new.
    pub(super) fn insert(&mut self, string: &[u8]) -> (u32, bool) {
        let hash = self.hasher.hash_one(string) as u32;
        let same =
            |&(number, other): &(u32, u32)| other == hash && self.store.get(number) == string;
        match self
            .index
            .entry(widen(hash), same, |&(_, hash)| widen(hash))
        {
            Entry::Occupied(entry) => (entry.get().0, false),
            Entry::Vacant(entry) => {
                let number = self.store.ends.len() as u32;
                entry.insert((number, hash));
                self.store.bytes.extend_from_slice(string);
                self.store.ends.push(self.store.bytes.len());
                (number, true)
            }
        }
    }
}
