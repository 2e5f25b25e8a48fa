//! The queue's data, and rules 1 and 3: who is admitted.

use std::collections::BTreeMap;
use std::mem;

use super::entry::{Entry, Host};
use super::excuses::Excuses;
use super::tickets::{Ticket, TicketMap};

/// The waiters of one resource. What every hand-over writes comes first, to share few cache lines.
#[derive(Clone)]
#[repr(C)]
pub(crate) struct Queue<H: Host> {
    /// The units that were free when the driver last read the resource.
    pub(crate) available: u64,
    /// The sum of the admitted waiters' demands.
    pub(super) reserved: u64,
    /// The sum of all demands, skipped ones too. Only absurd demands make it wrap, and can then be passed.
    pub(super) demanded: u64,
    /// Of `waiters`, those below this ticket are admitted. If any other is there, the oldest has this ticket.
    pub(super) frontier: Ticket,
    /// The demand of the waiter at the frontier, or 0 if there is none.
    pub(super) next_demand: u64,
    /// No sleeper demands less. It is `u64::MAX` only if there is no sleeper.
    pub(super) least_demand: u64,
    /// The LIFO grants that have yet to find a waiter.
    pub(crate) lifo_grants: u32,
    /// Rule 12.
    pub(crate) admits_singly: bool,
    /// Whether releases may have freed more than `available` says, as they do in a convoy. Admission then waits for
    /// a caller's read: wake-ups from the watchdog's thread could arrive after those of later calls.
    pub(crate) is_stale: bool,
    /// Whether a call has been kept out that will not wait, and nothing has moved since. See rule 6.
    pub(super) has_refused: bool,
    /// Whether a parked future can keep the resource from becoming available. The head is then probed at
    /// every check, and goes its laps as a witness of that future.
    pub(super) can_stall: bool,
    pub(super) waiters: TicketMap<Entry<H>>,
    /// While it is `Some`, how many waiters each task has, by a hash of the task.
    pub(super) per_task: Option<Box<[u32]>>,
    /// Waiters that are admitted though older ones are not, mostly by a LIFO grant.
    pub(super) out_of_turn: BTreeMap<Ticket, Entry<H>>,
    pub(super) skipped: BTreeMap<Ticket, Entry<H>>,
    pub(super) skipped_demand: u64,
    pub(super) excuses: Option<Box<Excuses>>,
    /// No newer waiter than this has been woken as a witness.
    pub(super) last_witness: Ticket,
    /// How many times waiters have been skipped, and a `try_*` has barged or been refused. Both wrap.
    pub(super) skips: u32,
    pub(super) tries: u32,
}

impl<H: Host> Queue<H> {
    pub(crate) fn new(can_stall: bool) -> Self {
        Self {
            available: 0,
            reserved: 0,
            demanded: 0,
            frontier: 0,
            next_demand: 0,
            least_demand: u64::MAX,
            lifo_grants: 0,
            admits_singly: false,
            is_stale: false,
            has_refused: false,
            can_stall,
            waiters: TicketMap::default(),
            per_task: None,
            out_of_turn: BTreeMap::new(),
            skipped: BTreeMap::new(),
            skipped_demand: 0,
            excuses: None,
            last_witness: 0,
            skips: 0,
            tries: 0,
        }
    }

    /// What all waiters demand, and what the skipped ones among them do.
    #[inline]
    pub(crate) fn demands(&self) -> (u64, u64) {
        (self.demanded, self.skipped_demand)
    }

