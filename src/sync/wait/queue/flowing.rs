//! Short cuts for the three changes of a hand-over, in a queue that *flows*: no rule but the first applies to it.
//!
//! Each does what the general code would, or says that it cannot and changes nothing. The explorer checks that.

use super::admission::Queue;
use super::entry::{Call, Entry, Host, State, UNSEEN};
use super::tickets::Ticket;

impl<H: Host> Queue<H> {
    /// It stays true until some other change is made than those of this file.
    #[inline]
    pub(crate) fn flows(&self) -> bool {
        let is_special = self.lifo_grants > 0 || self.is_stale || self.has_refused;
        !is_special
            && self.per_task.is_none()
            && self.len() + self.skipped.len() == self.waiters.in_ring()
    }

    /// Whether [`join_flowing`](Self::join_flowing) can take this call.
    #[inline(always)]
    pub(crate) fn can_join_flowing(&self, ticket: Ticket, demand: usize) -> bool {
        self.demanded.wrapping_add(demand as u64) > self.available && self.waiters.can_push(ticket)
    }

    #[inline(always)]
    pub(crate) fn join_flowing(&mut self, ticket: Ticket, call: Call<H>) {
        let demand = call.demand as u64;
        self.demanded = self.demanded.wrapping_add(demand);
        self.least_demand = self.least_demand.min(demand);
        if self.next_demand == 0 {
            (self.frontier, self.next_demand) = (ticket, demand);
        }
        self.waiters.push(|| Entry::new(call));
    }

    /// Admits the next waiter if it is asleep and there is enough for it, and gives its waker.
    #[inline(always)]
    pub(crate) fn admit_flowing(&mut self) -> Option<H::Waker> {
        let (needed, after) = (self.reserved + self.next_demand, self.frontier + 1);
        if self.next_demand == 0 || needed > self.available {
            return None;
        }
        let following = match after == self.waiters.end() {
            true => 0,
            false => self.waiters.slot(after).as_ref()?.demand,
        };
        let entry = self
            .waiters
            .slot(self.frontier)
            .as_mut()
            .filter(|it| it.is_asleep())?;
        let waker = entry.set_state(State::Awake { since: UNSEEN });
        (self.reserved, self.frontier, self.next_demand) = (needed, after, following);
        if following == 0 {
            self.least_demand = u64::MAX;
        }
        waker
    }

    /// Has the oldest waiter `acquire` its units, if that is the ticket's and is admitted.
    #[inline(always)]
    pub(crate) fn serve_flowing<G>(
        &mut self,
        ticket: Ticket,
        acquire: impl FnOnce() -> Option<G>,
    ) -> Option<G> {
        (ticket == self.waiters.start() && ticket < self.frontier).then_some(())?;
        let has_nothing_to_drop = |it: &&mut Entry<H>| !it.is_asleep() && it.origin.is_none();
        let demand = self.waiters.front().filter(has_nothing_to_drop)?.demand;
        let grant = acquire()?;
        self.waiters.forget_front();
        self.reserved -= demand;
        self.demanded = self.demanded.wrapping_sub(demand);
        Some(grant)
    }

    /// What [`admit`](Self::admit) would give, if it would change nothing and the queue is not empty.
    #[inline(always)]
    pub(crate) fn wanted_if_settled(&self) -> Option<u64> {
        let needed = self.reserved + self.next_demand;
        match self.next_demand {
            _ if self.reserved > self.available => None,
            0 => (self.reserved > 0).then_some(0),
            _ => (needed > self.available).then(|| self.wanted(needed)),
        }
    }
}
