//! Rules 4 to 7: what the watchdog and the witnesses do about waiters that are not polled.

use super::admission::Queue;
use super::entry::{Entry, Host, Overdue, State, Time, UNSEEN};
use super::tickets::{Ticket, remove_and_free};

/// What the watchdog sees of the head.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Head {
    Asleep,
    /// It has been woken, or has answered, since the last [`stamp`](Queue::stamp).
    Unseen,
    Silent {
        since: Time,
        patience: Time,
    },
}

/// Two of these are equal if the queue has not changed in any way that matters to the watchdog.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct Progress {
    pub(crate) head: Option<(Ticket, Head)>,
    /// It changes whenever a new call comes, whether or not that waits.
    pub(crate) arrivals: u64,
    pub(crate) skips: u32,
}

impl<H: Host> Queue<H> {
    /// Whether someone might be served if the head were skipped.
    #[inline]
    pub(crate) fn is_blocked(&self) -> bool {
        let is_in_the_way =
            self.reserved > 0 || self.available >= self.least_demand || self.can_stall;
        self.has_refused() || (self.least_demand < u64::MAX && is_in_the_way)
    }

    #[inline]
    pub(crate) fn has_refused(&self) -> bool {
        self.has_refused && !self.is_empty()
    }

    pub(crate) fn can_stall(&self) -> bool {
        self.can_stall
    }

    /// A waiter that is admitted out of turn comes first, since units are reserved for it.
    pub(super) fn head(&mut self) -> Option<(Ticket, &mut Entry<H>)> {
        let in_turn = self.waiters.first_from(0);
        match self.out_of_turn.iter_mut().next() {
            Some((&ticket, entry)) if in_turn.as_ref().is_none_or(|it| it.0 >= self.frontier) => {
                Some((ticket, entry))
            }
            _ => in_turn,
        }
    }

    pub(crate) fn head_home(&mut self) -> Option<H::Home> {
        self.head().map(|(_, head)| head.home)
    }

    pub(crate) fn progress(&mut self) -> Progress {
        let head = self.head().map(|(ticket, head)| {
            let patience = head.patience();
            match head.since().copied() {
                None => (ticket, Head::Asleep),
                Some(UNSEEN) => (ticket, Head::Unseen),
                Some(since) => (ticket, Head::Silent { since, patience }),
            }
        });
        Progress {
            head,
            arrivals: self.waiters.end().wrapping_add(self.tries.into()),
            skips: self.skips,
        }
    }

    /// Notes that the head and the newly admitted are silent `now`, so that a hand-over need not know the time.
    pub(crate) fn stamp(&mut self, now: Time) {
        if let Some((_, head)) = self.head() {
            stamp(head, now);
        }
        let mut limit = self.frontier;
        while let Some((ticket, entry)) = self.waiters.last_before(limit) {
            limit = if stamp(entry, now) { ticket } else { 0 };
        }
    }

    /// The home of the oldest sleeper in `scope`.
    pub(crate) fn first_sleeper(&mut self, scope: H::Scope) -> Option<H::Home> {
        let mut all = self.waiters.iter_mut().map(|(_, entry)| entry);
        let found = all.find(|entry| entry.is_asleep() && H::covers(scope, entry.home));
        found.map(|entry| entry.home)
    }

    /// Wakes up to `most` of the oldest sleepers `among` those homes, as witnesses.
    pub(crate) fn wake_witnesses(
        &mut self,
        (most, among): (usize, H::Scope),
        may_skip: Overdue<H::Scope>,
        now: Time,
        host: &mut H,
    ) {
        self.out_of_turn
            .values_mut()
            .for_each(|entry| _ = stamp(entry, now));
        let (mut left, mut least_demand) = (most, u64::MAX);
        for (ticket, entry) in self.waiters.iter_mut() {
            if left == 0 {
                return;
            } else if !entry.is_asleep() {
                stamp(entry, now);
            } else if !H::covers(among, entry.home) {
                least_demand = least_demand.min(entry.demand);
            } else if let Some(waker) = entry.set_state(State::Witness {
                since: now,
                may_skip,
            }) {
                entry.history.witness_laps = 0;
                host.wake(waker);
                (left, self.last_witness) = (left - 1, self.last_witness.max(ticket));
            }
        }
        self.least_demand = least_demand;
    }

