//! A succession of one-shot elections, in which each winner opens the next.
//!
//! A round's registers may be wiped only when no slow loser can still write to them. So a caller
//! counts itself as a *visitor* of a round before it passes the door, and the winner, when it is done,
//! reuses its own round if nobody else is in it and moves to a spare one otherwise. Nobody waits.
//! The count only says which memory is free. It has no say in who wins.
//!
//! Four facts make this safe:
//!
//! 1. Only the current round ever has an open door. A caller that finds a door closed takes no
//!    further step, so it is harmless to visit a round that is stale or being wiped.
//! 2. A caller joins the count and then reads the door. A winner closes the door and later reads the
//!    count. All four accesses are `SeqCst`, so a visitor that the winner misses finds the door
//!    closed, or opened anew after the wipe. One that has left did so with a release, which that
//!    read acquires.
//! 3. The door opens last, with a store that publishes the wipe and which round is current.
//! 4. In the fast lane a caller signs the splitter just *before* it joins, so that on x86 one locked
//!    instruction serves both. That register is never wiped. In the round whose door the caller then
//!    finds open, it is as if the caller had signed at the start. To any earlier round it is a caller
//!    that signed and went away. That can turn another right, who then wins by way of Comb.
//!
//! There are never more rounds than visitors at one time, plus one.

use std::mem;

use crate::algorithm::splitter::LAST;
use crate::algorithm::{DOOR, FastLane};
use crate::hint::seldom;
use crate::machine::{Register, Registers, Word};
use crate::memory::shim::atomic::{AtomicU32, Ordering};
use crate::memory::shim::{BEFORE_LOCKED, after_register_store, const_fn};
use crate::memory::{Growing, Inline, Narrow, Ring};
use crate::oneshot::run_now;

/// With the default parameter, its elections are the default algorithm's and run at once.
pub(super) struct Rounds<I: Inline = Narrow> {
    first: Round<I>,
    /// The selected one is current, or else `first`. The winner is their keeper.
    spares: Ring<Round<I>>,
}

struct Round<I> {
    registers: Growing<I>,
    /// Callers that are in this round, and all that ever won it. It wraps.
    visitors: AtomicU32,
    /// The winners that are done. Only a winner changes it, so that unlike a decrement of
    /// `visitors` it costs no atomic read-modify-write.
    past_winners: AtomicU32,
}

impl<I: Inline> Round<I> {
    const_fn! {
        #[inline]
        fn new(inline: I) -> Self {
            Self {
                registers: Growing::behind(inline),
                visitors: AtomicU32::new(0),
                past_winners: AtomicU32::new(0),
            }
        }
    }

    #[inline]
    fn is_deserted(&self) -> bool {
        self.visitors.load(Ordering::SeqCst) == self.past_winners.load(Ordering::Relaxed)
    }

    fn closed() -> Self {
        let round = Self::new(I::fresh());
        round.registers.store(DOOR, 1);
        round
    }
}

/// Leave to run one election in a round's registers, which are not wiped while this lives.
pub(super) struct Visit<'a, I>(&'a Round<I>);

impl<'a, I> Visit<'a, I> {
    #[inline]
    pub(super) fn registers(&self) -> &'a Growing<I> {
        &self.0.registers
    }

    /// The winner stays counted until it calls [`Rounds::open_next`].
    #[inline]
    pub(super) fn stay(self) {
        mem::forget(self);
    }
}

impl<I> Drop for Visit<'_, I> {
    #[inline]
    fn drop(&mut self) {
        self.0.visitors.fetch_sub(1, Ordering::Release);
    }
}

/// A round as one caller of the fast lane sees it: to sign is also to join.
///
/// It emits no events, so that a `tracing` subscriber may itself use a mutex.
struct Joining<'a, F> {
    round: &'a Round<Narrow>,
    may_pass: F,
}

impl<F: Fn() -> bool> Registers for Joining<'_, F> {
    #[inline(always)]
    fn load(&self, register: Register) -> Word {
        let value = self.round.registers.load(register);
        if register == DOOR && (value != 0 || !(self.may_pass)()) {
            seldom();
            return 1;
        }
        value
    }

    #[inline(always)]
    fn store(&self, register: Register, value: Word) {
        let registers = &self.round.registers;
        if register != LAST {
            return registers.store(register, value);
        }
        registers.store_with(LAST, value, BEFORE_LOCKED);
        #[cfg(test)]
        crate::memory::jostle::give_way();
        self.round.visitors.fetch_add(1, Ordering::SeqCst);
        after_register_store();
    }
}

impl Rounds {
    const_fn! {
        #[inline]
        pub(super) fn new() -> Self {
            Self::over(Narrow::new())
        }
    }

