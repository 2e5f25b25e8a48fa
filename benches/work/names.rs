//! The name pool against the usual way to build one: a semaphore and a free list.

use std::hint::black_box;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use async_tas::Names;
use tokio::sync::Semaphore;

use super::{Row, shared};

const POOL: usize = 1024;
const PEER: &str = "Semaphore + Mutex<Vec>";

/// Takes and returns names while `held` others are out.
fn ours(tasks: u64, held: usize) -> impl Fn(u64) -> Duration {
    move |times| {
        let names = Arc::new(Names::new(POOL));
        let _held: Vec<_> = (0..held).map(|_| names.try_acquire()).collect();
        shared(tasks, times, |each| {
            let names = Arc::clone(&names);
            async move {
                for _ in 0..each {
                    black_box(names.acquire().await.get());
                }
            }
        })
    }
}

fn free_list(tasks: u64, held: usize) -> impl Fn(u64) -> Duration {
    move |times| {
        let free: Vec<usize> = (held..POOL).rev().collect();
        let pool = Arc::new((Semaphore::new(free.len()), Mutex::new(free)));
        shared(tasks, times, |each| {
            let pool = Arc::clone(&pool);
            async move {
                let (permits, free) = &*pool;
                for _ in 0..each {
                    let _permit = permits.acquire().await.expect("never closed");
                    let name = free
                        .lock()
                        .expect("not poisoned")
                        .pop()
                        .expect("permit held");
                    free.lock().expect("not poisoned").push(black_box(name));
                }
            }
        })
    }
}

pub fn rows() -> Vec<Row> {
    let row = |name: &str, tasks: u64, held: usize, bar: Option<f64>| {
        Row::new(name, ours(tasks, held)).against(PEER, bar, free_list(tasks, held))
    };
    vec![
        row("take and return a name, uncontended", 1, 0, Some(0.6)),
        row("take and return a name, from 64 tasks", 64, 0, Some(1.0)),
        row(
            "take and return the last free name of 1,024",
            1,
            POOL - 1,
            None,
        ),
    ]
}
