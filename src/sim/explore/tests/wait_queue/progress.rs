//! What must happen from any state on, if the program makes no further move of its own.

use super::world::{Check, LOCAL, Move, Task, UNITS, World};
use crate::sync::wait::queue::Time;

const STRANDED: &str = "a free resource never reached a live waiter";
const SHUT_OUT: &str = "parked waiters kept out a caller that will not wait";
const STARVED: &str = "a waiter that is polled seldom was never served";

/// Far more than any rescue needs.
const ENOUGH_CHECKS: usize = 60;
/// Longer than the limit on patience after the first return, and after the second.
const PERIOD: Time = 10_000;
/// Enough to reach a return whose number is a power of two, of at least 4.
const ENOUGH_POLLS: usize = 12;

impl World {
    pub(super) fn check_progress(self) -> Check {
        if self.trial.waiters == 2 {
            self.clone().serve_a_waiter_that_is_polled_seldom()?;
        }
        self.serve_the_oldest_live_waiter()
    }

    /// Runs all that is ready, but for the `paused` waiter.
    fn run_all(&mut self, paused: Option<u8>) -> Check {
        while let Some(side) = self.ready.iter().rposition(|queue| !queue.is_empty()) {
            self.make(
                match self.ready[side].front() == paused.map(Task::Poll).as_ref() {
                    true => Move::RunAndIgnore(side),
                    false => Move::Run(side),
                },
            )?;
        }
        Ok(())
    }

    /// Nothing is released, and nobody comes, parks or resumes. The executor and the watchdog alone must
    /// serve the oldest live waiter for as long as there is enough for it.
    fn serve_the_oldest_live_waiter(mut self) -> Check {
        for _ in 0..ENOUGH_CHECKS {
            self.run_all(None)?;
            let oldest = self.present().find(|(_, it)| !it.is_parked);
            let fault = match oldest {
                Some((_, waiter)) if waiter.demand <= self.free => STRANDED,
                None if self.driver.queue.has_refused() => SHUT_OUT,
                _ => return Ok(()),
            };
            self.driver.timer.ok_or(fault)?;
            self.make(Move::ThreadChecks)?;
        }
        Err(STRANDED)
    }

    /// The oldest waiter is polled once in each period. Just after that all units are released, and a rival
    /// asks for all of them, which it holds until after the next poll.
    fn serve_a_waiter_that_is_polled_seldom(mut self) -> Check {
        let Some((slow, _)) = self.present().next() else {
            return Ok(());
        };
        for _ in 0..ENOUGH_POLLS {
            self.make(Move::Resume(slow))?;
            if self.waiters[usize::from(slow)].demand == 0 {
                return Ok(());
            }
            let (demand, in_combinator, next_poll) = (UNITS, false, self.driver.now() + PERIOD);
            while self.free < UNITS {
                self.make(Move::Release { from: LOCAL })?;
            }
            self.make(Move::Arrive {
                demand,
                in_combinator,
            })?;
            self.run_all(Some(slow))?;
            while self
                .driver
                .timer_length()
                .is_some_and(|it| self.driver.now() + it < next_poll)
            {
                self.make(Move::ThreadChecks)?;
                self.run_all(Some(slow))?;
            }
            self.driver.pass_time(next_poll - self.driver.now());
        }
        Err(STARVED)
    }
}
