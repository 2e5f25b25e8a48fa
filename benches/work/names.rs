//! The name pool against the usual way to build one: a semaphore and a free list.

use std::hint::black_box;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use async_tas::Names;
use tokio::sync::Semaphore;

use super::{Row, at_once, repeat, shared};

const POOL: usize = 1024;
const PEER: &str = "Semaphore + Mutex<Vec>";

trait Pool: Send + Sync + 'static {
    /// A pool of which the lowest `held` names are out.
    fn without(held: usize) -> Self;

    fn take_and_return(&self) -> impl Future<Output = ()> + Send;
}

impl Pool for Names {
    fn without(held: usize) -> Self {
        let names = Self::new(POOL);
        for _ in 0..held {
            names.try_acquire().expect("the pool has more").keep();
        }
        names
    }

    #[inline(always)]
    async fn take_and_return(&self) {
        black_box(self.acquire().await.get());
    }
}

struct FreeList(Semaphore, Mutex<Vec<usize>>);

impl Pool for FreeList {
    fn without(held: usize) -> Self {
        let free: Vec<usize> = (held..POOL).rev().collect();
        Self(Semaphore::new(free.len()), Mutex::new(free))
    }

    #[inline(always)]
    async fn take_and_return(&self) {
        let Self(permits, free) = self;
        let _permit = permits.acquire().await.expect("never closed");
        let name = free.lock().expect("not poisoned").pop();
        let name = black_box(name.expect("permit held"));
        free.lock().expect("not poisoned").push(name);
    }
}

fn awaited<P: Pool>(tasks: u64, held: usize) -> impl Fn(u64) -> Duration {
    move |times| {
        let pool = Arc::new(P::without(held));
        shared(tasks, times, |each| {
            let pool = Arc::clone(&pool);
            async move {
                for _ in 0..each {
                    pool.take_and_return().await;
                }
            }
        })
    }
}

fn polled_once<P: Pool>(times: u64) -> Duration {
    let pool = P::without(0);
    repeat(times, || at_once(black_box(&pool).take_and_return()))
}

pub fn rows() -> Vec<Row> {
    let row = |name: &str, tasks: u64, held: usize, bar: f64| {
        let ours = Row::new(name, awaited::<Names>(tasks, held));
        ours.against(PEER, Some(bar), awaited::<FreeList>(tasks, held))
    };
    vec![
        row("take and return a name, uncontended", 1, 0, 0.6),
        Row::new(
            "take and return a name, with now_or_never",
            polled_once::<Names>,
        )
        .against(PEER, Some(0.6), polled_once::<FreeList>),
        row("take and return a name, from 64 tasks", 64, 0, 1.0),
        row(
            "take and return the last free name of 1,024",
            1,
            POOL - 1,
            2.0,
        ),
    ]
}
