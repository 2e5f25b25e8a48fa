//! Runs one caller's machine on shared memory: all at once, or a few steps at a time.
//!
//! Nothing here needs `std`, so the heap and the fixed-memory types share it.

use crate::machine::{Algorithm, Coins, Machine, Op, Outcome, Registers, Word};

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

impl<A: Algorithm, R: Registers> Seat<'_, A, R> {
    /// Runs a whole call.
    ///
    /// A lone caller in the fast lane is shown known values. So long as the registers show just
    /// those, the machine is advanced with the constants, which lets the compiler fold its state
    /// away and leave only the loads and stores.
    #[inline(always)]
    pub(crate) fn run(self, coins: &mut impl Coins) -> Finish {
        let mut call = self.algorithm.begin(coins);
        let mut steps = 0;
        macro_rules! step_alone {
            ($surprised:ident) => {
                let access = call.access(self.algorithm);
                let seen = self.registers.perform(access, self.me);
                let alone = Word::from(access.op == Op::Verify);
                steps += 1;
                if seen != alone {
                    return self.$surprised(call, seen, steps, coins);
                }
                if let Some(outcome) = call.advance(self.algorithm, alone, coins) {
                    return Finish { outcome, steps };
                }
            };
        }
        if A::FAST_LANE {
            step_alone!(resume);
            step_alone!(resume_out_of_line);
            step_alone!(resume_out_of_line);
            step_alone!(resume_out_of_line);
            step_alone!(resume_out_of_line);
            step_alone!(resume_out_of_line);
            step_alone!(resume_out_of_line);
        }
        self.finish(call, steps, coins)
    }

    #[inline(always)]
    fn resume(self, mut call: A::Call, seen: Word, steps: usize, coins: &mut impl Coins) -> Finish {
        match call.advance(self.algorithm, seen, coins) {
            Some(outcome) => Finish { outcome, steps },
            None => self.finish(call, steps, coins),
        }
    }

    #[cold]
    #[inline(never)]
    fn resume_out_of_line(
        self,
        call: A::Call,
        seen: Word,
        steps: usize,
        coins: &mut impl Coins,
    ) -> Finish {
        self.resume(call, seen, steps, coins)
    }

    #[inline(never)]
    fn finish(self, mut call: A::Call, mut steps: usize, coins: &mut impl Coins) -> Finish {
        loop {
            steps = steps.saturating_add(1);
            if let Some(outcome) = self.step(&mut call, coins) {
                return Finish { outcome, steps };
            }
        }
    }

    #[inline]
    fn step(self, call: &mut A::Call, coins: &mut impl Coins) -> Option<Outcome> {
        let seen = self.registers.perform(call.access(self.algorithm), self.me);
        call.advance(self.algorithm, seen, coins)
    }
}

/// A call that takes a set number of steps at each turn.
#[derive(Debug)]
pub(crate) struct Paced<A: Algorithm, C> {
    /// `None` before the first step and after the last.
    call: Option<A::Call>,
    pace: usize,
    steps: usize,
    pub(crate) coins: C,
}

/// The pace of a call that finishes in one turn.
pub(crate) const EAGER: usize = usize::MAX;

impl<A: Algorithm, C: Coins> Paced<A, C> {
    /// A call that has touched nothing yet, and takes one step a turn.
    #[inline]
    pub(crate) const fn new(coins: C) -> Self {
        Self {
            call: None,
            pace: 1,
            steps: 0,
            coins,
        }
    }

    #[inline]
    pub(crate) fn set_pace(&mut self, steps: usize) {
        self.pace = steps.max(1);
    }

    #[inline]
    pub(crate) fn steps(&self) -> usize {
        self.steps
    }

    /// Takes a turn. The turn after an outcome starts a new call.
    #[inline]
    pub(crate) fn turn<R: Registers>(&mut self, seat: Seat<'_, A, R>) -> Option<Outcome> {
        if self.pace == EAGER && self.call.is_none() {
            let finish = seat.run(&mut self.coins);
            self.steps = self.steps.saturating_add(finish.steps);
            return Some(finish.outcome);
        }
        let call = self
            .call
            .get_or_insert_with(|| seat.algorithm.begin(&mut self.coins));
        for _ in 0..self.pace {
            self.steps = self.steps.saturating_add(1);
            if let Some(outcome) = seat.step(call, &mut self.coins) {
                self.call = None;
                return Some(outcome);
            }
        }
        None
    }

    /// Finishes the call in progress, if there is one, at once.
    pub(crate) fn hurry<R: Registers>(&mut self, seat: Seat<'_, A, R>) -> Option<Outcome> {
        Some(seat.finish(self.call.take()?, 0, &mut self.coins).outcome)
    }
}

/// The pacing methods of a public future whose `Paced` is at `self.$field`.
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
