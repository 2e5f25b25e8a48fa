//! The bounds that the state file puts on this run's leases.

use std::time::Duration;

/// The fewest tokens that one write sets aside.
const TOKEN_BLOCK: u64 = 1000;
const FEWEST_NAMES: usize = 16;

/// No token is above `tokens`, and each live lease has a name below `names` and a TTL up to `ttl`.
#[derive(Clone, Copy, PartialEq)]
pub struct Promise {
    pub tokens: u64,
    pub names: usize,
    pub ttl: Duration,
}

impl Promise {
    pub fn no_leases(tokens: u64) -> Self {
        Self {
            tokens,
            names: 0,
            ttl: Duration::ZERO,
        }
    }

    /// The least that covers one lease.
    pub fn of(name: usize, token: u64, ttl: Duration) -> Self {
        Self {
            tokens: token,
            names: name + 1,
            ttl,
        }
    }

    pub fn covers(self, other: Self) -> bool {
        self.or(other) == self
    }

    /// The least that covers both.
    pub fn or(self, other: Self) -> Self {
        Self {
            tokens: self.tokens.max(other.tokens),
            names: self.names.max(other.names),
            ttl: self.ttl.max(other.ttl),
        }
    }

    /// The most that both cover.
    pub fn and(self, other: Self) -> Self {
        Self {
            tokens: self.tokens.min(other.tokens),
            names: self.names.min(other.names),
            ttl: self.ttl.min(other.ttl),
        }
    }

    /// Covers `need` too. Each bound that must rise does so by a factor, so that the number of
    /// writes is logarithmic in what is asked. This run's tokens began above `token_base`.
    pub fn grown(mut self, need: Self, token_base: u64) -> Self {
        if need.tokens > self.tokens {
            self.tokens = token_base + TOKEN_BLOCK.max(2 * (need.tokens - token_base));
        }
        if need.names > self.names {
            self.names = need.names.next_power_of_two().max(FEWEST_NAMES);
        }
        if need.ttl > self.ttl {
            let step = Duration::from_millis(crate::pool::millis(self.ttl) / 4);
            self.ttl = need.ttl.max(self.ttl + step);
        }
        self
    }
}
