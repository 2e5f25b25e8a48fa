//! Every way that the coins of one step can fall.

use crate::machine::{Coins, Odds};

/// Coins that follow a script, and come up false once it has run out.
#[derive(Debug)]
pub(super) struct Script {
    tosses: Vec<bool>,
    used: usize,
    probability: f64,
}

impl Coins for Script {
    fn toss(&mut self, odds: Odds) -> bool {
        if self.used == self.tosses.len() {
            self.tosses.push(false);
        }
        let toss = self.tosses[self.used];
        self.used += 1;
        let chance = f64::from(odds.0) / 2_f64.powi(32);
        self.probability *= if toss { chance } else { 1.0 - chance };
        toss
    }
}

/// One way that the coins fell, and what came of it.
#[derive(Debug)]
pub(super) struct Branch<T> {
    pub(super) result: T,
    pub(super) tosses: Vec<bool>,
    pub(super) probability: f64,
}

/// Runs `act` once for each sequence of tosses that it can draw. It must draw a bounded number.
pub(super) fn branches<T>(mut act: impl FnMut(&mut Script) -> T) -> Vec<Branch<T>> {
    let mut found = Vec::new();
    let mut tosses = Vec::new();
    loop {
        let mut script = Script {
            tosses,
            used: 0,
            probability: 1.0,
        };
        let result = act(&mut script);
        tosses = script.tosses.clone();
        found.push(Branch {
            result,
            tosses: script.tosses,
            probability: script.probability,
        });
        // Count in binary: the last false becomes true, and what followed it is drawn afresh.
        let Some(last) = tosses.iter().rposition(|toss| !toss) else {
            return found;
        };
        tosses.truncate(last);
        tosses.push(true);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_run_of_heads_has_each_length_once_with_its_probability() {
        let found = branches(|coins| (0..3).take_while(|_| coins.flip()).count());
        let found: Vec<_> = found.iter().map(|b| (b.result, b.probability)).collect();
        assert_eq!(found, [(0, 0.5), (1, 0.25), (2, 0.125), (3, 0.125)]);
    }

    #[test]
    fn a_biased_coin_is_weighed_by_its_odds() {
        let found = branches(|coins| coins.toss(Odds(1 << 30)));
        let found: Vec<_> = found.iter().map(|b| (b.result, b.probability)).collect();
        assert_eq!(found, [(false, 0.75), (true, 0.25)]);
    }
}
