//! The event that names a parked future. It has a process of its own, as `tracing.rs` has, because
//! tracing's level filter is global.

#![cfg(feature = "tracing")]

mod support;

use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender, channel};

use async_tas::{Election, Mutex, Names, OnceCell, RwLock, Semaphore, SingleFlight};
use support::{BLOCKED, Task, within_a_minute};
use tracing::field::Field;
use tracing::subscriber::DefaultGuard;
use tracing::{Event, Level};
use tracing_subscriber::filter::LevelFilter;
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};

/// Does something of its own for each such event, and then passes on where the future was made.
struct Sites(fn(), Sender<String>);

impl<S: tracing::Subscriber> Layer<S> for Sites {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        event.record(&mut |field: &Field, value: &dyn std::fmt::Debug| {
            if field.name() == "made_at" {
                assert_eq!(
                    (event.metadata().target(), *event.metadata().level()),
                    ("async_tas", Level::DEBUG)
                );
                self.0();
                let _ = self.1.send(format!("{value:?}"));
            }
        });
    }
}

fn subscribe(on_event: fn()) -> (DefaultGuard, Receiver<String>) {
    let (sender, sites) = channel();
    let layers = tracing_subscriber::registry().with(Sites(on_event, sender));
    (
        tracing::subscriber::set_default(layers.with(LevelFilter::DEBUG)),
        sites,
    )
}

struct OnDrop<F: FnOnce()>(Option<F>);

impl<F: FnOnce()> Drop for OnDrop<F> {
    fn drop(&mut self) {
        self.0.take().unwrap()();
    }
}

/// Parks `future`, gives up `held`, and has a second future pass the first.
#[track_caller]
fn is_named<F: Future>(sites: &Receiver<String>, held: impl Sized, future: F, live: impl Future) {
    let mut parked = Task::new(future);
    assert!(parked.poll().is_none());
    let live = Task::asleep(live);
    drop(held);
    live.wait();
    let site = sites.recv_timeout(BLOCKED).unwrap();
    let here = std::panic::Location::caller();
    let line = format!("{}:{}:", here.file(), here.line() - 1);
    assert!(site.starts_with(&line), "{site} for {line}");
}

#[test]
fn skipped_future_is_named_by_where_it_was_made() {
    let (_subscribed, sites) = subscribe(|| ());
    let (mutex, names) = (Arc::new(Mutex::new(())), Arc::new(Names::new(1)));
    let future = mutex.lock();
    is_named(&sites, mutex.try_lock(), future, mutex.lock());
    let future = mutex.clone().lock_owned();
    is_named(&sites, mutex.try_lock(), future, mutex.lock());
    let future = names.acquire();
    is_named(&sites, names.try_acquire(), future, names.acquire());
    let future = names.clone().acquire_owned();
    is_named(&sites, names.try_acquire(), future, names.acquire());

    let cell = OnceCell::<u8>::new();
    let running = || Task::asleep(cell.get_or_init(std::future::pending));
    let fail = || cell.get_or_try_init(async || Err(()));
    let future = cell.get_or_init(async || 1);
    is_named(&sites, running(), future, fail());
    let future = cell.get_or_try_init(async || Err(()));
    is_named(&sites, running(), future, fail());

    let (lock, semaphore) = (RwLock::new(()), Semaphore::new(1));
    let future = lock.write();
    is_named(&sites, lock.try_write(), future, lock.read());
    let future = lock.read();
    is_named(&sites, lock.try_write(), future, lock.write());
    let future = semaphore.acquire();
    is_named(&sites, semaphore.try_acquire(), future, semaphore.acquire());

    #[cfg(feature = "tokio")]
    {
        let (sender, _receiver) = async_tas::sync::mpsc::channel(1);
        let future = sender.send(());
        is_named(&sites, sender.try_reserve(), future, sender.reserve());
        let notify = async_tas::sync::Notify::new();
        let notification = OnDrop(Some(|| notify.notify_one()));
        let future = notify.notified();
        is_named(&sites, notification, future, notify.notified());
    }

    let flights = SingleFlight::new();
    // It fails, since a flight that is cancelled would go to the newest waiter.
    let (end, work) = futures::channel::oneshot::channel::<u8>();
    let running = Task::asleep(flights.try_run((), || work));
    let running = OnDrop(Some(|| {
        drop(end);
        assert!(running.wait().is_err());
    }));
    let future = flights.run((), async || 1);
    is_named(&sites, running, future, flights.run((), async || 2));

    let election = Election::new();
    let future = election.elect(1).steps_per_poll(4);
    is_named(&sites, (), future, election.elect(2));
}

/// The subscriber can have its mutex only after a second rescue, so it must not hold up the watcher.
#[test]
fn subscriber_may_wait_for_the_mutex_that_the_event_is_about() {
    static MUTEX: Mutex<()> = Mutex::new(());
    within_a_minute(|| {
        let (_subscribed, sites) = subscribe(|| drop(MUTEX.blocking_lock()));
        let held = MUTEX.try_lock();
        let _parked = [(); 20].map(|()| Task::asleep(MUTEX.lock()));
        drop(held);
        drop(MUTEX.blocking_lock());
        assert_eq!(sites.iter().take(20).count(), 20);
    });
}

/// Only the skip that starts the events' thread waits for it, so here one does.
#[test]
fn burst_of_skips_is_reported_by_one_thread() {
    static THREADS: std::sync::Mutex<Vec<std::thread::ThreadId>> =
        std::sync::Mutex::new(Vec::new());
    let (_subscribed, sites) =
        subscribe(|| THREADS.lock().unwrap().push(std::thread::current().id()));
    let mutexes: Vec<_> = (0..1000).map(|_| Mutex::new(())).collect();
    let queue = |mutex| {
        let _held = Mutex::try_lock(mutex);
        (Task::asleep(mutex.lock()), Task::asleep(mutex.lock()))
    };
    let (_parked, live): (Vec<_>, Vec<_>) = mutexes.iter().map(queue).unzip();
    live.into_iter().for_each(|it| drop(it.wait()));
    assert_eq!(sites.iter().take(1000).count(), 1000);
    let mut threads = THREADS.lock().unwrap();
    threads.dedup();
    // It ends if this machine stalls for 100 ms.
    assert!(threads.len() < 10, "{}", threads.len());
}

#[test]
fn waiters_that_are_only_slow_are_not_reported() {
    let (_subscribed, sites) = subscribe(|| ());
    let semaphore = Arc::new(Semaphore::new(4));
    let client = |_| {
        let semaphore = semaphore.clone();
        tokio::spawn(async move {
            let _permit = semaphore.acquire().await;
            tokio::task::yield_now().await;
            std::thread::sleep(std::time::Duration::from_millis(5));
        })
    };
    let runtime = tokio::runtime::Builder::new_current_thread()
        .build()
        .unwrap();
    runtime.block_on(async { futures::future::join_all((0..60).map(client)).await });
    // Events come in order, so any would be ahead of this one.
    let mutex = Mutex::new(());
    let future = mutex.lock();
    is_named(&sites, mutex.try_lock(), future, mutex.lock());
}
