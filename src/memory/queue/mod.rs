//! A queue for many producers and one consumer, in which no call waits for another thread.
//!
//! A producer claims a slot by advancing the tail, fills it, and marks it ready. It touches no other
//! memory of a block, and a block is freed only once all its slots have been emptied. The producer that
//! finds the last block full brings a new one, which names the block before it. The consumer follows those
//! names back, so nobody waits for a link. It also looks past a *gap*, which is a slot that is claimed and not
//! yet ready, and remembers how far it has looked.

use std::alloc::{Layout, alloc, dealloc, handle_alloc_error};
use std::marker::PhantomData;
use std::mem::MaybeUninit;
use std::{iter, ptr};

use super::Padded;
use super::shim::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release, SeqCst};
use super::shim::atomic::{AtomicU8, AtomicUsize};
use super::shim::{UnsafeCell, after_register_store, unmodelled};

/// The bits that a block's alignment leaves free in its address.
const COUNT: usize = 31;
/// Under loom a few items must reach a second block.
const SLOTS: usize = if cfg!(async_tas_loom) { 2 } else { COUNT };

const EMPTY: u8 = 0;
const READY: u8 = 1;
/// Emptied ahead of a slot that was not ready.
const TAKEN: u8 = 2;

/// Blocks are named by exposed addresses. One may be freed, and another made in its place, while a
/// producer is about to name it, and a pointer would not be valid for the new one.
pub(crate) struct Queue<T> {
    /// The last block's address, plus how many of its slots are claimed.
    tail: Padded<AtomicUsize>,
    head: Padded<UnsafeCell<Place>>,
    ahead: UnsafeCell<Lookahead>,
    /// An emptied block, or 0. It spares a steady flow the allocator.
    spare: AtomicUsize,
    /// How many blocks have been filled.
    filled: unmodelled::AtomicUsize,
    owns: PhantomData<(T, *mut T)>,
}

// SAFETY: items go from one thread to another, and are never shared.
unsafe impl<T: Send> Send for Queue<T> {}
// SAFETY: as above. The head and the lookahead are the consumer's alone, by the promise of whoever calls its methods.
unsafe impl<T: Send> Sync for Queue<T> {}

#[derive(Clone, Copy, PartialEq, Eq)]
struct Place {
    block: usize,
    index: usize,
}

impl Place {
    #[inline]
    fn of(tail: usize) -> Self {
        Self {
            block: tail & !COUNT,
            index: tail & COUNT,
        }
    }
}

/// What the consumer has seen beyond the head. Each place comes with the number of slots before it, which tells
/// whether the head has passed it since. Its block may then be gone.
struct Lookahead {
    /// Every slot from the head up to this one has been emptied, or is one of the gaps.
    next: (u64, Place),
    /// Oldest first.
    gaps: Vec<(u64, Place)>,
}

#[repr(C, align(32))]
struct Block<T> {
    slots: [Slot<T>; SLOTS],
    older: usize,
    /// These two are 0 until the consumer has [linked](Queue::link) them. Numbers start at 1.
    newer: unmodelled::AtomicUsize,
    number: unmodelled::AtomicU64,
    /// Whether every older slot is known to have been filled, but for the gaps of the lookahead.
    follows_no_gap: unmodelled::AtomicBool,
}

struct Slot<T> {
    state: AtomicU8,
    item: UnsafeCell<MaybeUninit<T>>,
}

impl<T> Block<T> {
    /// Makes an empty one in place, since it may be too large for the stack.
    ///
    /// # Safety
    ///
    /// `spare` is 0, or a block that nobody uses.
    unsafe fn make(spare: usize, older: usize) -> usize {
        let block: *mut Self = match spare {
            // SAFETY: a block's size is not 0.
            0 => unsafe { alloc(Layout::new::<Self>()) }.cast(),
            _ => ptr::with_exposed_provenance_mut(spare),
        };
        if block.is_null() {
            handle_alloc_error(Layout::new::<Self>());
        }
        // SAFETY: the memory has a block's layout, and is this caller's alone.
        unsafe {
            for index in 0..SLOTS {
                let slot = &raw mut (*block).slots[index];
                (&raw mut (*slot).state).write(AtomicU8::new(EMPTY));
                (&raw mut (*slot).item).write(UnsafeCell::new(MaybeUninit::uninit()));
            }
            (&raw mut (*block).older).write(older);
            (&raw mut (*block).newer).write(Default::default());
            (&raw mut (*block).follows_no_gap).write(Default::default());
            (&raw mut (*block).number).write(u64::from(older == 0).into());
        }
        block.expose_provenance()
    }

    /// # Safety
    ///
    /// `block` is 0, or a block that nobody uses and that has no item.
    unsafe fn free(block: usize) {
        if block != 0 {
            let block = ptr::with_exposed_provenance_mut(block);
            // SAFETY: `make` allocated it with this layout.
            unsafe { dealloc(block, Layout::new::<Self>()) };
        }
    }

