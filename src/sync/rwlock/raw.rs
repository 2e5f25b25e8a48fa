//! A lock that writers elect for, with a count of readers beside it.
//!
//! A reader joins the count and then reads the door. A writer closes the door by winning, and then
//! reads the count. All four accesses are `SeqCst`, so at least one sees the other, and backs out. To
//! back out is a release like any other, since a waiter's look may have seen the attempt.
//!
//! A writer may be the resident, who closes no door and has no fence. So a reader evicts it as a
//! rival does, after it has joined the count. A resident that reads no notice thus shares the lock
//! only with readers who came before its admission, and it sees those in the count.
//!
//! For the line, a reader needs one unit and a writer all of them.

use std::mem::ManuallyDrop;
use std::ptr;

use crate::memory::shim::atomic::{AtomicU32, Ordering};
use crate::memory::shim::{after_register_store, const_fn};
use crate::sync::lock::RawLock;
use crate::sync::wait::Line;

pub(super) struct RawRwLock {
    writers: RawLock,
    readers: AtomicU32,
    pub(super) max_readers: u32,
}

impl RawRwLock {
    const_fn! {
        #[inline]
        pub(super) fn new(max_readers: u32) -> Self {
            Self {
                writers: RawLock::new(),
                readers: AtomicU32::new(0),
                max_readers,
            }
        }
    }

    #[inline]
    pub(super) fn line(&self) -> &Line {
        &self.writers.line
    }

    #[inline]
    fn readers(&self) -> u32 {
        self.readers.load(Ordering::SeqCst)
    }

    #[inline]
    pub(super) fn supply(&self) -> usize {
        match self.writers.supply() {
            0 => 0,
            _ => self.max_readers.saturating_sub(self.readers()) as usize,
        }
    }

    pub(super) fn has_resident_inside(&self) -> bool {
        self.writers.has_resident_inside()
    }

    #[inline]
    pub(super) fn try_read(&self) -> Option<()> {
        let one_more = |readers| (readers < self.max_readers).then(|| readers + 1);
        self.writers.is_open().then_some(())?;
        // Counting: there is no one winner among readers.
        self.readers
            .fetch_update(Ordering::SeqCst, Ordering::SeqCst, one_more)
            .ok()?;
        after_register_store();
        // A writer that has downgraded since the count was read may have taken the last place.
        if self.writers.is_free() && self.readers() <= self.max_readers {
            return Some(());
        }
        self.back_out_of_reading();
        None
    }

    #[cold]
    fn back_out_of_reading(&self) {
        self.end_reading();
    }

    #[inline]
    fn end_reading(&self) {
        self.readers.fetch_sub(1, Ordering::SeqCst);
        after_register_store();
        self.line().released(|| self.supply());
    }

    #[inline(always)]
    pub(super) fn try_write(&self) -> Option<()> {
        (self.readers() == 0 && self.writers.try_lock(|| self.supply())).then_some(())?;
        if self.readers() == 0 {
            return Some(());
        }
        // SAFETY: this caller has just taken the writers' lock.
        unsafe { self.back_out_of_writing() };
        None
    }

    /// # Safety
    ///
    /// As for `end_writing`.
    #[cold]
    unsafe fn back_out_of_writing(&self) {
        // SAFETY: promised by the caller.
        unsafe { self.end_writing() };
    }

    /// # Safety
    ///
    /// The caller holds the writers' lock, and gives it up.
    #[inline]
    unsafe fn end_writing(&self) {
        // SAFETY: promised by the caller.
        unsafe { self.writers.unlock(|| self.supply()) };
    }
}

/// A way to reach one lock, which is the same each time.
pub(super) trait Reach {
    fn raw(&self) -> &RawRwLock;
}

impl Reach for &RawRwLock {
    #[inline]
    fn raw(&self) -> &RawRwLock {
        self
    }
}

/// A reader's hold on the lock, which ends when this is dropped.
pub(super) struct Reading<H: Reach>(pub(super) H);

/// The writer's hold on the lock, which ends when this is dropped.
pub(super) struct Writing<H: Reach>(pub(super) H);

impl<H: Reach> Writing<H> {
    /// Becomes a reader before the door opens, so that no writer comes between.
    #[inline]
    pub(super) fn downgrade(self) -> Reading<H> {
        self.0.raw().readers.fetch_add(1, Ordering::SeqCst);
        // SAFETY: the handle is read once from a value that is never dropped.
        let reading = Reading(unsafe { ptr::read(&ManuallyDrop::new(self).0) });
        // SAFETY: this was the writer's hold.
        unsafe { reading.0.raw().end_writing() };
        reading
    }
}

impl<H: Reach> Drop for Reading<H> {
    #[inline]
    fn drop(&mut self) {
        self.0.raw().end_reading();
    }
}

impl<H: Reach> Drop for Writing<H> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: this value is made only for a `try_write` that succeeded.
        unsafe { self.0.raw().end_writing() }
    }
}
