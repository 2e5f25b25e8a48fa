//! Finds the states from which a goal is out of reach.
//!
//! A state has up to eight goals, one a bit. A goal is either met there, or can be reached because
//! a step leads to a state where its counterpart can.

/// Goal `from` of `source` can be reached if goal `to` of `target` can.
#[derive(Clone, Copy)]
pub(super) struct Link {
    pub(super) source: u32,
    pub(super) target: u32,
    pub(super) from: u8,
    pub(super) to: u8,
}

#[derive(Default)]
pub(super) struct Goals {
    /// For each state, the goals that are not yet known to be in reach.
    open: Vec<u8>,
    links: Vec<Link>,
}

impl Goals {
    /// Adds the next state, with the goals that it does not meet.
    pub(super) fn add_state(&mut self, open: u8) {
        self.open.push(open);
    }

    pub(super) fn add_link(&mut self, link: Link) {
        if is_pending(&mut self.open, link) {
            self.links.push(link);
        }
    }

    /// The first state that has a goal out of reach.
    pub(super) fn first_stuck(mut self) -> Option<u32> {
        // Most links lead to later states, so few passes are needed if the latest go first.
        self.links.reverse();
        loop {
            let before = self.links.len();
            self.links.retain(|&link| is_pending(&mut self.open, link));
            if self.links.len() == before {
                return (0..)
                    .zip(self.open)
                    .find_map(|(state, open)| (open != 0).then_some(state));
            }
        }
    }
}

/// Follows `link` if its target is known to be in reach, and says whether it may yet be needed.
fn is_pending(open: &mut [u8], link: Link) -> bool {
    if open[link.target as usize] & 1 << link.to == 0 {
        open[link.source as usize] &= !(1 << link.from);
    }
    open[link.source as usize] & 1 << link.from != 0
}
