//! The once cell: its surface beside tokio's, and what happens when an initializer goes wrong.

use std::cell::{Cell, RefCell};
use std::panic::{AssertUnwindSafe, catch_unwind};

use async_tas::OnceCell;
use futures::channel::oneshot;
use futures::future::FusedFuture;

use crate::support::{Task, finish};

macro_rules! surface {
    ($module:ident, $($source:ident)::+) => {
        mod $module {
            use std::rc::Rc;

            use $($source)::+::{OnceCell, SetError};

            use crate::support::{Task, finish};

            #[test]
            fn constructors_and_accessors_agree() {
                static EMPTY: OnceCell<u8> = OnceCell::const_new();
                static FULL: OnceCell<u8> = OnceCell::const_new_with(1);
                assert_eq!((EMPTY.initialized(), FULL.initialized()), (false, true));
                assert_eq!((&OnceCell::new_with(None), &OnceCell::default()), (&EMPTY, &EMPTY));
                assert_eq!((&OnceCell::new_with(Some(1)), &OnceCell::from(1)), (&FULL, &FULL));
                assert_ne!(EMPTY, FULL);
                assert_eq!(*finish(FULL.get_or_init(async || 2)), 1);
                assert_eq!(format!("{FULL:?}"), "OnceCell { value: Some(1) }");

                let mut cell = FULL.clone();
                *cell.get_mut().unwrap() = 2;
                assert_eq!((cell.take(), cell.take()), (Some(2), None));
                assert_eq!(cell.get_mut(), None);
                assert_eq!(finish(cell.get_or_try_init::<_, _, _>(async || Err("no"))), Err("no"));
                assert_eq!(finish(cell.get_or_try_init::<(), _, _>(async || Ok(3))), Ok(&3));
                assert_eq!(cell.into_inner(), Some(3));
            }

            #[test]
            fn set_says_why_it_failed() {
                let cell = OnceCell::new();
                let running = Task::asleep(cell.get_or_init(std::future::pending));
                let busy = cell.set(1).unwrap_err();
                drop(running);
                assert_eq!(cell.set(2), Ok(()));
                let full = cell.set(3).unwrap_err();
                assert!(busy.is_initializing_err() && !busy.is_already_init_err());
                assert!(full.is_already_init_err() && !full.is_initializing_err());
                assert_eq!(format!("{busy} {full}"), "InitializingError AlreadyInitializedError");
                assert_eq!(busy, SetError::InitializingError(1));
                assert_eq!(full, SetError::AlreadyInitializedError(3));
            }

            #[test]
            fn value_is_dropped_once() {
                let value = Rc::new(());
                let cell = OnceCell::new();
                finish(cell.get_or_init(async || value.clone()));
                assert_eq!(Rc::strong_count(&value), 2);
                drop(cell);
                assert_eq!(Rc::strong_count(&value), 1);
            }
        }
    };
}

surface!(ours, async_tas);
surface!(tokios, tokio::sync);

enum Fate {
    Fail,
    Panic,
    Succeed,
}

#[test]
fn one_waiter_takes_over_from_each_initializer_that_is_cancelled_fails_or_panics() {
    let (cell, started) = (OnceCell::new(), RefCell::new(Vec::new()));
    let mut watcher = Task::asleep(cell.wait());
    let caller = |i: usize| {
        let (decide, fate) = oneshot::channel();
        let started = &started;
        let task = Task::asleep(cell.get_or_try_init(async move || {
            started.borrow_mut().push(i);
            match fate.await.unwrap() {
                Fate::Fail => Err(i),
                Fate::Panic => std::panic::resume_unwind(Box::new(())),
                Fate::Succeed => Ok(i),
            }
        }));
        (Some(task), Some(decide))
    };
    let mut callers: Vec<_> = (0..100).map(caller).collect();
    for i in 0..=90 {
        let (task, decide) = &mut callers[i];
        assert!(i == 0 || task.as_ref().unwrap().is_woken());
        assert!(task.as_mut().unwrap().run().is_none() && !watcher.is_woken());
        assert_eq!(*started.borrow(), (0..=i).collect::<Vec<_>>());
        let mut end = |fate| {
            assert!(decide.take().unwrap().send(fate).is_ok());
            catch_unwind(AssertUnwindSafe(|| task.as_mut().unwrap().poll().unwrap())).ok()
        };
        // Failed and panicked futures are kept, not dropped: the takeover must not wait for that.
        match i % 3 {
            _ if i == 90 => assert_eq!(end(Fate::Succeed), Some(Ok(&90))),
            0 => assert_eq!(end(Fate::Fail), Some(Err(i))),
            1 => assert_eq!(end(Fate::Panic), None),
            _ => *task = None,
        }
        let woken = callers[i + 1..]
            .iter()
            .filter(|(task, _)| task.as_ref().unwrap().is_woken());
        assert_eq!(woken.count(), if i == 90 { 9 } else { 1 });
    }
    assert!(
        callers[91..]
            .iter_mut()
            .all(|(task, _)| task.as_mut().unwrap().poll() == Some(Ok(&90)))
    );
    assert!(watcher.is_woken());
    assert_eq!(watcher.poll(), Some(&90));
}

