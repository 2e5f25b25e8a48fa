//! The simulator, its adversaries and the baselines.

#![cfg(feature = "sim")]

mod support;

use async_tas::algorithm::*;
use async_tas::sim::adversary::*;
use async_tas::sim::baseline::*;
use async_tas::sim::{Error, Run, Simulation, Subject, duel};
use support::{for_each_algorithm, seed};

fn under_each_adversary<S: Subject>(simulation: Simulation<S>) -> [Result<Run, Error>; 9] {
    [
        simulation.run(OneAfterAnother::new()),
        simulation.run(Lockstep::new()),
        simulation.run(Bursts::up_to(3)),
        simulation.run(Stampede::new()),
        simulation.run(ReadersFirst::new()),
        simulation.run(Sweep::new()),
        simulation.run(Ambush::new()),
        simulation.run(Ambush::inside_comb()),
        simulation.run(Ambush::behind_lane()),
    ]
}

fn one_wins<S: Subject>(subject: S, callers: usize, seed: u64) {
    for run in under_each_adversary(Simulation::new(subject, callers).seed(seed)) {
        let run = run.unwrap_or_else(|error| panic!("{subject:?}, {callers} callers: {error}"));
        assert_eq!((run.winners(), run.outcomes().len()), (1, callers));
    }
}

#[test]
fn every_size_has_one_winner_and_stays_in_its_space_under_every_adversary() {
    let seed = seed();
    for n in (1..=70).chain([127, 128, 129]) {
        let seed = seed + n as u64;
        for_each_algorithm!(n, one_wins, n, seed);
        one_wins(Tournament::new(n), n, seed);
        one_wins(OriginalRatRace::new(n), n, seed);
        one_wins(AlistarhAspnes::new(n), n, seed);
        one_wins(StyerPeterson::new(n), n, seed);
    }
    for_each_algorithm!(1, one_wins, 100, seed);
}

/// Hostile adversaries take these crowds past the paths, so the sifters decide.
#[test]
fn log_space_has_one_winner_when_its_sifters_are_reached() {
    let seed = seed();
    for n in (2..=10).chain([24, 32]) {
        one_wins(LogSpace::new(n), n, seed + n as u64);
    }
    let deep = Simulation::new(LogSpace::new(32), 32).seed(seed);
    assert!(deep.run(Ambush::new()).unwrap().max_steps() > 1000);
}

#[test]
fn the_largest_crowd_has_one_winner() {
    let crowd = Simulation::new(FastLane::default(), 65_536).seed(seed());
    assert_eq!(crowd.run(Lockstep::new()).unwrap().winners(), 1);
}

#[test]
fn a_seed_replays_its_run_and_another_does_not() {
    let runs = |seed| under_each_adversary(Simulation::new(RatRace::new(64), 64).seed(seed));
    let seed = seed();
    assert_eq!(runs(seed), runs(seed));
    assert_ne!(runs(seed), runs(seed + 1));
}

fn mean_of<S: Subject>(subject: S, callers: usize, measure: fn(&Run) -> f64) -> f64 {
    let first = seed();
    let run = |seed| {
        Simulation::new(subject, callers)
            .seed(seed)
            .run(Lockstep::new())
    };
    let total: f64 = (0..200).map(|n| measure(&run(first + n).unwrap())).sum();
    total / 200.0
}

/// The figures are from an independent implementation.
#[test]
fn baselines_agree_with_reference_figures() {
    for (n, expected) in [(4, 21.0), (16, 33.0), (64, 44.0), (256, 49.0)] {
        let steps = mean_of(Tournament::new(n), n, |run| run.max_steps() as f64);
        assert!((steps / expected - 1.0).abs() < 0.15, "{n}: {steps}");
    }
    // With n = 256, the doorway and three rounds of sifting take 5 steps.
    let survivors = |run: &Run| run.steps().iter().filter(|&&steps| steps > 5).count() as f64;
    let survivors = mean_of(AlistarhAspnes::new(256), 256, survivors);
    assert!((3.5..6.5).contains(&survivors), "{survivors}");
}

#[test]
fn ambush_makes_the_bare_algorithms_linear_and_comb_not() {
    fn steps<S: Subject>(subject: S, ambush: Ambush) -> u64 {
        let simulation = Simulation::new(subject, 512).seed(seed());
        simulation.run(ambush).unwrap().max_steps()
    }
    let comb = Comb::new(LogStar::new(512));
    assert!(steps(LogStar::new(512), Ambush::new()) > 4 * 512);
    assert!(steps(LogLog::new(512), Ambush::new()) > 4 * 512);
    // The lower end shows that the attack did reach Comb: lockstep costs about 40.
    assert!((100..256).contains(&steps(comb, Ambush::inside_comb())));
    assert!((100..256).contains(&steps(FastLane::new(comb), Ambush::behind_lane())));
}

#[test]
fn duel_has_the_figures_of_the_prism_model() {
    let tails = [6, 7, 10, 11].map(|t| duel::worst_tail(t).unwrap());
    assert_eq!(tails, [1.0, 0.5, 0.5, 0.25]);
    assert!((duel::worst_expected_steps() - 10.0).abs() < 1e-9);
    assert!(duel::worst_tail(0).is_err() && duel::worst_tail(13).is_err());
}

/// Gives every turn to one caller.
struct Only(usize);

impl Adversary for Only {
    type Model = model::Oblivious;

    fn next_turn(&mut self, _: &mut View<'_, Self::Model>) -> Turn {
        Turn::new(self.0, 1)
    }
}

#[test]
fn a_run_that_cannot_end_is_an_error() {
    let pair = Simulation::new(LogStar::new(2), 2);
    assert!(matches!(
        pair.run(Only(0)),
        Err(Error::Stalled { unfinished: 1, .. })
    ));
    assert!(matches!(pair.run(Only(2)), Err(Error::OutOfRange { .. })));
    let cut_short = pair.step_limit(5).run(Lockstep::new());
    assert!(matches!(cut_short, Err(Error::StepLimit { .. })));
    for callers in [0, 65_537] {
        let run = Simulation::new(LogStar::new(2), callers).run(Lockstep::new());
        assert!(matches!(run, Err(Error::OutOfRange { .. })));
    }
}

/// Writes down what a strong adversary sees of caller 0 before each of its steps.
struct Watcher<'a>(&'a mut Vec<String>);

impl Adversary for Watcher<'_> {
    type Model = model::Strong;

    fn next_turn(&mut self, view: &mut View<'_, Self::Model>) -> Turn {
        let (action, register) = (view.next_action(0).unwrap(), view.next_register(0).unwrap());
        let last = view.last_step(0).map(|step| (step.register, step.value));
        self.0.push(format!(
            "{last:?} {action:?} r{register}={}",
            view.value(register)
        ));
        Turn::new(0, 1)
    }
}

#[test]
fn a_users_adversary_sees_the_past_and_the_next_step() {
    let mut seen = Vec::new();
    let alone = Simulation::new(FastLane::default(), 1);
    alone.run(Watcher(&mut seen)).unwrap();
    let expected = [
        "None Read r0=0",
        "Some((0, 0)) Write(1) r1=0",
        "Some((1, 1)) Read r0=0",
        "Some((0, 0)) Write(1) r0=0",
        "Some((0, 1)) Read r1=1",
        "Some((1, 1)) Write(1) r2=0",
        "Some((2, 1)) Read r3=0",
    ];
    assert_eq!(seen, expected);
}
