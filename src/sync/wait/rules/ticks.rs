//! When the line needs a tick, and what a tick or a witness does: rules 2 to 6.

use std::mem;

use super::{Entry, Host, Micros, Queue, State};
use crate::sync::wait::tickets::Ticket;

/// The limit of rule 2's gaps, an hour. A driver may well come sooner.
pub(crate) const LAST_PROBE: Micros = 3600 * 1_000_000;

/// Why a tick is needed, and when. The lesser is the more urgent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Delay {
    /// The head has been silent through a tick already.
    Next(Micros),
    First(Micros),
    /// The head is asleep, and has answered since anyone last came.
    Later(Micros),
}

impl Delay {
    pub(crate) fn micros(self) -> Micros {
        let (Self::Next(micros) | Self::First(micros) | Self::Later(micros)) = self;
        micros
    }
}

/// A call for a tick. Of all ticks with one epoch only the first counts, so a spare one does no harm.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Alarm {
    pub(crate) epoch: Micros,
    pub(crate) delay: Delay,
    /// False if one with this epoch has been given already, which was at least as urgent.
    pub(crate) is_new: bool,
}

#[derive(Clone)]
pub(super) struct Ticks {
    /// The time of the last tick.
    pub(super) now: Micros,
    /// That of the next, or `now` if none has been asked for.
    pub(super) due: Micros,
    pub(super) asked: Option<Delay>,
    /// The gap of rule 5.
    pub(super) gap: Micros,
    /// The gap of rule 2.
    pub(super) probe: Micros,
    /// How many witnesses the next tick wakes.
    pub(super) reach: usize,
    pub(super) has_knock: bool,
    pub(super) can_stall: bool,
}

impl Ticks {
    pub(super) fn new(tick: Micros, can_stall: bool) -> Self {
        let (gap, probe) = (tick, tick);
        Self {
            now: 0,
            due: 0,
            asked: None,
            gap,
            probe,
            reach: 1,
            has_knock: false,
            can_stall,
        }
    }

    #[inline]
    pub(super) fn rest(&mut self, tick: Micros) {
        (self.gap, self.reach, self.has_knock) = (tick, 1, false);
    }

    /// There is a new head, or someone new behind it. One that stays can be a witness.
    #[inline]
    pub(super) fn restart_probes(&mut self, tick: Micros, knocks: bool) {
        // A store would take the cache line from the other cores.
        if (self.probe, self.has_knock) != (tick, knocks) {
            (self.probe, self.has_knock) = (tick, knocks);
        }
    }

    #[inline]
    pub(super) fn head_answered(&mut self, since: Micros, longest: Micros) {
        if since < self.now || self.has_knock {
            self.gap = self
                .gap
                .max(2 * self.now.saturating_sub(since))
                .min(longest);
            (self.reach, self.has_knock) = (1, false);
        }
    }
}

impl<H: Host> Queue<H> {
    #[inline]
    pub(crate) fn has_knock(&self) -> bool {
        self.ticks.has_knock
    }

    pub(super) fn head_is_overdue(&self, at: Micros) -> bool {
        self.head().is_some_and(|(_, head)| head.is_overdue(at))
    }

    /// Whether someone might be served if the head were parked and skipped.
    #[inline]
    fn is_blocked(&self) -> bool {
        let is_in_the_way = self.kept > 0 || self.free >= self.least || self.ticks.can_stall;
        self.ticks.has_knock || (self.least < u64::MAX && is_in_the_way)
    }

    fn delay(&self) -> Delay {
        let ticks = &self.ticks;
        match self
            .head()
            .filter(|_| self.is_blocked())
            .map(|(_, head)| head.silent_since())
        {
            Some(Some(since)) if since < ticks.now => Delay::Next(H::TICK),
            Some(None) if ticks.probe > H::TICK && !ticks.can_stall => Delay::Later(ticks.probe),
            _ => Delay::First(ticks.gap),
        }
    }

    /// The tick that the driver must see to, after each change. It may want one `anyway`.
    #[inline]
    pub(crate) fn alarm(&mut self, anyway: bool) -> Option<Alarm> {
        if !(anyway || self.is_blocked()) {
            return None;
        }
        let is_soon = matches!(self.ticks.asked, Some(Delay::First(gap)) if gap <= self.ticks.gap);
        let is_new = !is_soon && self.ask(anyway);
        Some(Alarm {
            epoch: self.ticks.now,
            delay: self.ticks.asked?,
            is_new,
        })
    }

    /// Says whether a tick is needed sooner than any that has been asked for.
    #[cold]
    fn ask(&mut self, anyway: bool) -> bool {
        let delay = self.delay();
        let ticks = &mut self.ticks;
        let delay = if anyway {
            delay.min(Delay::First(ticks.gap))
        } else {
            delay
        };
        let is_new = ticks.asked.is_none_or(|asked| delay < asked);
        if is_new && ticks.asked.replace(delay).is_none() {
            ticks.due = ticks.now + delay.micros().min(H::LONGEST);
        }
        is_new
    }

