//! Every schedule and coin of whole algorithms. The building blocks, and the faulty variants that
//! show that a search can fail, need private machines and are in `src/sim/explore/tests`.

#![cfg(feature = "sim")]

use async_tas::algorithm::*;
use async_tas::sim::baseline::*;
use async_tas::sim::{Error, Explorer, Subject};

/// Searches each `(n, callers)`, and prints the counts that `docs/evidence.md` shows.
fn search<S: Subject>(name: &str, sized: fn(usize) -> S, cases: &[(usize, usize)]) {
    for &(n, callers) in cases {
        let explorer = Explorer::new(sized(n), callers).state_limit(100_000_000);
        match explorer.run() {
            Ok(it) => println!("{name}, n = {n}, {callers} callers: {} states", it.states),
            Err(error) => panic!("{name}, n = {n}, {callers} callers: {error}"),
        }
    }
}

/// Makes a quick test and a long one for each algorithm.
macro_rules! searches {
    ($($name:ident: $sized:expr, $quick:expr, $long:expr;)*) => {
        $(#[test]
        fn $name() {
            search(stringify!($name), $sized, &$quick);
        })*

        mod long {
            use super::*;

            $(#[test]
            #[ignore = "takes minutes and gigabytes: run .ci/sim"]
            fn $name() {
                search(stringify!($name), $sized, &$long);
            })*
        }
    };
}

// An `n` below 2 is clamped to 2, so two callers are never more than `n`.
searches! {
    location_oblivious: LocationOblivious::new, [(2, 2), (2, 4), (16, 4)], [(1 << 20, 3), (16, 8)];
    read_write_oblivious: ReadWriteOblivious::new, [(2, 2), (2, 4), (16, 3)], [(1 << 20, 3), (16, 5)];
    log_star: LogStar::new, [(2, 2), (4, 2), (16, 2), (2, 3), (3, 3), (2, 4)], [(1 << 20, 2), (8, 3), (2, 5)];
    log_log: LogLog::new, [(2, 2), (4, 2), (16, 2), (2, 3)], [(256, 2), (3, 3), (2, 4)];
    rat_race: RatRace::new, [(2, 2), (4, 2), (16, 2)], [(64, 2), (2, 3)];
    comb_log_star: |n| Comb::new(LogStar::new(n)), [(2, 2)], [(4, 2), (8, 2)];
    comb_log_log: |n| Comb::new(LogLog::new(n)), [(2, 2)], [(4, 2)];
    fast_lane: |n| FastLane::new(Comb::new(LogStar::new(n))), [(2, 2), (1 << 20, 2)], [(2, 3), (3, 3)];
    fast_lane_log_star: |n| FastLane::new(LogStar::new(n)), [(2, 3)], [(2, 4)];
    tournament: Tournament::new, [(2, 2), (3, 3), (4, 4)], [(5, 5)];
    original_rat_race: OriginalRatRace::new, [(2, 2)], [(4, 2)];
    alistarh_aspnes: AlistarhAspnes::new, [(2, 2)], [(4, 2)];
    styer_peterson: StyerPeterson::new, [(2, 2), (3, 3), (4, 4)], [(5, 5)];
    log_space: LogSpace::new, [(2, 2), (4, 2)], [(3, 3)];
}

#[test]
fn search_that_meets_its_limit_fails() {
    let explorer = Explorer::new(LogStar::new(2), 2);
    let states = explorer.run().unwrap().states as u32;
    assert!(explorer.state_limit(states).run().is_ok());
    let error = explorer.state_limit(states - 1).run().unwrap_err();
    assert!(matches!(error, Error::StateLimit { .. }), "{error}");
}

#[test]
fn numbers_of_callers_that_cannot_be_searched_are_refused() {
    let results = [0, 9, usize::MAX].map(|callers| Explorer::new(LogStar::new(2), callers).run());
    let too_many = Explorer::new(Tournament::new(2), 3).run();
    for result in results.into_iter().chain([too_many]) {
        assert!(
            matches!(result, Err(Error::OutOfRange { .. })),
            "{result:?}"
        );
    }
}
