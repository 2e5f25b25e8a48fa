//! Rules 8 and 9: a call yields before it passes a skipped waiter, unless its waker is excused.

use std::collections::{BTreeMap, BTreeSet};
use std::mem;

use super::admission::Queue;
use super::entry::{Entry, Host, Time, Turn, WakerId};
use super::tickets::Ticket;

/// With two, a skipped waiter inside nested combinators is at times not reached.
const YIELD_LAPS: u8 = 4;
/// Callers that have a new waker for each attempt get by after this many have been dropped.
const MOST_DROPS: u8 = 16;
/// The excused wakers are forgotten when there are this many, since most of their tasks will have ended.
const MOST_WAKERS: usize = 4096;

/// Who need not yield. It exists while some waiter is skipped, and each new skip withdraws all excuses.
#[derive(Clone, Default)]
pub(super) struct Excuses {
    last_skip: Time,
    /// The tasks that have polled the skipped waiters.
    owners: BTreeSet<u32>,
    /// Each is a task and the address of a waker. A new task can get the address of an old one, but not its number.
    wakers: BTreeSet<(u32, u32)>,
    /// For each type of waker, how many calls were dropped in a lap.
    drops: BTreeMap<u32, u8>,
    /// The last admitted call that was sent on a lap.
    yielding: Option<(Ticket, u32, WakerId)>,
}

impl Excuses {
    pub(super) fn note_skip(&mut self, task: u32, now: Time) {
        let mut owners = mem::take(&mut self.owners);
        owners.insert(task);
        *self = Self {
            last_skip: now,
            owners,
            ..Self::default()
        };
    }

    /// For a call that gives up.
    pub(super) fn note_drop(&mut self, ticket: Ticket) {
        if let Some((_, task, waker)) = self.yielding.take_if(|it| it.0 == ticket) {
            self.excuse(task, waker);
            let drops = self.drops.entry(waker.kind).or_default();
            *drops = drops.saturating_add(1);
        }
    }

    fn excuse(&mut self, task: u32, waker: WakerId) {
        if self.wakers.len() == MOST_WAKERS {
            self.wakers.clear();
        }
        self.wakers.insert(key(task, waker));
    }

    fn covers(&self, task: u32, waker: WakerId) -> bool {
        // All tasks that are not tokio's have the number 0, and some of them must get by.
        let is_owner = || task != 0 && self.owners.contains(&task);
        self.wakers.contains(&key(task, waker))
            || (self.drops.get(&waker.kind) >= Some(&MOST_DROPS) && !is_owner())
    }

    /// For the explorer.
    #[cfg(all(test, feature = "sim"))]
    pub(super) fn fingerprint(&self, ticket: Ticket) -> u8 {
        2 * self.wakers.len() as u8 + u8::from(self.yielding.is_some_and(|it| it.0 == ticket))
    }
}

/// A waker with no address does nothing, and is the same in every task.
fn key(task: u32, waker: WakerId) -> (u32, u32) {
    (if waker.address == 0 { 0 } else { task }, waker.address)
}

impl<H: Host> Queue<H> {
    /// Says whether the waiter must go a lap. It goes them as soon as it can, so mostly while others hold the resource.
    pub(super) fn must_yield(&mut self, ticket: Ticket, turn: Turn<H::Home>, host: &H) -> bool {
        let (task, skips) = (H::task(turn.home), self.skips);
        let Some(waker) = turn.waker.filter(|_| self.would_pass_skipped(ticket)) else {
            return false;
        };
        if self
            .excuses
            .as_ref()
            .is_none_or(|it| it.covers(task, waker))
        {
            return false;
        }
        let Some(Entry { history, .. }) = self.entry(ticket) else {
            return false;
        };
        if mem::replace(&mut history.skips_seen, skips) != skips {
            history.yield_laps = 0;
        }
        let (yields, is_admitted) = (
            turn.goes_on(&mut history.yield_laps, YIELD_LAPS),
            self.is_admitted(ticket),
        );
        if let Some(excuses) = self.excuses.as_mut().filter(|_| is_admitted) {
            excuses.yielding = yields.then_some((ticket, task, waker));
            if !yields && !excuses.owners.contains(&task) && host.is_long_ago(excuses.last_skip) {
                excuses.excuse(task, waker);
            }
        }
        yields
    }

    /// A waiter with a LIFO grant passes newer waiters, and any other passes older ones.
    fn would_pass_skipped(&self, ticket: Ticket) -> bool {
        let is_lifo = (self.out_of_turn.get(&ticket)).is_some_and(|it| it.history.is_lifo);
        let mut skipped = self.skipped.keys();
        let is_behind_one = match is_lifo {
            true => skipped.next_back().is_some_and(|&it| ticket < it),
            false => skipped.next().is_some_and(|&it| it < ticket),
        };
        is_behind_one && self.demanded > self.available
    }
}
