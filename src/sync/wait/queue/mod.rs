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
use super::message::{Call, ENDLESS, Notices, Request, Summary};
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
pub(super) struct Queue {
    asleep: Roster<Sleeper>,
    turns: Roster<Turn>,
    /// The sum of the turns' demands.
    kept: u64,
    /// The patience that each was last shown.
    skipped: Roster<u64>,
    onlookers: Roster<Waker>,
    runners: Roster<Origin>,
    /// Whether a parked future can hold the thing up, so that the head is called at every tick.
    restless: bool,
    /// Whether a waiter was called in vain, and no offer since was enough for the head. Turns are
    /// then not skipped, or on a slow executor each tick would wake those that the last had woken.
    held: bool,
    /// Whether a sleeper has given up since a turn last ended. It may try again, and never stay
    /// for long enough to be there at a tick.
    gave_up: bool,
    /// `Some` while units are free, but kept for a head that needs more.
    probe: Option<Probe>,
    /// The turns that must end before anyone may overtake again.
    strict_for: u32,
    sweep: Sweep,
    reminders: u64,
    watch: Watch,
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

    #[inline(always)]
    pub(super) fn apply(
        &mut self,
        request: Request,
        notices: &impl Notices,
        chores: &mut Chores,
    ) -> Summary {
        let mut edit = Edit {
            queue: self,
            notices,
            chores,
        };
        match request {
            Request::Join(ticket, call) => edit.join(ticket, call),
            Request::Sleep(ticket, call) => edit.sleep_again(ticket, call),
            Request::Watch(ticket, waker) => edit.watch(ticket, waker),
            Request::Run(ticket, origin) => self.runners.insert(ticket, origin),
            Request::Leave(ticket) => edit.leave(ticket),
            Request::Offer(ENDLESS) => edit.wake_all(),
            Request::Offer(supply) => edit.offer(supply),
            Request::Stalled => edit.report_runners(),
            Request::Tick => edit.tick(),
            Request::Hurry => edit.hurry(),
            Request::Unwatched => edit.do_without_watcher(),
        }
        self.settle(chores)
    }

    /// Asks for a tick if one is needed, and sums the queue up.
    #[inline(always)]
    fn settle(&mut self, chores: &mut Chores) -> Summary {
        let (sleepers, turns) = (!self.asleep.is_empty(), self.kept > 0);
        if !sleepers {
            (self.sweep, self.probe) = (Sweep::default(), None);
        }
        let unwatched = self.watch == Watch::Impossible;
        let resting = self.held || unwatched;
        let needs_rescue = (!resting && sleepers && (turns || self.restless))
            || self.probe.as_ref().is_some_and(Probe::is_first);
        // With nobody behind it, a turn needs the watcher only to end the overtaking.
        let needs_tick = needs_rescue
            || self.probe.is_some()
            || (!resting && turns && (self.strict_for == 0 || self.gave_up));
        match self.watch {
            Watch::NotNeeded if needs_tick => {
                self.watch = Watch::TickIsDue;
                self.reminders += 1;
                chores.remind = true;
            }
            Watch::Impossible if !sleepers && !turns => self.watch = Watch::NotNeeded,
            _ => {}
        }
        let wants_offers = resting && (sleepers || turns);
        Summary::new(sleepers, self.kept, needs_rescue, wants_offers)
    }
}