    /// # Safety
    ///
    /// The block has been in the queue, and is not retired while the reference is in use.
    #[inline]
    unsafe fn at<'a>(block: usize) -> &'a Self {
        // SAFETY: promised by the caller.
        unsafe { &*ptr::with_exposed_provenance(block) }
    }

    /// How many slots come before this one, in a block that has been linked.
    fn position(&self, index: usize) -> u64 {
        (self.number.load(Relaxed) - 1) * SLOTS as u64 + index as u64
    }
}

impl<T> Slot<T> {
    /// # Safety
    ///
    /// The caller is the consumer, has seen the slot ready, and does not take its item again.
    #[inline]
    unsafe fn take(&self) -> T {
        // SAFETY: promised by the caller.
        self.item.with(|item| unsafe { item.cast::<T>().read() })
    }
}

impl<T> Queue<T> {
    pub(crate) fn new() -> Self {
        // SAFETY: there is no spare.
        let block = unsafe { Block::<T>::make(0, 0) };
        Self {
            tail: Padded(AtomicUsize::new(block)),
            head: Padded(UnsafeCell::new(Place::of(block))),
            ahead: UnsafeCell::new(Lookahead {
                next: (0, Place::of(block)),
                gaps: Vec::new(),
            }),
            spare: AtomicUsize::new(0),
            filled: Default::default(),
            owns: PhantomData,
        }
    }

    /// It ends with a `SeqCst` store, which a [`pop`](Self::pop) sees or precedes.
    #[inline]
    pub(crate) fn push(&self, item: T) {
        let Place { block, index } = self.claim();
        // SAFETY: the block stays until this slot has been ready.
        let slot = unsafe { &Block::<T>::at(block).slots[index] };
        // SAFETY: the claim makes the slot this caller's alone.
        slot.item
            .with_mut(|slot| unsafe { slot.cast::<T>().write(item) });
        slot.state.store(READY, SeqCst);
        after_register_store();
    }

    /// Counting: every producer gets a slot.
    #[inline]
    fn claim(&self) -> Place {
        loop {
            let next = |tail| (tail & COUNT < SLOTS).then_some(tail + 1);
            match self.tail.0.fetch_update(SeqCst, Relaxed, next) {
                Ok(tail) => return Place::of(tail),
                Err(full) => match self.extend(full) {
                    Some(block) => return Place::of(block),
                    None => continue,
                },
            }
        }
    }

    /// Adds a block whose first slot is the caller's, unless another producer has been quicker.
    #[cold]
    fn extend(&self, full: usize) -> Option<usize> {
        // SAFETY: the swap makes the spare this caller's.
        let block = unsafe { Block::<T>::make(self.spare.swap(0, Acquire), Place::of(full).block) };
        let tail = &self.tail.0;
        if tail.compare_exchange(full, block + 1, SeqCst, Relaxed) != Ok(full) {
            // SAFETY: nobody else has seen it.
            unsafe { self.retire(block) };
            return None;
        }
        self.filled.fetch_add(1, Relaxed);
        Some(block)
    }

    /// # Safety
    ///
    /// As for [`Block::free`].
    unsafe fn retire(&self, block: usize) {
        // SAFETY: the swap makes the last spare this caller's.
        unsafe { Block::<T>::free(self.spare.swap(block, AcqRel)) };
    }

    /// The last block, and the number of pushes so far. That is exact only while none is under way.
    pub(crate) fn describe_tail(&self) -> (*const (), usize) {
        let Place { block, index } = Place::of(self.tail.0.load(Relaxed));
        let filled = self.filled.load(Relaxed).wrapping_mul(SLOTS);
        (ptr::without_provenance(block), filled.wrapping_add(index))
    }

    /// The number of pushes that have ended. It takes amortized constant time, unless a producer is frozen
    /// in a slot that no pop has come to.
    ///
    /// # Safety
    ///
    /// No pop overlaps this call.
    pub(crate) unsafe fn ended_pushes(&self) -> u64 {
        // SAFETY: only a pop changes the head.
        let (head, tail) = unsafe { (self.head.0.with(|head| *head), self.link()) };
        // SAFETY: the walk stays between the head and the tail, and only a pop retires a block.
        let at = |block| unsafe { Block::<T>::at(block) };
        let is_empty = |slot: &&Slot<T>| slot.state.load(SeqCst) == EMPTY;
        let count = |ahead: &Lookahead| {
            let start = at(head.block).position(head.index);
            let seen = if ahead.next.0 > start {
                ahead.next.1
            } else {
                head
            };
            let (last, mut block, mut older_gaps) = (at(tail.block), tail.block, 0);
            while block != seen.block && !at(block).follows_no_gap.load(Acquire) {
                block = at(block).older;
                older_gaps += at(block).slots.iter().filter(is_empty).count();
            }
            if older_gaps == 0 && block != tail.block {
                last.follows_no_gap.store(true, Release);
            }
            let known =
                (ahead.gaps.iter()).filter(|it| (start..at(block).position(0)).contains(&it.0));
            let known = known.map(|(_, place)| &at(place.block).slots[place.index]);
            let gaps = older_gaps
                + known
                    .chain(&last.slots[..tail.index])
                    .filter(is_empty)
                    .count();
            last.position(tail.index) - gaps as u64
        };
        // SAFETY: only a pop changes the lookahead.
        self.ahead.with(|ahead| count(unsafe { &*ahead }))
    }

