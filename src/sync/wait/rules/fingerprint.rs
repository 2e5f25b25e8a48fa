//! For the explorer: a queue as bytes, which are the same for queues that will act alike.

use super::{Delay, Host, Micros, Queue, State, Ticket};

impl<H: Host> Queue<H> {
    /// Only the differences of times count, and those beyond any limit of the rules are all alike. `times`
    /// are those that the driver holds. The host's clock must stand still, and its limits be a few ticks.
    pub(crate) fn fingerprint(
        &mut self,
        times: &[Micros],
        rank: impl Fn(Ticket) -> u8,
        bytes: &mut Vec<u8>,
    ) {
        let ticks = &self.ticks;
        let mut stamps = [&[ticks.now, ticks.due], times].concat();
        let asked = match ticks.asked {
            None => 0,
            Some(Delay::Next(_)) => 1,
            Some(Delay::Later(delay)) => (3 + delay.cmp(&ticks.probe) as i64) as u64,
            Some(Delay::First(gap)) => 4 + gap,
        };
        let probe = ticks.probe.min(2 * H::TICK);
        let flags = u64::from(ticks.has_knock) + 2 * u64::from(self.prefers_newest);
        let numbers = [
            self.free,
            self.least,
            asked,
            ticks.gap,
            probe,
            ticks.reach as u64,
            flags,
        ];
        bytes.extend(numbers.map(|number| number.min(255) as u8));

        for list in [&mut self.admitted, &mut self.waiting, &mut self.skipped] {
            for (ticket, entry) in list.iter_mut() {
                let (kind, times) = match entry.state {
                    State::Asleep(_) => (0, [None, None]),
                    State::Awake { since } => (1, [Some(since), None]),
                    State::Witness { since, woken } => (2, [Some(since), Some(woken)]),
                    State::Skipped { .. } => (3, [None, None]),
                };
                stamps.extend(times.into_iter().flatten());
                let (patience, rounds) = (entry.patience as u8, entry.rounds as u8);
                bytes.extend([(rank(ticket) + 1) * 4 + kind, patience * 4 + rounds]);
            }
            bytes.push(0);
        }

        let mut sorted = stamps.clone();
        sorted.sort_unstable();
        let long = H::LONGEST + H::UNWITNESSED + 1;
        let place = |stamp: &Micros| {
            let earlier = sorted.windows(2).filter(|pair| pair[1] <= *stamp);
            earlier
                .map(|pair| long.min(pair[1] - pair[0]))
                .sum::<Micros>() as u8
        };
        bytes.extend(stamps.iter().map(place));
    }
}
