//! Comb's rules: the printed one fails, and the mended one holds for three callers.
//!
//! Three callers in both real algorithms at once have too many states. So RatRace, the doorway and the
//! last duel are real, and the inner algorithm is rigged. That loses no run of any inner algorithm
//! with an `n` of up to 4, for which RatRace has two leaves:
//!
//! 1. By its own search it has just one winner once all who entered it have finished, and each can
//!    finish alone. So in any run one caller, the *favourite*, has won it or could yet, and no other has.
//!    The favourite found Comb's door open, and may as well have looked before anything else happened.
//! 2. Comb sees nothing of an inner call but the turn at which it ends, and how. Here that may be
//!    any turn or none: the favourite wins, and the others lose.
//! 3. Such a turn touches no register, so it is taken along with the caller's step before it.

use super::rigged::Rigged;
use super::{Model, fails, holds, model};
use crate::algorithm::comb::{CombCall, Mended, Rule, WOVEN};
use crate::algorithm::rat_race::Race;
use crate::algorithm::splitter::RandomSplit;
use crate::algorithm::{Comb, LogStar, RatRace};
use crate::machine::{Access, Algorithm, Coins, Machine, Op, Outcome, Word};
use crate::sim::chance::Script;
use crate::sim::claims::{self, Standing, count, late_gave, require};

/// Rule C3 as the paper prints it: a caller stays only to finish a split, or once it has stopped.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Printed;

impl Rule for Printed {
    fn stays(race: &Race) -> bool {
        match race {
            Race::Descend { split, .. } => *split != RandomSplit::START,
            // Between two splitters of a path, the next step signs.
            Race::Path { .. } | Race::Backup(_) => race.access(&RatRace::new(2)).op != Op::Sign,
            Race::Climb { .. } | Race::Final(_) => true,
        }
    }
}

type CombUnder<R> = CombCall<<LogStar as Algorithm>::Call, R>;

fn comb<R: Rule + 'static>() -> Model<'static, CombUnder<R>> {
    let shape = Comb::new(LogStar::new(2));
    model(shape, 2, claims::test_and_set, &|_, _| CombCall::START)
}

#[test]
fn comb_as_printed_can_end_with_no_winner() {
    let trace = fails(claims::NO_WINNER, comb::<Printed>());
    let losses = trace.iter().filter(|step| step.ends_with("returns Lost"));
    assert_eq!(losses.count(), 2);
    let shape = comb::<Mended>().shape;
    holds("Comb with the mended rule", shape.span(), comb::<Mended>());
}

const RIGGED: Comb<Rigged> = Comb::new(Rigged);

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Caller<R> {
    call: CombCall<Rigged, R>,
    is_favourite: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum End {
    Favourite(Outcome),
    Other(Outcome),
}

impl<R: Rule> Caller<R> {
    fn new(is_favourite: bool, coins: &mut Script) -> Self {
        let mut call = CombCall::START;
        if is_favourite {
            call.advance(&RIGGED, 0, coins);
        }
        Self { call, is_favourite }
    }
}

impl<R: Rule> Machine for Caller<R> {
    type Shape = ();
    type Output = End;

    fn access(&self, (): &()) -> Access {
        self.call.access(&RIGGED)
    }

    fn advance(&mut self, (): &(), seen: Word, coins: &mut impl Coins) -> Option<End> {
        let mut outcome = self.call.advance(&RIGGED, seen, coins);
        if outcome.is_none() && self.access(&()).register == WOVEN {
            let verdict = match coins.flip() {
                true => Word::from(self.is_favourite),
                false => Rigged::UNDECIDED,
            };
            outcome = self.call.advance(&RIGGED, verdict, coins);
        }
        outcome.map(match self.is_favourite {
            true => End::Favourite,
            false => End::Other,
        })
    }
}

/// The favourite's call is under way from the start, though the explorer has seen no step of it.
fn test_and_set(calls: &[Standing<End>]) -> Result<(), &'static str> {
    let others_win = End::Other(Outcome::Won);
    let winners = count(calls, End::Favourite(Outcome::Won)) + count(calls, others_win);
    require(winners <= 1, claims::TWO_WINNERS)?;
    require(!late_gave(calls, others_win), claims::LATE_WINNER)?;
    let has_lost = count(calls, End::Favourite(Outcome::Lost)) > 0;
    let is_over = has_lost && !calls.iter().any(Standing::is_running);
    require(!is_over || winners == 1, claims::NO_WINNER)
}

fn rigged<R: Rule + 'static>(callers: usize) -> Model<'static, Caller<R>> {
    model((), callers, test_and_set, &|caller, coins| {
        Caller::new(caller == 0, coins)
    })
}

#[test]
fn comb_holds_for_two_over_any_inner_algorithm() {
    holds("Comb over any", RIGGED.span(), rigged::<Mended>(2));
}

#[test]
#[ignore = "takes a minute and gigabytes: run .ci/sim"]
fn comb_holds_for_three_over_any_inner_algorithm() {
    holds("Comb over any", RIGGED.span(), rigged::<Mended>(3));
}

#[test]
fn rigging_hides_neither_the_printed_rule_nor_an_inner_algorithm_with_two_winners() {
    fails(claims::NO_WINNER, rigged::<Printed>(2));
    let start = |_, coins: &mut _| Caller::<Mended>::new(true, coins);
    fails(claims::TWO_WINNERS, model((), 2, test_and_set, &start));
}
