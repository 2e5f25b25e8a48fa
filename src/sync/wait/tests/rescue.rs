//! What checks and witnesses do about waiters that do not answer, check by check.

use futures::FutureExt;

use super::{check, checks_to_finish, for_each_lock, pass_time, refuse_to_start, ring, stop_time};
use crate::sync::support::locks::{Held, Take};
use crate::sync::support::{Task, finish};
use crate::sync::wait::watchdog::INTERVAL;
use crate::sync::wait::watchdog::by_hand::time;
use crate::{Mutex, Names};

type Call = Task<futures::future::BoxFuture<'static, Held>>;

fn sleepers(take: Take, count: usize) -> Vec<Call> {
    (0..count).map(|_| Task::asleep(take())).collect()
}

#[test]
fn checks_to_reach_a_live_waiter_grow_with_the_logarithm_of_the_parked() {
    for_each_lock(|take| {
        for (parked, checks) in [(0, 0), (1, 1), (2, 2), (3, 3), (100, 6), (10_000, 9)] {
            let held = finish(take());
            let parked = sleepers(take, parked);
            let mut live = Task::asleep(take());
            drop(held);
            assert_eq!(checks_to_finish(&mut live).0, checks);
            drop(parked);
            while check() {}
        }
    });
}

#[test]
fn live_waiters_among_the_parked_do_not_each_cost_a_check() {
    for_each_lock(|take| {
        let held = finish(take());
        let (mut parked, mut live) = (Vec::new(), Vec::new());
        for _ in 0..100 {
            parked.push(Task::asleep(take()));
            live.extend(sleepers(take, 10));
        }
        drop(held);
        let mut checks = 0;
        while !live.is_empty() {
            live.retain_mut(|waiter| !waiter.is_woken() || waiter.run().is_none());
            checks += usize::from(!live.iter().any(Task::is_woken) && check());
            assert!(checks <= 20, "{} are left", live.len());
        }
    });
}

#[test]
fn no_number_of_checks_skips_a_waiter_that_is_polled_in_its_order() {
    for_each_lock(|take| {
        let mut held = finish(take());
        let mut waiters = sleepers(take, 30);
        while !waiters.is_empty() {
            drop(held);
            (0..1000).for_each(|_| _ = check());
            // Those behind may even be polled first, twice each.
            for _ in 0..2 {
                assert!(waiters[1..].iter_mut().all(|it| it.poll().is_none()));
            }
            held = waiters.remove(0).poll().unwrap();
            assert!(waiters.iter_mut().all(|it| it.run().is_none()));
        }
    });
}

#[test]
fn witness_skips_only_those_who_were_woken_before_its_check_was_asked_for() {
    for_each_lock(|take| {
        let held = finish(take());
        let [mut first, _parked, mut last] = [(); 3].map(|()| Task::asleep(take()));
        drop(held);
        // The second is woken when the watchdog is already on its way.
        assert!(first.poll().is_some());
        assert_eq!(checks_to_finish(&mut last).0, 2);
    });
}

#[test]
fn parked_waiter_delays_others_once() {
    for_each_lock(|take| {
        let held = finish(take());
        std::mem::forget(Task::asleep(take()));
        drop(held);
        let wait = |mut call: Call| {
            call.poll()
                .map_or_else(|| checks_to_finish(&mut call).0, |_| 0)
        };
        assert_eq!((0..2000).map(|_| wait(Task::new(take()))).sum::<usize>(), 1);
    });
}

/// How long each of a waiter's silences holds up another, if it is away for this long after each skip.
fn rescues<const N: usize>(take: Take, absence_ms: u64) -> [u64; N] {
    let mut held = Some(finish(take()));
    let mut slow = Task::asleep(take());
    [(); N].map(|()| {
        let (mut prompt, released) = (Task::asleep(take()), time().unwrap());
        held = None;
        assert!(slow.is_woken());
        held = Some(checks_to_finish(&mut prompt).1);
        let took = time().unwrap() - released;
        pass_time(absence_ms * 1000);
        assert!(slow.run().is_none());
        while check() {}
        took.div_ceil(1000)
    })
}

#[test]
fn patience_comes_with_every_return_whose_number_is_a_power_of_two() {
    for_each_lock(|take| assert_eq!(rescues(take, 10), [2, 22, 42, 2, 82, 2, 2, 2, 162, 2]));
}

#[test]
fn patience_is_at_most_half_a_second_times_the_square_of_that_number() {
    for_each_lock(|take| assert_eq!(rescues(take, 9000), [2, 502, 2002, 2, 8002]));
}

#[test]
fn skipped_waiters_come_back_in_order_of_age() {
    for_each_lock(|take| {
        let held = finish(take());
        let mut slow = sleepers(take, 7);
        let mut live = Task::asleep(take());
        drop(held);
        let mut held = checks_to_finish(&mut live).1;
        slow.push(Task::asleep(take()));
        for back in [3, 6, 0, 5, 1, 4, 2] {
            assert!(slow[back].run().is_none());
        }
        for next in 0..slow.len() {
            drop(held);
            assert_eq!(slow[next..].iter().position(Task::is_woken), Some(0));
            held = slow[next].poll().unwrap();
        }
    });
}