    /// Links and numbers the blocks up to the tail, and gives that. Calls that overlap store the same values.
    ///
    /// # Safety
    ///
    /// As for `ended_pushes`.
    unsafe fn link(&self) -> Place {
        let tail = Place::of(self.tail.0.load(SeqCst));
        // SAFETY: the head's block has a number, so the walk stays between that and the tail.
        let at = |block| unsafe { Block::<T>::at(block) };
        let mut block = tail.block;
        while at(block).number.load(Relaxed) == 0 {
            at(at(block).older).newer.store(block, Relaxed);
            block = at(block).older;
        }
        while block != tail.block {
            let number = at(block).number.load(Relaxed);
            block = at(block).newer.load(Relaxed);
            at(block).number.store(number + 1, Relaxed);
        }
        tail
    }

    /// Takes the item in the first slot, if that is ready.
    ///
    /// # Safety
    ///
    /// The caller is the consumer: any other pop, or call of `ended_pushes`, happens before this one or after it.
    #[inline]
    pub(crate) unsafe fn pop_first(&self) -> Option<T> {
        // SAFETY: the head is the consumer's. It leaves a slot only when that has been emptied, and so
        // retires a block only when no producer uses it.
        self.head.0.with_mut(|head| unsafe {
            let head = &mut *head;
            loop {
                if head.index >= SLOTS {
                    *head = self.leave(head.block)?;
                }
                let slot = &Block::<T>::at(head.block).slots[head.index];
                let state = slot.state.load(SeqCst);
                head.index += usize::from(state != EMPTY);
                if state != TAKEN {
                    return (state == READY).then(|| slot.take());
                }
            }
        })
    }

    /// Retires the head's block if there is a newer one, and gives the start of that.
    ///
    /// # Safety
    ///
    /// As for `pop_first`, and every slot of the block has been emptied.
    #[cold]
    unsafe fn leave(&self, block: usize) -> Option<Place> {
        // SAFETY: promised by the caller.
        unsafe {
            if Block::<T>::at(block).newer.load(Relaxed) == 0 && self.link().block == block {
                return None;
            }
            let newer = Block::<T>::at(block).newer.load(Relaxed);
            self.retire(block);
            Some(Place::of(newer))
        }
    }

    /// Takes the oldest item whose push has ended. No item passes one that was pushed before it.
    ///
    /// # Safety
    ///
    /// As for `pop_first`.
    #[inline]
    pub(crate) unsafe fn pop(&self) -> Option<T> {
        // SAFETY: promised by the caller.
        unsafe { self.pop_first().or_else(|| self.pop_further_on()) }
    }

    /// # Safety
    ///
    /// As for `pop_first`.
    unsafe fn pop_further_on(&self) -> Option<T> {
        // SAFETY: the caller is the consumer.
        let (head, end) = unsafe { (self.head.0.with(|head| *head), self.link()) };
        if head == end {
            return None;
        }
        // SAFETY: every place here is between the head and the tail.
        let at = |place: Place| unsafe { Block::<T>::at(place.block) };
        let is_ready =
            |&(_, place): &(u64, Place)| at(place).slots[place.index].state.load(SeqCst) == READY;
        let find = |Lookahead { next, gaps }: &mut Lookahead| {
            let start = at(head).position(head.index);
            gaps.retain(|gap| gap.0 >= start);
            if next.0 <= start {
                *next = (start, head);
            }
            while next.1 != end && !gaps.last().is_some_and(is_ready) {
                if next.1.index == SLOTS {
                    next.1 = Place::of(at(next.1).newer.load(Relaxed));
                }
                gaps.push(*next);
                (next.0, next.1.index) = (next.0 + 1, next.1.index + 1);
            }
            // A push that ended before the one that was found is sure to show in the next search.
            let search = |&found: &usize| gaps[..found].iter().position(is_ready);
            let oldest = iter::successors(search(&gaps.len()), search).last()?;
            Some(gaps.remove(oldest).1)
        };
        // SAFETY: the lookahead is the consumer's.
        let place = self.ahead.with_mut(|ahead| find(unsafe { &mut *ahead }))?;
        let slot = &at(place).slots[place.index];
        slot.state.store(TAKEN, Relaxed);
        // SAFETY: it was ready, and is now marked.
        Some(unsafe { slot.take() })
    }
}

impl<T> Drop for Queue<T> {
    fn drop(&mut self) {
        // SAFETY: `&mut self` excludes every other use, and only the head's block is left by the pops.
        unsafe {
            while self.pop_first().is_some() {}
            Block::<T>::free(self.head.0.with(|head| (*head).block));
            Block::<T>::free(self.spare.load(Relaxed));
        }
    }
}

#[cfg(all(test, not(async_tas_loom)))]
mod tests;
