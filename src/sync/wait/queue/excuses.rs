//! Rule 9: which calls need not yield before they pass a skipped waiter.

use std::collections::BTreeMap;
use std::mem;

use super::entry::WakerId;
use super::tickets::Ticket;

/// Callers that have a new waker for each attempt get by after this many have been dropped.
const MOST_DROPS: u8 = 16;
/// A waker that has passed this often is excused. The manual states this, and the last.
const MOST_PASSES: u8 = 64;
/// The wakers are forgotten when there are this many, since most of their tasks will have ended.
const MOST_WAKERS: usize = 4096;

/// Who need not yield. It exists while some waiter is skipped, and each new skip withdraws all excuses.
#[derive(Clone, Default)]
pub(super) struct Excuses {
    /// For each task, how many of the skipped waiters it polled last.
    owners: BTreeMap<u32, usize>,
    /// How often each waker has passed, by its task and address. A new task can get an old one's address, but not its number.
    passes: BTreeMap<(u32, u32), u8>,
    /// For each type of waker, how many calls were dropped in a lap.
    drops: BTreeMap<u32, u8>,
    /// The last admitted call that was sent on a lap.
    yielding: Option<(Ticket, u32, WakerId)>,
}

impl Excuses {
    pub(super) fn note_skip(&mut self, task: u32) {
        let mut owners = mem::take(&mut self.owners);
        *owners.entry(task).or_default() += 1;
        *self = Self {
            owners,
            ..Self::default()
        };
    }

    /// For a skipped waiter that returns or is cancelled.
    pub(super) fn note_end_of_skip(&mut self, task: u32) {
        if let Some(count @ 2..) = self.owners.remove(&task) {
            self.owners.insert(task, count - 1);
        }
    }

    /// For an admitted call that is sent on a lap.
    pub(super) fn note_lap(&mut self, ticket: Ticket, task: u32, waker: WakerId) {
        self.yielding = Some((ticket, task, waker));
    }

    /// For an admitted call that has gone all its laps, and has brought no skipped waiter back.
    pub(super) fn note_pass(&mut self, task: u32, waker: WakerId) {
        if !self.owners.contains_key(&task) {
            self.add_passes(task, waker, 1);
        }
    }

    /// For a call that gives up.
    pub(super) fn note_drop(&mut self, ticket: Ticket) {
        if let Some((_, task, waker)) = self.yielding.take_if(|it| it.0 == ticket) {
            self.add_passes(task, waker, MOST_PASSES);
            let drops = self.drops.entry(waker.kind).or_default();
            *drops = drops.saturating_add(1);
        }
    }

    fn add_passes(&mut self, task: u32, waker: WakerId, more: u8) {
        if self.passes.len() == MOST_WAKERS {
            self.passes.clear();
        }
        let passes = self.passes.entry(key(task, waker)).or_default();
        *passes = passes.saturating_add(more);
    }

    pub(super) fn covers(&self, task: u32, waker: WakerId) -> bool {
        // All tasks that are not tokio's have the number 0, and some of them must get by.
        let is_owner = || task != 0 && self.owners.contains_key(&task);
        self.passes.get(&key(task, waker)) >= Some(&MOST_PASSES)
            || (self.drops.get(&waker.kind) >= Some(&MOST_DROPS) && !is_owner())
    }

    /// For the explorer.
    #[cfg(all(test, feature = "sim"))]
    pub(super) fn fingerprint(&self, ticket: Ticket) -> u8 {
        2 * self.passes.len() as u8 + u8::from(self.yielding.is_some_and(|it| it.0 == ticket))
    }
}

fn key(task: u32, waker: WakerId) -> (u32, u32) {
    (if waker.is_noop() { 0 } else { task }, waker.address)
}
