//! The bounds that the manual states for calls that pass a waiter.

use std::collections::VecDeque;

use futures::FutureExt;
use futures::future::BoxFuture;

use super::{check, for_each_lock_with_convoys, pass_time, stop_time};
use crate::sync::support::locks::{Held, Take, Try, for_each_try};
use crate::sync::support::{Task, finish};
use crate::sync::wait::watchdog::{ACTS_AS, by_hand};

/// How many tries in a row succeed, up to 1,000.
fn passes(try_take: Try) -> usize {
    (0..1000).take_while(|_| try_take().is_some()).count()
}

#[test]
fn tries_pass_a_queue_64_times_and_not_again_until_it_has_been_empty() {
    for_each_try(|take, try_take| {
        stop_time();
        let held = finish(take());
        let waiters = [(); 3].map(|()| Task::asleep(take()));
        drop(held);
        let seen = waiters.map(|mut waiter| (passes(try_take), waiter.poll().unwrap()).0);
        assert_eq!((seen, passes(try_take)), ([64, 0, 0], 1000));
    });
}

#[test]
fn waiter_that_was_passed_and_must_sleep_again_ends_the_passes() {
    for_each_try(|take, try_take| {
        stop_time();
        let held = finish(take());
        let mut waiter = Task::asleep(take());
        assert!(
            waiter.poll().is_none(),
            "this costs none, as it was not passed"
        );
        drop(held);
        let held = try_take().unwrap();
        assert!(waiter.run().is_none());
        drop(held);
        assert!(passes(try_take) == 0 && waiter.poll().is_some());
    });
}

#[test]
fn writer_that_tries_pass_is_asked_and_its_answer_ends_that() {
    stop_time();
    let lock = crate::sync::RwLock::new(());
    let (_first, mut writer) = (lock.try_read(), Task::asleep(lock.write()));
    assert!(lock.try_read().is_ok() && check());
    assert!(writer.is_woken() && writer.run().is_none());
    assert!(lock.try_read().is_err());
}

#[test]
fn parked_waiters_keep_a_try_out_for_100_ms_and_a_few_checks() {
    for (parked, millis) in [(1, 100), (100, 110)] {
        for_each_try(|take, try_take| {
            stop_time();
            let held = finish(take());
            let _parked: Vec<_> = (0..parked).map(|_| Task::asleep(take())).collect();
            drop(held);
            assert_eq!(passes(try_take), 64);
            let started = by_hand::time().unwrap();
            while try_take().is_none() {
                assert!(check());
            }
            let took = by_hand::time().unwrap() - started;
            assert_eq!((took.div_ceil(1000), passes(try_take)), (millis, 1000));
        });
    }
}

/// Tasks that each lock again as soon as they have let go. Each is known by a number.
struct Relockers {
    take: Take,
    queue: VecDeque<(u32, BoxFuture<'static, Held>)>,
}

impl Relockers {
    fn new(take: Take, tasks: u32) -> Self {
        let (_held, queue) = (finish(take()), VecDeque::new());
        let mut this = Self { take, queue };
        assert!((1..=tasks).all(|task| this.lock(task).is_none()));
        this
    }

    fn lock(&mut self, task: u32) -> Option<Held> {
        let mut call = (self.take)();
        let held = Self::poll(task, &mut call);
        self.queue.extend(held.is_none().then_some((task, call)));
        held
    }

    fn poll(task: u32, call: &mut BoxFuture<'static, Held>) -> Option<Held> {
        ACTS_AS.set(task);
        call.now_or_never()
    }

    /// Serves the oldest, and gives its task once that has let go.
    fn hand_over(&mut self) -> u32 {
        let (task, mut call) = self.queue.pop_front().unwrap();
        assert!(Self::poll(task, &mut call).is_some());
        task
    }

