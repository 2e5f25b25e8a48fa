//! The rules of the line. Time only asks whether a waiter is parked, and its executor answers.
//!
//! 1. **Order.** A waiter is *admitted* while enough is free for it and for all ahead of it who are
//!    not skipped. It is then woken, and takes its units when it is polled. A thing may ask that its
//!    next units go to the newest waiters, as *heirs*.
//! 2. **A tick takes nothing from anyone.** Ticks come while the head is in somebody's way. If the head
//!    is asleep, since it needs more than is free, the tick wakes it to see whether it answers, at
//!    gaps that double. If it is *overdue*, which is to have been awake and silent since before the
//!    tick was asked for, the tick wakes sleepers out of turn as *witnesses*, more each time.
//! 3. **Only a witness skips.** One that finds the head overdue goes round its executor twice. If
//!    that is still so, it skips those who were overdue when it was woken. An executor that serves
//!    wake-ups in order has polled them by then, however slow it is.
//! 4. **A skipped waiter keeps its place.** Once it is back, it is not overdue until it has been silent
//!    for twice as long as it was. That is for waiters on different executors.
//! 5. **A slow line is left alone.** A head that answers late sets the gap before a first tick to twice
//!    its silence. The gap halves at each tick that finds all well, and a skip resets it.
//! 6. **A caller that will not wait *knocks*.** If nobody is asleep who could be its witness, then
//!    after a long silence the tick itself is one.
//!
//! This file has what waiters do, [`admission`] has rule 1, and [`ticks`] the rest. None has an atomic, or
//! runs users' code.

mod admission;
#[cfg(all(test, feature = "sim"))]
mod fingerprint;
mod host;
mod ticks;

use std::mem;

pub(crate) use super::tickets::Ticket;
use super::tickets::TicketMap;
pub(crate) use host::{Call, Host};
pub(crate) use ticks::{Alarm, Delay, LAST_PROBE};

pub(crate) use crate::memory::shim::Micros;

/// The line has a clock of its own, which only ticks advance. `since` is the latest time on it at
/// which the waiter may have been woken, or last polled.
#[derive(Clone)]
enum State<W> {
    Asleep(W),
    Awake {
        since: Micros,
    },
    Witness {
        since: Micros,
        woken: Micros,
    },
    /// `woken` is by the host's clock, since the line's may stand still from now on.
    Skipped {
        woken: Micros,
    },
}

/// What a waiter that is polled must do next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Verdict {
    Take,
    Sleep,
    /// Let the executor run all that is ready, and ask again.
    GoRound,
    /// It has gone round for the last time, and must sleep.
    Testified,
}

/// One round puts a witness behind the tasks that are ready. The second is for those whose wake-up
/// the executor had put off, as tokio does with a task that yields.
const ROUNDS: u8 = 2;

#[derive(Clone)]
struct Entry<H: Host> {
    state: State<H::Waker>,
    origin: H::Origin,
    demand: u64,
    /// The ticks of silence that rule 4 allows it.
    patience: u16,
    /// Those that it has gone as a witness.
    rounds: u8,
    /// Whether it was admitted from the back. If it takes nothing, another is.
    is_heir: bool,
}

/// The waiters of one object. What every hand-over writes comes first, to share few cache lines.
#[derive(Clone)]
#[repr(C)]
pub(crate) struct Queue<H: Host> {
    /// The units that were free at the last look.
    pub(crate) free: u64,
    /// The sum of the admitted waiters' demands.
    kept: u64,
    /// The same for all who are not skipped. Only absurd demands make it wrap, and can then be passed.
    owed: u64,
    /// No sleeper needs less. It is `u64::MAX` only if there is none.
    least: u64,
    admitted: TicketMap<Entry<H>>,
    waiting: TicketMap<Entry<H>>,
    /// How many of the next admissions go to the newest waiter, and not to the oldest.
    pub(crate) heirs: u32,
    /// Whether a waiter is admitted only once the last has been served, which a convoy may ask for.
    pub(crate) admits_singly: bool,
    ticks: ticks::Ticks,
    skipped: TicketMap<Entry<H>>,
}

impl<H: Host> Entry<H> {
    fn is_asleep(&self) -> bool {
        matches!(self.state, State::Asleep(_))
    }

    fn silent_since(&self) -> Option<Micros> {
        match self.state {
            State::Awake { since } | State::Witness { since, .. } => Some(since),
            State::Asleep(_) | State::Skipped { .. } => None,
        }
    }

