//! Rule 8: a call yields before it passes a skipped waiter.

use std::mem;

use super::admission::Queue;
use super::entry::{Call, Entry, Host, Turn};
use super::tickets::Ticket;

/// With two, a skipped waiter inside nested combinators is at times not reached.
const YIELD_LAPS: u8 = 4;

impl<H: Host> Queue<H> {
    /// Whether a new call may have laps to go, and so should not just sleep until it is admitted.
    #[inline]
    pub(crate) fn will_yield(&self, call: &Call<H>) -> bool {
        let (Some(excuses), Some(waker)) = (&self.excuses, &call.waker) else {
            return false;
        };
        !excuses.covers(H::task(call.home), H::identify(waker))
    }

    /// Says whether the waiter must go a lap. It goes them as soon as it can, so mostly while others hold the resource.
    pub(super) fn must_yield(&mut self, ticket: Ticket, mut turn: Turn<H::Home>) -> bool {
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
        // A caller that nothing can wake polls in a loop of its own, and may never let a lap end.
        turn.is_mid_lap &= !waker.is_noop();
        let (yields, is_admitted) = (
            turn.goes_on(&mut history.yield_laps, YIELD_LAPS),
            self.is_admitted(ticket),
        );
        match self.excuses.as_mut().filter(|_| is_admitted) {
            Some(excuses) if yields => excuses.note_lap(ticket, task, waker),
            Some(excuses) => excuses.note_pass(task, waker),
            None => {}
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