    /// Says how often the last of `turns` passed the queue. Each four grants take `micros`.
    fn run(&mut self, turns: usize, micros: u64) -> usize {
        let mut grants = 0..;
        let mut turn = || {
            let task = self.hand_over();
            let relocks = |_: &usize| {
                pass_time(micros * grants.next().map_or(0, |it: u64| u64::from(it % 4 == 0)));
                self.lock(task).is_some()
            };
            (0..1000).take_while(relocks).count()
        };
        (0..turns).fold(0, |_, _| turn())
    }
}

#[test]
fn task_that_was_just_served_passes_after_256_quick_hand_overs_and_no_other_does() {
    for_each_lock_with_convoys(|take| {
        let mut tasks = Relockers::new(take, 5);
        assert!((0..64).all(|_| tasks.run(4, 1) == 0));
        assert_eq!(tasks.run(2, 1), 14);
        tasks.hand_over();
        assert!(tasks.lock(6).is_none());
    });
}

#[test]
fn task_with_another_call_in_the_queue_never_barges() {
    for_each_lock_with_convoys(|take| {
        let mut tasks = Relockers::new(take, 5);
        tasks.run(300, 1);
        let task = tasks.hand_over();
        let held = tasks.lock(task).unwrap();
        assert!(tasks.lock(task).is_none());
        drop(held);
        assert!(
            tasks.lock(task).is_none(),
            "its own call has ended its turn"
        );
        let barges = [(); 6].map(|()| tasks.run(1, 1));
        assert_eq!(barges, [14, 14, 14, 14, 0, 0]);
    });
}

#[test]
fn caller_that_is_no_tokio_task_never_barges() {
    for_each_lock_with_convoys(|take| {
        let mut tasks = Relockers::new(take, 5);
        tasks.queue.iter_mut().for_each(|it| it.0 = 0);
        assert!((0..600).all(|_| tasks.run(4, 1) == 0));
    });
}

#[test]
fn passes_fit_in_8_microseconds_and_are_14_or_with_one_waiter_64() {
    for (tasks, micros, passes) in [(5, 0, 0), (5, 40, 0), (5, 8, 3), (5, 1, 14), (2, 1, 31)] {
        for_each_lock_with_convoys(|take| {
            assert_eq!(Relockers::new(take, tasks).run(300, micros), passes)
        });
    }
    for_each_lock_with_convoys(|take| {
        let mut tasks = Relockers::new(take, 2);
        tasks.run(4, 1);
        assert_eq!(tasks.run(300, 0), 64);
    });
}

#[test]
fn convoy_ends_when_it_slows_down_or_stops() {
    for_each_lock_with_convoys(|take| {
        let mut tasks = Relockers::new(take, 5);
        assert_eq!((tasks.run(300, 1), tasks.run(512, 400)), (14, 0));
        assert_eq!(tasks.run(512, 1), 14);
        let task = tasks.hand_over();
        assert!(
            check() && tasks.lock(task).is_none(),
            "a check ends the task's turn"
        );
        assert!(check());
        assert_eq!(tasks.run(1, 1), 0);
    });
}

#[test]
fn convoy_ends_when_two_waiters_have_been_woken_in_vain() {
    for_each_lock_with_convoys(|take| {
        let mut tasks = Relockers::new(take, 5);
        tasks.run(300, 1);
        for _ in 0..2 {
            let task = tasks.hand_over();
            let held = tasks.lock(task).unwrap();
            let (next, call) = &mut tasks.queue[0];
            assert!(Relockers::poll(*next, call).is_none());
            drop(held);
            assert!(tasks.lock(task).is_none());
        }
        assert!((0..256).all(|_| tasks.run(4, 1) == 0));
        assert_eq!(tasks.run(2, 1), 14);
    });
}

#[cfg(feature = "tokio")]
#[test]
fn senders_in_a_convoy_are_woken_singly_and_never_in_vain_and_use_all_room() {
    stop_time();
    let (sender, mut receiver) = crate::sync::mpsc::channel(20);
    let send_for_ever = |me: u32| {
        let sender = &sender;
        let mut sends = Box::pin(async move { while sender.send(me).await.is_ok() {} });
        Task::asleep(std::future::poll_fn(move |cx| {
            ACTS_AS.set(me);
            sends.poll_unpin(cx)
        }))
    };
    let mut senders: Vec<_> = (1..=30).map(send_for_ever).collect();
    // Gives how many senders the receiver woke, and how many messages each of those that ran sent.
    let mut round = || {
        assert_eq!(std::iter::from_fn(|| receiver.try_recv().ok()).count(), 20);
        let (woken, mut sent) = (
            senders.iter().filter(|it| it.is_woken()).count(),
            Vec::new(),
        );
        while let Some(woken) = senders.iter_mut().find(|it| it.is_woken()) {
            let before = receiver.len();
            woken.poll();
            sent.push(receiver.len() - before);
        }
        pass_time(5);
        (woken, sent)
    };
    assert!((0..12).all(|_| round() == (20, vec![1; 20])));
    (0..2).for_each(|_| _ = round());
    assert!((0..300).all(|_| round() == (1, vec![15, 4, 1])));

    // The sender that is woken is slow, and the receiver no longer tells the queue of the room that it makes.
    let woken = |senders: &[Task<_>]| senders.iter().filter(|it| it.is_woken()).count();
    (0..3).for_each(|_| _ = receiver.try_recv());
    assert_eq!(woken(&senders), 1);
    while woken(&senders) == 1 {
        assert!(check());
    }
    while let Some(live) = senders.iter_mut().filter(|it| it.is_woken()).nth(1) {
        live.poll();
    }
    assert_eq!(receiver.len(), 19, "one place is left for the slow one");
}

#[cfg(feature = "tokio")]
mod budget {
    use tokio::task::coop::{consume_budget, has_budget_remaining};
    use tokio::task::{unconstrained, yield_now};

