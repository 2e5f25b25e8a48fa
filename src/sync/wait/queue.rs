//! The rules of the line: who is called, who is skipped, and when others may overtake.
//!
//! A waiter in line is in one of three states. It is *asleep*; or it has been called and has a
//! *turn*; or it was *skipped* for not taking that turn. Whenever it is polled and must wait, it is
//! asleep again, in the place that its ticket gives it.
//!
//! Nothing here has a clock, or runs users' code.

use std::task::Waker;

use super::chores::Chores;
use super::message::{ENDLESS, Notices, Request, Summary};
use super::roster::{Roster, Ticket};
use crate::trace::Origin;

/// How often running callers may overtake the line between two waiters. More makes short sections
/// faster, and makes every wait longer in proportion. The manual states this bound and the next.
pub(super) const OVERTAKES: i32 = if cfg!(async_tas_loom) { 1 } else { 14 };

/// The same for a waiter that is alone in line, whose delay is passed on to nobody.
pub(super) const LONE_OVERTAKES: i32 = if cfg!(async_tas_loom) { 1 } else { 32 };

/// Once holds turn out to be long, this many waiters are served with no overtaking.
pub(super) const STRICT_TURNS: u32 = 1024;

/// A skipped waiter that comes back is slow, not parked, and gets twice the ticks for its next turn,
/// up to this. Otherwise a task on a busy executor could lose every turn to one on an idle executor.
pub(super) const MOST_PATIENCE: u64 = 64;

/// After this many ticks that skipped nobody, a run of parked waiters is taken to have ended.
const CALM_TICKS: u32 = 3;

struct Sleeper {
    waker: Waker,
    origin: Option<Origin>,
    /// The ticks for which its next turn is kept.
    patience: u64,
}

struct Turn {
    origin: Option<Origin>,
    patience: u64,
    /// The number of reminders before it began. Each later one that is answered is a whole tick.
    since: u64,
}

#[derive(Default)]
pub(super) struct Queue {
    asleep: Roster<Sleeper>,
    turns: Roster<Turn>,
    /// The patience that each was last shown.
    skipped: Roster<u64>,
    onlookers: Roster<Waker>,
    runners: Roster<Origin>,
    /// Whether a parked future can hold the thing up, so that the head is called at every tick.
    restless: bool,
    /// Whether a waiter was called in vain since the last offer. Ticks then rest, or on a slow
    /// executor each would wake those that the last had woken for nothing.
    held: bool,
    /// The turns that must end before anyone may overtake again.
    strict_for: u32,
    /// How many were called when a tick last skipped someone, and the ticks since then.
    stride: usize,
    calm: u32,
    reminders: u64,
    watch: Watch,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Watch {
    #[default]
    NotNeeded,
    TickIsDue,
    /// Nobody would end a turn, so an offer calls everyone. This lasts until the line is empty.
    Impossible,
}

impl Queue {
    pub(super) fn new(restless: bool) -> Self {
        Self {
            restless,
            ..Self::default()
        }
    }

    #[inline(always)]
    pub(super) fn apply(
        &mut self,
        request: Request,
        notices: &impl Notices,
        chores: &mut Chores,
    ) -> Summary {
        let mut edit = Edit {
            queue: self,
            notices,
            chores,
        };
        match request {
            Request::Join(ticket, waker, origin) => edit.join(ticket, waker, origin, 1),
            Request::Sleep(ticket, waker, origin) => edit.sleep_again(ticket, waker, origin),
            Request::Watch(ticket, waker) => edit.watch(ticket, waker),
            Request::Run(ticket, origin) => self.runners.insert(ticket, origin),
            Request::Leave(ticket) => edit.leave(ticket),
            Request::Offer(ENDLESS) => edit.wake_all(),
            Request::Offer(supply) => edit.offer(supply),
            Request::Stalled => edit.report_runners(),
            Request::Tick => edit.tick(),
            Request::Unwatched => edit.do_without_watcher(),
        }
        self.settle(chores)
    }

    /// Asks for a tick if one is needed, and sums the queue up.
    #[inline(always)]
    fn settle(&mut self, chores: &mut Chores) -> Summary {
        let (sleepers, turns) = (!self.asleep.is_empty(), self.turns.len());
        let resting = self.held || self.watch == Watch::Impossible;
        let needs_rescue = !resting && sleepers && (turns > 0 || self.restless);
        // With nobody behind it, a turn needs the watcher only to end the overtaking.
        let needs_tick = needs_rescue || (!resting && turns > 0 && self.strict_for == 0);
        match self.watch {
            Watch::NotNeeded if needs_tick => {
                self.watch = Watch::TickIsDue;
                self.reminders += 1;
                chores.remind = true;
            }
            Watch::Impossible if !sleepers && turns == 0 => self.watch = Watch::NotNeeded,
            _ => {}
        }
        if !sleepers {
            self.stride = 0;
        }
        Summary::new(
            sleepers,
            turns,
            needs_rescue,
            resting && (sleepers || turns > 0),
        )
    }
}

/// One request's change to the queue.
struct Edit<'a, N> {
    queue: &'a mut Queue,
    notices: &'a N,
    chores: &'a mut Chores,
}

