//! Each check of the explorer can fail. The faulty variants exist only in tests.

use super::{Model, fails, model};
use crate::algorithm::duel::{Duel, Side};
use crate::algorithm::{LogStar, TasAlgorithm};
use crate::machine::{Access, Coins, Machine, Op, Outcome, Word};
use crate::sim::baseline::door::Candidate;
use crate::sim::baseline::styer_peterson::Climber;
use crate::sim::baseline::tournament::Bout;
use crate::sim::baseline::{StyerPeterson, Tournament};
use crate::sim::chance::Script;
use crate::sim::claims::{self, Progress};
use crate::sim::explore::{rules, search};

/// A caller that is past the doorway without having touched it.
fn past_the_doorway<A: TasAlgorithm>(algorithm: A, coins: &mut Script) -> A::Call {
    let mut call = algorithm.begin(coins);
    for op in [Op::Read, Op::Write(1)] {
        assert_eq!(call.access(&algorithm), Access::new(0, op));
        call.advance(&algorithm, 0, coins);
    }
    call
}

#[test]
fn test_and_set_without_its_doorway_is_not_linearizable() {
    let log_star = LogStar::new(4);
    let start = |_, coins: &mut _| past_the_doorway(log_star, coins);
    let trace = fails(
        claims::LATE_WINNER,
        model(log_star, 3, claims::test_and_set, &start),
    );
    // One marks the upper level, one loses to it in 2 steps, and the third wins in 8.
    assert_eq!(trace.len(), 1 + 2 + 8);

    let tree = Tournament::new(3);
    let start = |caller, coins: &mut _| Bout::begin(&tree, caller as u32, coins);
    fails(
        claims::LATE_WINNER,
        model(tree, 3, claims::test_and_set, &start),
    );
}

#[test]
fn two_callers_on_one_side_of_a_duel_both_win() {
    let duel = model((), 2, claims::test_and_set, &|_, _| Duel::new(Side::First));
    let trace = fails(claims::TWO_WINNERS, duel);
    let shortest = [
        "caller 0 writes 1 to r0",
        "caller 0 reads 0 from r1, and returns Won",
        "caller 1 writes 1 to r0",
        "caller 1 reads 0 from r1, and returns Won",
    ];
    let mut steps = trace.clone();
    steps.sort_by_key(|step| step.starts_with("caller 1"));
    assert_eq!(steps, shortest);
}

fn styer_peterson(callers: usize) -> Model<'static, Climber> {
    model(
        StyerPeterson::new(2),
        callers,
        claims::leader_election,
        &|caller, coins| Climber::begin(&StyerPeterson::new(2), caller as u32, coins),
    )
}

#[test]
fn styer_peterson_is_not_wait_free() {
    fails(search::STUCK_ALONE, styer_peterson(2));
}

#[test]
fn styer_peterson_elects_two_of_more_than_n() {
    fails(claims::TWO_WINNERS, styer_peterson(3));
}

#[test]
fn a_span_that_is_one_short_is_caught() {
    let start = |_, coins: &mut _| Bout::begin(&Tournament::new(2), 0, coins);
    let lone = model(Tournament::new(2), 1, claims::test_and_set, &start);
    fails(claims::BEYOND_SPAN, Model { space: 1, ..lone });
}

/// Makes each access to register 0 until it shows 0, and then wins.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Repeat(Vec<Op>);

impl Machine for Repeat {
    type Shape = ();
    type Output = Outcome;

    fn access(&self, (): &()) -> Access {
        Access::new(0, self.0[0])
    }

    fn advance(&mut self, (): &(), seen: Word, _: &mut impl Coins) -> Option<Outcome> {
        if seen == 0 {
            self.0.remove(0);
        }
        self.0.is_empty().then_some(Outcome::Won)
    }
}

#[test]
fn a_deadlock_is_caught() {
    // A lock that is taken and never given back.
    let start = |_, _: &mut _| Repeat(vec![Op::Read, Op::Write(1)]);
    let lock = Model {
        progress: Progress::Together,
        ..model((), 2, claims::group_election, &start)
    };
    assert_eq!(fails(search::DEADLOCK, lock).len(), 3);
}

#[test]
fn reading_an_id_as_a_value_is_caught() {
    let start = |_, _: &mut _| Repeat(vec![Op::Sign, Op::Read]);
    fails(
        rules::MIXED_USE,
        model((), 1, claims::group_election, &start),
    );
}
