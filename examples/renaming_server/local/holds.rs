//! Names that are held back, because a lease from before a restart may still have them.

use std::sync::Arc;
use std::time::Duration;

use async_tas::{Names, OwnedName};

use super::clock;
use super::format::{self, State, StoredHold};
use crate::pool::{HeldBack, millis};

/// Ends are rounded up to a multiple of this, so that neighbouring names share one entry.
const GRAIN_MS: u64 = 50;

/// The names `first..=last` are free at `until_ms` on the [`clock`].
#[derive(Clone, Copy)]
struct Hold {
    first: usize,
    last: usize,
    until_ms: u64,
}

/// Sorted and disjoint. They may lie beyond this run's pool, since the next may be larger again.
#[derive(Clone)]
pub struct Holds(Vec<Hold>);

impl Holds {
    /// What the last server left, given its state and the records in its lock file.
    ///
    /// It is dead by now, so each time in the state may safely be counted from now. Only on its own
    /// clock can we do better.
    pub fn inherit(state: &State, records: &[u8], clock_id: Option<&str>) -> Self {
        let now = millis(clock::now());
        let same_clock =
            clock_id.is_some() && state.clock.as_deref() == clock_id && state.saved_at_ms <= now;
        let saved_at = if same_clock { state.saved_at_ms } else { now };
        let older = state
            .held_back
            .iter()
            .flat_map(|hold| (hold.first..=hold.last).map(move |name| (name, saved_at + hold.ms)));
        let latest = now + state.longest_ttl_ms + 1;
        let leased = (0..state.names_below).map(|name| {
            let exact = format::recorded(records, state.run, name).filter(|_| same_clock);
            (name, exact.map_or(latest, |until| until.min(latest)))
        });
        Self::from_ends(older.chain(leased))
    }

    /// These holds, and one for each of `leases`, given by its name and its end.
    pub fn with(&self, leases: impl Iterator<Item = (usize, Duration)>) -> Self {
        let leases = leases.map(|(name, end)| (name, millis(end) + 1));
        Self::from_ends(self.ends().chain(leases))
    }

    fn from_ends(ends: impl Iterator<Item = (usize, u64)>) -> Self {
        let now = millis(clock::now());
        let mut ends: Vec<_> = ends.filter(|&(_, until)| until > now).collect();
        ends.sort_unstable_by_key(|&(name, until)| (name, std::cmp::Reverse(until)));
        ends.dedup_by_key(|&mut (name, _)| name);
        let mut holds: Vec<Hold> = Vec::new();
        for (name, until) in ends {
            let until_ms = until.next_multiple_of(GRAIN_MS);
            match holds.last_mut() {
                Some(hold) if (hold.last + 1, hold.until_ms) == (name, until_ms) => {
                    hold.last = name
                }
                _ => holds.push(Hold {
                    first: name,
                    last: name,
                    until_ms,
                }),
            }
        }
        Self(holds)
    }

    fn ends(&self) -> impl Iterator<Item = (usize, u64)> {
        let each = |&hold: &Hold| (hold.first..=hold.last).map(move |name| (name, hold.until_ms));
        self.0.iter().flat_map(each)
    }

    /// Those that are not over at `now_ms`.
    pub fn stored(&self, now_ms: u64) -> Vec<StoredHold> {
        let running = self.0.iter().filter(|hold| hold.until_ms > now_ms);
        let stored = running.map(|hold| StoredHold {
            first: hold.first,
            last: hold.last,
            ms: hold.until_ms - now_ms,
        });
        stored.collect()
    }

    pub fn listed(&self) -> Vec<HeldBack> {
        let running = self.stored(millis(clock::now())).into_iter();
        let listed = running.map(|StoredHold { first, last, ms }| HeldBack {
            first,
            last,
            expires_in_ms: ms,
        });
        listed.collect()
    }

    /// Takes the held names out of a pool that nobody has used, and gives each back at its time.
    pub fn enforce(&self, names: &Arc<Names>) {
        // A pool gives its lowest free name, so the way to a name leads through all below it.
        let mut lowest = std::iter::from_fn(|| names.clone().try_acquire_owned());
        let mut passed = Vec::new();
        let mut held: Vec<(u64, OwnedName)> = Vec::new();
        for (wanted, until_ms) in self.ends() {
            for name in lowest.by_ref() {
                if name.get() == wanted {
                    held.push((until_ms, name));
                    break;
                }
                passed.push(name);
            }
        }
        held.sort_by_key(|&(until_ms, _)| until_ms);
        tokio::spawn(async move {
            for (until_ms, name) in held {
                clock::sleep_until(Duration::from_millis(until_ms)).await;
                drop(name);
            }
        });
    }
}
