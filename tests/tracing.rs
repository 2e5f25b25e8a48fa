//! The events, and the steps that they reveal.

#![cfg(feature = "tracing")]

mod support;

use std::io;
use std::sync::{Arc, Mutex};

use async_tas::{Election, GroupElection, Tas};
use support::{Task, finish};
use tracing::Level;
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};

#[derive(Clone, Default)]
struct Log(Arc<Mutex<Vec<u8>>>);

impl io::Write for Log {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.lock().unwrap().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// The events of `work`, without the callers' ids.
fn events(level: Level, work: impl FnOnce()) -> Vec<String> {
    let log = Log::default();
    let writer = log.clone();
    let format = tracing_subscriber::fmt()
        .without_time()
        .with_ansi(false)
        .with_max_level(level);
    tracing::subscriber::with_default(format.with_writer(move || writer.clone()).finish(), work);
    let text = String::from_utf8(log.0.lock().unwrap().clone()).unwrap();
    let words = |line: &str| {
        line.split(' ')
            .filter(|word| !word.starts_with("caller="))
            .collect::<Vec<_>>()
            .join(" ")
    };
    text.lines().map(words).collect()
}

/// One test, because tracing's level filter is shared by the whole process.
#[test]
fn outcomes_are_at_debug_steps_at_trace_and_late_callers_only_read() {
    let tas = Tas::new();
    assert_eq!(
        events(Level::TRACE, || assert!(tas.test_and_set_now().is_won())),
        [
            "TRACE async_tas: step register=0 op=Read seen=0",
            "TRACE async_tas: step register=1 op=Sign seen=0",
            "TRACE async_tas: step register=0 op=Read seen=0",
            "TRACE async_tas: step register=0 op=Write(1) seen=0",
            "TRACE async_tas: step register=1 op=Verify seen=1",
            "TRACE async_tas: step register=2 op=Write(1) seen=0",
            "TRACE async_tas: step register=3 op=Read seen=0",
            "DEBUG async_tas: decided outcome=Won steps=7",
        ]
    );
    assert_eq!(
        events(Level::TRACE, || assert!(
            finish(tas.test_and_set()).is_lost()
        )),
        [
            "TRACE async_tas: step register=0 op=Read seen=1",
            "DEBUG async_tas: decided outcome=Lost steps=1",
        ]
    );
    let elect = || assert!(finish(Election::new().elect(1)).is_leader());
    assert_eq!(
        events(Level::DEBUG, elect),
        ["DEBUG async_tas: decided outcome=Won steps=7"]
    );
    let elect_after_a_quitter = || {
        let election = Election::new();
        assert!(Task::new(election.elect(1)).poll().is_none());
        assert!(finish(election.elect(2)).is_leader());
        assert!(!finish(election.elect(3)).is_leader());
    };
    assert_eq!(
        events(Level::DEBUG, elect_after_a_quitter),
        [
            "DEBUG async_tas: decided outcome=Lost steps=7",
            "DEBUG async_tas: decided outcome=Won steps=7",
        ]
    );
    let thin = || assert!(GroupElection::new().elect_now().is_won());
    assert_eq!(
        events(Level::DEBUG, thin),
        ["DEBUG async_tas: decided outcome=Won steps=2"]
    );
    assert!(events(Level::INFO, elect).is_empty());
    assert!(events(Level::TRACE, || drop(async_tas::Mutex::new(()).try_lock())).is_empty());

    // Only a global subscriber is shown the events that it causes itself.
    tracing::subscriber::set_global_default(tracing_subscriber::registry().with(Unruly)).unwrap();
    let election = Election::new();
    assert!(finish(election.elect(1).eager()).is_leader());
    assert_eq!(*UNRULY_EVENTS.blocking_lock(), 8);
}

static UNRULY_EVENTS: async_tas::Mutex<usize> = async_tas::Mutex::new(0);

/// A subscriber that uses this crate, and then panics.
struct Unruly;

impl<S: tracing::Subscriber> Layer<S> for Unruly {
    fn on_event(&self, _: &tracing::Event<'_>, _: Context<'_, S>) {
        *UNRULY_EVENTS.blocking_lock() += usize::from(Tas::new().test_and_set_now().is_won());
        panic!("in a subscriber");
    }
}
