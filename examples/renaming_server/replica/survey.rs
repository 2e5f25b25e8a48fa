//! One read of a run of names, which tells for each the election that could grant it.
//!
//! A survey only chooses where to contend. It may be stale by then, and the election decides.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::ops::Range;

use async_tas::remote::{Store, Tas};
use etcd_client::{Client, GetOptions};

use super::layout::{Generation, Layout};
use super::members::Failure;
use super::reads::read_together;

/// The keys of some names, all as of one revision.
struct Snapshot(BTreeMap<String, Vec<u8>>);

/// So that the library, which knows where an election's door is, can look at it.
impl Store for Snapshot {
    type Error = &'static str;

    async fn get(&self, key: &str) -> Result<Option<Vec<u8>>, Self::Error> {
        Ok(self.0.get(key).cloned())
    }

    async fn put(&self, _: &str, _: Vec<u8>) -> Result<(), Self::Error> {
        Err("a snapshot is read-only")
    }
}

impl Snapshot {
    fn has_key_under(&self, prefix: String) -> bool {
        let next = self.0.range(prefix.clone()..).next();
        next.is_some_and(|(key, _)| key.starts_with(&prefix))
    }
}

/// The elections that can still be won among `names`, lowest name first.
///
/// A name that has a mark is leased or is in its [grave](super::graves).
pub async fn open_elections(
    client: Client,
    layout: &Layout,
    names: Range<usize>,
    heeds_marks: bool,
) -> Result<Vec<Generation>, Failure> {
    let up_to = |end| Some(GetOptions::new().with_range(end));
    let reads = [
        (layout.name(names.start), up_to(layout.name(names.end))),
        (layout.marks(names.start), up_to(layout.marks(names.end))),
    ];
    let [found, marks] = read_together(&client, reads).await?;
    let marks = marks
        .iter()
        .filter_map(|pair| layout.parse_mark(pair.key()));
    let marked: HashSet<usize> = marks
        .filter(|_| heeds_marks)
        .map(|mark| mark.name)
        .collect();
    let mut snapshot = Snapshot(BTreeMap::new());
    let mut latest = HashMap::new();
    // Keys come in order, so a name's latest generation comes last.
    for pair in found {
        let (key, value) = pair.into_key_value();
        let key = String::from_utf8(key).map_err(|error| Failure::foreign(error.as_bytes()))?;
        let generation = layout.parse(&key);
        let generation = generation.ok_or_else(|| Failure::foreign(key.as_bytes()))?;
        latest.insert(generation.name, generation.number);
        snapshot.0.insert(key, value);
    }

    let mut open = Vec::new();
    for name in names.filter(|name| !marked.contains(name)) {
        let number = latest.get(&name).copied().unwrap_or(1);
        let current = Generation { name, number };
        let election = Tas::new(&snapshot, &layout.generation(current))?;
        if !election.is_set().await? {
            open.push(current);
        } else if !snapshot.has_key_under(layout.claims(current)) {
            let number = number + 1;
            open.push(Generation { name, number });
        }
    }
    Ok(open)
}
