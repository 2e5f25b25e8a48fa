//! What the queue knows of one waiter, and what it needs from whoever drives it.

use std::mem;

/// Microseconds, on a clock that the queue does not read itself.
pub(crate) type Time = u64;

/// The `since` of an awake waiter that the watchdog has not seen yet. Such a waiter is never overdue.
pub(super) const UNSEEN: Time = Time::MAX;

/// The real driver of a queue, or the explorer.
pub(crate) trait Host {
    type Waker: Clone;
    /// What is reported of a waiter that is skipped.
    type Origin: Clone;
    /// Where a waiter was last polled. The queue only keeps it for the host.
    type Home: Copy;
    /// A set of homes.
    type Scope: Copy;

    /// Rule 7's limit on patience after a first return.
    const PATIENCE: Time;

    fn covers(scope: Self::Scope, home: Self::Home) -> bool;
    /// A number that is the same for calls that one task makes, or 0 if the task is not known.
    fn task(home: Self::Home) -> u32;
    fn identify(waker: &Self::Waker) -> WakerId;

    fn wake(&mut self, waker: Self::Waker);
    fn report(&mut self, skipped: Self::Origin);
    /// Takes values whose destructors may run the user's code.
    fn discard(&mut self, waker: Option<Self::Waker>, origin: Option<Self::Origin>);
    /// Is asked only when a waiter is skipped, or returns.
    fn now(&self) -> Time;
}

/// What the queue can tell of a waker.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct WakerId {
    /// Live wakers that wake different futures nearly always differ in this.
    pub(crate) address: u32,
    /// It is the same for the wakers of one executor, or of one type of combinator.
    pub(crate) kind: u32,
}

impl WakerId {
    /// A waker with no address does nothing, and is the same in every task.
    pub(super) fn is_noop(self) -> bool {
        self.address == 0
    }
}

/// What a waiter tells the queue when it is polled.
#[derive(Clone, Copy)]
pub(crate) struct Turn<Home> {
    pub(crate) home: Home,
    /// Whether the lap that it was last sent on has yet to end.
    pub(crate) is_mid_lap: bool,
    /// `None` for a blocking call, which no combinator polls.
    pub(crate) waker: Option<WakerId>,
    pub(crate) can_witness: bool,
}

impl<Home> Turn<Home> {
    /// Says whether a waiter that has begun `laps` of the `needed` ones is still in one, or must begin another.
    pub(super) fn goes_on(self, laps: &mut u8, needed: u8) -> bool {
        let begins = !self.is_mid_lap && *laps < needed;
        *laps += u8::from(begins);
        begins || self.is_mid_lap
    }
}

/// A call that must wait.
pub(crate) struct Call<H: Host> {
    /// `None` for a caller that has arranged its own wake-up.
    pub(crate) waker: Option<H::Waker>,
    pub(crate) origin: Option<H::Origin>,
    pub(crate) home: H::Home,
    /// The units that it needs at once, at least 1.
    pub(crate) demand: usize,
}

impl<H: Host> Call<H> {
    #[inline(always)]
    pub(crate) fn new(
        (waker, origin): (Option<H::Waker>, Option<H::Origin>),
        home: H::Home,
        demand: usize,
    ) -> Self {
        Self {
            waker,
            origin,
            home,
            demand,
        }
    }
}

/// Says who may be skipped: the waiters in `scope` whose patience had run out by `cutoff`.
#[derive(Clone, Copy)]
pub(crate) struct Overdue<S> {
    pub(crate) cutoff: Time,
    pub(crate) scope: S,
}

/// `since` is when the watchdog first saw the waiter silent, or [`UNSEEN`].
#[derive(Clone)]
pub(super) enum State<W, S> {
    Asleep(W),
    Awake { since: Time },
    Witness { since: Time, may_skip: Overdue<S> },
    Skipped { at: Time },
}

#[derive(Clone)]
pub(super) struct Entry<H: Host> {
    pub(super) state: State<H::Waker, H::Scope>,
    pub(super) demand: u64,
    pub(super) home: H::Home,
    pub(super) origin: Option<H::Origin>,
    pub(super) history: History,
}

/// All of this stays 0 in a queue that flows.
#[derive(Clone, Copy, Default)]
pub(super) struct History {
    /// How often it has come back from a skip.
    pub(super) returns: u32,
    pub(super) patience_ms: u32,
    /// The laps of rule 8 that it has begun since the queue's count of skips became `skips_seen`.
    pub(super) yield_laps: u8,
    pub(super) skips_seen: u32,
    /// The laps of rule 4 that it has begun.
    pub(super) witness_laps: u8,
    /// Whether it has a LIFO grant, or had one when it was skipped.
    pub(super) is_lifo: bool,
}

impl<H: Host> Entry<H> {
    #[inline(always)]
    pub(super) fn new(call: Call<H>) -> Self {
        Self {
            state: (call.waker).map_or(State::Awake { since: UNSEEN }, State::Asleep),
            demand: call.demand as u64,
            home: call.home,
            origin: call.origin,
            history: History::default(),
        }
    }

    #[inline]
    pub(super) fn is_asleep(&self) -> bool {
        matches!(self.state, State::Asleep(_))
    }

    /// `None` unless it is awake.
    pub(super) fn since(&mut self) -> Option<&mut Time> {
        match &mut self.state {
            State::Awake { since } | State::Witness { since, .. } => Some(since),
            State::Asleep(_) | State::Skipped { .. } => None,
        }
    }

    pub(super) fn patience(&self) -> Time {
        Time::from(self.history.patience_ms) * 1000
    }

    pub(super) fn is_overdue(&mut self, overdue: Overdue<H::Scope>) -> bool {
        let patient_until = self.since().copied().unwrap_or(UNSEEN);
        patient_until.saturating_add(self.patience()) <= overdue.cutoff
            && H::covers(overdue.scope, self.home)
    }

    /// Leaves a waiter that is awake as it is.
    #[inline(always)]
    pub(super) fn wake(&mut self, host: &mut H) {
        if self.is_asleep() {
            if let Some(waker) = self.set_state(State::Awake { since: UNSEEN }) {
                host.wake(waker);
            }
        }
    }

    /// Gives the waker, if it was asleep.
    #[inline(always)]
    pub(super) fn set_state(&mut self, state: State<H::Waker, H::Scope>) -> Option<H::Waker> {
        match mem::replace(&mut self.state, state) {
            State::Asleep(waker) => Some(waker),
            _ => None,
        }
    }

    #[inline(always)]
    pub(super) fn discard(self, host: &mut H) {
        let waker = match self.state {
            State::Asleep(waker) => Some(waker),
            _ => None,
        };
        host.discard(waker, self.origin);
    }
}
