//! The rounds of `remote::OnceCell`: every schedule, coin and crash, and a failed request anywhere.

use super::rigged::Rigged;
use super::{Model, explore, fails, holds, model};
use crate::algorithm::consensus::{Place, Propose, Round};
use crate::algorithm::{Comb, FastLane, LogStar, TasAlgorithm};
use crate::machine::{Access, Coins, Machine, Op, Outcome, Register, Word};
use crate::sim::claims::{Standing, require};

const DISAGREEMENT: &str = "two callers returned different values";
const UNPROPOSED: &str = "a caller returned a value that nobody had proposed";

#[derive(Clone, Copy, PartialEq)]
enum Fault {
    WinnerSkipsTheSeal,
    LoserKeepsItsValue,
    FailedSealCountsAsWritten,
}

#[derive(Clone, Copy)]
struct Trial<A> {
    election: A,
    /// A caller stops for good where it would enter this round.
    rounds: Round,
    /// For a rigged election, a decimal digit for each round: its winner's value, or 0.
    winners: Option<Word>,
    fault: Option<Fault>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct End {
    proposed: Word,
    decided: Option<Word>,
}

/// A caller whose coins also say which of its requests fail, and when a failed write lands.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Flaky<C> {
    call: Propose<C>,
    proposed: Word,
    failures_left: u8,
    /// A failed write that has yet to land. If the caller stands still for ever, it never does.
    stray: Option<Access>,
    stray_is_next: bool,
    end: Option<End>,
}

impl<C: Machine<Shape: TasAlgorithm<Call = C>, Output = Outcome>> Flaky<C> {
    fn take_step(&mut self, trial: &Trial<C::Shape>, seen: Word, coins: &mut impl Coins) {
        let election = &trial.election;
        let step = self.call.step(election);
        let seen = match (step, trial.winners, trial.fault) {
            ((Place::Election(round, _), _), Some(winners), _) => {
                Word::from(winners / Word::pow(10, round) % 10 == self.proposed)
            }
            ((Place::Offer(_), Op::Read), _, Some(Fault::LoserKeepsItsValue)) => 0,
            _ => seen,
        };
        let decided = self.call.advance(election, seen, coins);
        if let ((Place::Offer(_), Op::Write(_)), Some(Fault::WinnerSkipsTheSeal)) =
            (step, trial.fault)
        {
            self.call.advance(election, 0, coins);
        }
        let is_cut =
            matches!(self.call.step(election).0, Place::Election(r, _) if r == trial.rounds);
        if decided.is_some() || is_cut {
            let proposed = self.proposed;
            self.end = Some(End { proposed, decided });
        } else if self.failures_left > 0 && self.stray.is_none() && coins.flip() {
            self.fail_next_step(trial, coins);
        }
    }

    fn fail_next_step(&mut self, trial: &Trial<C::Shape>, coins: &mut impl Coins) {
        self.failures_left -= 1;
        let access = self.call.access(&trial.election);
        self.stray = matches!(access.op, Op::Write(_) | Op::Sign).then_some(access);
        match (self.call.step(&trial.election), trial.fault) {
            ((Place::Seal(_), Op::Write(_)), Some(Fault::FailedSealCountsAsWritten)) => {
                self.call.advance(&trial.election, 0, coins);
            }
            _ => self.call.fail(),
        }
    }
}

impl<C: Machine<Shape: TasAlgorithm<Call = C>, Output = Outcome>> Machine for Flaky<C> {
    type Shape = Trial<C::Shape>;
    type Output = End;

    fn access(&self, trial: &Self::Shape) -> Access {
        let stray = self.stray.filter(|_| self.stray_is_next);
        stray.unwrap_or_else(|| self.call.access(&trial.election))
    }

    fn advance(&mut self, trial: &Self::Shape, seen: Word, coins: &mut impl Coins) -> Option<End> {
        match self.stray_is_next {
            true => self.stray = None,
            false => self.take_step(trial, seen, coins),
        }
        self.stray_is_next = self.stray.is_some() && (self.end.is_some() || coins.flip());
        self.end.filter(|_| self.stray.is_none())
    }
}

