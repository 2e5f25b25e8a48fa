//! A succession of one-shot elections, in which each winner opens the next.
//!
//! A round's registers may be wiped only when no slow loser can still write to them. So a caller
//! counts itself as a *visitor* of a round before its first step, and the winner, when it is done,
//! reuses its own round if nobody else is in it and moves to a spare one otherwise. Nobody waits.
//! The count only says which memory is free. It has no say in who wins.
//!
//! Three facts make this safe:
//!
//! 1. Only the current round ever has an open door. A caller that finds a door closed takes no
//!    other step, so it is harmless to visit a round that is stale or being wiped.
//! 2. A caller joins the count and then reads the door. A winner closes the door and later reads the
//!    count. All four accesses are `SeqCst`, so a visitor that the winner misses finds the door
//!    closed, or opened anew after the wipe. One that has left did so with a release, which that
//!    read acquires.
//! 3. The door opens last, with a store that publishes the wipe and the new `current`.
//!
//! There are never more rounds than visitors at one time, plus one.

use std::{mem, ptr};

use crate::algorithm::{DOOR, FastLane};
use crate::machine::Registers;
use crate::memory::shim::atomic::{AtomicPtr, AtomicUsize, Ordering};
use crate::memory::shim::const_fn;
use crate::memory::{Growing, LazyBox, Untraced};
use crate::oneshot::run_now;

pub(super) struct Rounds {
    /// Null for `first`, which moves with `self`; otherwise one of the boxes behind it.
    current: AtomicPtr<Round>,
    first: Round,
}

struct Round {
    registers: Growing,
    /// Callers that are in this round, and all that ever won it. It wraps.
    visitors: AtomicUsize,
    /// The winners that are done. Only a winner touches it, so that unlike a decrement of
    /// `visitors` it costs no atomic read-modify-write.
    past_winners: AtomicUsize,
    /// Only a winner touches this list, and only `drop` shortens it.
    next: LazyBox<Round>,
}

impl Round {
    const_fn! {
        #[inline]
        fn new() -> Self {
            Self {
                registers: Growing::new(),
                visitors: AtomicUsize::new(0),
                past_winners: AtomicUsize::new(0),
                next: LazyBox::new(),
            }
        }
    }

    #[inline]
    fn is_deserted(&self) -> bool {
        self.visitors.load(Ordering::SeqCst) == self.past_winners.load(Ordering::Relaxed)
    }

    fn closed() -> Self {
        let round = Self::new();
        round.registers.store(DOOR, 1);
        round
    }
}

/// Leave to run one election in a round's registers, which are not wiped while this lives.
pub(super) struct Visit<'a>(&'a Round);

impl<'a> Visit<'a> {
    #[inline]
    pub(super) fn registers(&self) -> &'a Growing {
        &self.0.registers
    }

    /// The winner stays counted until it calls [`Rounds::open_next`].
    #[inline]
    pub(super) fn stay(self) {
        mem::forget(self);
    }
}

impl Drop for Visit<'_> {
    #[inline]
    fn drop(&mut self) {
        self.0.visitors.fetch_sub(1, Ordering::Release);
    }
}

impl Rounds {
    const_fn! {
        #[inline]
        pub(super) fn new() -> Self {
            Self { current: AtomicPtr::new(ptr::null_mut()), first: Round::new() }
        }
    }

    #[inline]
    fn current(&self) -> &Round {
        // SAFETY: a non-null pointer is to a box in the list, which lives as long as `self`.
        unsafe { self.current.load(Ordering::SeqCst).as_ref() }.unwrap_or(&self.first)
    }

    /// False only if some round was held or being won at some time during this call.
    #[inline]
    pub(super) fn is_open(&self) -> bool {
        !self.current().registers.is_closed()
    }

    /// Joins the current round. A caller that finds the door closed has lost, and writes nothing.
    #[inline]
    pub(super) fn visit(&self) -> Option<Visit<'_>> {
        let round = self.current();
        if round.registers.is_closed() {
            return None;
        }
        round.visitors.fetch_add(1, Ordering::SeqCst);
        Some(Visit(round))
    }

    /// Runs the default election at once. A winner holds the round until it calls `open_next`.
    ///
    /// It emits no events, so that a `tracing` subscriber may itself use a mutex.
    #[inline]
    pub(super) fn try_win(&self) -> bool {
        let Some(visit) = self.visit() else {
            return false;
        };
        let won = run_now(&FastLane::DEFAULT, &Untraced(visit.registers()))
            .0
            .outcome
            .is_won();
        if won {
            visit.stay();
        }
        won
    }

    /// Ends the round that the caller won, and opens the next.
    ///
    /// # Safety
    ///
    /// The caller won the current round and stayed, and makes this call once for that win.
    #[inline(always)]
    pub(super) unsafe fn open_next(&self) {
        let mut round = self.current();
        let past_winners = round.past_winners.load(Ordering::Relaxed).wrapping_add(1);
        round.past_winners.store(past_winners, Ordering::Relaxed);
        if !round.is_deserted() {
            round = self.move_to_spare();
        }
        // SAFETY: the door is closed and the round was deserted. By facts 1 and 2 above, all who
        // passed that door are gone.
        unsafe { round.registers.wipe_behind_door() };
        round.registers.store(DOOR, 0);
    }

    /// Makes a round without visitors current, with its door still closed.
    #[cold]
    fn move_to_spare(&self) -> &Round {
        let mut round = &self.first;
        let mut pointer = ptr::null_mut();
        while !round.is_deserted() {
            round = round.next.get_or_make(Round::closed);
            pointer = ptr::from_ref(round).cast_mut();
        }
        self.current.store(pointer, Ordering::SeqCst);
        round
    }
}

impl Drop for Rounds {
    /// Frees the list in a loop, since parked candidates can make it too long for recursion.
    #[inline]
    fn drop(&mut self) {
        // SAFETY: `&mut self` excludes every other use.
        let mut next = unsafe { self.first.next.take() };
        while let Some(round) = next {
            // SAFETY: this box is now ours alone.
            next = unsafe { round.next.take() };
        }
    }
}
