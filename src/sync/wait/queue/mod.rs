//! The rules of the line: who is called, who is skipped, and when others may overtake.
//!
//! A waiter in line is in one of three states. It is *asleep*; or it has been called and has a
//! *turn*; or it was *skipped* for not taking that turn. Whenever it is polled and must wait, it is
//! asleep again, in the place that its ticket gives it.
//!
//! Nothing here has a clock, or runs users' code.

mod ticks;
mod turns;

use std::task::Waker;

use super::chores::Chores;
use super::message::{Call, ENDLESS, Look, Notices, Request, Summary};
use super::roster::Roster;
use crate::trace::Origin;
use ticks::{Probe, Sweep};
pub(super) use turns::LONE_OVERTAKES;

struct Sleeper {
    call: Call,
    /// The ticks for which its next turn is kept.
    patience: u64,
}

struct Turn {
    origin: Option<Origin>,
    demand: usize,
    patience: u64,
    /// The number of reminders before it began. Each later one that is answered is a whole tick.
    since: u64,
}

#[derive(Default)]
#[repr(C)]
pub(super) struct Queue {
    /// The sum of the turns' demands.
    kept: u64,
    /// The turns that must end before anyone may overtake again.
    strict_for: u32,
    /// Whether a parked future can hold the thing up, so that the head is called at every tick.
    restless: bool,
    /// Whether a waiter was called in vain, and no offer since was enough for the head. Turns are
    /// then not skipped, or on a slow executor each tick would wake those that the last had woken.
    held: bool,
    /// Whether a sleeper has given up since a turn last ended. It may try again, and never stay
    /// for long enough to be there at a tick.
    gave_up: bool,
    watch: Watch,
    /// `Some` while units are free, but kept for a head that needs more.
    probe: Option<Probe>,
    /// The demand of the oldest sleeper, or 0.
    head: usize,
    asleep: Roster<Sleeper>,
    turns: Roster<Turn>,
    reminders: u64,
    /// The most units that have been offered at once.
    most_free: usize,
    sweep: Sweep,
    /// The patience that each was last shown.
    skipped: Roster<u64>,
    onlookers: Roster<Waker>,
    runners: Roster<Origin>,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Watch {
    #[default]
    NotNeeded,
    TickIsDue,
    /// Nobody would end a turn, so an offer calls all for whom it is enough. This lasts until the
    /// line is empty.
    Impossible,
}

/// One request's change to the queue.
struct Edit<'a, N> {
    queue: &'a mut Queue,
    notices: &'a N,
    chores: &'a mut Chores,
}

impl Queue {
    pub(super) fn new(restless: bool) -> Self {
        Self {
            restless,
            ..Self::default()
        }
    }

    /// Makes a change, and then offers what `look` finds, if this clerk has a way to look.
    #[inline(always)]
    pub(super) fn apply(
        &mut self,
        request: Request,
        look: Option<Look<'_>>,
        notices: &impl Notices,
        chores: &mut Chores,
    ) -> Summary {
        let mut edit = Edit {
            queue: self,
            notices,
            chores,
        };
        let mut offered = 0;
        match request {
            Request::Join(ticket, call) => edit.join(ticket, call),
            Request::Sleep(ticket, call) => edit.sleep_again(ticket, call),
            Request::Watch(ticket, waker) => edit.watch(ticket, waker),
            Request::Run(ticket, origin) => edit.queue.runners.insert(ticket, origin),
            Request::Leave(ticket) => edit.leave(ticket),
            Request::Offer(supply) => offered = supply,
            Request::Stalled => edit.report_runners(),
            Request::Tick => edit.tick(),
            Request::Hurry => edit.hurry(),
            Request::Unwatched => edit.do_without_watcher(),
        }
        // An offer that came as a note may be stale, and would call waiters in vain. A final one
        // never is, and a clerk that is releasing a cell's lock would not see the value.
        match look
            .filter(|_| offered != ENDLESS)
            .map_or(offered, |look| look())
        {
            0 => {}
            ENDLESS => edit.wake_all(),
            supply => edit.offer(supply),
        }
        // To take a whole thing ahead of its waiter is what overtaking is for. Of many units an
        // overtaker mostly finds its own, and to take another's would only make a wake-up vain.
        let is_whole = self.kept >= self.most_free as u64 && self.turns.len() == 1;
        notices.reserve(if is_whole { 0 } else { self.kept });
        self.settle(chores)
    }

    /// To be called when the oldest sleeper may have changed.
    #[inline(always)]
    fn note_head(&mut self) {
        self.head = self.asleep.oldest().map_or(0, |head| head.call.demand);
    }

    /// Asks for a tick if one is needed, and sums the queue up.
    #[inline(always)]
    fn settle(&mut self, chores: &mut Chores) -> Summary {
        debug_assert_eq!(self.head > 0, !self.asleep.is_empty());
        let (sleepers, turns) = (self.head > 0, self.kept > 0);
        let is_plain = self.probe.is_none()
            && (self.watch == Watch::TickIsDue || (self.watch == Watch::NotNeeded && !turns));
        // Under load this is nearly every case. It is what the rest would come to.
        if is_plain && self.head == 1 && !(self.held | self.restless) {
            return Summary::of(self.kept + 1)
                .with(Summary::SLEEPERS, true)
                .with(Summary::NEEDS_RESCUE | Summary::TURN_WILL_END, turns);
        }
        if !sleepers {
            (self.sweep, self.probe) = (Sweep::default(), None);
        }
        let unwatched = self.watch == Watch::Impossible;
        let sweeps = !self.held && !unwatched;
        let turn_will_end = sweeps && sleepers && turns;
        let needs_rescue = turn_will_end
            || (sweeps && sleepers && self.restless)
            || self.probe.as_ref().is_some_and(Probe::is_first);
        // With nobody behind it, a turn needs the watcher only to end the overtaking.
        let needs_tick = || {
            needs_rescue
                || self.probe.is_some()
                || (sweeps && turns && (self.strict_for == 0 || self.gave_up))
        };
        match self.watch {
            Watch::NotNeeded if needs_tick() => {
                self.watch = Watch::TickIsDue;
                self.reminders += 1;
                chores.remind = true;
            }
            Watch::Impossible if !sleepers && !turns => self.watch = Watch::NotNeeded,
            _ => {}
        }

        let units = match self.head as u64 {
            0 => self.kept,
            _ if unwatched => 1,
            demand => {
                // Less than the head needs is news only if it means that a probe must be planned.
                let plans = demand > 1 && self.probe.is_none() && self.asleep.len() > 1;
                (if self.held { 0 } else { self.kept }) + if plans { 1 } else { demand }
            }
        };
        Summary::of(units)
            .with(Summary::SLEEPERS, sleepers)
            .with(Summary::NEEDS_RESCUE, needs_rescue)
            .with(Summary::TURN_WILL_END, turn_will_end)
            .with(Summary::UNWATCHED, self.watch == Watch::Impossible)
    }
}
