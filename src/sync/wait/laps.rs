//! A waiter's side of the laps that the queue sends it on, as a witness or before it passes a skipped waiter.

use std::task::Waker;

use super::effects::Effects;
use super::queue::{Host, Turn, Verdict};
use super::watchdog::{Home, Lap};

/// What the waiter's last poll did.
#[derive(Clone, Copy)]
pub(in crate::sync) enum Laps {
    None,
    Going(Lap),
    /// Its executor has run all that was ready when it was woken as a witness.
    HasWitnessed,
}

impl Laps {
    fn last(self) -> Option<Lap> {
        match self {
            Self::Going(lap) => Some(lap),
            _ => None,
        }
    }

    #[inline]
    pub(super) fn are_begun(self) -> bool {
        matches!(self, Self::Going(_))
    }

    /// With no `waker`, the waiter is not being polled, and so has no executor to go round.
    pub(super) fn turn(self, waker: Option<&Waker>) -> Turn<Home> {
        let (home, id) = (
            Home::here(),
            Effects::identify(waker.unwrap_or(Waker::noop())),
        );
        Turn {
            home,
            is_mid_lap: waker.is_some() && self.last().is_some_and(Lap::is_under_way),
            waker: (!home.is_blocking()).then_some(id),
            can_witness: waker.is_some(),
        }
    }

    /// Sends the waiter on a lap, if that is the verdict. A lap that is cut short by a sleep goes on afterwards.
    pub(super) fn follow(&mut self, verdict: Verdict, waker: &Waker) {
        *self = match (verdict, self.last()) {
            (Verdict::Lap { is_asleep }, last) => Self::Going(Lap::go(last, waker, is_asleep)),
            (Verdict::Witnessed, _) => Self::HasWitnessed,
            (_, Some(lap)) if lap.is_under_way() => Self::Going(lap),
            _ => Self::None,
        }
    }
}
