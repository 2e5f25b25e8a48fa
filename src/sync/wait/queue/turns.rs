//! What waiters and releases do to the queue.

use std::task::Waker;

use super::{Edit, Probe, Sleeper, Turn, Watch};
use crate::sync::wait::message::{Call, Notices};
use crate::sync::wait::roster::Ticket;

/// How often running callers may overtake the line between two waiters. More makes short sections
/// faster, and makes every wait longer in proportion. The manual states this bound and the next.
const OVERTAKES: i32 = if cfg!(async_tas_loom) { 1 } else { 14 };

/// The same for a waiter that is alone in line, whose delay is passed on to nobody.
pub(in crate::sync::wait) const LONE_OVERTAKES: i32 = if cfg!(async_tas_loom) { 1 } else { 64 };

/// Once holds turn out to be long, this many waiters are served with no overtaking.
const STRICT_TURNS: u32 = 1024;

/// The same where several hold the thing at once. An overtaker there seldom makes a wake-up vain.
const STRICT_TURNS_OF_MANY: u32 = 16;

/// A skipped waiter that comes back is slow, not parked, and gets twice the ticks for its next turn,
/// up to this. Otherwise a task on a busy executor could lose every turn to one on an idle executor.
const MOST_PATIENCE: u64 = 64;

impl<N: Notices> Edit<'_, N> {
    #[inline(always)]
    pub(super) fn join(&mut self, ticket: Ticket, call: Call) {
        if let Some(probe) = &mut self.queue.probe {
            *probe = Probe::FIRST;
        }
        self.put_to_sleep(ticket, call, 1);
    }

    #[inline(never)]
    pub(super) fn sleep_again(&mut self, ticket: Ticket, call: Call) {
        let patience = if let Some(sleeper) = self.queue.asleep.remove(ticket) {
            self.chores.drop_call(sleeper.call);
            sleeper.patience
        } else {
            // A waiter that was called in vain shows that holds outlast a wake-up.
            self.be_strict();
            self.queue.held = !self.queue.restless;
            self.end_turn(ticket).unwrap_or_else(|| {
                let shown = self.queue.skipped.remove(ticket);
                shown.map_or(1, |patience| (2 * patience).min(MOST_PATIENCE))
            })
        };
        self.put_to_sleep(ticket, call, patience);
    }

    #[inline(always)]
    fn put_to_sleep(&mut self, ticket: Ticket, call: Call, patience: u64) {
        self.queue.asleep.insert(ticket, Sleeper { call, patience });
        self.queue.note_head();
        if self.queue.restless && self.queue.watch == Watch::Impossible {
            self.call_all_within(usize::MAX);
        }
    }

    #[inline(never)]
    pub(super) fn watch(&mut self, ticket: Ticket, waker: Waker) {
        self.chores.drop_waker(self.queue.onlookers.remove(ticket));
        self.queue.onlookers.insert(ticket, waker);
    }

    #[inline(always)]
    pub(super) fn leave(&mut self, ticket: Ticket) {
        if self.end_turn(ticket).is_none() {
            return self.leave_without_a_turn(ticket);
        }
        self.queue.probe = None;
        self.queue.strict_for = self.queue.strict_for.saturating_sub(1);
        if !self.queue.turns.has_older_than(ticket) {
            self.renew_overtakes();
        }
    }

    #[inline(never)]
    fn leave_without_a_turn(&mut self, ticket: Ticket) {
        let queue = &mut *self.queue;
        if let Some(sleeper) = queue.asleep.remove(ticket) {
            self.chores.drop_call(sleeper.call);
            queue.note_head();
            queue.gave_up = queue.kept > 0 || queue.probe.is_some();
            if !queue.asleep.has_older_than(ticket) {
                queue.probe = None;
            }
        }
        queue.skipped.remove(ticket);
        self.chores.drop_waker(queue.onlookers.remove(ticket));
        self.chores.drop_origin(queue.runners.remove(ticket));
        if queue.asleep.is_empty() && queue.turns.is_empty() {
            self.renew_overtakes();
        }
    }

    /// Gives the patience of the turn, if `ticket` had one.
    #[inline(always)]
    fn end_turn(&mut self, ticket: Ticket) -> Option<u64> {
        let turn = self.queue.turns.remove(ticket)?;
        self.queue.kept -= turn.demand as u64;
        self.queue.gave_up = false;
        self.chores.drop_origin(turn.origin);
        Some(turn.patience)
    }

    /// Calls sleepers in order, until one needs more than is left.
    #[inline(always)]
    pub(super) fn offer(&mut self, supply: usize) {
        if self.queue.watch == Watch::Impossible {
            return self.call_all_within(supply);
        }
        self.queue.most_free = self.queue.most_free.max(supply);
        while let demand @ 1.. = self.queue.head {
            self.queue.held &= demand > supply;
            let left = (supply as u64).saturating_sub(self.queue.kept);
            if demand as u64 > left {
                // While ticks rest, the turns that keep the rest may be parked as well.
                if (left > 0 || self.queue.held) && self.queue.asleep.len() > 1 {
                    self.queue.probe.get_or_insert(Probe::FIRST);
                }
                return;
            }
            // A head that had to wait for its units to come together would lose them to one overtaker.
            if self.queue.probe.take().is_some() {
                self.notices.allow(0);
            }
            self.call_next();
        }
    }

    #[inline(always)]
    pub(super) fn call_next(&mut self) {
        if let Some((ticket, sleeper)) = self.queue.asleep.pop_oldest() {
            self.queue.note_head();
            self.call(ticket, sleeper);
        }
    }

    #[cold]
    pub(super) fn call_all_within(&mut self, supply: usize) {
        for (ticket, sleeper) in self.queue.asleep.drain() {
            if sleeper.call.demand <= supply {
                self.call(ticket, sleeper);
            } else {
                self.queue.asleep.insert(ticket, sleeper);
            }
        }
        self.queue.note_head();
    }

    #[inline(always)]
    fn call(&mut self, ticket: Ticket, Sleeper { call, patience }: Sleeper) {
        let turn = Turn {
            origin: call.origin,
            demand: call.demand,
            patience,
            since: self.queue.reminders,
        };
        self.queue.turns.insert(ticket, turn);
        self.queue.kept += call.demand as u64;
        self.notices.called(ticket);
        self.chores.wake(call.waker);
    }

    /// Wakes everyone for a final value. There is enough for all, so nobody needs a turn, and nobody
    /// needs to leave.
    #[inline(never)]
    pub(super) fn wake_all(&mut self) {
        let queue = &mut *self.queue;
        self.notices.called(Ticket::MAX);
        (queue.kept, queue.head, queue.skipped) = Default::default();
        let turns = queue.turns.drain().map(|(_, turn)| turn.origin);
        for origin in turns.chain(queue.runners.drain().map(|(_, origin)| Some(origin))) {
            self.chores.drop_origin(origin);
        }
        for (_, Sleeper { call, .. }) in queue.asleep.drain() {
            self.chores.wake(call.waker);
            self.chores.drop_origin(call.origin);
        }
        for (_, waker) in queue.onlookers.drain() {
            self.chores.wake(waker);
        }
    }

    #[cold]
    pub(super) fn report_runners(&mut self) {
        for (_, origin) in self.queue.runners.drain() {
            self.chores.report(Some(origin));
        }
    }

    #[inline(always)]
    fn renew_overtakes(&mut self) {
        if self.queue.strict_for == 0 {
            let crowded = self.queue.asleep.len() + self.queue.turns.len() > 1;
            self.notices
                .allow(if crowded { OVERTAKES } else { LONE_OVERTAKES });
        }
    }

    #[inline]
    pub(super) fn be_strict(&mut self) {
        self.queue.strict_for = match self.queue.most_free > 1 {
            true => STRICT_TURNS_OF_MANY,
            false => STRICT_TURNS,
        };
        self.notices.allow(0);
    }
}