    pub(crate) fn is_current(&self, epoch: Micros) -> bool {
        epoch == self.ticks.now
    }

    /// Whether a tick would wake nobody, so that it matters not where it runs.
    pub(crate) fn is_calm(&self) -> bool {
        let since = self.head().and_then(|(_, head)| head.silent_since());
        !self.is_blocked() || since == Some(self.ticks.due)
    }

    /// The next tick wakes `growth` times as many witnesses as this one. If the caller is to be the
    /// witness itself, this gives what it must [`testify`](Self::testify) with, once it has gone round.
    pub(crate) fn tick(&mut self, growth: usize, host: &mut H) -> Option<Micros> {
        let (asked, now) = (self.ticks.asked.take(), self.ticks.due);
        self.ticks.now = now;
        let need = self.is_blocked().then(|| self.delay())?;
        match self.head()?.1.silent_since() {
            None if matches!(need, Delay::Later(_)) && asked != Some(need) => {}
            None => {
                self.ticks.probe = LAST_PROBE.min(2 * self.ticks.probe);
                self.summon(1, host);
            }
            Some(_) if self.head_is_overdue(now) => {
                let reach = self.ticks.reach;
                self.ticks.reach = reach.saturating_mul(growth).min(self.waiting.len().max(1));
                let long_ago = now.saturating_sub(H::UNWITNESSED);
                let is_alone = self.summon(reach, host) == 0 && self.ticks.has_knock;
                return (is_alone && self.head_is_overdue(long_ago)).then_some(long_ago);
            }
            Some(since) if since < now => {}
            Some(_) => {
                self.ticks.gap = H::TICK.max(self.ticks.gap / 2);
                self.ticks.reach = self.ticks.reach.div_ceil(2);
            }
        }
        None
    }

    /// Wakes the oldest sleepers, and says how many there were.
    fn summon(&mut self, most: usize, host: &mut H) -> usize {
        let (since, woken) = (self.ticks.now, self.ticks.now);
        let sleepers = self.waiting.iter_mut().filter(|(_, it)| it.is_asleep());
        let wakers = sleepers.filter_map(|(_, it)| it.turn(State::Witness { since, woken }));
        let count = wakers.take(most).map(|waker| host.wake(waker)).count();
        if count < most {
            self.least = u64::MAX;
        }
        count
    }

    /// Ends the probes of a head that is in nobody's way. A tick could not, as it has no fresh look.
    pub(super) fn review_least(&mut self, witness: Ticket) {
        let (free, is_head) = (
            self.free,
            self.head().is_some_and(|(head, _)| head == witness),
        );
        let fits = |(_, it): (_, &mut Entry<H>)| it.is_asleep() && it.demand <= free;
        if is_head && !self.waiting.iter_mut().any(fits) {
            self.least = self.least.max(free.saturating_add(1));
        }
    }

    /// Rule 6. With no look at the thing, a skip could leave a sleeper that there is enough for.
    pub(crate) fn testify(&mut self, long_ago: Micros, host: &mut H) {
        if self.ticks.has_knock && !self.waiting.iter_mut().any(|(_, it)| it.is_asleep()) {
            self.skip(long_ago, host);
        }
    }

    /// If the head was overdue `at` that time, skips it and its like, as far as ticks have reached.
    pub(super) fn skip(&mut self, at: Micros, host: &mut H) {
        if !self.head_is_overdue(at) {
            return;
        }
        let mut sleepers = 0;
        let all = self.admitted.iter_mut().chain(self.waiting.iter_mut());
        let reached = all.take_while(|(_, it)| {
            sleepers += usize::from(it.is_asleep());
            sleepers <= self.ticks.reach
        });
        let overdue = reached.filter_map(|(ticket, it)| it.is_overdue(at).then_some(ticket));
        let clock = host.clock();
        for ticket in overdue.collect::<Vec<_>>() {
            if let Some(mut entry) = self.remove(ticket) {
                let silence = entry
                    .silent_since()
                    .map_or(0, |since| self.ticks.now - since);
                entry.state = State::Skipped {
                    woken: clock.wrapping_sub(silence),
                };
                host.report(mem::take(&mut entry.origin));
                self.skipped.insert(ticket, entry);
            }
        }
        (self.ticks.gap, self.ticks.probe) = (H::TICK, H::TICK);
    }

    /// In place of a tick that is to come later, where nothing can keep time. The head might be parked
    /// from now on, so all pass it for whom there is enough.
    pub(crate) fn pass_the_head(&mut self, host: &mut H) {
        (self.ticks.asked, self.ticks.now) = (None, self.ticks.due);
        let all: Vec<_> = self
            .waiting
            .iter_mut()
            .map(|(ticket, it)| (ticket, it.demand))
            .collect();
        for (ticket, demand) in all {
            let has_room = self.kept + demand <= self.free;
            if let Some(entry) = has_room.then(|| self.waiting.remove(ticket)).flatten() {
                self.admit(ticket, entry, host);
            }
        }
        self.ticks.has_knock = false;
        if self.kept == 0 {
            self.least = self.least.max(self.free.saturating_add(1));
        }
    }
}
