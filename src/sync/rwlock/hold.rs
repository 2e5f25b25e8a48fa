//! What each guard has of its lock: a way to reach it, and the duty to release it.

use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ptr::{self, NonNull};

use super::raw::{RawRwLock, Way};

/// A way to reach one lock, which is the same each time.
pub(super) trait Reach {
    fn raw(&self) -> &RawRwLock;

    /// How the reader that has this came in.
    #[inline(always)]
    fn way(&self) -> Way {
        Way::Counted
    }
}

/// A reference with the [`Way`] in the lowest bit of its address. A guard of three words is copied through
/// memory, which would more than double the time of a lone read.
pub(super) struct Borrowed<'a>(NonNull<RawRwLock>, PhantomData<&'a RawRwLock>);

impl<'a> Borrowed<'a> {
    #[inline(always)]
    pub(super) fn new(lock: &'a RawRwLock, way: Way) -> Self {
        let tag = usize::from(way == Way::Tallied);
        Self(NonNull::from(lock).map_addr(|it| it | tag), PhantomData)
    }
}

impl Reach for Borrowed<'_> {
    #[inline(always)]
    fn raw(&self) -> &RawRwLock {
        // SAFETY: a lock's address is even, so this is the reference that `new` was given.
        unsafe { self.0.byte_sub(self.0.addr().get() & 1).as_ref() }
    }

    #[inline(always)]
    fn way(&self) -> Way {
        match self.0.addr().get() & 1 {
            0 => Way::Counted,
            _ => Way::Tallied,
        }
    }
}

/// A reader's hold on the lock, which ends when this is dropped.
pub(super) struct Reading<H: Reach>(pub(super) H);

/// The writer's hold on the lock, which ends when this is dropped. Its way is [`Way::Counted`], for a downgrade.
pub(super) struct Writing<H: Reach>(pub(super) H);

impl<H: Reach> Writing<H> {
    /// Becomes a reader before the door opens, so that no writer comes between.
    #[inline]
    pub(super) fn downgrade(self) -> Reading<H> {
        self.0.raw().count_the_writer();
        // SAFETY: the handle is read once from a value that is never dropped.
        let reading = Reading(unsafe { ptr::read(&ManuallyDrop::new(self).0) });
        // SAFETY: this was the writer's hold.
        unsafe { reading.0.raw().end_writing() };
        reading
    }
}

impl<H: Reach> Drop for Reading<H> {
    #[inline(always)]
    fn drop(&mut self) {
        self.0.raw().end_reading(self.0.way());
    }
}

impl<H: Reach> Drop for Writing<H> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: this value is made only for a `try_write` that succeeded.
        unsafe { self.0.raw().end_writing() }
    }
}