fn claims(calls: &[Standing<End>]) -> Result<(), &'static str> {
    let ends = || calls.iter().filter_map(|call| call.output);
    let Some(value) = ends().find_map(|end| end.decided) else {
        return Ok(());
    };
    let agrees = |end: End| end.decided.is_none_or(|it| it == value);
    require(ends().all(agrees), DISAGREEMENT)?;
    // The search renumbers callers, so a proposer that is still running is not known by its place.
    let is_proposed =
        calls.iter().any(Standing::is_running) || ends().any(|it| it.proposed == value);
    require(is_proposed, UNPROPOSED)
}

/// Gives `check` a search in which each caller may have so many failed requests.
fn search<A: TasAlgorithm, T>(
    trial: Trial<A>,
    failures: &[u8],
    check: impl FnOnce(Model<'_, Flaky<A::Call>>) -> T,
) -> T {
    let start = |caller: usize, _: &mut _| Flaky {
        call: Propose::new(caller as Word + 1),
        proposed: caller as Word + 1,
        failures_left: failures[caller],
        stray: None,
        stray_is_next: false,
        end: None,
    };
    check(model(trial, failures.len(), claims, &start))
}

fn real(rounds: Round, fault: Option<Fault>) -> Trial<FastLane> {
    Trial {
        election: FastLane::new(Comb::new(LogStar::new(2))),
        rounds,
        winners: None,
        fault,
    }
}

fn rigged(rounds: Round, winners: Word, fault: Option<Fault>) -> Trial<Rigged> {
    Trial {
        election: Rigged,
        rounds,
        winners: Some(winners),
        fault,
    }
}

fn two_agree(rounds: Round, failures: [u8; 2]) {
    let name = format!("consensus, {rounds} rounds, failures {failures:?}");
    search(real(rounds, None), &failures, |it| {
        holds(&name, Register::MAX, it);
    });
}

/// Searches every way to give each round a winner or none.
fn three_agree(rounds: Round, failures: [u8; 3]) {
    let is_possible = |winners: &Word| winners.to_string().bytes().all(|digit| digit <= b'3');
    let each = (0..Word::pow(10, rounds))
        .filter(is_possible)
        .map(|winners| {
            let trial = rigged(rounds, winners, None);
            search(trial, &failures, |it| explore(&it).unwrap().states)
        });
    let states: u64 = each.sum();
    println!("consensus, {rounds} rigged rounds, failures {failures:?}: {states} states in all");
}

#[test]
fn callers_agree() {
    two_agree(2, [0, 0]);
    three_agree(2, [0, 0, 0]);
}

#[test]
#[ignore = "takes a minute and gigabytes: run .ci/sim"]
fn callers_agree_over_more_rounds_and_with_failed_requests() {
    two_agree(3, [0, 0]);
    two_agree(2, [1, 1]);
    three_agree(4, [0, 0, 0]);
    three_agree(3, [1, 0, 0]);
}

#[test]
fn winner_that_skips_the_seal_is_caught() {
    let fault = Some(Fault::WinnerSkipsTheSeal);
    search(real(2, fault), &[0, 0], |it| fails(DISAGREEMENT, it));
    search(rigged(2, 21, fault), &[0; 3], |it| fails(DISAGREEMENT, it));
}

#[test]
fn loser_that_ignores_the_offer_is_caught() {
    let fault = Some(Fault::LoserKeepsItsValue);
    search(real(2, fault), &[0, 0], |it| fails(DISAGREEMENT, it));
}

#[test]
fn loser_that_trusts_a_failed_seal_is_caught() {
    let fault = Some(Fault::FailedSealCountsAsWritten);
    search(real(2, fault), &[1, 0], |it| fails(DISAGREEMENT, it));
}