    /// Runs the default election at once. A winner holds the round until it calls `open_next`.
    ///
    /// Not inlined into users' code: the unrolled fast lane is a few hundred bytes.
    #[inline(never)]
    pub(super) fn try_win(&self) -> bool {
        self.try_win_if(|| true)
    }

    /// The same, but the door counts as closed unless `may_pass`. A winner has asked that after it
    /// last saw the door open, and so after all that earlier winners did.
    #[inline(always)]
    pub(super) fn try_win_if(&self, may_pass: impl Fn() -> bool) -> bool {
        let round = self.current();
        let (finish, _) = run_now(&FastLane::DEFAULT, &Joining { round, may_pass });
        let has_joined = finish.steps > 1;
        if has_joined && finish.outcome.is_lost() {
            drop(Visit(round));
        }
        finish.outcome.is_won()
    }
}

impl<I: Inline> Rounds<I> {
    const_fn! {
        #[inline]
        pub(super) fn over(inline: I) -> Self {
            Self { first: Round::new(inline), spares: Ring::new() }
        }
    }

    #[inline]
    fn current(&self) -> &Round<I> {
        let Some(spare) = self.spares.selected() else {
            return &self.first;
        };
        // With a conditional move in place of a branch, every step would wait for that load.
        seldom();
        spare
    }

    /// False only if some round was held or being won at some time during this call.
    #[inline]
    pub(super) fn is_open(&self) -> bool {
        !self.current().registers.is_closed()
    }

    /// Joins the current round. A caller that finds the door closed has lost, and writes nothing.
    #[inline]
    pub(super) fn visit(&self) -> Option<Visit<'_, I>> {
        let round = self.current();
        if round.registers.is_closed() {
            return None;
        }
        let before = round.visitors.fetch_add(1, Ordering::SeqCst);
        let present = before.wrapping_sub(round.past_winners.load(Ordering::Relaxed));
        // Only a billion forgotten futures come to this. As with `Arc`, the count must not wrap.
        if present as i32 > i32::MAX / 2 {
            std::process::abort();
        }
        Some(Visit(round))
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
            // SAFETY: promised by the caller.
            round = unsafe { self.move_to_spare() };
        }
        // SAFETY: the door is closed and the round was deserted. By facts 1 and 2 above, all who
        // passed that door are gone.
        unsafe { round.registers.wipe_behind_door() };
        round.registers.store(DOOR, 0);
    }

    /// Makes a round without visitors current, with its door still closed.
    ///
    /// # Safety
    ///
    /// The caller won the current round.
    #[cold]
    unsafe fn move_to_spare(&self) -> &Round<I> {
        // SAFETY: the winner is the keeper, and the spare is from this ring.
        unsafe {
            let spare = (!self.first.is_deserted()).then(|| {
                let deserted = self.spares.nodes().find(|spare| spare.is_deserted());
                deserted.unwrap_or_else(|| self.spares.add(Round::closed()))
            });
            self.spares.select(spare);
            spare.map_or(&self.first, |spare| spare)
        }
    }
}

#[cfg(all(test, not(async_tas_loom)))]
mod tests {
    use std::cell::Cell;
    use std::ptr;

    use super::*;

    /// Wins and ends a round, with `meanwhile` in between, and says whether the next is in its registers.
    fn is_reused(rounds: &Rounds, meanwhile: impl FnOnce()) -> bool {
        let round = rounds.current();
        assert!(rounds.try_win());
        meanwhile();
        // SAFETY: it has just been won.
        unsafe { rounds.open_next() };
        ptr::eq(round, rounds.current())
    }

    #[test]
    fn round_is_reused_once_its_losers_have_left_at_any_step() {
        let rounds = Rounds::new();
        assert!(is_reused(&rounds, || assert!(!rounds.try_win())));

        // This one joins, and finds the door closed at its second look.
        let is_first_look = Cell::new(true);
        assert!(!rounds.try_win_if(|| is_first_look.replace(false)));
        assert!(is_reused(&rounds, || ()));

        drop(rounds.visit());
        assert!(is_reused(&rounds, || ()));
    }

    #[test]
    fn round_with_a_visitor_is_left_alone_and_used_again_later() {
        let rounds = Rounds::new();
        for _ in 0..10 {
            let slow = rounds.visit().unwrap();
            assert!(!is_reused(&rounds, || ()));
            assert!(slow.registers().is_closed() && rounds.is_open());
        }
        // SAFETY: no other thread is in a round.
        assert_eq!(unsafe { rounds.spares.nodes() }.count(), 1);
    }
}