    fn is_overdue(&self, at: Micros) -> bool {
        let patience = Micros::from(self.patience) * H::TICK;
        self.silent_since()
            .is_some_and(|since| since + patience < at)
    }

    /// Leaves one that is awake as it is.
    #[inline]
    fn wake(&mut self, since: Micros, host: &mut H) {
        if self.is_asleep() {
            (self.turn(State::Awake { since }).into_iter()).for_each(|waker| host.wake(waker));
        }
    }

    /// Changes the state, and gives the waker if it was asleep.
    #[inline]
    fn turn(&mut self, state: State<H::Waker>) -> Option<H::Waker> {
        match mem::replace(&mut self.state, state) {
            State::Asleep(waker) => Some(waker),
            _ => None,
        }
    }
}

impl<H: Host> Queue<H> {
    /// In a line that `can_stall`, a parked future can keep the thing from being free. Its head is
    /// then woken at every tick, and goes round as a witness of whoever that is.
    pub(crate) fn new(can_stall: bool) -> Self {
        Self {
            free: 0,
            kept: 0,
            owed: 0,
            least: u64::MAX,
            admitted: TicketMap::default(),
            waiting: TicketMap::default(),
            ticks: ticks::Ticks::new(H::TICK, can_stall),
            heirs: 0,
            admits_singly: false,
            skipped: TicketMap::default(),
        }
    }

    #[inline]
    pub(crate) fn owed(&self) -> u64 {
        self.owed
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.len() == 0
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.admitted.len() + self.waiting.len()
    }

    #[cfg(feature = "tokio")]
    #[inline]
    pub(crate) fn len_with_skipped(&self) -> usize {
        self.len() + self.skipped.len()
    }

    #[cfg(feature = "tokio")]
    pub(crate) fn has(&mut self, ticket: Ticket) -> bool {
        let lists = [&mut self.admitted, &mut self.waiting, &mut self.skipped];
        lists.into_iter().any(|list| list.get_mut(ticket).is_some())
    }

    #[inline]
    pub(crate) fn has_admitted(&self) -> bool {
        self.kept > 0
    }

    #[inline]
    fn head(&self) -> Option<(Ticket, &Entry<H>)> {
        self.admitted.oldest().or_else(|| self.waiting.oldest())
    }

    /// Notes that a waiter has been polled, and makes rule 1 hold with it in line.
    fn hear(&mut self, ticket: Ticket, host: &mut H) {
        let is_head = self.head().is_some_and(|(head, _)| head == ticket);
        let entry = self.admitted.get_mut(ticket);
        match entry
            .or_else(|| self.waiting.get_mut(ticket))
            .map(|it| &mut it.state)
        {
            Some(State::Awake { since } | State::Witness { since, .. }) => {
                let since = mem::replace(since, self.ticks.due);
                if is_head {
                    self.ticks.head_answered(since, H::LONGEST);
                }
            }
            Some(_) => {}
            None => self.restore(ticket, host),
        }
        self.settle(host);
    }

    fn restore(&mut self, ticket: Ticket, host: &mut H) {
        let Some(mut entry) = self.skipped.remove(ticket) else {
            return;
        };
        let since = self.ticks.due;
        if let State::Skipped { woken } = mem::replace(&mut entry.state, State::Awake { since }) {
            let silence = host.clock().wrapping_sub(woken);
            entry.patience = silence.saturating_mul(2).min(H::LONGEST).div_ceil(H::TICK) as u16;
        }
        self.insert(ticket, entry, host);
    }

    /// Whether it may take what there is, however little the last look has missed.
    #[inline]
    pub(crate) fn is_first_admitted(&self, ticket: Ticket) -> bool {
        self.admitted.oldest().is_some_and(|it| it.0 == ticket)
    }

    #[inline]
    pub(crate) fn is_admitted(&mut self, ticket: Ticket) -> bool {
        self.kept <= self.free && self.admitted.get_mut(ticket).is_some()
    }

    /// For a caller that must wait. If there is enough for it after all, it is woken at once.
    #[inline(always)]
    pub(crate) fn join(&mut self, ticket: Ticket, call: Call<H>, host: &mut H) {
        let (state, origin, demand) = (State::Asleep(call.waker), call.origin, call.demand as u64);
        self.insert(
            ticket,
            Entry {
                state,
                origin,
                demand,
                patience: 0,
                rounds: 0,
                is_heir: false,
            },
            host,
        );
        self.least = self.least.min(demand);
        self.ticks.restart_probes(H::TICK, false);
    }

