//! A [`LazyBox`](super::LazyBox) that can hold a number, its *mark*, until it is filled.

use std::marker::PhantomData;
use std::ptr;

use super::shim::atomic::{AtomicPtr, Ordering};
use super::shim::const_fn;

pub(crate) struct MarkedBox<T: Send + Sync> {
    /// Null, a mark shifted left and made odd, or from `Box::into_raw`. The last never changes.
    word: AtomicPtr<T>,
    owns: PhantomData<Box<T>>,
}

pub(crate) enum Contents<'a, T> {
    Empty,
    Mark(usize),
    Value(&'a T),
}

impl<T: Send + Sync> MarkedBox<T> {
    const_fn! {
        #[inline]
        pub(crate) fn new() -> Self {
            const { assert!(align_of::<T>() > 1, "a box's address must be even") };
            Self { word: AtomicPtr::new(ptr::null_mut()), owns: PhantomData }
        }
    }

    #[inline(always)]
    pub(crate) fn get(&self) -> Contents<'_, T> {
        self.decode(self.word.load(Ordering::SeqCst))
    }

    #[inline(always)]
    fn decode(&self, word: *mut T) -> Contents<'_, T> {
        match word.addr() {
            0 => Contents::Empty,
            odd if odd & 1 == 1 => Contents::Mark(odd >> 1),
            // SAFETY: every even word that this is given is the box, which only `drop` frees.
            _ => Contents::Value(unsafe { &*word }),
        }
    }

    /// `make` is given the mark that its value replaces. It runs again if another thread changes that meanwhile.
    #[inline]
    pub(crate) fn get_or_make(&self, make: impl Fn(Option<usize>) -> T) -> &T {
        match self.get() {
            Contents::Value(value) => value,
            _ => self.fill(make),
        }
    }

    #[cold]
    fn fill(&self, make: impl Fn(Option<usize>) -> T) -> &T {
        loop {
            let word = self.word.load(Ordering::SeqCst);
            let mine = Box::into_raw(Box::new(match self.decode(word) {
                Contents::Empty => make(None),
                Contents::Mark(mark) => make(Some(mark)),
                Contents::Value(value) => return value,
            }));
            if !self.replace(word, mine) {
                // SAFETY: `mine` came from `into_raw` above and was never shared.
                drop(unsafe { Box::from_raw(mine) });
            }
        }
    }

    /// Fails unless the box is empty. The mark loses its top bit.
    pub(crate) fn try_mark(&self, mark: usize) -> bool {
        matches!(self.get(), Contents::Empty)
            && self.replace(ptr::null_mut(), ptr::without_provenance_mut(mark << 1 | 1))
    }

    /// Fails unless the box has a mark.
    pub(crate) fn try_unmark(&self) -> bool {
        let word = self.word.load(Ordering::SeqCst);
        word.addr() & 1 == 1 && self.replace(word, ptr::null_mut())
    }

    /// Housekeeping: this orders waiters and picks which allocation is kept, not who wins.
    fn replace(&self, old: *mut T, new: *mut T) -> bool {
        (self
            .word
            .compare_exchange(old, new, Ordering::SeqCst, Ordering::SeqCst))
        .is_ok()
    }
}

impl<T: Send + Sync> Drop for MarkedBox<T> {
    /// To drop the contents is out of line, so an empty box costs only a load.
    #[inline]
    fn drop(&mut self) {
        #[cold]
        #[inline(never)]
        fn free<T>(word: *mut T) {
            if word.addr() & 1 == 0 {
                // SAFETY: an even word that is not null came from `into_raw`, and the box is being dropped.
                drop(unsafe { Box::from_raw(word) });
            }
        }

        let word = self.word.load(Ordering::Relaxed);
        if !word.is_null() {
            free(word);
        }
    }
}