impl<N: Notices> Edit<'_, N> {
    #[inline(always)]
    fn join(&mut self, ticket: Ticket, waker: Waker, origin: Option<Origin>, patience: u64) {
        let sleeper = Sleeper {
            waker,
            origin,
            patience,
        };
        self.queue.asleep.insert(ticket, sleeper);
        if self.queue.restless && self.queue.watch == Watch::Impossible {
            self.call_everyone();
        }
    }

    #[inline(never)]
    fn sleep_again(&mut self, ticket: Ticket, waker: Waker, origin: Option<Origin>) {
        let patience = if let Some(sleeper) = self.queue.asleep.remove(ticket) {
            let patience = sleeper.patience;
            sleeper.discard(self.chores);
            patience
        } else {
            // A waiter that was called in vain shows that holds outlast a wake-up.
            self.be_strict();
            self.queue.held = !self.queue.restless;
            match self.queue.turns.remove(ticket) {
                Some(turn) => {
                    self.chores.drop_origin(turn.origin);
                    turn.patience
                }
                None => {
                    let shown = self.queue.skipped.remove(ticket);
                    shown.map_or(1, |patience| (2 * patience).min(MOST_PATIENCE))
                }
            }
        };
        self.join(ticket, waker, origin, patience);
    }

    #[inline(never)]
    fn watch(&mut self, ticket: Ticket, waker: Waker) {
        self.chores.drop_waker(self.queue.onlookers.remove(ticket));
        self.queue.onlookers.insert(ticket, waker);
    }

    #[inline(always)]
    fn leave(&mut self, ticket: Ticket) {
        let Some(turn) = self.queue.turns.remove(ticket) else {
            return self.leave_without_a_turn(ticket);
        };
        self.chores.drop_origin(turn.origin);
        self.queue.strict_for = self.queue.strict_for.saturating_sub(1);
        if !self.queue.turns.has_older_than(ticket) {
            self.renew_overtakes();
        }
    }

    #[inline(never)]
    fn leave_without_a_turn(&mut self, ticket: Ticket) {
        let queue = &mut *self.queue;
        if let Some(sleeper) = queue.asleep.remove(ticket) {
            sleeper.discard(self.chores);
        }
        queue.skipped.remove(ticket);
        self.chores.drop_waker(queue.onlookers.remove(ticket));
        self.chores.drop_origin(queue.runners.remove(ticket));
        if queue.asleep.is_empty() && queue.turns.is_empty() {
            self.renew_overtakes();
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

    #[inline(always)]
    fn offer(&mut self, supply: usize) {
        self.queue.held = false;
        self.call(match self.queue.watch {
            Watch::Impossible => usize::MAX,
            _ => supply.saturating_sub(self.queue.turns.len()),
        });
    }

    /// Gives turns to the oldest sleepers.
    #[inline(always)]
    fn call(&mut self, count: usize) {
        for _ in 0..count {
            let Some((ticket, sleeper)) = self.queue.asleep.pop_oldest() else {
                return;
            };
            let turn = Turn {
                origin: sleeper.origin,
                patience: sleeper.patience,
                since: self.queue.reminders,
            };
            self.queue.turns.insert(ticket, turn);
            self.notices.called(ticket);
            self.chores.wake(sleeper.waker);
        }
    }

    /// Wakes everyone for a final value. There is enough for all, so nobody needs a turn.
    #[inline(never)]
    fn wake_all(&mut self) {
        self.notices.called(Ticket::MAX);
        for (_, turn) in self.queue.turns.drain() {
            self.chores.drop_origin(turn.origin);
        }
        for (_, sleeper) in self.queue.asleep.drain() {
            self.chores.wake(sleeper.waker);
            self.chores.drop_origin(sleeper.origin);
        }
        for (_, waker) in self.queue.onlookers.drain() {
            self.chores.wake(waker);
        }
    }

    /// Ends the turns that were not taken. The thing may be held: then those who are called in their
    /// place go back to sleep, and the ticks rest.
    #[inline(never)]
    fn tick(&mut self) {
        let queue = &mut *self.queue;
        queue.watch = Watch::NotNeeded;
        if queue.held {
            return;
        }
        // Only the first of a run of skips gets its patience, so that their delays do not add up.
        let in_a_run = queue.stride > 0 && queue.calm == 0;
        let before = queue.turns.len();
        let mut overdue = false;
        for (ticket, turn) in queue.turns.drain() {
            let age = queue.reminders - turn.since;
            overdue |= age > 0;
            if queue.asleep.is_empty() || age < if in_a_run { 1 } else { turn.patience } {
                queue.turns.insert(ticket, turn);
            } else {
                queue.skipped.insert(ticket, turn.patience);
                self.chores.report(turn.origin);
            }
        }

        let calls = match before - queue.turns.len() {
            0 => {
                queue.calm = queue.calm.saturating_add(1);
                if queue.calm >= CALM_TICKS {
                    queue.stride = 0;
                }
                usize::from(queue.restless && before == 0)
            }
            skips => {
                queue.calm = 0;
                queue.stride = queue.stride.max(skips).saturating_mul(2);
                queue.stride
            }
        };
        self.call(calls);
        if overdue {
            self.be_strict();
        }
    }

    fn do_without_watcher(&mut self) {
        self.queue.watch = Watch::Impossible;
        self.call_everyone();
    }

    #[cold]
    fn call_everyone(&mut self) {
        self.call(usize::MAX);
    }

    #[cold]
    fn report_runners(&mut self) {
        for (_, origin) in self.queue.runners.drain() {
            self.chores.report(Some(origin));
        }
    }

    #[inline]
    fn be_strict(&mut self) {
        self.queue.strict_for = STRICT_TURNS;
        self.notices.allow(0);
    }
}

impl Sleeper {
    fn discard(self, chores: &mut Chores) {
        chores.drop_waker(Some(self.waker));
        chores.drop_origin(self.origin);
    }
}