    /// For a waiter that is polled, and is able to act on the verdict. It may know that it `is_in_a_round`
    /// still.
    #[inline]
    pub(crate) fn poll(&mut self, ticket: Ticket, is_in_a_round: bool, host: &mut H) -> Verdict {
        match self.is_admitted(ticket) {
            true => Verdict::Take,
            false => self.examine(ticket, is_in_a_round, host),
        }
    }

    /// For a waiter that asks, and cannot be a witness.
    #[cfg(feature = "tokio")]
    pub(crate) fn peek(&mut self, ticket: Ticket, host: &mut H) -> Verdict {
        self.hear(ticket, host);
        match self.is_admitted(ticket) {
            true => Verdict::Take,
            false => Verdict::Sleep,
        }
    }

    #[cold]
    fn examine(&mut self, ticket: Ticket, is_in_a_round: bool, host: &mut H) -> Verdict {
        self.hear(ticket, host);
        let mut verdict = Verdict::Sleep;
        let state = self.waiting.get_mut(ticket).map(|entry| &entry.state);
        if let Some(&State::Witness { woken, .. }) = state {
            if !self.ticks.can_stall && !self.head_is_overdue(woken) {
                self.review_least(ticket);
            } else if is_in_a_round {
                verdict = Verdict::GoRound;
            } else if let Some(entry) = self.waiting.get_mut(ticket).filter(|it| it.rounds < ROUNDS)
            {
                entry.rounds += 1;
                verdict = Verdict::GoRound;
            } else {
                self.skip(woken, host);
                self.settle(host);
                verdict = Verdict::Testified;
            }
        }
        if self.is_admitted(ticket) {
            Verdict::Take
        } else {
            verdict
        }
    }

    /// For a waiter that has been polled, and has not taken its units. If it may, it is woken at once.
    pub(crate) fn sleep_again(&mut self, ticket: Ticket, call: Call<H>, host: &mut H) {
        self.hear(ticket, host);
        if let Some(entry) = self.waiting.get_mut(ticket) {
            entry.rounds = 0;
            let last_waker = entry.turn(State::Asleep(call.waker));
            host.discard(last_waker, mem::replace(&mut entry.origin, call.origin));
            self.least = self.least.min(call.demand as u64);
        } else if let Some(entry) = self.admitted.get_mut(ticket) {
            host.discard(None, mem::replace(&mut entry.origin, call.origin));
            host.wake(call.waker);
        } else {
            self.join(ticket, call, host);
        }
    }

    /// For a waiter that has taken its units.
    #[inline(always)]
    pub(crate) fn served(&mut self, ticket: Ticket, host: &mut H) {
        let is_head = self.is_first_admitted(ticket);
        let Some(entry) = self.admitted.get_mut(ticket) else {
            return;
        };
        self.free -= entry.demand;
        self.kept -= entry.demand;
        self.owed = self.owed.wrapping_sub(entry.demand);
        if let Some(since) = entry.silent_since().filter(|_| is_head) {
            self.ticks.head_answered(since, H::LONGEST);
        }
        self.ticks.restart_probes(H::TICK, false);
        host.discard(None, mem::take(&mut entry.origin));
        self.admitted.forget(ticket);
    }

    /// For a waiter that gives up. The newest one may be a caller that never stays to be a witness.
    pub(crate) fn cancel(&mut self, ticket: Ticket, host: &mut H) {
        let fits = |entry: &Entry<H>| entry.demand <= self.free;
        let newest = self.waiting.newest();
        let knocks = newest.is_some_and(|(newest, entry)| newest == ticket && fits(entry));
        self.ticks
            .restart_probes(H::TICK, knocks || self.has_knock());
        if let Some(mut entry) = self.remove(ticket).or_else(|| self.skipped.remove(ticket)) {
            host.discard(entry.turn(State::Awake { since: 0 }), entry.origin);
        }
    }

    /// For a caller that is kept out by the line alone, and will not wait.
    pub(crate) fn knock(&mut self) {
        self.ticks.restart_probes(H::TICK, true);
    }

    /// For a caller that has passed the line. A head that is asleep is woken, so that it can object.
    pub(crate) fn passed(&mut self, demand: usize) {
        self.least = self.least.min(demand as u64);
        self.ticks.restart_probes(H::TICK, self.has_knock());
    }
}
