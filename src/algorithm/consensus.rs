//! Consensus from a succession of test-and-sets: all callers that return give the same value, which
//! one of them proposed, however many others crash or stall.
//!
//! ```text
//! for round r = 0, 1, ...:
//!     if DECISION is set: return it
//!     if TAS[r] is won:
//!         OFFER[r] := mine
//!         if SEAL[r] is clear: DECISION := mine, and return it
//!     else:
//!         if SEAL[r] is clear:
//!             if DECISION is set, after any wait: return it
//!             SEAL[r] := 1
//!         if OFFER[r] is set: mine := OFFER[r]
//! ```
//!
//! A winner that finds no seal wrote its offer before anyone sealed. A loser reads the offer after
//! the seal, so everyone who enters the next round carries that value, and no other can be offered
//! again. That needs only that a round has at most one winner.
//!
//! Outside the elections, all who write one register write the same value. So a write that lands
//! late does no harm, and a caller can go on after any failed step.

use super::TasAlgorithm;
use crate::machine::{Access, Algorithm, Coins, Machine, Op, Outcome, Register, Word};

/// A round's number, counted from 0.
pub(crate) type Round = u32;

/// What a register is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Place {
    Decision,
    Offer(Round),
    Seal(Round),
    Election(Round, Register),
}

impl Place {
    /// Only the explorer sees these numbers. A store names each place by its parts.
    fn register(self) -> Register {
        let (round, within) = match self {
            Self::Decision => (0, 0),
            Self::Offer(round) => (round, 1),
            Self::Seal(round) => (round, 2),
            Self::Election(round, register) => (round, 3 + register),
        };
        Register::from(round) << 32 | within
    }
}

/// A caller in the consensus. `C` is a caller in one round's election.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Propose<C> {
    round: Round,
    /// Never 0.
    mine: Word,
    phase: Phase<C>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum Phase<C> {
    Look,
    Elect(C),
    // The winner's.
    Offer,
    Check,
    Decide,
    // A loser's.
    Peek,
    Watch,
    Seal,
    Adopt,
}

impl<C: Machine<Shape: TasAlgorithm<Call = C>, Output = Outcome>> Propose<C> {
    /// A caller that proposes `value`, which is not 0.
    pub(crate) const fn new(value: Word) -> Self {
        Self {
            round: 0,
            mine: value,
            phase: Phase::Look,
        }
    }

    /// The round, if this is the last read of the decision before the caller seals it. A driver
    /// repeats that read for as long as it cares to wait for the round's winner.
    #[cfg(feature = "remote")]
    pub(crate) fn watched_round(&self) -> Option<Round> {
        (self.phase == Phase::Watch).then_some(self.round)
    }

    /// The next [access](Machine::access), with its register spelled out.
    pub(crate) fn step(&self, election: &C::Shape) -> (Place, Op) {
        let round = self.round;
        match &self.phase {
            Phase::Look | Phase::Watch => (Place::Decision, Op::Read),
            Phase::Elect(call) => {
                let Access { register, op } = call.access(election);
                (Place::Election(round, register), op)
            }
            Phase::Offer => (Place::Offer(round), Op::Write(self.mine)),
            Phase::Check | Phase::Peek => (Place::Seal(round), Op::Read),
            Phase::Decide => (Place::Decision, Op::Write(self.mine)),
            Phase::Seal => (Place::Seal(round), Op::Write(1)),
            Phase::Adopt => (Place::Offer(round), Op::Read),
        }
    }

    /// Moves on from a step that failed. If it was a write, it may land at any later time.
    pub(crate) fn fail(&mut self) {
        self.phase = match self.phase {
            Phase::Look | Phase::Peek | Phase::Watch | Phase::Adopt => return,
            Phase::Elect(_) | Phase::Seal => Phase::Peek,
            // Nobody else can decide in this round, and the winner carries its own offer.
            Phase::Offer | Phase::Check | Phase::Decide => self.next_round(),
        };
    }

    fn next_round(&mut self) -> Phase<C> {
        // Each round takes requests, so the last is centuries away.
        self.round += 1;
        Phase::Look
    }
}

impl<C: Machine<Shape: TasAlgorithm<Call = C>, Output = Outcome>> Machine for Propose<C> {
    type Shape = C::Shape;
    /// The value that was decided.
    type Output = Word;

    fn access(&self, election: &C::Shape) -> Access {
        let (place, op) = self.step(election);
        Access::new(place.register(), op)
    }

    fn advance(&mut self, election: &C::Shape, seen: Word, coins: &mut impl Coins) -> Option<Word> {
        self.phase = match &mut self.phase {
            Phase::Look | Phase::Watch if seen != 0 => return Some(seen),
            Phase::Look => Phase::Elect(election.begin(coins)),
            Phase::Elect(call) => match call.advance(election, seen, coins)? {
                Outcome::Won => Phase::Offer,
                Outcome::Lost => Phase::Peek,
            },
            Phase::Offer => Phase::Check,
            Phase::Check if seen == 0 => Phase::Decide,
            Phase::Check => self.next_round(),
            Phase::Decide => return Some(self.mine),
            Phase::Peek if seen == 0 => Phase::Watch,
            Phase::Watch => Phase::Seal,
            Phase::Peek | Phase::Seal => Phase::Adopt,
            Phase::Adopt => {
                if seen != 0 {
                    self.mine = seen;
                }
                self.next_round()
            }
        };
        None
    }
}

#[cfg(all(test, feature = "remote"))]
mod tests {
    use rand::SeedableRng;
    use rand::rngs::Xoshiro128PlusPlus;

    use super::*;
    use crate::algorithm::LogStar;

    #[test]
    fn loser_waits_for_the_winner_only_if_the_round_is_not_sealed() {
        let untossed = &mut Xoshiro128PlusPlus::seed_from_u64(0);
        for (seal, watched) in [(0, Some(0)), (1, None)] {
            let mut call = Propose::<<LogStar as Algorithm>::Call>::new(1);
            // No decision, and then a closed door.
            for seen in [0, 1, seal] {
                assert_eq!(call.advance(&LogStar::new(2), seen, untossed), None);
            }
            assert_eq!(call.watched_round(), watched);
        }
    }
}
