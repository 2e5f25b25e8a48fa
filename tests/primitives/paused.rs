//! Programs under tokio's paused clock, whose virtual times are exact, beside the same on tokio's types.

#![cfg(feature = "tokio")]

use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures::future::{BoxFuture, join_all};
use futures::{FutureExt, poll};
use rand::RngExt;
use rand::rngs::SmallRng;
use tokio::time::{Instant, sleep, timeout};

use crate::support::locks::{Held, erase, for_each_lock, for_each_shared_lock, leak};
use crate::support::{Task, current_thread, effort, rng, within_a_minute};

fn paused<F: Future>(program: F) -> F::Output {
    current_thread(true).block_on(program)
}

fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

#[derive(Clone, Copy, Debug)]
struct Request {
    /// Which of the five things it wants, and how much of it.
    thing: u8,
    units: u32,
    comes: u64,
    patience: u64,
    holds: u64,
}

/// Many meet at one instant. Deadlines are odd, and all else is even, since the order in which timers
/// fire at one instant is tokio's affair.
fn program(rng: &mut SmallRng) -> Vec<Request> {
    let (things, span) = (rng.random_range(0..5)..5, rng.random_range(1..60));
    let requests = if rng.random_ratio(1, 20) {
        700
    } else {
        rng.random_range(2..40)
    };
    let request = |_| Request {
        thing: rng.random_range(things.clone()),
        units: rng.random_range(0..=4),
        comes: 2 * rng.random_range(0..span),
        patience: 1 + 2 * rng.random_range(0..if requests > 40 { 2000 } else { 30 }),
        holds: 2 * rng.random_range(0..6),
    };
    (0..requests).map(request).collect()
}

/// When each request was granted, if it was.
macro_rules! grants {
    ($sync:path, $program:expr) => {{
        use $sync as sync;
        let things = Arc::new((
            sync::Mutex::new(()),
            sync::RwLock::with_max_readers((), 3),
            sync::Semaphore::new(4),
            sync::OnceCell::<()>::new(),
            sync::mpsc::channel::<()>(4),
        ));
        let serve = |started: Instant, request: Request| {
            let things = things.clone();
            async move {
                sleep(ms(request.comes)).await;
                let hold = async || {
                    let granted = started.elapsed();
                    sleep(ms(request.holds)).await;
                    granted
                };
                let limit = ms(request.patience);
                macro_rules! with {
                    ($call:expr) => {{
                        let _held = timeout(limit, $call).await.ok()?;
                        Some(hold().await)
                    }};
                }
                match (request.thing, request.units) {
                    (0, _) => with!(things.0.lock()),
                    (1, 0) => with!(things.1.write()),
                    (1, _) => with!(things.1.read()),
                    (2, units) => with!(things.2.acquire_many(units)),
                    (3, units) => with!(things.4.0.reserve_many(units as usize)),
                    _ => {
                        let fail = things.3.get_or_try_init(|| async { Err(hold().await) });
                        timeout(limit, fail).await.ok()?.err()
                    }
                }
            }
        };
        paused(async {
            let started = Instant::now();
            let tasks = $program.iter().map(|&it| tokio::spawn(serve(started, it)));
            let grants = join_all(tasks).await.into_iter().map(Result::unwrap);
            (grants.collect::<Vec<_>>(), started.elapsed())
        })
    }};
}

#[test]
fn every_grant_of_a_random_program_comes_when_tokios_does() {
    let mut rng = rng();
    let (mut waited, mut gave_up) = (0, 0);
    for _ in 0..effort(4000) {
        let program = program(&mut rng);
        let ours = grants!(async_tas::sync, program);
        assert_eq!(ours, grants!(tokio::sync, program), "{program:?}");
        for (request, grant) in program.iter().zip(ours.0) {
            waited += usize::from(grant > Some(ms(request.comes)));
            gave_up += usize::from(grant.is_none());
        }
    }
    assert!(waited > 1000 && gave_up > 1000, "{waited}, {gave_up}");
}

#[test]
fn tasks_that_relock_are_served_as_by_tokio_on_a_machine_of_any_speed() {
    macro_rules! trace {
        ($mutex:ty, $locks:expr, $work:expr) => {
            paused(async {
                let (mutex, started) = (Arc::new(<$mutex>::new(Vec::new())), Instant::now());
                let task = |me: u64| {
                    let mutex = mutex.clone();
                    tokio::spawn(async move {
                        for lock in 0..$locks {
                            let mut trace = mutex.lock().await;
                            trace.push((me, started.elapsed()));
                            if (lock + me) % 300 == 0 {
                                sleep(ms(1)).await;
                            }
                            drop(trace);
                            let metrics = tokio::runtime::Handle::current().metrics();
                            assert!(metrics.num_alive_tasks() < 200, "spare ticks pile up");
                            std::thread::sleep($work);
                        }
                    })
                };
                join_all((0..6).map(task))
                    .await
                    .into_iter()
                    .for_each(Result::unwrap);
                mutex.lock().await.clone()
            })
        };
    }
    for (locks, work) in [(600, ms(0)), (20, ms(1)), (1, ms(110))] {
        let tokios = trace!(tokio::sync::Mutex<Vec<_>>, locks, ms(0));
        assert_eq!(trace!(async_tas::Mutex<Vec<_>>, locks, work), tokios);
    }
}

