//! Every fixed object, at every size, gives correct answers under hostile schedules.

use std::pin::Pin;
use std::task::{Context, Poll, Waker};

use async_tas::Outcome;
use async_tas::algorithm::{
    Comb, FastLane, GroupAlgorithm, LocationOblivious, LogLog, LogStar, RatRace,
    ReadWriteOblivious, TasAlgorithm,
};
use async_tas::fixed::{Fits, GroupElection, IdError, Names, Tas};
use futures::TryFutureExt;
use rand::rngs::Xoshiro128PlusPlus;
use rand::{Rng, SeedableRng};

#[path = "support/effort.rs"]
mod effort;
#[allow(dead_code)]
#[path = "support/seed.rs"]
mod seed;

type Coins = Box<dyn FnMut() -> u32>;
/// Its answer is a name, or 0 for a win and 1 for a loss.
type Call<'a> = Pin<Box<dyn Future<Output = Result<usize, IdError>> + 'a>>;

/// An object with its type erased, so that the schedules are compiled once.
trait Object {
    fn call(&self, id: usize, coins: Coins) -> Call<'_>;
    fn renew(&mut self);
}

fn ranked<'a>(attempt: impl Future<Output = Result<Outcome, IdError>> + 'a) -> Call<'a> {
    Box::pin(attempt.map_ok(|outcome| outcome.is_lost().into()))
}

impl<const N: usize, A: TasAlgorithm + Fits<N>> Object for Tas<N, A> {
    fn call(&self, id: usize, coins: Coins) -> Call<'_> {
        ranked(self.test_and_set(id, coins))
    }

    fn renew(&mut self) {
        self.reset();
    }
}

impl<const N: usize, A: GroupAlgorithm + Fits<N>> Object for GroupElection<N, A> {
    fn call(&self, id: usize, coins: Coins) -> Call<'_> {
        ranked(self.elect(id, coins))
    }

    fn renew(&mut self) {
        self.reset();
    }
}

impl<const N: usize, A: TasAlgorithm + Fits<N>> Object for Names<N, A> {
    fn call(&self, id: usize, coins: Coins) -> Call<'_> {
        Box::pin(self.acquire(id, coins))
    }

    fn renew(&mut self) {
        self.reset();
    }
}

#[derive(Clone, Copy, Debug)]
enum Schedule {
    /// Lockstep, with a source that always gives 0.
    StuckCoins,
    /// Lockstep, with sources that undo the mixing so that all callers toss this way for a while.
    /// That drives them as deep into the memory as they go.
    Rigged(bool),
    /// Short bursts of steps, of random length.
    Random,
    /// The same, and now and then a call is dropped.
    Crashes,
}

impl Schedule {
    fn coins(self, id: usize, callers: usize, rng: &mut impl Rng) -> Coins {
        let mut own = Xoshiro128PlusPlus::from_rng(rng);
        let mut mixed_in = Xoshiro128PlusPlus::seed_from_u64(id as u64);
        let mut rigged_tosses = 0..8 * callers + 100;
        Box::new(move || match self {
            Self::StuckCoins => 0,
            Self::Rigged(heads) if rigged_tosses.next().is_some() => {
                mixed_in.next_u32() ^ if heads { 0 } else { u32::MAX }
            }
            _ => own.next_u32(),
        })
    }
}

struct Round {
    answers: Vec<usize>,
    dropped: usize,
    sweeps: usize,
}

fn play(object: &dyn Object, ids: &[usize], schedule: Schedule, rng: &mut impl Rng) -> Round {
    let mut calls: Vec<_> = ids
        .iter()
        .map(|&id| object.call(id, schedule.coins(id, ids.len(), rng)))
        .collect();
    let (mut answers, mut dropped, mut sweeps) = (Vec::new(), 0, 0);
    let mut cx = Context::from_waker(Waker::noop());
    while !calls.is_empty() {
        sweeps += 1;
        assert!(sweeps < 100_000, "{schedule:?}: the calls do not finish");
        calls.retain_mut(|call| {
            let burst = match schedule {
                Schedule::StuckCoins | Schedule::Rigged(_) => 1,
                Schedule::Crashes if rng.next_u32() % 64 == 0 => {
                    dropped += 1;
                    return false;
                }
                Schedule::Random | Schedule::Crashes => rng.next_u32() % 4,
            };
            for _ in 0..burst {
                if let Poll::Ready(answer) = call.as_mut().poll(&mut cx) {
                    answers.push(answer.expect("each id is in range and used once"));
                    return false;
                }
            }
            true
        });
    }
    Round {
        answers,
        dropped,
        sweeps,
    }
}

