//! The building blocks keep the promises that the paper's proofs rest on.

use super::{fails, holds, model};
use crate::algorithm::doorway::{self, Enter, Passage};
use crate::algorithm::duel::{self, Duel, Side};
use crate::algorithm::fast_lane::BareLane;
use crate::algorithm::path::{self, Exit, Path, Walk};
use crate::algorithm::splitter::{self, RandomSplit, Split, Turn};
use crate::algorithm::trio::{self, Trio};
use crate::algorithm::{FastLane, LogStar};
use crate::machine::{Access, Algorithm, Coins, Machine, Outcome, Register, Word};
use crate::sim::Subject;
use crate::sim::baseline::LogSpace;
use crate::sim::baseline::log_space::{Hiker, PATHS};
use crate::sim::baseline::sifter::{self, Sifting};
use crate::sim::claims::{self, Standing, all_gave, count, late_gave, require};

type Verdict = Result<(), &'static str>;

const SIDES: [Side; 2] = [Side::First, Side::Second];

#[test]
fn doorway_passes_someone_and_nobody_late() {
    fn claims(calls: &[Standing<Passage>]) -> Verdict {
        require(!all_gave(calls, Passage::Deflected), "all were deflected")?;
        require(!late_gave(calls, Passage::Passed), "a late caller passed")
    }
    for callers in [2, 3, 8] {
        let doorway = model((), callers, claims, &|_, _| Enter::START);
        holds("doorway", doorway::REGISTERS, doorway);
    }
}

fn any_splitter(calls: &[Standing<Turn>]) -> Verdict {
    require(count(calls, Turn::Stop) <= 1, "two stopped")?;
    require(!late_gave(calls, Turn::Stop), "a late caller stopped")?;
    let alone = calls.iter().filter(|call| call.started).count() == 1;
    let turned = count(calls, Turn::Left) + count(calls, Turn::Right);
    require(!alone || turned == 0, "a lone caller did not stop")
}

pub(super) fn deterministic_splitter(calls: &[Standing<Turn>]) -> Verdict {
    any_splitter(calls)?;
    require(!all_gave(calls, Turn::Left), "all turned left")?;
    require(!all_gave(calls, Turn::Right), "all turned right")?;
    require(!late_gave(calls, Turn::Right), "a late caller turned right")
}

#[test]
fn splitters_stop_at_most_one_and_always_a_lone_caller() {
    for callers in [2, 3, 8] {
        let plain = model((), callers, deterministic_splitter, &|_, _| Split::START);
        holds("splitter", splitter::REGISTERS, plain);
        let random = model((), callers, any_splitter, &|_, _| RandomSplit::START);
        holds("randomized splitter", splitter::REGISTERS, random);
    }
}

#[test]
fn duel_is_a_test_and_set() {
    let duel = model((), 2, claims::test_and_set, &|c, _| Duel::new(SIDES[c]));
    holds("duel", duel::REGISTERS, duel);
}

#[test]
fn bare_lane_is_a_test_and_set_for_two_and_no_more() {
    let start = |_, coins: &mut _| BareLane.begin(coins);
    let lane = |callers| model(BareLane, callers, claims::test_and_set, &start);
    holds("bare lane", BareLane.span(), lane(BareLane::CALLERS));
    fails(claims::TWO_WINNERS, lane(BareLane::CALLERS + 1));
}

