//! Runs one caller's machine on shared memory: all at once, or a few steps at a time.
//!
//! Nothing here needs `std`, so the heap and the fixed-memory types share it.

use core::cmp::Ordering;

use crate::algorithm::fast_lane::Lane;
use crate::algorithm::path::Exit;
use crate::machine::{Access, Algorithm, Coins, Machine, Op, Outcome, Registers, Word};

/// One caller's view of one election: the rules, the registers and its own id.
#[derive(Debug)]
pub(crate) struct Seat<'a, A, R> {
    pub(crate) algorithm: &'a A,
    pub(crate) registers: &'a R,
    pub(crate) me: Word,
}

impl<A, R> Clone for Seat<'_, A, R> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<A, R> Copy for Seat<'_, A, R> {}

/// A finished call.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Finish {
    pub(crate) outcome: Outcome,
    pub(crate) steps: usize,
}

/// What `access` shows to a caller that is alone in the lane.
#[inline(always)]
fn when_alone(access: Access) -> Word {
    Word::from(access.op == Op::Verify)
}

impl<A: Algorithm, R: Registers> Seat<'_, A, R> {
    /// Runs a whole call.
    ///
    /// A lone caller in the fast lane is shown known values. So long as the registers show just
    /// those, the lane's machine is advanced with the constants, which lets the compiler fold its
    /// state away and leave only the loads and stores.
    #[inline(always)]
    pub(crate) fn run(self, coins: &mut impl Coins) -> Finish {
        let Self {
            algorithm,
            registers,
            me,
        } = self;
        let mut steps = 0;
        if A::FAST_LANE && !registers.is_observed() {
            let mut lane = Lane::Peek;
            macro_rules! unrolled {
                ($($step:literal)*) => {$(
                    let access = lane.access(&());
                    let seen = registers.perform(access, me);
                    steps = $step;
                    let exit = if seen == when_alone(access) {
                        lane.advance(&(), when_alone(access), coins)
                    } else if steps == 1 {
                        lane.advance(&(), seen, coins)
                    } else {
                        return Self::surprised(algorithm, registers, me, steps, seen, coins);
                    };
                    if let Some(Exit::Decided(outcome)) = exit {
                        return Finish { outcome, steps };
                    }
                )*};
            }
            unrolled!(1 2 3 4 5 6 7);
        }
        debug_assert_eq!(steps, 0, "a lone caller has won after seven steps");
        Self::from_the_start(algorithm, registers, me, coins)
    }

    // The two ways out of `run` take the seat's fields one by one, to keep them off its stack.

    #[inline(never)]
    fn from_the_start(algorithm: &A, registers: &R, me: Word, coins: &mut impl Coins) -> Finish {
        Seat {
            algorithm,
            registers,
            me,
        }
        .finish(algorithm.begin(coins), (0, 0), coins)
    }

    /// Goes on with a call that was alone until step number `steps` showed it `seen`.
    #[cold]
    #[inline(never)]
    fn surprised(
        algorithm: &A,
        registers: &R,
        me: Word,
        steps: usize,
        seen: Word,
        coins: &mut impl Coins,
    ) -> Finish {
        Seat {
            algorithm,
            registers,
            me,
        }
        .finish(algorithm.begin(coins), (steps, seen), coins)
    }

    /// Runs `call` to its end. Its first `made` steps have been made, and are only replayed: the
    /// last of them showed `last`, and the others what a lone caller sees.
    #[inline]
    fn finish(
        self,
        mut call: A::Call,
        (made, last): (usize, Word),
        coins: &mut impl Coins,
    ) -> Finish {
        let mut steps = 0_usize;
        loop {
            steps = steps.saturating_add(1);
            let access = call.access(self.algorithm);
            let seen = match steps.cmp(&made) {
                Ordering::Less => when_alone(access),
                Ordering::Equal => last,
                Ordering::Greater => self.perform(access),
            };
            if let Some(outcome) = call.advance(self.algorithm, seen, coins) {
                return Finish { outcome, steps };
            }
        }
    }

    #[inline]
    fn step(self, call: &mut A::Call, coins: &mut impl Coins) -> Option<Outcome> {
        let seen = self.perform(call.access(self.algorithm));
        call.advance(self.algorithm, seen, coins)
    }

    /// Makes a step, and gives what the machine is to be shown.
    #[inline]
    fn perform(self, access: Access) -> Word {
        let seen = self.registers.perform(access, self.me);
        if self.registers.is_observed() {
            self.registers.observe(access, seen, self.me);
        }
        seen
    }
}

