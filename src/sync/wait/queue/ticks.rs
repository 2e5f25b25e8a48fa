//! What the watcher does to the queue.

use super::{Edit, Watch};
use crate::sync::wait::message::Notices;

/// After this many ticks that skipped nobody, a run of parked waiters is taken to have ended.
const CALM_TICKS: u32 = 3;

/// The most ticks between two probes. A head that is parked after it has answered one holds up
/// those already behind it for this long.
const LONGEST_GAP: u32 = 32;

/// The progress through a run of parked waiters.
#[derive(Default)]
pub(super) struct Sweep {
    /// How many were called when a tick last skipped someone.
    stride: usize,
    /// The ticks since then.
    calm: u32,
}

/// When the head is next called to see whether it is parked, though there is not enough for it.
pub(super) struct Probe {
    ticks_left: u32,
    gap: u32,
}

impl Probe {
    pub(super) const FIRST: Self = Self {
        ticks_left: 1,
        gap: 1,
    };

    /// Whether the head has not been asked since a waiter last joined.
    #[inline]
    pub(super) fn is_first(&self) -> bool {
        self.gap == 1
    }
}

impl<N: Notices> Edit<'_, N> {
    #[inline(never)]
    pub(super) fn tick(&mut self) {
        self.queue.watch = Watch::NotNeeded;
        if !self.queue.held {
            self.sweep();
        }
        if let Some(probe) = &mut self.queue.probe {
            probe.ticks_left -= 1;
            if probe.ticks_left == 0 {
                self.probe();
            }
        }
    }

    /// Makes a first probe now, so that a paused clock need not wait for a tick.
    #[cold]
    pub(super) fn hurry(&mut self) {
        if self.queue.probe.as_ref().is_some_and(Probe::is_first) {
            self.probe();
        }
    }

    /// If the head answers, the offer that follows finds the next probe planned. If it does not, its
    /// turn is skipped like any other.
    fn probe(&mut self) {
        let queue = &mut *self.queue;
        if let Some(probe) = &mut queue.probe {
            probe.gap = (2 * probe.gap).min(LONGEST_GAP);
            probe.ticks_left = probe.gap;
        }
        if queue.turns.is_empty() || queue.held {
            queue.held = false;
            self.call_next();
        }
    }

    /// Ends the turns that were not taken. The thing may be held: then those who are called in their
    /// place go back to sleep, and the ticks rest.
    fn sweep(&mut self) {
        let queue = &mut *self.queue;
        // Only the first of a run of skips gets its patience, so that their delays do not add up.
        let in_a_run = queue.sweep.stride > 0 && queue.sweep.calm == 0;
        let in_the_way = !queue.asleep.is_empty() || queue.gave_up;
        let before = queue.turns.len();
        let mut overdue = false;
        for (ticket, turn) in queue.turns.drain() {
            let age = queue.reminders - turn.since;
            overdue |= age > 0;
            if in_the_way && age >= if in_a_run { 1 } else { turn.patience } {
                queue.kept -= turn.demand as u64;
                queue.skipped.insert(ticket, turn.patience);
                self.chores.report(turn.origin);
            } else {
                queue.turns.insert(ticket, turn);
            }
        }

        let sweep = &mut queue.sweep;
        let calls = match before - queue.turns.len() {
            0 => {
                sweep.calm = sweep.calm.saturating_add(1);
                if sweep.calm >= CALM_TICKS {
                    sweep.stride = 0;
                }
                usize::from(queue.restless && before == 0)
            }
            skips => {
                (queue.gave_up, queue.probe) = (false, None);
                sweep.calm = 0;
                sweep.stride = sweep.stride.max(skips).saturating_mul(2);
                sweep.stride
            }
        };
        (0..calls.min(queue.asleep.len())).for_each(|_| self.call_next());
        if overdue {
            self.be_strict();
        }
    }

    #[cold]
    pub(super) fn do_without_watcher(&mut self) {
        (self.queue.watch, self.queue.probe) = (Watch::Impossible, None);
        self.call_all_within(usize::MAX);
    }
}