#[test]
fn patience_of_parked_waiters_does_not_add_up() {
    for_each_lock(|take| {
        let mut held = finish(take());
        let mut erratic = sleepers(take, 100);
        for _ in 0..3 {
            let mut live = Task::asleep(take());
            drop(held);
            let checks;
            (checks, held) = checks_to_finish(&mut live);
            assert!(checks <= 2 * 250 + 8, "{checks}");
            pass_time(1000 * INTERVAL);
            assert!(erratic.iter_mut().all(|task| task.run().is_none()));
        }
    });
}

#[test]
fn late_answer_lengthens_the_gap_until_checks_find_all_well_or_skip() {
    for_each_lock(|take| {
        let held = finish(take());
        let mut waiters = sleepers(take, 8);
        drop(held);
        (0..2).for_each(|_| _ = check());
        let held = waiters.remove(0).poll().unwrap();
        assert!(waiters.iter_mut().all(|it| it.run().is_none()));
        // This one learns of the answer, 6 ms after the wake-up.
        assert!(check() && !check());
        drop(held);
        assert!(waiters.remove(0).poll().is_some());
        let gap = || ring().map(|it| it.div_ceil(INTERVAL));
        assert_eq!(gap(), Some(3));
        // The next is parked.
        assert_eq!(gap(), Some(2));
        assert!(waiters[1].run().is_some());
        assert_eq!(ring(), Some(INTERVAL));
    });
}

#[test]
fn watchdog_rests_while_the_resource_is_held_and_while_nobody_is_behind() {
    for_each_lock(|take| {
        let held = finish(take());
        let [first, _second] = [(); 2].map(|()| Task::asleep(take()));
        assert!(!check());
        drop((first, held));
        assert!(!check());
    });
}

#[test]
fn parked_waiter_keeps_no_name_from_a_busy_pool() {
    stop_time();
    let names = Names::new(2);
    let [first, second] = [(); 2].map(|()| names.try_acquire());
    let [_parked, mut next, mut last] = [(); 3].map(|()| Task::asleep(names.acquire()));
    drop((first, second));
    let _kept = next.poll().unwrap();
    assert_eq!(checks_to_finish(&mut last).0, 1);
}

#[test]
fn object_may_move_or_go_before_its_check() {
    stop_time();
    for moves in [true, false] {
        let mutex = Mutex::new(());
        let held = mutex.try_lock();
        std::mem::forget([(); 2].map(|()| Task::asleep(mutex.lock())));
        drop(held);
        let moved = moves.then(move || Box::new(mutex));
        assert!(check());
        assert!(moved.is_none_or(|mutex| mutex.try_lock().is_ok()));
    }
}

#[test]
fn release_wakes_everyone_as_a_witness_where_there_is_no_watchdog_and_order_holds() {
    for_each_lock(|take| {
        let held = finish(take());
        let _parked = sleepers(take, 100);
        let mut live = sleepers(take, 3);
        drop(held);
        let mut served = Vec::new();
        for i in (0..3).cycle().take(60) {
            refuse_to_start();
            served.extend(
                live[i]
                    .is_woken()
                    .then(|| live[i].poll())
                    .flatten()
                    .map(|_| i),
            );
            if served.contains(&i) {
                live[i] = Task::new(Box::pin(std::future::pending()));
            }
        }
        assert_eq!(served, [0, 1, 2]);
    });
}

#[test]
fn caller_that_never_stays_for_a_check_gets_past_a_parked_one_after_100_ms() {
    for_each_lock(|take| {
        let held = finish(take());
        let _parked = Task::asleep(take());
        drop(held);
        let started = time().unwrap();
        while take().now_or_never().is_none() {
            check();
        }
        // A notification moves only after 500 ms.
        assert!(matches!((time().unwrap() - started) / 1000, 100..105 | 500..505));
    });
}

/// The first waker of a batch runs the checks, as if its thread were slow.
#[test]
fn checks_wait_100_ms_for_wake_ups_that_are_on_their_way() {
    struct Slow(std::sync::Mutex<Option<Box<dyn FnOnce() + Send>>>);

    impl std::task::Wake for Slow {
        fn wake(self: std::sync::Arc<Self>) {
            self.0.lock().unwrap().take().unwrap()();
        }
    }
    super::for_each_shared_lock(|small, large| {
        let (held, mut first) = (finish(large()), small());
        let slow = std::sync::Arc::new(Slow(None.into()));
        let waker = slow.clone().into();
        assert!(
            first
                .as_mut()
                .poll(&mut std::task::Context::from_waker(&waker))
                .is_pending()
        );
        let (_second, writer) = (Task::asleep(small()), Task::asleep(large()));
        let checks = move || {
            (0..1000)
                .take_while(|_| !writer.is_woken() && check())
                .count()
        };
        *slow.0.lock().unwrap() = Some(Box::new(move || assert_eq!(checks(), 51)));
        drop(held);
    });
}
