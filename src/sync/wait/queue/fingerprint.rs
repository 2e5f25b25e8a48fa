//! For the explorer: a queue as bytes, which are the same for queues that will act alike.

use super::admission::Queue;
use super::entry::{Host, State, Time, UNSEEN};
use super::tickets::Ticket;

impl<H: Host> Queue<H> {
    pub(crate) fn is_skipped(&self, ticket: Ticket) -> bool {
        self.skipped.contains_key(&ticket)
    }

    /// Of a time it keeps only how the rules would judge it: `now`, and for each witness. Of a waiter's returns
    /// it keeps only whether the next one earns patience.
    pub(crate) fn fingerprint(&mut self, now: Time, bytes: &mut Vec<u8>) {
        let numbers = [
            self.reserved,
            self.next_demand,
            self.least_demand,
            self.demanded,
        ];
        bytes.extend(numbers.map(|number| number.min(255) as u8));
        bytes.extend([self.has_refused(), self.is_blocked()].map(u8::from));
        let witnesses = self
            .waiters
            .iter_mut()
            .filter_map(|(_, entry)| match entry.state {
                State::Witness { may_skip, .. } => Some(may_skip),
                _ => None,
            });
        let witnesses: Vec<_> = witnesses.collect();
        let skipped = self
            .skipped
            .iter_mut()
            .map(|(&ticket, entry)| (ticket, entry));
        let mut all: Vec<_> = self.waiters.iter_mut().chain(skipped).collect();
        all.sort_by_key(|it| it.0);
        for (ticket, entry) in all {
            let history = entry.history;
            let kind = match entry.state {
                State::Asleep(_) => 0,
                State::Awake { .. } => 1,
                State::Witness { .. } => 2 + history.witness_laps,
                State::Skipped { .. } => 7,
            };
            let is_live = kind != 7;
            let silence = match entry.since().copied() {
                None | Some(UNSEEN) => 0,
                Some(since) => 1 + u8::from(since + entry.patience() <= now),
            };
            let flags = [
                ticket < self.frontier,
                ticket <= self.last_witness,
                history.patience_ms > 0,
            ];
            let overdue = witnesses.iter().map(|&it| entry.is_overdue(it));
            let bits = flags
                .into_iter()
                .chain(overdue)
                .fold(0, |all, bit| 2 * all + u8::from(bit && is_live));
            let laps = history.yield_laps * u8::from(history.skips_seen == self.skips && is_live);
            let earns_patience = u8::from((history.returns + 1).is_power_of_two());
            let excuses = (self.excuses.as_ref()).map_or(0, |it| it.fingerprint(ticket));
            bytes.extend([8 * silence + kind, bits, 8 * earns_patience + laps, excuses]);
        }
    }
}
