//! What it costs to take a mutex from its resident.

use std::hint::spin_loop;
use std::thread;
use std::time::{Duration, Instant};

use crate::work::lock::Ours;
use crate::{median, show};

const MUTEXES: usize = 201;
/// Enough to make a resident.
const WINS: usize = 5000;

/// The median time of another thread's first `try_lock`, while the resident does `meanwhile`.
fn measure(meanwhile: fn()) -> f64 {
    let mutexes = [0; MUTEXES].map(Ours::new);
    for mutex in &mutexes {
        (0..WINS).for_each(|_| drop(mutex.try_lock()));
    }
    let evict = |mutex: &Ours| {
        let start = Instant::now();
        drop(mutex.try_lock());
        start.elapsed().as_nanos() as f64
    };
    thread::scope(|scope| {
        let rival = scope.spawn(|| {
            thread::sleep(Duration::from_millis(20));
            median(mutexes.iter().map(evict).collect())
        });
        while !rival.is_finished() {
            meanwhile();
        }
        rival.join().expect("it does not panic")
    })
}

pub fn print() {
    // The first streak only has the process register for the barrier.
    measure(spin_loop);
    let asleep = show(measure(|| thread::sleep(Duration::from_millis(50))));
    let running = show(measure(spin_loop));
    println!("\nAn eviction takes {asleep} if the resident sleeps, and {running} if it runs.");
}