#[test]
fn writer_gets_in_among_tries_that_overlap() {
    let waited = paused(async {
        let lock = leak(async_tas::RwLock::new(()));
        tokio::spawn(async {
            loop {
                let held = lock.try_read();
                tokio::spawn(sleep(ms(20)).map(|()| drop(held)));
                sleep(ms(5)).await;
            }
        });
        sleep(ms(103)).await;
        let asked = Instant::now();
        drop(timeout(ms(5000), lock.write()).await);
        asked.elapsed()
    });
    // One try passes it. With tokio's lock none does, and the wait is 17 ms.
    assert_eq!(waited, ms(22));
}

#[test]
fn clients_that_try_before_they_wait_are_all_served_as_often() {
    let counts = paused(async {
        let (semaphore, end) = (
            leak(async_tas::Semaphore::new(4)),
            Instant::now() + ms(2000),
        );
        let client = |_| {
            tokio::spawn(async move {
                let mut grants = 0;
                while Instant::now() < end {
                    let _permit = match semaphore.try_acquire() {
                        Ok(permit) => permit,
                        Err(_) => semaphore.acquire().await.unwrap(),
                    };
                    grants += 1;
                    sleep(ms(2)).await;
                }
                grants
            })
        };
        join_all((0..16).map(client)).await
    });
    assert!(
        counts
            .iter()
            .all(|it| (249..=252).contains(it.as_ref().unwrap())),
        "{counts:?}"
    );
}

#[test]
fn try_gets_past_a_parked_future_in_no_time() {
    crate::support::locks::for_each_try(|take, try_take| {
        within_a_minute(move || {
            paused(async {
                let (held, started) = (try_take(), Instant::now());
                let _parked = Task::asleep(take());
                drop(held);
                for _ in 0..200 {
                    while try_take().is_none() {
                        tokio::task::yield_now().await;
                    }
                }
                assert_eq!(started.elapsed(), ms(0));
            })
        });
    });
}

#[test]
fn flight_that_hangs_is_followed_by_one_that_has_time_to_finish() {
    let answers = paused(async {
        let (flights, loads) = (leak(async_tas::SingleFlight::new()), leak(Mutex::new(0)));
        let load = move || {
            let mut loads = loads.lock().unwrap();
            *loads += 1;
            sleep(ms(if *loads == 1 { 1_000_000 } else { 300 }))
        };
        let request = |i: u64| {
            tokio::spawn(async move {
                sleep(ms(97 * i)).await;
                timeout(ms(1000), flights.run((), load)).await.is_ok()
            })
        };
        join_all((0..600).map(request)).await
    });
    // The second load ends at 1,300 ms, which is past the deadline of the first four.
    let missed = (0..600).filter(|&i| !answers[i].as_ref().unwrap());
    assert!(missed.eq(0..4));
}

async fn reader_behind(
    writer: &mut BoxFuture<'static, Held>,
    read: BoxFuture<'static, Held>,
) -> tokio::task::JoinHandle<Instant> {
    assert!(poll!(writer).is_pending());
    tokio::spawn(read.map(|_| Instant::now()))
}

#[test]
fn writer_that_answers_and_is_then_parked_is_skipped_by_the_paused_clock() {
    for_each_shared_lock(|small, large| {
        paused(async {
            let (_held, mut writer, started) = (small().await, large(), Instant::now());
            let reader = reader_behind(&mut writer, small()).await;
            assert!(timeout(ms(100), &mut writer).await.is_err());
            // It was asked at once, and then after 4, 8, 16, 32 and 64 ms.
            assert_eq!(reader.await.unwrap() - started, ms(124));
        });
    });
}

#[test]
fn probes_move_the_clock_by_hours_at_most_and_not_at_all_once_the_line_has_gone() {
    async fn wait_for_a_thread() {
        let (done, is_done) = tokio::sync::oneshot::channel();
        std::thread::spawn(|| (std::thread::sleep(ms(100)), done.send(())));
        is_done.await.unwrap();
    }
    for_each_shared_lock(|small, large| {
        for waits_in_line in [true, false] {
            paused(async {
                let (held, started) = (small().await, Instant::now());
                let waiters = [large(), small()].map(|it| tokio::spawn(it.map(drop)));
                match waits_in_line {
                    true => wait_for_a_thread().await,
                    false => sleep(ms(50)).await,
                }
                drop(held);
                join_all(waiters).await;
                let served = started.elapsed();
                wait_for_a_thread().await;
                assert!(started.elapsed() == served && served < ms(3 * 3_600_000));
            });
        }
    });
}

#[test]
fn thread_is_rescued_though_the_runtime_that_released_is_not_run() {
    for_each_lock(|take| {
        within_a_minute(move || {
            paused(async {
                let (held, (asleep, is_asleep)) = (take().await, std::sync::mpsc::channel());
                let thread = std::thread::spawn(move || {
                    let [_parked, live] = [(); 2].map(|()| Task::asleep(take()));
                    asleep.send(()).unwrap();
                    erase(live.wait());
                });
                is_asleep.recv().unwrap();
                drop(held);
                thread.join().unwrap();
            })
        });
    });
}

#[test]
fn blocking_call_inside_the_runtime_is_rescued() {
    within_a_minute(|| {
        paused(async {
            let mutex = async_tas::Mutex::new(());
            let (held, _parked) = (mutex.try_lock(), Task::asleep(mutex.lock()));
            drop(held);
            drop(mutex.blocking_lock());
        })
    });
}