#[test]
fn panic_in_the_closure_itself_frees_the_cell() {
    let cell = OnceCell::new();
    let mut task = Task::new(cell.get_or_init(|| -> std::future::Ready<u8> { panic!("early") }));
    assert!(catch_unwind(AssertUnwindSafe(|| task.poll())).is_err());
    assert!(task.future.is_terminated());
    assert_eq!(cell.set(1), Ok(()));
}

#[test]
fn cancelled_initializer_is_dropped_before_the_next_can_start() {
    struct Probe<'a>(&'a OnceCell<u8>, &'a Cell<bool>);
    impl Drop for Probe<'_> {
        fn drop(&mut self) {
            self.1.set(self.0.set(1).is_err());
        }
    }
    let (cell, still_exclusive) = (OnceCell::new(), Cell::new(false));
    drop(Task::asleep(cell.get_or_init(async || {
        let _probe = Probe(&cell, &still_exclusive);
        std::future::pending().await
    })));
    assert!(still_exclusive.get());
}

#[test]
fn dropped_waiter_passes_the_takeover_on_and_a_parked_one_blocks_nobody() {
    let cell = OnceCell::new();
    let unpolled = cell.get_or_init(async || 0);
    let running = Task::asleep(cell.get_or_init(std::future::pending));
    let [first, mut parked] = [1, 2].map(|i| Task::asleep(cell.get_or_init(async move || i)));
    parked.move_to_new_task();
    assert_eq!(parked.poll(), None);
    drop((running, first));
    assert!(parked.is_woken());
    assert_eq!(finish(cell.get_or_init(async || 3)), &3);
    assert_eq!((parked.poll(), finish(unpolled)), (Some(&3), &3));
}

#[test]
fn caller_that_retries_in_a_loop_lets_a_waiter_in() {
    let cell = OnceCell::new();
    let running = Task::asleep(cell.get_or_init(std::future::pending));
    let mut waiter = Task::asleep(cell.get_or_init(async || 1));
    drop(running);
    let fails = || {
        Task::new(cell.get_or_try_init(async || Err(())))
            .poll()
            .is_some()
    };
    assert_eq!((0..1000).take_while(|_| fails()).count(), 32);
    assert_eq!(waiter.poll(), Some(&1));
}

#[test]
fn forgotten_futures_are_only_a_leak() {
    let cell = OnceCell::new();
    let running = Task::asleep(cell.get_or_init(std::future::pending));
    std::mem::forget(Task::asleep(cell.get_or_init(async || 1)));
    std::mem::forget(Task::asleep(cell.wait()));
    drop(running);
    assert_eq!(finish(cell.get_or_init(async || 2)), &2);
}

#[test]
fn future_holds_one_copy_of_a_large_initializer() {
    let (cell, buffer) = (OnceCell::new(), [1_u8; 4096]);
    let start = move || async move { std::future::ready(&buffer).await.len() };
    assert!((4096..4096 + 128).contains(&size_of_val(&cell.get_or_init(start))));
    let start = move || async move { Ok::<_, ()>(std::future::ready(&buffer).await.len()) };
    assert!((4096..4096 + 128).contains(&size_of_val(&cell.get_or_try_init(start))));
}
