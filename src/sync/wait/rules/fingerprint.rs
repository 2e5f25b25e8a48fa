//! For the explorer: a queue as bytes, which are the same for queues that will act alike.

use super::{Delay, Host, Micros, Queue, State, Ticket};

impl<H: Host> Queue<H> {
    /// Of a time it keeps only how the rules would judge it: now, at later ticks, for each witness, and at
    /// the `times` that the driver holds. The host's clock must stand still, and its limits be a few ticks.
    pub(crate) fn fingerprint(
        &mut self,
        times: &[Micros],
        rank: impl Fn(Ticket) -> u8,
        bytes: &mut Vec<u8>,
    ) {
        let (ticks, mut times) = (&self.ticks, times.to_vec());
        let asked = match ticks.asked {
            None => 0,
            Some(Delay::Next(_)) => 1,
            Some(Delay::Later(delay)) => (3 + delay.cmp(&ticks.probe) as i64) as u64,
            Some(Delay::First(gap)) => 4 + gap,
        };
        let probe = ticks.probe.min(2 * H::TICK);
        let flags = u64::from(ticks.has_knock) + 2 * u64::from(self.heirs);
        let numbers = [
            // Every visit looks anew, so only a tick goes by it.
            if ticks.has_knock {
                self.free
            } else {
                u64::from(self.free >= self.least)
            },
            self.least,
            asked,
            ticks.gap,
            probe,
            ticks.reach as u64,
            flags,
        ];
        bytes.extend(numbers.map(|number| number.min(255) as u8));

        let (now, due) = (ticks.now, ticks.due);
        bytes.push((due - now) as u8);
        for (_, entry) in self.admitted.iter_mut().chain(self.waiting.iter_mut()) {
            if let State::Witness { woken, .. } = entry.state {
                times.push(woken);
            }
        }
        for list in [&mut self.admitted, &mut self.waiting, &mut self.skipped] {
            for (ticket, entry) in list.iter_mut() {
                let kind = match entry.state {
                    State::Asleep(_) => 0,
                    State::Awake { .. } => 1,
                    State::Witness { .. } => 2 + entry.rounds,
                    State::Skipped { .. } => 7,
                };
                // That of one who is skipped is set anew when it comes back.
                let patience = Micros::from(entry.patience) * H::TICK * Micros::from(kind != 7);
                let long = (due - now) + (patience + H::UNWITNESSED + 1).max(H::LONGEST / 2);
                let age = entry
                    .silent_since()
                    .map_or(0, |since| long.min(due - since));
                let judge = |all, &time| 2 * all + u8::from(entry.is_overdue(time));
                bytes.extend([8 * (rank(ticket) + 1) + kind, patience as u8, age as u8]);
                bytes.push(times.iter().fold(0, judge));
            }
            bytes.push(0);
        }
    }
}
