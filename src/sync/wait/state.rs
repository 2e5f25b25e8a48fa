//! What only a line's combiner sees: the queue, and what decides where and when its ticks run.

use std::task::Waker;

use super::barging::{Convoy, Passes};
use super::deferred::Deferred;
use super::line::Nature;
use super::rules::{Alarm, Delay, Host, Micros, Queue};
use super::tickets::TicketMap;
use super::watcher::{Alarms, Order};
use crate::memory::{process, shim};
use crate::trace::Origin;

/// The supply of a thing that has become final, so that every waiter may have it. It is above any
/// demand, and yet one can be added to it.
pub(in crate::sync) const ENDLESS: usize = usize::MAX / 2;

/// Looks at the thing: see [`Resource::supply`](super::Resource::supply).
pub(super) type Look<'a> = &'a dyn Fn() -> usize;

// The flags of a summary: someone is in line, and someone has knocked.
pub(super) const OCCUPIED: usize = 1;
pub(super) const KNOCKED: usize = 2;

const NO_PROCESS: usize = usize::MAX;

#[repr(C)]
pub(super) struct State {
    /// Whether the combiner has looked at the thing since the note that it reads was left.
    pub(super) has_looked: bool,
    pub(super) nature: Nature,
    /// Whether the line has been empty since an alarm was last arranged.
    is_fresh: bool,
    /// Whether waiters have gone to sleep on another thread than `home`, since the line was empty.
    is_mixed: bool,
    /// The process in which an alarm is set that is as soon as any, so that a hand-over needs no review.
    is_set_for: usize,
    /// 0 if nobody has gone to sleep since the line was empty.
    home: usize,
    pub(super) convoy: Convoy,
    pub(super) queue: Queue<Deferred>,
    /// Those who only want to see a final value.
    pub(super) onlookers: TicketMap<Waker>,
    /// Those who take part in a long election, and are to be reported if that stalls.
    pub(super) runners: TicketMap<Origin>,
}

impl State {
    pub(super) fn new(nature: Nature) -> Self {
        Self {
            queue: Queue::new(nature == Nature::MayStall),
            nature,
            convoy: Convoy::new(),
            has_looked: false,
            is_fresh: true,
            is_mixed: false,
            is_set_for: NO_PROCESS,
            home: 0,
            onlookers: TicketMap::default(),
            runners: TicketMap::default(),
        }
    }

    /// See [`Queue::tick`]. Only the first of an epoch counts.
    pub(super) fn tick(
        &mut self,
        epoch: Micros,
        growth: usize,
        passes: &Passes,
        host: &mut Deferred,
    ) -> Option<Micros> {
        host.more().is_tick = true;
        self.queue.is_current(epoch).then_some(())?;
        self.convoy.tick(passes, host);
        self.queue.tick(growth, host)
    }

    /// Ends a convoy whose one admitted waiter is slow, though its tick may have to wait. Releases have
    /// left their offers to that waiter, so this has one more woken to look.
    pub(super) fn unblock_senders(&mut self, passes: &Passes, host: &mut Deferred) {
        if self.queue.admits_singly {
            self.convoy.end(passes, 0, host);
            self.queue.free = self.queue.free.saturating_add(1);
        }
    }

    #[inline]
    pub(super) fn sleeps_on(&mut self, thread: usize) {
        if self.home != thread {
            self.is_mixed |= self.home != 0;
            self.home = if self.is_mixed { self.home } else { thread };
        }
    }

    /// A final supply stays, though a combiner that is releasing a cell's lock would not see the value.
    #[inline]
    pub(super) fn look(&mut self, look: Option<Look<'_>>) {
        shim::after_register_store();
        if let Some(look) = look.filter(|_| self.queue.free != ENDLESS as u64) {
            self.queue.free = look() as u64;
        }
    }

    /// Notes may come out of order, so an offer never lowers the supply.
    #[inline]
    pub(super) fn offer(&mut self, supply: usize) {
        if !self.has_looked || supply == ENDLESS {
            self.queue.free = self.queue.free.max(supply as u64);
        }
    }

    #[inline(never)]
    pub(super) fn dismiss(&mut self, host: &mut Deferred) {
        self.queue.dismiss(host);
        self.onlookers.drain(|waker| host.wake(waker));
        self.runners
            .drain(|origin| host.discard(None, Some(origin)));
    }

    #[inline]
    pub(super) fn need_review(&mut self) {
        self.is_set_for = NO_PROCESS;
    }

    #[inline(always)]
    pub(super) fn review_if_needed(
        &mut self,
        passes: &Passes,
        alarms: &Alarms,
        deferred: &mut Deferred,
    ) -> usize {
        if self.queue.is_empty() {
            self.convoy.line_is_empty(passes);
            (self.home, self.is_mixed, self.is_fresh) = (0, false, true);
        } else if self.is_set_for == process::forks() {
            return OCCUPIED;
        }
        let alarm = self.queue.alarm(self.convoy.is_on());
        self.is_set_for = NO_PROCESS;
        if alarm.is_some() || !alarms.have(None, false) {
            self.review(alarm, alarms, deferred);
        }
        (usize::from(!self.queue.is_empty()) * OCCUPIED)
            | (usize::from(self.queue.has_knock()) * KNOCKED)
    }

    /// Sees whether the alarm must be set.
    #[inline(never)]
    fn review(&mut self, alarm: Option<Alarm>, alarms: &Alarms, deferred: &mut Deferred) {
        if alarms.have(alarm, self.is_fresh) {
            let is_soon = alarm.is_some_and(|it| it.delay <= Delay::First(Deferred::TICK));
            if is_soon && !self.queue.is_empty() && !self.queue.has_knock() {
                self.is_set_for = process::forks();
            }
            return;
        }
        self.is_fresh &= alarm.is_none();
        // A new alarm must be set, though a later note has made it needless.
        let is_new = |alarm: Option<Alarm>| alarm.is_some_and(|it| it.is_new);
        let order = &mut deferred.more().order;
        let earlier = order.filter(|it| is_new(it.alarm) && !is_new(alarm));
        *order = earlier.or(Some(Order {
            alarm,
            is_mixed: self.is_mixed,
            is_at_home: [0, shim::this_thread()].contains(&self.home),
        }));
    }
}
