//! What callers tell the queue, and what it tells them.

use std::task::Waker;

use super::roster::Ticket;
use crate::trace::Origin;

/// The supply of a thing that has become final, so that every waiter may have it.
pub(in crate::sync) const ENDLESS: usize = usize::MAX;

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

/// What a caller can learn of the queue in one load.
#[derive(Clone, Copy)]
pub(super) struct Summary(pub(super) usize);

impl Summary {
    const SLEEPERS: usize = 1;
    const WANTS_OFFERS: usize = 2;
    const NEEDS_RESCUE: usize = 4;
    const KEPT: usize = 8;
    /// To understate what is kept only costs an offer. The desk needs one bit of the word.
    const MOST_KEPT: u64 = (usize::MAX / 2 / Self::KEPT) as u64;

    #[inline]
    pub(super) fn new(sleepers: bool, kept: u64, needs_rescue: bool, wants_offers: bool) -> Self {
        Self(
            usize::from(sleepers) * Self::SLEEPERS
                + usize::from(wants_offers) * Self::WANTS_OFFERS
                + usize::from(needs_rescue) * Self::NEEDS_RESCUE
                + kept.min(Self::MOST_KEPT) as usize * Self::KEPT,
        )
    }

    /// Whether nobody is asleep or has a turn.
    #[inline]
    pub(super) fn is_empty(self) -> bool {
        self.0 == 0
    }

    /// Whether every turn was given in order, or else only one with this `demand` is in line.
    #[inline]
    pub(super) fn is_orderly(self, demand: usize) -> bool {
        self.0 & Self::WANTS_OFFERS == 0 || (!self.has_sleepers() && self.0 / Self::KEPT == demand)
    }

    /// Whether `demand` can be met from `supply`, with enough left for everyone in line.
    #[inline]
    pub(super) fn can_spare(self, demand: usize, supply: impl FnOnce() -> usize) -> bool {
        !self.has_sleepers() && supply().saturating_sub(self.0 / Self::KEPT) >= demand
    }

    #[inline]
    pub(super) fn has_sleepers(self) -> bool {
        self.0 & Self::SLEEPERS != 0
    }

    /// Whether the sleepers may depend on the watcher.
    #[allow(dead_code, reason = "only a paused clock needs to know")]
    #[inline]
    pub(super) fn needs_rescue(self) -> bool {
        self.0 & Self::NEEDS_RESCUE != 0
    }

    /// The units that are kept for waiters who have been called. It is 0 if the queue wants to hear
    /// of every free unit.
    #[inline]
    pub(super) fn kept(self) -> usize {
        match self.0 & Self::WANTS_OFFERS {
            0 => self.0 / Self::KEPT,
            _ => 0,
        }
    }
}

/// What the queue has to tell callers, beside its summary.
pub(super) trait Notices {
    /// Every ticket up to this one has been called at some time.
    fn called(&self, ticket: Ticket);

    /// From now on, running callers may overtake this many times.
    fn allow(&self, overtakes: i32);
}
