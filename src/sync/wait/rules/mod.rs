//! The rules of the line. Time only asks whether a waiter is parked, and its executor answers.
//!
//! 1. **Order.** A waiter is *admitted* while enough is free for it and for all ahead of it who are
//!    not skipped. It is then woken, and takes its units when it is polled.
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
//! This file has what waiters do, and [`ticks`] the rest. Neither has an atomic, or runs users' code.

#[cfg(all(test, feature = "sim"))]
mod fingerprint;
mod ticks;

use std::mem;

use super::tickets::{Ticket, TicketMap};
pub(crate) use ticks::{Alarm, Delay};

pub(crate) type Micros = u64;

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
        rounds: u8,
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

/// Whoever drives the rules.
pub(crate) trait Host {
    type Waker: Clone;
    /// What is said of a waiter that is skipped.
    type Origin: Clone + Default;

    /// The shortest gap between ticks.
    const TICK: Micros;
    /// The limit of rules 4 and 5.
    const LONGEST: Micros;
    /// The long silence of rule 6.
    const UNWITNESSED: Micros;

    fn wake(&mut self, waker: Self::Waker);
    fn report(&mut self, skipped: Self::Origin);
    fn discard(&mut self, waker: Option<Self::Waker>, origin: Self::Origin);
    fn clock(&self) -> Micros;
}

#[derive(Clone)]
struct Entry<H: Host> {
    state: State<H::Waker>,
    origin: H::Origin,
    /// The units that it needs at once, at least 1.
    demand: u32,
    /// The silence that rule 4 allows it.
    patience: u32,
}

