//! One thread at a time does a job, and the others leave it notes in place of waiting.
//!
//! The thread on duty is the *owner*. It may go off duty only while there is no note, so every note
//! is read. All that an owner did happens before the next one starts.

use std::marker::PhantomData;
use std::ptr;

use super::shim::atomic::{AtomicPtr, Ordering};
use super::shim::const_fn;

pub(super) struct Inbox<T> {
    /// With no owner, an odd address whose other bits are the last owner's summary. With one, null
    /// or the newest note, from `Box::into_raw`. Each change is `SeqCst`, for the sake of `glance`.
    word: AtomicPtr<Note<T>>,
    sends: PhantomData<T>,
}

// SAFETY: items go from one thread to another, and are never shared.
unsafe impl<T: Send> Sync for Inbox<T> {}

struct Note<T> {
    item: T,
    /// An exposed address. While a thread is about to link to it, that note may be freed
    /// and another made in its place, for which the pointer that was loaded would not be valid.
    older: usize,
}

const fn off_duty<T>(summary: usize) -> *mut Note<T> {
    ptr::without_provenance_mut(summary << 1 | 1)
}

#[inline]
fn summary_in<T>(word: *mut Note<T>) -> Option<usize> {
    (word.addr() & 1 == 1).then_some(word.addr() >> 1)
}

impl<T> Inbox<T> {
    const_fn! {
        pub(super) fn with_summary(summary: usize) -> Self {
            Self { word: AtomicPtr::new(off_duty(summary)), sends: PhantomData }
        }
    }

    /// What the last owner said when it left, or `None` while there is an owner.
    #[inline]
    pub(super) fn glance(&self) -> Option<usize> {
        summary_in(self.word.load(Ordering::SeqCst))
    }

    /// Makes the caller the owner, if there is none.
    #[inline]
    pub(super) fn try_enter(&self) -> bool {
        let word = self.guess();
        summary_in(word).is_some() && self.replace(word, ptr::null_mut()).is_ok()
    }

    /// Leaves `item` for the owner. If there is none, gives it back, and the caller is the owner.
    pub(super) fn enter(&self, item: T) -> Option<T> {
        let mut word = self.guess();
        let note = Box::into_raw(Box::new(Note { item, older: 0 }));
        note.expose_provenance();
        loop {
            let vacant = summary_in(word).is_some();
            // SAFETY: no other thread has seen the note yet.
            unsafe { (*note).older = word.addr() };
            match self.replace(word, if vacant { ptr::null_mut() } else { note }) {
                // SAFETY: the note came from `into_raw` above, and was never shared.
                Ok(_) => return vacant.then(|| unsafe { Box::from_raw(note) }.item),
                Err(newer) => word = newer,
            }
        }
    }

    /// For the owner: takes the notes, oldest first.
    pub(super) fn collect(&self) -> Vec<T> {
        let mut newest = self.word.swap(ptr::null_mut(), Ordering::SeqCst);
        let mut items = Vec::new();
        while !newest.is_null() && summary_in(newest).is_none() {
            // SAFETY: the swap took the whole chain of boxes, and acquired their contents.
            let note = unsafe { Box::from_raw(newest) };
            items.push(note.item);
            newest = ptr::with_exposed_provenance_mut(note.older);
        }
        items.reverse();
        items
    }

    /// For the owner: goes off duty, unless there are notes. `summary` loses its top bit.
    #[inline]
    pub(super) fn try_leave(&self, summary: usize) -> bool {
        self.replace(ptr::null_mut(), off_duty(summary)).is_ok()
    }

    /// The word, for a `replace` that follows. loom would try each stale value, only for that to fail. So it is
    /// given the latest, by a comparison with an address that the word never has.
    #[inline]
    fn guess(&self) -> *mut Note<T> {
        let never = ptr::without_provenance_mut(2);
        match cfg!(async_tas_loom) {
            true => self.replace(never, never).unwrap_or_else(|word| word),
            false => self.word.load(Ordering::Relaxed),
        }
    }

    /// Housekeeping: this orders waiters, and has no say in who holds the thing.
    #[inline]
    fn replace(&self, old: *mut Note<T>, new: *mut Note<T>) -> Result<*mut Note<T>, *mut Note<T>> {
        self.word
            .compare_exchange(old, new, Ordering::SeqCst, Ordering::Relaxed)
    }
}
