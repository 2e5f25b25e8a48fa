//! The waker of one task, which any thread may wake. While that task is awake, that costs only a load.

use std::task::Waker;

use super::shim::atomic::AtomicU8;
use super::shim::atomic::Ordering::{Acquire, Release, SeqCst};
use super::shim::{self, UnsafeCell, after_register_store};

/// The state says who may touch the waker: the task,
const AWAKE: u8 = 0;
/// whoever changes the state next,
const ASLEEP: u8 = 1;
/// or the thread that is taking it out.
const WAKING: u8 = 2;

/// A task [sleeps](Self::sleep) and then looks for work, and another thread makes work and then
/// [wakes](Self::wake) it. If the look and the work are `SeqCst`, at least one side sees the other.
pub(crate) struct WakerSlot {
    state: AtomicU8,
    waker: UnsafeCell<Option<Waker>>,
}

// SAFETY: the state gives the waker to one thread at a time.
unsafe impl Sync for WakerSlot {}

impl WakerSlot {
    pub(crate) fn new() -> Self {
        Self {
            state: AtomicU8::new(AWAKE),
            waker: UnsafeCell::new(None),
        }
    }

    /// # Safety
    ///
    /// Any other call of this method happens before this one or after it.
    #[inline]
    pub(crate) unsafe fn sleep(&self, waker: &Waker) {
        let state = match self.state.load(Acquire) {
            ASLEEP => (self.state.compare_exchange(ASLEEP, AWAKE, Acquire, Acquire))
                .map_or_else(|state| state, |_| AWAKE),
            state => state,
        };
        if state == WAKING {
            shim::spin_loop();
            return waker.wake_by_ref();
        }
        // SAFETY: the state is `AWAKE`, which only this method changes.
        let (kept, last) = match self.waker.with_mut(|slot| unsafe { (*slot).take() }) {
            Some(last) if last.will_wake(waker) => (last, None),
            last => (waker.clone(), last),
        };
        // SAFETY: as above.
        self.waker
            .with_mut(|slot| unsafe { slot.write(Some(kept)) });
        self.state.store(ASLEEP, SeqCst);
        after_register_store();
        drop(last);
    }

    #[inline]
    pub(crate) fn wake(&self) {
        if self.state.load(SeqCst) == ASLEEP {
            self.take().into_iter().for_each(Waker::wake);
        }
    }

    /// Housekeeping: this picks who delivers a wake-up.
    #[inline]
    pub(crate) fn take(&self) -> Option<Waker> {
        (self.state.compare_exchange(ASLEEP, WAKING, SeqCst, SeqCst)).ok()?;
        // SAFETY: this thread has changed the state from `ASLEEP`.
        let waker = self.waker.with_mut(|slot| unsafe { (*slot).take() });
        self.state.store(AWAKE, Release);
        waker
    }
}
