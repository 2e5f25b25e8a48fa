//! A box that the first thread to need it allocates, without making any other wait.

use std::marker::PhantomData;
use std::ptr;

use super::shim::atomic::{AtomicPtr, Ordering};
use super::shim::const_fn;

/// An `Option<Box<T>>` that can be filled through a shared reference.
///
/// The pointer is `SeqCst`, because finding it null stands for reading 0 from a register in it.
pub(crate) struct LazyBox<T: Send + Sync> {
    /// Null, or from `Box::into_raw`.
    boxed: AtomicPtr<T>,
    owns: PhantomData<Box<T>>,
}

impl<T: Send + Sync> LazyBox<T> {
    const_fn! {
        #[inline]
        pub(crate) fn new() -> Self {
            Self { boxed: AtomicPtr::new(ptr::null_mut()), owns: PhantomData }
        }
    }

    #[inline]
    pub(crate) fn get(&self) -> Option<&T> {
        // SAFETY: a non-null pointer is a box that only `clear` frees, and the caller of `clear`
        // promises that no reference is in use.
        unsafe { self.boxed.load(Ordering::SeqCst).as_ref() }
    }

    /// Threads that race here may each run `make`. All get the same value.
    #[inline]
    pub(crate) fn get_or_make(&self, make: impl FnOnce() -> T) -> &T {
        self.get().unwrap_or_else(|| self.fill(make))
    }

    #[cold]
    fn fill(&self, make: impl FnOnce() -> T) -> &T {
        let mine = Box::into_raw(Box::new(make()));
        // Housekeeping: this picks which empty allocation is kept, not who wins.
        let filled =
            self.boxed
                .compare_exchange(ptr::null_mut(), mine, Ordering::SeqCst, Ordering::SeqCst);
        let kept = filled.map_or_else(
            |theirs| {
                // SAFETY: `mine` came from `into_raw` above and was never shared.
                drop(unsafe { Box::from_raw(mine) });
                theirs
            },
            |_| mine,
        );
        // SAFETY: as in `get`.
        unsafe { &*kept }
    }

    /// Empties the box. To drop its contents is out of line, so an empty one costs only a look.
    ///
    /// # Safety
    ///
    /// Every other use of `self` or its contents must happen before this call or after it, and no
    /// reference from before may be used after.
    #[inline]
    pub(crate) unsafe fn clear(&self) {
        #[cold]
        #[inline(never)]
        fn free<T>(_: Box<T>) {}

        let boxed = self.boxed.load(Ordering::Relaxed);
        if !boxed.is_null() {
            self.boxed.store(ptr::null_mut(), Ordering::Relaxed);
            // SAFETY: the pointer came from `into_raw`, and the caller has it alone.
            free(unsafe { Box::from_raw(boxed) });
        }
    }
}

impl<T: Send + Sync> Drop for LazyBox<T> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: `&mut self` excludes every other use.
        unsafe { self.clear() };
    }
}
