//! What callers tell the queue, and what it tells them.

use std::task::Waker;

use super::roster::Ticket;
use crate::trace::Origin;

/// The supply of a thing that has become final, so that every waiter may have it.
pub(in crate::sync) const ENDLESS: usize = usize::MAX;

/// Looks at the thing: see [`Resource::supply`](super::Resource::supply).
pub(super) type Look<'a> = &'a dyn Fn() -> usize;

/// A call that must wait.
pub(super) struct Call {
    pub(super) waker: Waker,
    pub(super) origin: Option<Origin>,
    /// The units that it needs at once, at least 1.
    pub(super) demand: usize,
}

pub(super) enum Request {
    /// A caller has found that it must wait.
    Join(Ticket, Call),
    /// A waiter has been polled, and must wait on.
    Sleep(Ticket, Call),
    /// The same for a waiter that only wants to see a final value, and so never has a turn.
    Watch(Ticket, Waker),
    /// A caller that takes part in a long election wants to be reported if that stalls.
    Run(Ticket, Origin),
    /// Whoever has this ticket needs nothing more.
    Leave(Ticket),
    /// This many units of the thing were free just now.
    Offer(usize),
    /// A long election has stalled.
    Stalled,
    /// The watcher's answer to a reminder, a tick or more after it.
    Tick,
    /// A paused clock is being held, so what can be done without a tick should be.
    #[allow(dead_code, reason = "only tokio has such a clock")]
    Hurry,
    /// The answer to a reminder if there can be no watcher.
    Unwatched,
}

/// What a caller can learn of the queue in one load: four flags, and a number of units.
///
/// With sleepers, that is the least supply that is worth an offer. Without, it is what is kept for
/// those who have turns. A very large number is cut short, which costs only an offer.
#[derive(Clone, Copy)]
pub(super) struct Summary(pub(super) usize);

impl Summary {
    pub(super) const SLEEPERS: usize = 1;
    pub(super) const NEEDS_RESCUE: usize = 2;
    pub(super) const UNWATCHED: usize = 4;
    pub(super) const TURN_WILL_END: usize = 8;
    const UNIT: usize = 16;
    /// The desk needs one bit of the word.
    const MOST_UNITS: u64 = (usize::MAX / 2 / Self::UNIT) as u64;

    #[inline]
    pub(super) fn of(units: u64) -> Self {
        Self(units.min(Self::MOST_UNITS) as usize * Self::UNIT)
    }

    #[inline]
    pub(super) fn with(self, flag: usize, is_set: bool) -> Self {
        Self(self.0 | (usize::from(is_set) * flag))
    }

    /// Whether nobody is asleep or has a turn.
    #[inline]
    pub(super) fn is_empty(self) -> bool {
        self.0 == 0
    }

    #[inline]
    pub(super) fn has_sleepers(self) -> bool {
        self.0 & Self::SLEEPERS != 0
    }

    /// Whether a turn is open that a tick will end if its waiter does not.
    #[inline]
    pub(super) fn turn_will_end(self) -> bool {
        self.0 & Self::TURN_WILL_END != 0
    }

    /// Whether the sleepers may depend on the watcher.
    #[allow(dead_code, reason = "only a paused clock needs to know")]
    #[inline]
    pub(super) fn needs_rescue(self) -> bool {
        self.0 & Self::NEEDS_RESCUE != 0
    }

    /// For a line with sleepers.
    #[inline]
    pub(super) fn wants(self, supply: usize) -> bool {
        supply >= self.0 / Self::UNIT
    }

    /// Whether every turn was given in order, or else only one with this `demand` is in line.
    #[inline]
    pub(super) fn is_orderly(self, demand: usize) -> bool {
        self.0 & Self::UNWATCHED == 0 || (!self.has_sleepers() && self.0 / Self::UNIT == demand)
    }

    /// Whether `demand` can be met from `supply`, with enough left for everyone in line.
    #[inline]
    pub(super) fn can_spare(self, demand: usize, supply: impl FnOnce() -> usize) -> bool {
        let kept = self.0 / Self::UNIT;
        let is_exact = (kept as u64) < Self::MOST_UNITS;
        !self.has_sleepers() && is_exact && supply().saturating_sub(kept) >= demand
    }
}

/// What the queue has to tell callers, beside its summary.
pub(super) trait Notices {
    /// Every ticket up to this one has been called at some time.
    fn called(&self, ticket: Ticket);

    /// From now on, running callers may overtake this many times.
    fn allow(&self, overtakes: i32);

    /// Overtakers must leave this many units free.
    fn reserve(&self, units: u64);
}