    /// Skipped waiters do not count here, nor in `len`.
    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.reserved | self.next_demand == 0
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.waiters.len() + self.out_of_turn.len()
    }

    #[inline]
    pub(crate) fn has_admitted(&self) -> bool {
        self.reserved > 0
    }

    #[inline]
    pub(crate) fn is_admitted(&mut self, ticket: Ticket) -> bool {
        let is_in_turn = ticket < self.frontier && self.waiters.get_mut(ticket).is_some();
        self.reserved <= self.available && (is_in_turn || self.out_of_turn.contains_key(&ticket))
    }

    pub(crate) fn is_asleep(&mut self, ticket: Ticket) -> bool {
        self.entry(ticket).is_some_and(|entry| entry.is_asleep())
    }

    /// `None` for a waiter that is skipped, or gone.
    pub(super) fn entry(&mut self, ticket: Ticket) -> Option<&mut Entry<H>> {
        (self.waiters.get_mut(ticket)).or_else(|| self.out_of_turn.get_mut(&ticket))
    }

    /// Makes rules 1 and 3 hold, which the driver must do after every change. Gives the least number of
    /// available units that would change anything, of which it must tell the queue, or 0 if none would.
    #[inline(always)]
    pub(crate) fn admit(&mut self, host: &mut H) -> u64 {
        let passes_singly = self.passes_singly();
        if self.reserved > self.available || self.lifo_grants > 0 || passes_singly {
            self.adjust_the_back(host);
        }
        while self.next_demand > 0 {
            let needed = self.reserved + self.next_demand;
            let is_held_back = self.lifo_grants > 0
                || ((self.admits_singly || self.is_stale || passes_singly) && self.reserved > 0);
            if needed > self.available || is_held_back {
                return self.wanted(needed);
            }
            self.reserved = needed;
            if let Some(entry) = self.waiters.get_mut(self.frontier) {
                entry.wake(host);
            }
            self.advance_frontier();
        }
        self.least_demand = u64::MAX;
        0
    }

    /// Rule 8: whether waiters are passing a skipped one that demands several units.
    ///
    /// Suppose that a stream's second job acquired before its first, and that the skipped waiter then returned. It would
    /// wait for the second job's guard, the stream would keep that until the first job is done, and the first would
    /// wait behind the waiter.
    #[inline(always)]
    fn passes_singly(&self) -> bool {
        self.skipped_demand > self.skipped.len() as u64 && self.demanded > self.available
    }

    fn has_admitted_two_in_turn(&mut self) -> bool {
        let first = self.waiters.first_from(0).map(|(ticket, _)| ticket);
        let second = first.and_then(|first| self.waiters.first_from(first + 1));
        second.is_some_and(|(ticket, _)| ticket < self.frontier)
    }

    /// The next waiter has `needed` more. But enough for a smaller demand further back is a reason to probe it.
    #[inline(always)]
    pub(super) fn wanted(&self, needed: u64) -> u64 {
        match self.reserved == 0 && self.available < self.least_demand {
            true => needed.min(self.least_demand),
            false => needed,
        }
    }

    #[inline(always)]
    fn advance_frontier(&mut self) {
        let from = self.frontier + 1;
        let next = self.waiters.first_from(from);
        (self.frontier, self.next_demand) = next.map_or((from, 0), |(at, it)| (at, it.demand));
    }

    /// Takes the newest admissions back while too much is reserved or too many are admitted, and then makes the LIFO grants.
    #[cold]
    fn adjust_the_back(&mut self, host: &mut H) {
        while self.reserved > self.available
            || (self.passes_singly() && self.has_admitted_two_in_turn())
        {
            if let Some((ticket, entry)) = self.waiters.last_before(self.frontier) {
                self.reserved -= entry.demand;
                (self.frontier, self.next_demand) = (ticket, entry.demand);
            } else if let Some((&ticket, _)) = self.out_of_turn.first_key_value() {
                self.put_back_in_turn(ticket, host);
            } else {
                break;
            }
        }
        while self.lifo_grants > 0 && self.next_demand > 0 {
            let newest = self.waiters.last_before(Ticket::MAX);
            match newest.map(|(ticket, entry)| (ticket, entry.demand)) {
                Some((ticket, demand)) if self.reserved + demand <= self.available => {
                    self.lifo_grants -= 1;
                    self.admit_out_of_turn(ticket, true, host);
                }
                _ => return,
            }
        }
        self.lifo_grants = 0;
    }

    pub(super) fn admit_out_of_turn(&mut self, ticket: Ticket, is_lifo: bool, host: &mut H) {
        if let Some(mut entry) = self.remove(ticket) {
            entry.wake(host);
            entry.history.is_lifo = is_lifo;
            self.reserved += entry.demand;
            self.out_of_turn.insert(ticket, entry);
        }
    }

    pub(super) fn put_back_in_turn(&mut self, ticket: Ticket, host: &mut H) {
        if let Some(mut entry) = self.remove(ticket) {
            entry.history.is_lifo = false;
            self.insert(ticket, entry, host);
        }
    }

    /// Puts a waiter in the place that its ticket gives it.
    #[inline(always)]
    pub(super) fn insert(&mut self, ticket: Ticket, entry: Entry<H>, host: &mut H) {
        let demand = entry.demand;
        self.waiters.insert(ticket, entry);
        if ticket < self.frontier {
            self.move_up(ticket, demand, host);
        } else if self.next_demand == 0 {
            (self.frontier, self.next_demand) = (ticket, demand);
        }
    }

    /// For a waiter that is older than the frontier. If a newer one is admitted, then so is this, and
    /// `admit` takes back as many admissions as it must.
    #[cold]
    fn move_up(&mut self, ticket: Ticket, demand: u64, host: &mut H) {
        let newest = self.waiters.last_before(self.frontier);
        if newest.is_some_and(|(newest, _)| newest == ticket) {
            (self.frontier, self.next_demand) = (ticket, demand);
        } else if let Some(entry) = self.waiters.get_mut(ticket) {
            entry.wake(host);
            self.reserved += demand;
        }
    }

    /// For a waiter that has not acquired. What was reserved for it, and any LIFO grant, goes to another.
    pub(super) fn remove(&mut self, ticket: Ticket) -> Option<Entry<H>> {
        let Some(entry) = self.waiters.remove(ticket) else {
            let entry = self.out_of_turn.remove(&ticket)?;
            self.reserved -= entry.demand;
            self.lifo_grants += u32::from(entry.history.is_lifo);
            return Some(entry);
        };
        if ticket < self.frontier {
            self.reserved -= entry.demand;
        } else if ticket == self.frontier {
            self.advance_frontier();
        }
        Some(entry)
    }

    /// Wakes and forgets everyone, for a resource of which there is now enough for all.
    pub(crate) fn dismiss_all(&mut self, host: &mut H) {
        for entry in mem::take(&mut self.out_of_turn).into_values() {
            entry.discard(host);
        }
        (self.frontier, self.reserved) = (0, 0);
        self.dismiss_unadmitted(host);
    }

    pub(crate) fn dismiss_unadmitted(&mut self, host: &mut H) {
        while let Some((ticket, entry)) = self.waiters.first_from(self.frontier) {
            entry.wake(host);
            self.frontier = ticket + 1;
            if let Some(entry) = self.waiters.remove(ticket) {
                entry.discard(host);
            }
        }
        for entry in mem::take(&mut self.skipped).into_values() {
            entry.discard(host);
        }
        (self.demanded, self.next_demand, self.skipped_demand) = (self.reserved, 0, 0);
        (self.per_task, self.excuses) = (None, None);
    }
}