/// The pace of a call that finishes in one turn.
pub(crate) const EAGER: usize = usize::MAX;

/// How many steps a caller takes at each turn, and how far it has come.
#[derive(Debug)]
pub(crate) struct Gait {
    pace: usize,
    steps: usize,
    /// What the last access showed, if the coins unwound before the machine had taken it in.
    unused: Option<u8>,
}

impl Gait {
    /// One step a turn, and none so far.
    pub(crate) const START: Self = Self {
        pace: 1,
        steps: 0,
        unused: None,
    };

    #[inline]
    pub(crate) fn set_pace(&mut self, steps: usize) {
        self.pace = steps.max(1);
    }

    #[inline]
    pub(crate) fn is_eager(&self) -> bool {
        self.pace == EAGER
    }

    #[inline]
    pub(crate) fn steps(&self) -> usize {
        self.steps
    }

    /// Takes a turn of the call in `slot`, which is `None` before its first step and after its
    /// last.
    ///
    /// If the coins unwind, the next turn goes on with the same call. To begin again, or to repeat
    /// a store, would make this caller count as two.
    #[inline]
    pub(crate) fn turn<A: Algorithm, R: Registers, C: Coins>(
        &mut self,
        slot: &mut Option<A::Call>,
        seat: Seat<'_, A, R>,
        coins: &mut C,
    ) -> Option<Outcome> {
        if self.is_eager() && slot.is_none() && !C::MAY_UNWIND {
            let finish = seat.run(coins);
            self.steps = self.steps.saturating_add(finish.steps);
            return Some(finish.outcome);
        }
        let call = slot.get_or_insert_with(|| seat.algorithm.begin(coins));
        for _ in 0..self.pace {
            let outcome = if C::MAY_UNWIND {
                self.step_on_a_copy(call, seat, coins)
            } else {
                self.steps = self.steps.saturating_add(1);
                seat.step(call, coins)
            };
            if outcome.is_some() {
                *slot = None;
                return outcome;
            }
        }
        None
    }

    /// A machine may have changed by the time that it tosses, so it advances whole or not at all.
    fn step_on_a_copy<A: Algorithm, R: Registers>(
        &mut self,
        call: &mut A::Call,
        seat: Seat<'_, A, R>,
        coins: &mut impl Coins,
    ) -> Option<Outcome> {
        let seen = *self.unused.get_or_insert_with(|| {
            self.steps = self.steps.saturating_add(1);
            // An election shows a machine only small values, and never an id.
            seat.perform(call.access(seat.algorithm)) as u8
        });
        let mut next = call.clone();
        let outcome = next.advance(seat.algorithm, seen.into(), coins);
        (*call, self.unused) = (next, None);
        outcome
    }
}

/// A call of one algorithm that takes a set number of steps at each turn.
#[cfg(any(feature = "std", test))]
#[derive(Debug)]
pub(crate) struct Paced<A: Algorithm, C> {
    call: Option<A::Call>,
    pub(crate) gait: Gait,
    pub(crate) coins: C,
}

#[cfg(any(feature = "std", test))]
impl<A: Algorithm, C: Coins> Paced<A, C> {
    /// A call that has touched nothing yet, and takes one step a turn.
    #[inline]
    pub(crate) const fn new(coins: C) -> Self {
        Self {
            call: None,
            gait: Gait::START,
            coins,
        }
    }

