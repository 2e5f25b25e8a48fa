//! One runner for each key, one heir to each that fails, and no entry left behind.

use std::cell::{Cell, RefCell};
use std::future::{pending, ready};
use std::hash::{Hash, Hasher};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::rc::Rc;

use async_tas::SingleFlight;
use futures::channel::oneshot;
use futures::future::FusedFuture;

use crate::support::{Task, finish};

/// A call that runs until it is sent its value.
fn runner<'a>(
    flights: &'a SingleFlight<String, u8>,
    key: &str,
) -> (
    Task<impl Future<Output = u8> + use<'a>>,
    oneshot::Sender<u8>,
) {
    let (sender, value) = oneshot::channel();
    let call = flights.run(key.into(), async || value.await.unwrap());
    (Task::asleep(call), sender)
}

fn follower<'a>(
    flights: &'a SingleFlight<String, u8>,
    key: &str,
) -> Task<impl Future<Output = u8> + use<'a>> {
    Task::asleep(flights.run(key.into(), async || panic!("a follower ran")))
}

#[test]
fn one_call_runs_and_the_others_get_its_value_but_no_later_call_does() {
    let flights = SingleFlight::new();
    let unpolled = flights.run("a".into(), async || 2);
    assert!(flights.is_empty());
    let (first, value) = runner(&flights, "a");
    let others = [(); 100].map(|()| follower(&flights, "a"));
    assert_eq!(format!("{flights:?}"), "SingleFlight { len: 1, .. }");
    value.send(1).unwrap();
    assert_eq!((first.wait(), flights.len()), (1, 0));
    assert_eq!(finish(unpolled), 2, "the followers have yet to be polled");
    assert_eq!(others.map(Task::wait), [1; 100]);
}

#[test]
fn exactly_one_heir_follows_each_call_that_is_cancelled_fails_or_panics() {
    let (flights, started) = (SingleFlight::new(), RefCell::new(Vec::new()));
    let caller = |i: usize| {
        let ((go, gate), started) = (oneshot::channel::<()>(), &started);
        let call = flights.try_run((), async move || {
            started.borrow_mut().push(i);
            let _ = gate.await;
            match i {
                5 => Err("failed"),
                1 => resume_unwind(Box::new(())),
                _ => Ok(i),
            }
        });
        (Some(Task::asleep(call)), Some(go))
    };
    let mut callers: Vec<_> = (0..6).map(caller).collect();
    // The newest follows a call that is cancelled, and the oldest any other.
    let heirs = [0, 5, 1, 2];
    for (turn, i) in heirs.into_iter().enumerate() {
        for task in callers.iter_mut().filter_map(|(task, _)| task.as_mut()) {
            assert!(task.run().is_none());
        }
        assert_eq!(*started.borrow(), heirs[..=turn]);
        // Those that fail or panic are kept: the takeover must not wait for their drop.
        let (task, go) = &mut callers[i];
        task.take_if(|_| i == 0);
        go.take();
        let end = catch_unwind(AssertUnwindSafe(|| task.as_mut().and_then(Task::poll)));
        assert_eq!(
            end.ok(),
            [
                Some(None),
                Some(Some(Err("failed"))),
                None,
                Some(Some(Ok(2)))
            ][turn]
        );
    }
    assert!(
        callers
            .drain(3..5)
            .all(|(task, _)| task.unwrap().wait() == Ok(2))
    );
    assert!(flights.is_empty());
}

#[test]
fn entry_goes_with_its_last_caller_however_that_ends() {
    let flights = SingleFlight::<Rc<()>, u8>::new();
    let key = Rc::new(());
    let [first, second] = [(); 2].map(|()| Task::asleep(flights.run(key.clone(), pending)));
    drop(first);
    assert_eq!((flights.len(), Rc::strong_count(&key)), (1, 2));
    drop(second);

    let mut failed = Task::new(flights.try_run(key.clone(), async || Err(())));
    assert_eq!(failed.poll(), Some(Err(())));
    let mut panicked = Task::new(flights.run(key.clone(), async || resume_unwind(Box::new(()))));
    assert!(catch_unwind(AssertUnwindSafe(|| panicked.poll())).is_err());
    assert_eq!((flights.len(), Rc::strong_count(&key)), (0, 1));
}