    use super::*;
    use crate::sync::{Mutex, Semaphore};

    async fn turned_back<F: Future>(call: F) -> Task<F> {
        yield_now().await;
        while has_budget_remaining() {
            consume_budget().await;
        }
        let mut task = Task::new(call);
        assert!(task.poll().is_none());
        task
    }

    #[tokio::test]
    async fn call_that_must_yield_and_finds_the_resource_taken_has_its_place() {
        let takes = std::cell::RefCell::new(Vec::new());
        crate::sync::support::locks::for_each_lock(|take| takes.borrow_mut().push(take));
        for take in takes.into_inner() {
            stop_time();
            let held = unconstrained(take()).await;
            let mut first = turned_back(take()).await;
            let mut second = Task::asleep(unconstrained(take()));
            drop(held);
            assert!(second.run().is_none());
            yield_now().await;
            assert!(first.poll().is_some() && second.is_woken());
        }
    }

    /// The barrier may take some milliseconds to become ready.
    fn move_in(mutex: &Mutex<()>) {
        for _ in 0..100 {
            (0..2048).for_each(|_| drop(mutex.try_lock()));
            std::thread::sleep(std::time::Duration::from_millis(1));
        }
    }

    /// Nobody has evicted the resident, whose unlock therefore does not look at the queue.
    #[tokio::test]
    async fn resident_that_is_served_from_the_queue_strands_nobody_behind_it() {
        stop_time();
        let mutex = Mutex::new(());
        drop((mutex.try_lock(), Task::asleep(mutex.lock())));
        move_in(&mutex);
        let mut first = turned_back(mutex.lock()).await;
        let mut second = Task::asleep(unconstrained(mutex.lock()));
        yield_now().await;
        drop(first.poll().unwrap());
        assert!(second.is_woken() && second.poll().is_some());
    }

    #[tokio::test]
    async fn call_that_must_yield_and_finds_a_resident_inside_has_its_place() {
        stop_time();
        let mutex = Mutex::new(());
        move_in(&mutex);
        let held = mutex.try_lock();
        let _first = turned_back(mutex.lock()).await;
        drop(held);
        assert!(Task::new(unconstrained(mutex.lock())).poll().is_none());
    }

    #[tokio::test]
    async fn call_that_finds_it_free_has_a_place_if_it_needs_one() {
        stop_time();
        for (is_allocated, n, has_place) in [(true, 1, true), (false, 1, true), (true, 0, false)] {
            let semaphore = Semaphore::new(1);
            if is_allocated {
                drop((
                    semaphore.try_acquire(),
                    Task::asleep(unconstrained(semaphore.acquire())),
                ));
            }
            let mut first = turned_back(semaphore.acquire_many(n)).await;
            let next = Task::new(unconstrained(semaphore.acquire())).poll();
            assert_eq!(next.is_none(), has_place);
            yield_now().await;
            assert!(first.is_woken() && first.poll().is_some());
        }
    }

    #[tokio::test]
    async fn lone_task_keeps_its_place_with_no_allocation_also_if_it_gives_up() {
        let mutex = Mutex::new(());
        drop(turned_back(mutex.lock()).await);
        for _ in 0..1000 {
            drop(mutex.lock().await);
        }
        assert!(!crate::sync::wait::Resource::queue(&mutex).is_allocated());
    }

    #[tokio::test]
    async fn call_that_is_turned_back_and_then_forgotten_is_skipped() {
        stop_time();
        let mutex = Mutex::new(());
        std::mem::forget(turned_back(mutex.lock()).await);
        let mut live = Task::asleep(unconstrained(mutex.lock()));
        assert!(check());
        while !live.is_woken() {
            yield_now().await;
        }
        assert!(live.run().is_some());
    }
}