    /// Takes a turn. The turn after an outcome starts a new call.
    #[inline]
    pub(crate) fn turn<R: Registers>(&mut self, seat: Seat<'_, A, R>) -> Option<Outcome> {
        self.gait.turn(&mut self.call, seat, &mut self.coins)
    }

    /// Finishes the call in progress, if there is one, at once.
    #[cfg(feature = "std")]
    pub(crate) fn hurry<R: Registers>(&mut self, seat: Seat<'_, A, R>) -> Option<Outcome> {
        const { assert!(!C::MAY_UNWIND, "an unwinding would lose the call") };
        let finish = seat.finish(self.call.take()?, (0, 0), &mut self.coins);
        self.gait.steps = self.gait.steps.saturating_add(finish.steps);
        Some(finish.outcome)
    }
}

/// The pacing methods of a public future whose `Gait` is at `self.$field`.
macro_rules! pacing_methods {
    ($($field:ident).+) => {
        /// Takes up to `steps` register steps in each poll, in place of one. Zero counts as one.
        #[inline]
        pub fn steps_per_poll(mut self, steps: usize) -> Self {
            self.$($field).+.set_pace(steps);
            self
        }

        /// Runs the whole election in one poll.
        #[inline]
        pub fn eager(self) -> Self {
            self.steps_per_poll($crate::drive::EAGER)
        }

        /// The register steps that this future has taken so far.
        #[inline]
        #[must_use]
        pub fn steps(&self) -> usize {
            self.$($field).+.steps()
        }
    };
}
pub(crate) use pacing_methods;

#[cfg(test)]
mod tests {
    use std::cell::RefCell;
    use std::collections::HashMap;

    use rand::SeedableRng;
    use rand::rngs::Xoshiro256PlusPlus;

    use super::*;
    use crate::algorithm::FastLane;
    use crate::machine::Register;

    const ME: Word = 9;

    /// Registers whose first loads give what a script says, as if rivals had written it.
    struct Scripted {
        script: RefCell<Vec<Word>>,
        values: RefCell<HashMap<Register, Word>>,
        log: RefCell<Vec<(Register, Option<Word>)>>,
    }

    impl Registers for Scripted {
        fn load(&self, register: Register) -> Word {
            self.log.borrow_mut().push((register, None));
            let stored = self.values.borrow().get(&register).copied();
            self.script.borrow_mut().pop().or(stored).unwrap_or(0)
        }

        fn store(&self, register: Register, value: Word) {
            self.log.borrow_mut().push((register, Some(value)));
            self.values.borrow_mut().insert(register, value);
        }
    }

    /// The explorer checks the machine step by step. This carries its verdict over to the unrolled
    /// lane, whose four loads are shown every value that its registers can hold.
    #[test]
    fn the_unrolled_lane_makes_the_steps_of_the_machine_whatever_it_is_shown() {
        let shown = [0, 1, 2, 3, ME];
        for case in 0..shown.len().pow(4) {
            let script = [0, 1, 2, 3].map(|load| shown[case / shown.len().pow(load) % shown.len()]);
            let [unrolled, stepwise] = [EAGER, 1].map(|pace| {
                let registers = Scripted {
                    script: RefCell::new(script.into()),
                    values: RefCell::default(),
                    log: RefCell::default(),
                };
                let seat = Seat {
                    algorithm: &FastLane::DEFAULT,
                    registers: &registers,
                    me: ME,
                };
                let mut call = Paced::new(Xoshiro256PlusPlus::seed_from_u64(case as u64));
                call.gait.set_pace(pace);
                let outcome = (0..100).find_map(|_| call.turn(seat));
                (
                    outcome.unwrap(),
                    call.gait.steps(),
                    registers.log.into_inner(),
                )
            });
            assert_eq!(unrolled, stepwise, "{script:?}");
        }
    }
}
