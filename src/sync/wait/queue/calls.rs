//! What a call does to the queue: it joins, is polled, sleeps again, and is served or cancelled.

use std::mem;

use super::admission::Queue;
use super::entry::{Call, Entry, Host, State, Turn, UNSEEN};
use super::tickets::Ticket;

/// One lap puts a witness behind the tasks that are ready. The second is for those whose wake-up the
/// executor had put off, as tokio does with a task that yields.
const WITNESS_LAPS: u8 = 2;

/// What a waiter that is polled must do next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Verdict {
    Acquire,
    Sleep,
    /// Let the executor run all that is ready, and ask again. While it `is_asleep`, the queue has its waker too.
    Lap {
        is_asleep: bool,
    },
    /// It has gone its last lap as a witness, and must sleep.
    Witnessed,
}

impl<H: Host> Queue<H> {
    /// Whether a call that joins now may acquire in the same poll, as far as admission goes.
    #[inline]
    pub(crate) fn has_room_for(&mut self, demand: usize, home: H::Home) -> bool {
        let ahead = self.demanded.wrapping_sub(self.skipped_demand);
        ahead.saturating_add(demand as u64) <= self.available
            && !(self.admits_singly && ahead > 0)
            && self.count(home, 0).is_none_or(|own_calls| own_calls == 0)
    }

    #[inline(always)]
    pub(crate) fn join(&mut self, ticket: Ticket, call: Call<H>, host: &mut H) {
        self.demanded = self.demanded.wrapping_add(call.demand as u64);
        self.least_demand = self.least_demand.min(call.demand as u64);
        self.has_refused = false;
        self.count(call.home, 1);
        self.insert(ticket, Entry::new(call), host);
    }

    /// True for the oldest admitted waiter, which may acquire without the resource being read again.
    #[inline]
    pub(crate) fn is_first(&self, ticket: Ticket) -> bool {
        let is_all_in_ring = self.len() + self.skipped.len() == self.waiters.in_ring();
        ticket == self.waiters.start() && ticket < self.frontier && is_all_in_ring
    }

    /// For a waiter that is polled, and can act on the verdict. `turn` is needed only if it must wait on.
    #[inline]
    pub(crate) fn poll(
        &mut self,
        ticket: Ticket,
        turn: impl FnOnce() -> Turn<H::Home>,
        host: &mut H,
    ) -> Verdict {
        match self.skipped.is_empty() && self.is_admitted(ticket) {
            true => Verdict::Acquire,
            false => self.examine(ticket, turn(), host),
        }
    }

    #[cold]
    fn examine(&mut self, ticket: Ticket, turn: Turn<H::Home>, host: &mut H) -> Verdict {
        self.hear(ticket, turn.home, host);
        let verdict = match turn.can_witness && !self.is_admitted(ticket) {
            true => self.witness(ticket, turn, host),
            false => Verdict::Sleep,
        };
        if matches!(verdict, Verdict::Lap { .. }) || self.must_yield(ticket, turn) {
            let state = self.entry(ticket).map(|entry| &entry.state);
            let is_asleep =
                matches!(state, Some(State::Asleep(it)) if turn.waker == Some(H::identify(it)));
            Verdict::Lap { is_asleep }
        } else if self.is_admitted(ticket) {
            Verdict::Acquire
        } else {
            verdict
        }
    }

    /// Notes that a waiter has been polled, which ends its silence or its skip.
    fn hear(&mut self, ticket: Ticket, home: H::Home, host: &mut H) {
        match self.entry(ticket).map(Entry::since) {
            Some(Some(since)) => {
                *since = UNSEEN;
                self.has_refused &= self.head().is_some_and(|(head, _)| head != ticket);
            }
            Some(None) => {}
            None => self.restore(ticket, host),
        }
        if let Some(last_home) = self
            .entry(ticket)
            .map(|it| mem::replace(&mut it.home, home))
        {
            self.count(last_home, -1);
            self.count(home, 1);
        }
        self.admit(host);
    }

    /// Rule 4.
    fn witness(&mut self, ticket: Ticket, turn: Turn<H::Home>, host: &mut H) -> Verdict {
        let Some(&mut State::Witness { may_skip, .. }) = self.entry(ticket).map(|it| &mut it.state)
        else {
            return Verdict::Sleep;
        };
        if !self.can_stall && !self.head_is_overdue(may_skip) {
            self.review_least_demand(ticket);
            return Verdict::Sleep;
        }
        let laps = self.entry(ticket).map(|it| &mut it.history.witness_laps);
        if laps.is_some_and(|laps| turn.goes_on(laps, WITNESS_LAPS)) {
            return Verdict::Lap { is_asleep: false };
        }
        self.skip(may_skip, host);
        self.admit(host);
        Verdict::Witnessed
    }

