//! What the rules need of whoever drives them.

use super::Micros;

/// The real line, or the explorer.
pub(crate) trait Host {
    type Waker: Clone;
    /// What is said of a waiter that is skipped.
    type Origin: Clone + Default;

    /// The shortest gap between ticks.
    const TICK: Micros;
    /// The limit of rules 4 and 5.
    const LONGEST: Micros;
    /// The long silence of rule 6.
    const UNWITNESSED: Micros;

    fn wake(&mut self, waker: Self::Waker);
    fn report(&mut self, skipped: Self::Origin);
    fn discard(&mut self, waker: Option<Self::Waker>, origin: Self::Origin);
    fn clock(&self) -> Micros;
}

/// A call that must wait.
pub(crate) struct Call<H: Host> {
    pub(crate) waker: H::Waker,
    pub(crate) origin: H::Origin,
    /// The units that it needs at once, at least 1.
    pub(crate) demand: usize,
}
