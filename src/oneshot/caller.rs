//! What a caller brings to an election without being asked: an id and coins.

use std::marker::PhantomPinned;
use std::mem::MaybeUninit;
use std::pin::{Pin, pin};

use rand::SeedableRng;
use rand::rngs::Xoshiro128PlusPlus;

use crate::drive::{Finish, Seat};
use crate::machine::{Algorithm, Coins, Machine, Odds, Registers, Word};
use crate::memory::shim;

/// A pinned byte, whose address is a caller's id.
///
/// Two calls in flight cannot share an address. A later call may reuse one, which is harmless: a
/// caller signs a register before it verifies it, so an older signature is never taken for its own.
#[derive(Debug)]
pub(crate) struct Anchor(#[allow(dead_code)] MaybeUninit<u8>, PhantomPinned);

impl Anchor {
    #[inline(always)]
    pub(crate) const fn new() -> Self {
        Self(MaybeUninit::uninit(), PhantomPinned)
    }

    #[inline(always)]
    pub(crate) fn id(self: Pin<&Self>) -> Word {
        std::ptr::from_ref(self.get_ref()).addr() as Word
    }
}

/// Coins that are seeded at the first toss, since most calls toss none.
#[derive(Debug)]
pub(crate) struct Dice(Option<Xoshiro128PlusPlus>);

impl Dice {
    #[inline(always)]
    pub(crate) const fn new() -> Self {
        Self(None)
    }

    pub(crate) fn seeded(seed: u64) -> Self {
        Self(Some(Xoshiro128PlusPlus::seed_from_u64(seed)))
    }
}

impl Coins for Dice {
    fn toss(&mut self, odds: Odds) -> bool {
        self.0
            .get_or_insert_with(|| SeedableRng::seed_from_u64(shim::entropy()))
            .toss(odds)
    }
}

/// Runs a machine that has no id. Its first steps stand before the loop, so that the compiler folds
/// their states away.
#[inline(always)]
pub(crate) fn run_plain<M: Machine<Shape = ()>>(
    mut machine: M,
    registers: &impl Registers,
) -> M::Output {
    macro_rules! step {
        () => {
            let seen = registers.perform(machine.access(&()), 0);
            if let Some(output) = machine.advance(&(), seen, &mut Dice::new()) {
                return output;
            }
        };
    }
    step!();
    step!();
    step!();
    loop {
        step!();
    }
}

/// Runs a whole call on this thread, and gives its result and the id that it used.
#[inline(always)]
pub(crate) fn run_now<A: Algorithm>(algorithm: &A, registers: &impl Registers) -> (Finish, Word) {
    let anchor = pin!(Anchor::new());
    let me = anchor.as_ref().id();
    (
        Seat {
            algorithm,
            registers,
            me,
        }
        .run(&mut Dice::new()),
        me,
    )
}
