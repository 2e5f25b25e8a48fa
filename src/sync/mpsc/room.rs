//! The count of a channel's room. Senders and the receiver each write a cache line of their own.

use crate::memory::Padded;
use crate::memory::shim::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::memory::shim::{AtomicU64, after_register_store};
use crate::sync::wait::ENDLESS;

/// A bit above any count.
const CLOSED: u64 = 1 << 63;

/// The answer to a request for room in a channel that is closed.
pub(super) struct Refused;

pub(super) struct Room {
    senders: Padded<Senders>,
    /// The messages that have left the channel. Only its consumer writes this.
    received: Padded<AtomicU64>,
    pub(super) capacity: usize,
}

struct Senders {
    /// The messages that were ever sent, plus the permits that are held, and `CLOSED`.
    taken: AtomicU64,
    /// The capacity, plus some earlier value of `received`.
    limit: AtomicU64,
}

impl Room {
    pub(super) fn new(capacity: usize) -> Self {
        Self {
            senders: Padded(Senders {
                taken: AtomicU64::new(0),
                limit: AtomicU64::new(capacity as u64),
            }),
            received: Padded(AtomicU64::new(0)),
            capacity,
        }
    }

    /// `None` if the caller must wait. Counting: there is no one winner here.
    #[inline]
    pub(super) fn take(&self, n: usize) -> Option<Result<(), Refused>> {
        let Senders { taken, limit } = &self.senders.0;
        let more = |taken: u64| {
            let wanted = taken + n as u64;
            (wanted <= limit.load(Acquire) || self.is_within_new_limit(wanted)).then_some(wanted)
        };
        let answer = taken.fetch_update(SeqCst, SeqCst, more);
        after_register_store();
        match answer {
            Ok(_) => Some(Ok(())),
            Err(CLOSED..) => Some(Err(Refused)),
            Err(_) => None,
        }
    }

    #[inline]
    fn is_within_new_limit(&self, wanted: u64) -> bool {
        let limit = self.received() + self.capacity as u64;
        if wanted <= limit {
            self.senders.0.limit.store(limit, Release);
        }
        wanted <= limit
    }

    /// For permits that were not used. Says whether the channel is closed.
    pub(super) fn give_back(&self, n: usize) -> bool {
        let taken = self.senders.0.taken.fetch_sub(n as u64, SeqCst);
        after_register_store();
        taken >= CLOSED
    }

    /// For the consumer, who has taken `n` messages out.
    #[inline]
    pub(super) fn vacate(&self, n: usize) {
        let received = &self.received.0;
        received.store(received.load(Relaxed) + n as u64, SeqCst);
        after_register_store();
    }

    #[inline]
    pub(super) fn received(&self) -> u64 {
        self.received.0.load(SeqCst)
    }

    /// The room that was free throughout this call, and whether the channel is closed.
    #[inline]
    fn look(&self) -> (usize, bool) {
        let limit = self.received() + self.capacity as u64;
        let taken = self.senders.0.taken.load(SeqCst);
        (
            limit.saturating_sub(taken & !CLOSED) as usize,
            taken >= CLOSED,
        )
    }

    pub(super) fn free(&self) -> usize {
        self.look().0
    }

    #[inline]
    pub(super) fn available(&self) -> usize {
        match self.look() {
            (_, true) => ENDLESS,
            (free, false) => free,
        }
    }

    pub(super) fn close(&self) {
        self.senders.0.taken.fetch_or(CLOSED, SeqCst);
    }

    pub(super) fn is_closed(&self) -> bool {
        self.senders.0.taken.load(SeqCst) >= CLOSED
    }
}
