//! Test-and-set against a hardware swap.

use std::hint::black_box;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use async_tas::Tas;

use super::{Row, in_tasks, repeat, shared};

const SWAP: &str = "AtomicBool::swap";

fn swap_new(times: u64) -> Duration {
    repeat(times, || {
        let flag = AtomicBool::new(false);
        black_box(black_box(&flag).swap(true, Ordering::SeqCst));
    })
}

fn swap_late(times: u64) -> Duration {
    let flag = AtomicBool::new(true);
    repeat(times, || {
        black_box(black_box(&flag).swap(true, Ordering::SeqCst));
    })
}

fn win_alone(times: u64) -> Duration {
    repeat(times, || {
        let tas = Tas::new();
        black_box(black_box(&tas).test_and_set_now().is_won());
    })
}

fn lose_late(times: u64) -> Duration {
    let tas = Tas::new();
    assert!(tas.test_and_set_now().is_won());
    repeat(times, || {
        black_box(black_box(&tas).test_and_set_now().is_won());
    })
}

fn win_alone_awaited(times: u64, steps_per_poll: usize) -> Duration {
    shared(1, times, |each| async move {
        for _ in 0..each {
            let tas = Tas::new();
            black_box(
                black_box(&tas)
                    .test_and_set()
                    .steps_per_poll(steps_per_poll)
                    .await,
            );
        }
    })
}

/// The time to spawn and join `tasks` tasks that each await one test-and-set.
pub fn crowd(tasks: u64) -> Duration {
    let tas = Arc::new(Tas::new());
    one_winner(in_tasks(tasks, || {
        let tas = Arc::clone(&tas);
        async move { tas.test_and_set().await.is_won() }
    }))
}

/// The same tasks with a swap.
pub fn crowd_swapping(tasks: u64) -> Duration {
    let flag = Arc::new(AtomicBool::new(false));
    one_winner(in_tasks(tasks, || {
        let flag = Arc::clone(&flag);
        async move { !flag.swap(true, Ordering::SeqCst) }
    }))
}

pub fn one_winner((won, time): (Vec<bool>, Duration)) -> Duration {
    assert_eq!(won.into_iter().filter(|&won| won).count(), 1);
    time
}

pub fn rows() -> Vec<Row> {
    let crowds = |crowd: fn(u64) -> Duration| move |times| (0..times).map(|_| crowd(10_000)).sum();
    vec![
        Row::new("make a Tas and win it alone", win_alone).against(SWAP, Some(5.0), swap_new),
        Row::new("the same, awaited eagerly", |times| {
            win_alone_awaited(times, usize::MAX)
        })
        .against(SWAP, None, swap_new),
        Row::new("the same, one step a poll", |times| {
            win_alone_awaited(times, 1)
        })
        .against(SWAP, None, swap_new),
        Row::new("lose late", lose_late).against(SWAP, Some(1.0), swap_late),
        Row::new("spawn 10,000 tasks that await one Tas", crowds(crowd)).against(
            "the same with a swap",
            Some(1.5),
            crowds(crowd_swapping),
        ),
    ]
}