/// The waiters of one object. What every hand-over writes comes first, to share few cache lines.
#[derive(Clone)]
#[repr(C)]
pub(crate) struct Queue<H: Host> {
    /// The units that were free at the last look. Its driver tells it once there are [`Self::wanted`].
    pub(crate) free: u64,
    /// The sum of the admitted waiters' demands.
    kept: u64,
    /// The same for all who are not skipped.
    owed: u64,
    /// No sleeper needs less. It is `u64::MAX` only if there is none.
    least: u64,
    admitted: TicketMap<Entry<H>>,
    waiting: TicketMap<Entry<H>>,
    ticks: ticks::Ticks,
    /// Whether the next waiter to be admitted is the newest.
    pub(crate) prefers_newest: bool,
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
        let patience = Micros::from(self.patience);
        self.silent_since()
            .is_some_and(|since| since + patience < at)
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
            prefers_newest: false,
            skipped: TicketMap::default(),
        }
    }

    #[inline]
    pub(crate) fn owed(&self) -> u64 {
        self.owed
    }

    /// The least supply that would change anything.
    #[inline]
    pub(crate) fn wanted(&self) -> Option<u64> {
        let for_next = self.kept + u64::from(self.waiting.oldest()?.1.demand);
        let starts_ticks = self.kept == 0 && self.free < self.least;
        Some(for_next.min(if starts_ticks { self.least } else { u64::MAX }))
    }

    #[inline]
    fn head(&self) -> Option<(Ticket, &Entry<H>)> {
        self.admitted.oldest().or_else(|| self.waiting.oldest())
    }

    /// Makes rule 1 hold. It is to be called after every change.
    #[inline]
    pub(crate) fn settle(&mut self, host: &mut H) {
        while self.kept > self.free {
            let newest = self.admitted.newest().map(|(ticket, _)| ticket);
            let Some((ticket, entry)) = newest.and_then(|it| Some((it, self.admitted.remove(it)?)))
            else {
                break;
            };
            self.kept -= u64::from(entry.demand);
            self.waiting.insert(ticket, entry);
        }
        while self.kept < self.free {
            let next = match self.prefers_newest {
                true => self.waiting.newest(),
                false => self.waiting.oldest(),
            };
            match next {
                Some((ticket, entry)) if self.has_room_for(entry) => self.admit(ticket, host),
                _ => break,
            }
        }
        if self.waiting.is_empty() {
            self.least = u64::MAX;
            if self.owed == 0 {
                self.ticks.rest(H::TICK);
                self.prefers_newest = false;
            }
        }
    }

    #[inline]
    fn has_room_for(&self, entry: &Entry<H>) -> bool {
        self.kept + u64::from(entry.demand) <= self.free
    }

    #[inline]
    fn admit(&mut self, ticket: Ticket, host: &mut H) {
        let Some(mut entry) = self.waiting.remove(ticket) else {
            return;
        };
        if entry.is_asleep() {
            let since = self.ticks.due;
            entry
                .turn(State::Awake { since })
                .into_iter()
                .for_each(|it| host.wake(it));
        }
        self.kept += u64::from(entry.demand);
        self.admitted.insert(ticket, entry);
    }

    /// Puts a waiter that is awake in the place that its ticket gives it.
    #[inline]
    fn insert(&mut self, ticket: Ticket, entry: Entry<H>) {
        self.owed += u64::from(entry.demand);
        if self
            .admitted
            .newest()
            .is_some_and(|(last, _)| ticket < last)
        {
            self.kept += u64::from(entry.demand);
            self.admitted.insert(ticket, entry);
        } else {
            self.waiting.insert(ticket, entry);
        }
    }

    #[inline]
    fn remove(&mut self, ticket: Ticket) -> Option<Entry<H>> {
        let admitted = self.admitted.remove(ticket);
        self.kept -= admitted.as_ref().map_or(0, |it| u64::from(it.demand));
        let entry = admitted.or_else(|| self.waiting.remove(ticket))?;
        self.owed -= u64::from(entry.demand);
        Some(entry)
    }

    /// Notes that a waiter has been polled, and says whether it is in line.
    #[inline]
    fn hear(&mut self, ticket: Ticket, host: &H) -> bool {
        let is_head = self.head().is_some_and(|(head, _)| head == ticket);
        let entry = self.admitted.get_mut(ticket);
        let Some(entry) = entry.or_else(|| self.waiting.get_mut(ticket)) else {
            return !self.skipped.is_empty() && self.restore(ticket, host);
        };
        if let State::Awake { since } | State::Witness { since, .. } = &mut entry.state {
            let since = mem::replace(since, self.ticks.due);
            if is_head {
                self.ticks.head_answered(since, H::LONGEST);
            }
        }
        true
    }

    #[cold]
    fn restore(&mut self, ticket: Ticket, host: &H) -> bool {
        let Some(mut entry) = self.skipped.remove(ticket) else {
            return false;
        };
        if let State::Skipped { woken } = entry.state {
            let silence = host.clock().wrapping_sub(woken);
            entry.patience = silence.saturating_mul(2).min(H::LONGEST) as u32;
        }
        entry.state = State::Awake {
            since: self.ticks.due,
        };
        self.insert(ticket, entry);
        true
    }

    /// For a waiter that is polled, and is able to act on the verdict.
    #[inline]
    pub(crate) fn poll(&mut self, ticket: Ticket, host: &mut H) -> Verdict {
        self.hear(ticket, host);
        self.settle(host);
        match self.admitted.get_mut(ticket) {
            Some(_) => Verdict::Take,
            None => self.examine(ticket, host),
        }
    }

    #[cold]
    fn examine(&mut self, ticket: Ticket, host: &mut H) -> Verdict {
        let state = self.waiting.get_mut(ticket).map(|entry| &entry.state);
        let Some(&State::Witness {
            since,
            woken,
            rounds,
        }) = state
        else {
            return Verdict::Sleep;
        };
        if !self.ticks.can_stall && !self.head_is_overdue(woken) {
            self.review_least(ticket);
            return Verdict::Sleep;
        }
        if let Some(entry) = self.waiting.get_mut(ticket).filter(|_| rounds < ROUNDS) {
            entry.state = State::Witness {
                since,
                woken,
                rounds: rounds + 1,
            };
            return Verdict::GoRound;
        }
        self.skip(woken, host);
        self.settle(host);
        match self.admitted.get_mut(ticket) {
            Some(_) => Verdict::Take,
            None => Verdict::Testified,
        }
    }

    /// For a caller that must wait, for the first time or again. If it is admitted, it is woken at once.
    /// Says whether it was in line already, and whether it is admitted.
    #[inline]
    pub(crate) fn sleep(
        &mut self,
        ticket: Ticket,
        demand: u32,
        (waker, origin): (H::Waker, H::Origin),
        host: &mut H,
    ) -> (bool, bool) {
        let was_in_line = self.hear(ticket, host);
        if !was_in_line {
            let state = State::Awake {
                since: self.ticks.due,
            };
            let (origin, patience) = Default::default();
            self.insert(
                ticket,
                Entry {
                    state,
                    origin,
                    demand,
                    patience,
                },
            );
            self.ticks.newcomer(H::TICK, false);
        }
        self.settle(host);
        if let Some(entry) = self.waiting.get_mut(ticket) {
            host.discard(
                entry.turn(State::Asleep(waker)),
                mem::replace(&mut entry.origin, origin),
            );
            self.least = self.least.min(demand.into());
            return (was_in_line, false);
        }
        let entry = self.admitted.get_mut(ticket);
        let old = entry.map(|entry| mem::replace(&mut entry.origin, origin));
        host.discard(None, old.unwrap_or_default());
        host.wake(waker);
        (was_in_line, true)
    }

    /// For a waiter that has taken its units.
    #[inline]
    pub(crate) fn served(&mut self, ticket: Ticket, host: &mut H) {
        if let Some(entry) = self.remove(ticket) {
            self.free -= u64::from(entry.demand);
            host.discard(None, entry.origin);
        }
        self.prefers_newest = false;
        self.ticks.newcomer(H::TICK, false);
    }

    /// For a waiter that gives up. The newest one may be a caller that never stays to be a witness.
    pub(crate) fn cancel(&mut self, ticket: Ticket, host: &mut H) {
        let fits = |entry: &Entry<H>| u64::from(entry.demand) <= self.free;
        let newest = self.waiting.newest();
        let knocks = newest.is_some_and(|(newest, entry)| newest == ticket && fits(entry));
        self.ticks.newcomer(H::TICK, knocks || self.has_knock());
        if let Some(mut entry) = self.remove(ticket).or_else(|| self.skipped.remove(ticket)) {
            host.discard(entry.turn(State::Awake { since: 0 }), entry.origin);
        }
    }

    /// For a caller that is kept out by the line alone, and will not wait.
    pub(crate) fn knock(&mut self) {
        self.ticks.newcomer(H::TICK, true);
    }

    /// Wakes everyone and forgets them, for a thing of which there is now enough for all.
    pub(crate) fn dismiss(&mut self, host: &mut H) {
        (self.kept, self.owed) = (0, 0);
        for list in [&mut self.admitted, &mut self.waiting, &mut self.skipped] {
            for mut entry in list.drain() {
                entry
                    .turn(State::Awake { since: 0 })
                    .into_iter()
                    .for_each(|it| host.wake(it));
                host.discard(None, entry.origin);
            }
        }
    }
}
