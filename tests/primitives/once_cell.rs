//! The once cell: its surface beside tokio's, and what happens when an initializer goes wrong.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};

use async_tas::OnceCell;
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
    assert_eq!(Task::asleep(cell.get_or_init(async || 3)).wait(), &3);
    assert_eq!((parked.poll(), finish(unpolled)), (Some(&3), &3));
}

#[test]
fn forgotten_futures_are_only_a_leak() {
    let cell = OnceCell::new();
    let running = Task::asleep(cell.get_or_init(std::future::pending));
    std::mem::forget(Task::asleep(cell.get_or_init(async || 1)));
    std::mem::forget(Task::asleep(cell.wait()));
    drop(running);
    assert_eq!(Task::asleep(cell.get_or_init(async || 2)).wait(), &2);
}

#[test]
fn future_holds_one_copy_of_a_large_initializer() {
    let (cell, buffer) = (OnceCell::new(), [1_u8; 4096]);
    let start = move || async move { std::future::ready(&buffer).await.len() };
    assert!((4096..4096 + 128).contains(&size_of_val(&cell.get_or_init(start))));
    let start = move || async move { Ok::<_, ()>(std::future::ready(&buffer).await.len()) };
    assert!((4096..4096 + 128).contains(&size_of_val(&cell.get_or_try_init(start))));
}

#[test]
fn set_overtakes_a_waiting_initializer_unlike_tokios() {
    macro_rules! set_ahead_of_a_waiter {
        ($cell:ty) => {{
            let cell = <$cell>::new();
            let running = Task::asleep(cell.get_or_init(std::future::pending));
            let mut waiter = Task::asleep(cell.get_or_init(async || 1));
            drop(running);
            (cell.set(2).is_ok(), waiter.poll().copied())
        }};
    }
    assert_eq!(set_ahead_of_a_waiter!(OnceCell<u8>), (true, Some(2)));
    assert_eq!(
        set_ahead_of_a_waiter!(tokio::sync::OnceCell<u8>),
        (false, Some(1))
    );
}

#[test]
fn threads_block_on_a_cell_that_a_task_initializes_or_gives_up() {
    for task_succeeds in [true, false] {
        let cell = OnceCell::new();
        let (go, gate) = futures::channel::oneshot::channel::<()>();
        let task = Task::asleep(cell.get_or_init(async || (gate.await, 0).1));
        let seen = std::thread::scope(|scope| {
            let threads = [
                scope.spawn(|| *cell.wait_blocking()),
                scope.spawn(|| *cell.get_or_init_blocking(|| 1)),
                scope.spawn(|| *cell.get_or_try_init_blocking(|| Ok::<_, ()>(2)).unwrap()),
                scope.spawn(|| *cell.set_blocking(3).unwrap_or_else(|_| cell.get().unwrap())),
            ];
            std::thread::sleep(std::time::Duration::from_millis(20));
            assert!(!threads.iter().any(|thread| thread.is_finished()));
            drop(go);
            task_succeeds.then(|| task.wait());
            threads.map(|thread| thread.join().unwrap())
        });
        assert_eq!((seen, seen[0] == 0), ([seen[0]; 4], task_succeeds));
    }
}

#[test]
fn blocking_initializer_that_fails_or_panics_leaves_the_cell_to_the_next() {
    let cell = OnceCell::new();
    assert_eq!(cell.get_or_try_init_blocking(|| Err("no")), Err("no"));
    assert!(
        catch_unwind(AssertUnwindSafe(
            || cell.get_or_init_blocking(|| panic!("early"))
        ))
        .is_err()
    );
    assert_eq!(
        (cell.set_blocking(1), cell.set_blocking(2)),
        (Ok(&1), Err(2))
    );
}