/// A lock's caller may sign a round in which it takes no other step.
#[test]
fn fast_lane_has_one_winner_whoever_signs_and_goes_away() {
    type Lane = FastLane<LogStar>;

    #[derive(Clone, Debug, PartialEq, Eq, Hash)]
    struct MaybeGone(Option<<Lane as Algorithm>::Call>);

    impl Machine for MaybeGone {
        type Shape = Lane;
        type Output = Option<Outcome>;

        fn access(&self, lane: &Lane) -> Access {
            let sign = Split::START.access(&());
            self.0.as_ref().map_or(sign, |call| call.access(lane))
        }

        fn advance(
            &mut self,
            lane: &Lane,
            seen: Word,
            coins: &mut impl Coins,
        ) -> Option<Self::Output> {
            match &mut self.0 {
                Some(call) => call.advance(lane, seen, coins).map(Some),
                None => coins.flip().then_some(None),
            }
        }
    }

    fn claims(calls: &[Standing<Option<Outcome>>]) -> Verdict {
        let [won, lost] = [Outcome::Won, Outcome::Lost].map(|end| count(calls, Some(end)));
        require(won <= 1, claims::TWO_WINNERS)?;
        let is_over = !calls.iter().any(Standing::is_running);
        require(!is_over || won == 1 || lost == 0, claims::NO_WINNER)
    }

    let lane = FastLane::new(LogStar::new(2));
    let start = |caller, coins: &mut _| MaybeGone((caller > 0).then(|| lane.begin(coins)));
    holds(
        "lane with a signer",
        Register::MAX,
        model(lane, 3, claims, &start),
    );
}

#[test]
fn trio_elects_one() {
    let seats = [
        Trio::STOPPER,
        Trio::from_child(SIDES[0]),
        Trio::from_child(SIDES[1]),
    ];
    let start = |caller: usize, _: &mut _| seats[caller];
    holds(
        "trio",
        trio::REGISTERS,
        model((), 3, claims::leader_election, &start),
    );
}

fn any_path(calls: &[Standing<Exit>]) -> Verdict {
    require(
        count(calls, Exit::Decided(Outcome::Won)) <= 1,
        claims::TWO_WINNERS,
    )?;
    require(!all_gave(calls, Exit::Decided(Outcome::Lost)), "all lost")
}

#[test]
fn path_has_at_most_one_winner_and_k_callers_use_k_stages() {
    fn long_path(calls: &[Standing<Exit>]) -> Verdict {
        require(count(calls, Exit::FellOff) == 0, "a caller fell off")?;
        any_path(calls)
    }
    for (callers, length) in [(2, 1), (2, 2), (3, 2), (3, 3), (4, 4)] {
        let path = Path::plain(Some(length));
        let claims = if callers <= length {
            long_path
        } else {
            any_path
        };
        let start = |_, coins: &mut _| -> Walk { Walk::begin(&path, coins) };
        holds(
            &format!("path of {length}"),
            path::registers(callers.min(length), 0, 0),
            model(path, callers as usize, claims, &start),
        );
    }
}

fn sifter_claims(calls: &[Standing<Outcome>]) -> Verdict {
    let started = calls.iter().filter(|call| call.started).count() as u32;
    let winners = count(calls, Outcome::Won) as u32;
    require(winners <= sifter::most_winners(started), "too many won")?;
    claims::group_election(calls)
}

#[test]
#[ignore = "takes minutes and gigabytes: run .ci/sim"]
fn sifter_lets_one_of_two_through() {
    let start = |caller, _: &mut _| Sifting::new(caller as u32);
    holds(
        "sifter",
        sifter::REGISTERS,
        model((), 2, sifter_claims, &start),
    );
    let alone = super::explore(&model((), 1, sifter_claims, &start)).unwrap();
    assert_eq!(alone.transitions, u64::from(sifter::STEPS_ALONE));
}

/// Few callers never fall off the real paths, so these start further on.
#[test]
#[ignore = "takes minutes and gigabytes: run .ci/sim"]
fn log_space_elects_one_from_its_later_parts() {
    let shape = LogSpace::new(2).shortened();
    for parts in [[0, PATHS], [1, 1], [2, 2], [PATHS, PATHS]] {
        let start = |c: usize, coins: &mut _| Hiker::enter(parts[c], &shape, c as u32, coins);
        holds(
            &format!("LogSpace from parts {parts:?}"),
            shape.space(),
            model(shape, 2, claims::leader_election, &start),
        );
    }
}