    /// Ends the probes of a head that is in nobody's way. The watchdog could not, as it cannot read the resource.
    pub(super) fn review_least_demand(&mut self, probed: Ticket) {
        let (available, is_head) = (self.available, self.head().is_some_and(|it| it.0 == probed));
        let fits = |(_, it): (_, &mut Entry<H>)| it.is_asleep() && it.demand <= available;
        if is_head && !self.waiters.iter_mut().any(fits) {
            self.least_demand = self.least_demand.max(available.saturating_add(1));
        }
    }

    pub(super) fn head_is_overdue(&mut self, overdue: Overdue<H::Scope>) -> bool {
        self.head()
            .is_some_and(|(_, head)| head.is_overdue(overdue))
    }

    /// If the head is overdue, skips all who are. The watchdog calls this only if nobody sleeps: it cannot read
    /// the resource, and so might leave a sleeper for whom there is enough.
    pub(crate) fn skip(&mut self, overdue: Overdue<H::Scope>, host: &mut H) {
        if !self.head_is_overdue(overdue) {
            return;
        }
        let last = self.last_witness.max(self.frontier);
        let in_turn = self.waiters.iter_mut().take_while(|it| it.0 <= last);
        let all = in_turn.chain(self.out_of_turn.iter_mut().map(|(&at, it)| (at, it)));
        let tickets: Vec<Ticket> =
            (all.filter_map(|(ticket, it)| it.is_overdue(overdue).then_some(ticket))).collect();
        let at = host.now();
        for ticket in tickets {
            if let Some(mut entry) = self.remove(ticket) {
                entry.state = State::Skipped { at };
                if let Some(origin) = entry.origin.take() {
                    host.report(origin);
                }
                let excuses = self.excuses.get_or_insert_default();
                excuses.note_skip(H::task(entry.home));
                self.skipped_demand = self.skipped_demand.wrapping_add(entry.demand);
                self.skipped.insert(ticket, entry);
            }
        }
        self.skips = self.skips.wrapping_add(1);
    }

    pub(super) fn remove_skipped(&mut self, ticket: Ticket) -> Option<Entry<H>> {
        let entry = remove_and_free(&mut self.skipped, ticket)?;
        self.skipped_demand = self.skipped_demand.wrapping_sub(entry.demand);
        self.excuses.take_if(|_| self.skipped.is_empty());
        if let Some(excuses) = &mut self.excuses {
            excuses.note_end_of_skip(H::task(entry.home));
        }
        Some(entry)
    }

    /// Rule 7.
    pub(super) fn restore(&mut self, ticket: Ticket, host: &mut H) {
        let Some(mut entry) = self.remove_skipped(ticket) else {
            return;
        };
        if let State::Skipped { at } = entry.state {
            let (history, absence) = (&mut entry.history, host.now().saturating_sub(at));
            history.returns = history.returns.saturating_add(1);
            let n = Time::from(history.returns) * Time::from(history.returns.is_power_of_two());
            let patience = (2 * n)
                .saturating_mul(absence)
                .min((n * n).saturating_mul(H::PATIENCE));
            history.patience_ms = patience.div_ceil(1000).try_into().unwrap_or(u32::MAX);
        }
        (entry.state, self.has_refused) = (State::Awake { since: UNSEEN }, false);
        let had_lifo_grant = std::mem::take(&mut entry.history.is_lifo);
        self.insert(ticket, entry, host);
        // Its LIFO grant has gone to an older waiter, which gives it back unless it has used it.
        let successor = self.out_of_turn.keys().next().copied();
        if let Some(older) = successor.filter(|&it| had_lifo_grant && it < ticket) {
            self.put_back_in_turn(older, host);
        }
    }

    /// In place of later probes, where nothing can keep time. The head might be parked from now on, so all pass
    /// it for whom there is enough.
    pub(crate) fn pass_the_head(&mut self, host: &mut H) {
        let mut from = self.frontier;
        while let Some((ticket, entry)) = self.waiters.first_from(from) {
            if self.reserved + entry.demand <= self.available {
                self.admit_out_of_turn(ticket, false, host);
            }
            from = ticket + 1;
        }
        self.has_refused = false;
        if self.reserved == 0 {
            self.least_demand = self.least_demand.max(self.available.saturating_add(1));
        }
    }
}

/// Says whether the waiter was awake and unseen.
fn stamp<H: Host>(entry: &mut Entry<H>, now: Time) -> bool {
    let since = entry.since().filter(|since| **since == UNSEEN);
    since.map(|since| *since = now).is_some()
}