impl Round {
    fn winners(&self) -> usize {
        self.answers.iter().filter(|&&answer| answer == 0).count()
    }

    fn someone_won(&self) -> bool {
        self.winners() > 0 || self.dropped > 0
    }

    fn one_won(&self) -> bool {
        self.someone_won() && self.winners() <= 1
    }

    fn names_are_tight(&self) -> bool {
        let mut names = self.answers.clone();
        names.sort_unstable();
        names.is_sorted_by(|a, b| a < b) && names.last() < Some(&(names.len() + self.dropped))
    }
}

/// Plays each schedule with all `n` ids and then with the last few, and resets in between.
fn check(n: usize, object: &mut dyn Object, is_correct: fn(&Round) -> bool) {
    use Schedule::{Crashes, Random, Rigged, StuckCoins};
    print!("n = {n}, ");
    let seed = seed::seed().wrapping_add(n as u64);
    let mut rng = Xoshiro128PlusPlus::seed_from_u64(seed);
    let ids: Vec<_> = (0..n).collect();
    for schedule in [StuckCoins, Rigged(true), Rigged(false), Random, Crashes] {
        for ids in [&ids[..], &ids[rng.next_u32() as usize % n..]] {
            let round = play(object, ids, schedule, &mut rng);
            assert!(is_correct(&round), "{schedule:?}: {:?}", round.answers);
            object.renew();
        }
    }
}

/// Keeps each object in a stack frame of its own.
#[inline(never)]
fn check_new<T: Object + Default>(n: usize, is_correct: fn(&Round) -> bool) {
    // Unless the run is thorough, only the small sizes and every eighth are played.
    if n <= effort::effort(255) || n % 8 == 0 {
        check(n, &mut T::default(), is_correct);
    }
}

macro_rules! at_sizes {
    ($object:ident<$algorithm:ty>, $is_correct:ident: up to 70 $($more:literal)*) => {
        at_sizes!($object<$algorithm>, $is_correct:
            1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18 19 20 21 22 23 24 25 26 27 28 29 30
            31 32 33 34 35 36 37 38 39 40 41 42 43 44 45 46 47 48 49 50 51 52 53 54 55 56 57
            58 59 60 61 62 63 64 65 66 67 68 69 70 $($more)*
        );
    };
    ($object:ident<$algorithm:ty>, $is_correct:ident: $($n:literal)*) => {$(
        check_new::<$object<$n, $algorithm>>($n, Round::$is_correct);
    )*};
}

macro_rules! tests {
    ($($test:ident: $object:ident<$algorithm:ty>, $is_correct:ident;)*) => {$(
        #[test]
        fn $test() {
            at_sizes!($object<$algorithm>, $is_correct: up to 70 127 128 129 255);
        }
    )*};
}

tests! {
    default_tas_has_one_winner: Tas<FastLane>, one_won;
    log_star_has_one_winner: Tas<LogStar>, one_won;
    log_log_has_one_winner: Tas<LogLog>, one_won;
    rat_race_has_one_winner: Tas<RatRace>, one_won;
    comb_log_star_has_one_winner: Tas<Comb<LogStar>>, one_won;
    comb_log_log_has_one_winner: Tas<Comb<LogLog>>, one_won;
    comb_rat_race_has_one_winner: Tas<Comb<RatRace>>, one_won;
    location_oblivious_elects_someone: GroupElection<LocationOblivious>, someone_won;
    read_write_oblivious_elects_someone: GroupElection<ReadWriteOblivious>, someone_won;
}

#[test]
fn names_are_distinct_and_below_the_number_of_callers() {
    at_sizes!(Names<FastLane>, names_are_tight: up to 70);
    at_sizes!(Names<LogStar>, names_are_tight: 1 2 3 4 17 70);
    at_sizes!(Names<LogLog>, names_are_tight: 1 2 3 4 17 70);
    at_sizes!(Names<RatRace>, names_are_tight: 1 2 3 4 17);
}

/// Were the mixing to change, the rigged schedules above would silently become mild ones.
#[test]
fn rigged_coins_push_a_caller_through_every_stage() {
    let mut rng = Xoshiro128PlusPlus::seed_from_u64(seed::seed());
    let ids: Vec<_> = (0..70).collect();
    let tas = Tas::<70, LogStar>::new();
    let round = play(&tas, &ids, Schedule::Rigged(true), &mut rng);
    assert!(round.sweeps > 4 * ids.len(), "{} sweeps", round.sweeps);
}