#[test]
fn slow_flight_delays_no_other_key_and_may_start_one() {
    let flights = SingleFlight::new();
    let _slow = Task::asleep(flights.run(0, pending));
    for key in 1..1000 {
        let outer = flights.run(key, || flights.run(key + 1000, || ready(flights.len())));
        assert_eq!(finish(outer), 3);
    }
}

#[test]
fn flight_that_calls_for_its_own_key_sleeps_and_can_be_cancelled() {
    let flights = SingleFlight::new();
    drop(Task::asleep(flights.run(0, || flights.run(0, || ready(1)))));
    assert!(flights.is_empty());
}

#[test]
fn forgotten_flight_serves_its_own_callers_and_never_removes_the_new_one() {
    for old_one_finishes in [true, false] {
        let flights = SingleFlight::default();
        flights.forget("a");
        let ((old, old_value), old_follower) = (runner(&flights, "a"), follower(&flights, "a"));
        flights.forget("a");
        assert!(flights.is_empty());
        let (new, new_value) = runner(&flights, "a");
        if old_one_finishes {
            old_value.send(1).unwrap();
            assert_eq!((old.wait(), old_follower.wait()), (1, 1));
        } else {
            drop((old_follower, old));
        }
        let new_follower = follower(&flights, "a");
        new_value.send(2).unwrap();
        assert_eq!((new.wait(), new_follower.wait(), flights.len()), (2, 2, 0));
    }
}

thread_local!(static TRAP: Cell<&'static str> = const { Cell::new("") });

/// Panics once, in the method that `TRAP` names.
#[derive(Debug)]
struct Unruly;

fn spring(method: &str) {
    if TRAP.get() == method {
        TRAP.set("");
        resume_unwind(Box::new(()));
    }
}

impl Hash for Unruly {
    fn hash<H: Hasher>(&self, _: &mut H) {
        spring("hash");
    }
}

impl PartialEq for Unruly {
    fn eq(&self, _: &Self) -> bool {
        spring("eq");
        true
    }
}

impl Eq for Unruly {}

impl Clone for Unruly {
    fn clone(&self) -> Self {
        spring("clone");
        Self
    }
}

impl Drop for Unruly {
    fn drop(&mut self) {
        spring("drop");
    }
}

#[test]
fn panic_in_a_key_or_a_value_ends_that_call_alone() {
    for method in ["hash", "eq", "drop", "clone"] {
        let (flights, runs) = (SingleFlight::new(), Cell::new(0));
        let (go, gate) = oneshot::channel::<()>();
        let work = async || {
            runs.set(runs.get() + 1);
            Unruly
        };
        let first = Task::asleep(flights.run(Unruly, async || (gate.await, work().await).1));
        let (mut unlucky, last) = (
            Task::new(flights.run(Unruly, work)),
            Task::asleep(flights.run(Unruly, work)),
        );
        let mut finish_first = Some(move || drop((drop(go), first.wait())));
        if method == "clone" {
            assert!(unlucky.poll().is_none());
            finish_first.take().unwrap()();
        }
        TRAP.set(method);
        assert!(
            catch_unwind(AssertUnwindSafe(|| unlucky.poll())).is_err(),
            "{method}"
        );
        assert!(unlucky.future.is_terminated() && unlucky.poll().is_none());
        finish_first.into_iter().for_each(|finish| finish());
        last.wait();
        assert_eq!((runs.get(), flights.len()), (1, 0));
    }
}

#[test]
fn key_may_use_the_flights_as_it_is_dropped() {
    #[derive(Hash, PartialEq, Eq)]
    struct Key;
    impl Drop for Key {
        fn drop(&mut self) {
            DROPS.set(DROPS.get() + usize::from(FLIGHTS.len() <= 1));
        }
    }
    static FLIGHTS: SingleFlight<Key, ()> = SingleFlight::new();
    thread_local!(static DROPS: Cell<usize> = const { Cell::new(0) });
    crate::support::within_a_minute(|| {
        drop([(); 2].map(|()| Task::asleep(FLIGHTS.run(Key, pending))));
        finish(FLIGHTS.run(Key, async || ()));
        assert_eq!(DROPS.get(), 3);
    });
}

#[test]
fn future_holds_one_copy_of_large_work() {
    let (flights, buffer) = (SingleFlight::new(), [1_u8; 4096]);
    let start = move || async move { ready(&buffer).await.len() };
    assert!((4096..4096 + 128).contains(&size_of_val(&flights.run(1_u8, start))));
}