    /// For a waiter that has been polled, and has not acquired. If it is admitted, gives its waker back.
    pub(crate) fn sleep_again(
        &mut self,
        ticket: Ticket,
        call: Call<H>,
        host: &mut H,
    ) -> Option<H::Waker> {
        self.hear(ticket, call.home, host);
        let is_admitted = self.is_admitted(ticket);
        let Some(entry) = self.entry(ticket) else {
            host.discard(None, call.origin);
            return call.waker;
        };
        host.discard(None, mem::replace(&mut entry.origin, call.origin));
        match call.waker {
            Some(waker) if !is_admitted => {
                host.discard(entry.set_state(State::Asleep(waker)), None);
                self.least_demand = self.least_demand.min(call.demand as u64);
                None
            }
            unused => unused,
        }
    }

    /// For a waiter that has acquired its units. Gives its task if that is known to have no other call here.
    #[inline(always)]
    pub(crate) fn served(&mut self, ticket: Ticket, host: &mut H) -> Option<u32> {
        let entry = match self.waiters.remove(ticket) {
            Some(entry) => entry,
            None => *self.take_out_of_turn(ticket)?,
        };
        let (demand, home) = (entry.demand, entry.home);
        entry.discard(host);
        self.available -= demand;
        self.reserved -= demand;
        self.demanded = self.demanded.wrapping_sub(demand);
        self.has_refused = false;
        (self.count(home, -1)? == 0).then(|| H::task(home))
    }

    #[cold]
    fn take_out_of_turn(&mut self, ticket: Ticket) -> Option<Box<Entry<H>>> {
        self.out_of_turn.remove(&ticket).map(Box::new)
    }

    /// For a waiter that gives up. The newest one may be a caller that never stays to be a witness.
    pub(crate) fn cancel(&mut self, ticket: Ticket, host: &mut H) {
        let is_newest = ticket + 1 == self.waiters.end() && ticket >= self.frontier;
        if let Some(entry) = self.remove(ticket).or_else(|| self.remove_skipped(ticket)) {
            self.has_refused |= is_newest && entry.demand <= self.available;
            self.demanded = self.demanded.wrapping_sub(entry.demand);
            self.count(entry.home, -1);
            entry.discard(host);
            if let Some(excuses) = &mut self.excuses {
                excuses.note_drop(ticket);
            }
        }
    }

    /// For a `try_*` that is kept out by the queue alone.
    pub(crate) fn refused(&mut self) {
        (self.has_refused, self.tries) = (true, self.tries.wrapping_add(1));
    }

    /// For a `try_*` that has barged. A head that is asleep is probed, so that it can end the barging.
    pub(crate) fn barged(&mut self, demand: usize) {
        self.least_demand = self.least_demand.min(demand as u64);
        self.tries = self.tries.wrapping_add(1);
    }

    /// Starts to count each task's waiters, for rules 11 and 12. Tasks with the same hash only lose their turn to barge.
    pub(crate) fn start_counting_tasks(&mut self) {
        let slots = (4 * (self.len() + self.skipped.len())).next_power_of_two();
        let mut counts: Box<[u32]> = vec![0; slots.max(64)].into();
        let others = self
            .out_of_turn
            .values_mut()
            .chain(self.skipped.values_mut());
        for entry in self.waiters.iter_mut().map(|it| it.1).chain(others) {
            counts[H::task(entry.home) as usize % counts.len()] += 1;
        }
        self.per_task = Some(counts);
    }

    #[inline]
    pub(crate) fn is_counting_tasks(&self) -> bool {
        self.per_task.is_some()
    }

    pub(crate) fn stop_counting_tasks(&mut self) {
        self.per_task = None;
    }

    #[inline(always)]
    fn count(&mut self, home: H::Home, change: i32) -> Option<u32> {
        let counts = self.per_task.as_mut()?;
        let count = counts.get_mut(H::task(home) as usize & (counts.len() - 1))?;
        *count = count.wrapping_add_signed(change);
        Some(*count)
    }
}
