//! Boxes that last as long as their owner, of which one at most is selected, in one word.

use std::marker::PhantomData;
use std::ops::Deref;
use std::{iter, ptr};

use super::shim::atomic::{AtomicPtr, Ordering};
use super::shim::const_fn;

/// The bit of an address which says that its node is selected.
const SELECTED: usize = 1;

/// Anyone may ask which node is selected. All else is for one *keeper* at a time, each of whom
/// happens after the last.
pub(crate) struct Ring<T: Send + Sync> {
    /// Null while there is no node. Otherwise any node, or the selected one with [`SELECTED`].
    entry: AtomicPtr<Node<T>>,
    owns: PhantomData<Box<T>>,
}

pub(crate) struct Node<T> {
    value: T,
    /// From `Box::into_raw`.
    next: AtomicPtr<Node<T>>,
}

impl<T> Deref for Node<T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        &self.value
    }
}

impl<T: Send + Sync> Ring<T> {
    const_fn! {
        #[inline]
        pub(crate) fn new() -> Self {
            Self { entry: AtomicPtr::new(ptr::null_mut()), owns: PhantomData }
        }
    }

    /// A `SeqCst` load.
    #[inline(always)]
    pub(crate) fn selected(&self) -> Option<&Node<T>> {
        let entry = self.entry.load(Ordering::SeqCst);
        // SAFETY: with the bit, that is the address of a node, which only `drop` frees.
        (entry.addr() & SELECTED != 0).then(|| unsafe { &*entry.byte_sub(SELECTED) })
    }

    /// Selects `node`, or else none, with a `SeqCst` store.
    ///
    /// # Safety
    ///
    /// The caller is the keeper, and the node is one of this ring's.
    pub(crate) unsafe fn select(&self, node: Option<&Node<T>>) {
        let entry = node.map_or_else(
            || self.any(),
            |node| ptr::from_ref(node).cast_mut().wrapping_byte_add(SELECTED),
        );
        self.entry.store(entry, Ordering::SeqCst);
    }

    #[inline]
    fn any(&self) -> *mut Node<T> {
        let entry = self.entry.load(Ordering::Relaxed);
        entry.map_addr(|address| address & !SELECTED)
    }

    /// # Safety
    ///
    /// The caller is the keeper for as long as it iterates.
    pub(crate) unsafe fn nodes(&self) -> impl Iterator<Item = &Node<T>> {
        let first = self.any();
        // SAFETY: the keeper sees all that earlier keepers linked.
        iter::successors(unsafe { first.as_ref() }, move |node| {
            let next = node.next.load(Ordering::Relaxed);
            // SAFETY: as above.
            (next != first).then(|| unsafe { &*next })
        })
    }

    /// # Safety
    ///
    /// The caller is the keeper.
    pub(crate) unsafe fn add(&self, value: T) -> &Node<T> {
        let next = AtomicPtr::new(ptr::null_mut());
        let pointer = Box::into_raw(Box::new(Node { value, next }));
        // SAFETY: the first has just been made, and the second is null or a node.
        let (node, before) = unsafe { (&*pointer, self.any().as_ref()) };
        match before {
            Some(before) => {
                let after = before.next.load(Ordering::Relaxed);
                node.next.store(after, Ordering::Relaxed);
                before.next.store(pointer, Ordering::Relaxed);
            }
            None => {
                node.next.store(pointer, Ordering::Relaxed);
                self.entry.store(pointer, Ordering::SeqCst);
            }
        }
        node
    }

    /// Out of line, so that a ring with no node costs only a look.
    #[cold]
    #[inline(never)]
    fn free(&mut self) {
        // SAFETY: `drop` has found that there is a node.
        let first = unsafe { &*self.any() }.next.load(Ordering::Relaxed);
        let mut next = first;
        loop {
            // SAFETY: the ring has each box once, and `&mut self` excludes every other use.
            next = unsafe { Box::from_raw(next) }.next.load(Ordering::Relaxed);
            if next == first {
                return;
            }
        }
    }
}

impl<T: Send + Sync> Drop for Ring<T> {
    #[inline]
    fn drop(&mut self) {
        if !self.entry.load(Ordering::Relaxed).is_null() {
            self.free();
        }
    }
}
