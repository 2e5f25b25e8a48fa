//! The shared side of waiting: the queue behind a lock, and a summary that fast paths can read.
//!
//! No wake-up is lost, by a handshake. A waiter sets the flags, fences, and then looks at the thing
//! again. A releaser frees the thing with a `SeqCst` store, and then reads the flags. One of the two
//! must see the other.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::PoisonError;
use std::task::Waker;

use super::OVERTAKES;
use super::queue::{Interest, Key, Queue};
use crate::memory::shim::atomic::{AtomicU8, AtomicU32, Ordering, fence};
use crate::memory::shim::{Mutex, MutexGuard, const_fn};

const OCCUPIED: u8 = 1;
const SLEEPING_TAKER: u8 = 2;

/// The oldest waiter sees one release before anyone overtakes it, and one for each overtaker.
const CLAIMED: u32 = OVERTAKES + 1;

/// While holders await, a sleep now and then is needless by luck. Two in a row seldom are.
const DOUBTS: u8 = 2;

pub(in crate::sync) struct WaitList {
    /// A summary of the queue, written only under its lock.
    flags: AtomicU8,
    /// Releases since the oldest waiter became the oldest.
    releases: AtomicU32,
    /// How many callers in a row must show that pausing would have paid, before anyone pauses again.
    /// It orders nothing, so loom need not see it.
    doubts: std::sync::atomic::AtomicU8,
    /// Boxed when the first waiter comes, to keep a mutex small.
    queue: Mutex<Option<Box<Queue>>>,
}

impl WaitList {
    const_fn! {
        #[inline]
        pub(in crate::sync) fn new() -> Self {
            Self {
                flags: AtomicU8::new(0),
                releases: AtomicU32::new(0),
                doubts: std::sync::atomic::AtomicU8::new(0),
                queue: Mutex::new(None),
            }
        }
    }

    /// To be called right after the register store that freed the thing.
    #[inline]
    pub(in crate::sync) fn released(&self) {
        let flags = self.flags.load(Ordering::SeqCst);
        if flags != 0 {
            self.releases.fetch_add(1, Ordering::Relaxed);
            if flags & SLEEPING_TAKER != 0 {
                self.wake_one();
            }
        }
    }

    /// To be called after a final value has been stored.
    #[inline]
    pub(in crate::sync) fn wake_all(&self) {
        fence(Ordering::SeqCst);
        if self.flags.load(Ordering::Relaxed) != 0 {
            self.wake_each();
        }
    }

    #[inline(never)]
    fn wake_each(&self) {
        // One waker's panic must not leave the others asleep.
        let wake = |waker: Waker| catch_unwind(AssertUnwindSafe(|| waker.wake()));
        let wakers = self.edit(Queue::rouse_all);
        if let Some(panic) = wakers
            .into_iter()
            .fold(None, |first, waker| first.or(wake(waker).err()))
        {
            resume_unwind(panic);
        }
    }

    #[inline(never)]
    pub(super) fn wake_one(&self) {
        if let Some(waker) = self.edit(Queue::rouse_one) {
            waker.wake();
        }
    }

    /// Puts a waiter to sleep. The caller must then look at the thing again.
    pub(super) fn sleep(&self, key: Option<Key>, interest: Interest, waker: &Waker) -> Key {
        let (key, _replaced) = self.edit(|queue| match key {
            None => (queue.insert(interest, waker.clone()), None),
            Some(key) => (key, queue.sleep_again(key, waker)),
        });
        fence(Ordering::SeqCst);
        key
    }

    /// Removes a waiter, and says whether it had been woken.
    pub(super) fn remove(&self, key: Key) -> bool {
        self.edit(|queue| queue.remove(key)).is_none()
    }

    pub(super) fn pausing_pays(&self) -> bool {
        self.doubts.load(Ordering::Relaxed) == 0
    }

    /// Notes whether a caller that went to sleep found the thing free straight afterwards.
    pub(super) fn note_sleep(&self, was_needless: bool) {
        let doubts = match was_needless {
            true => self.doubts.load(Ordering::Relaxed).saturating_sub(1),
            false => DOUBTS,
        };
        self.doubts.store(doubts, Ordering::Relaxed);
    }

    /// Whether the oldest waiter has been overtaken too often.
    #[inline]
    pub(super) fn is_claimed(&self) -> bool {
        self.releases.load(Ordering::Relaxed) >= CLAIMED
    }

    /// Whether the caller with `key` should leave the free thing to a claimant for one poll.
    pub(super) fn stand_aside(&self, key: Option<Key>) -> bool {
        let (stand, waker) = self.edit(|queue| {
            let Some(oldest) = queue.oldest() else {
                // Releases are also counted for waiters that are not in line.
                self.releases.store(0, Ordering::Relaxed);
                return (false, None);
            };
            if Some(oldest) == key || !self.is_claimed() {
                return (false, None);
            }
            // The releaser may not have come as far as waking it.
            let waker = queue.rouse(oldest);
            let stand = queue.stood_aside < queue.patience(oldest);
            if stand {
                queue.stood_aside += 1;
            } else {
                queue.lapse(oldest);
            }
            (stand, waker)
        });
        waker.into_iter().for_each(Waker::wake);
        stand
    }

    /// Changes the queue and brings the summary up to date.
    #[inline]
    fn edit<R>(&self, change: impl FnOnce(&mut Queue) -> R) -> R {
        // Only a waker's `clone` can panic under this lock, and it runs before any change.
        let mut guard: MutexGuard<'_, _> =
            self.queue.lock().unwrap_or_else(PoisonError::into_inner);
        let queue = guard.get_or_insert_with(|| Box::new(Queue::new()));
        let oldest = queue.oldest();
        let result = change(queue);
        if queue.oldest() != oldest {
            queue.stood_aside = 0;
            let overdue = queue.oldest().is_some_and(|key| queue.has_lapsed(key));
            self.releases
                .store(if overdue { CLAIMED } else { 0 }, Ordering::Relaxed);
        }
        let occupied = if queue.is_empty() { 0 } else { OCCUPIED };
        let sleeping = if queue.has_sleeping_taker() {
            SLEEPING_TAKER
        } else {
            0
        };
        self.flags.store(occupied | sleeping, Ordering::Relaxed);
        result
    }
}

#[cfg(all(test, not(async_tas_loom)))]
mod tests {
    use super::*;

    /// A releaser can be held up between freeing the thing and waking anyone.
    #[test]
    fn claim_never_lapses_on_a_sleeper() {
        let list = WaitList::new();
        let oldest = list.sleep(None, Interest::Take, Waker::noop());
        list.releases.store(CLAIMED, Ordering::Relaxed);
        assert_eq!((0..100).take_while(|_| list.stand_aside(None)).count(), 16);
        assert!(list.remove(oldest), "it was woken");
    }
}
