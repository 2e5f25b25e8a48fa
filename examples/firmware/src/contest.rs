//! The three kinds of object behind one interface, and what each promises.

use async_tas::Outcome;
use async_tas::algorithm::{GroupAlgorithm, TasAlgorithm};
use async_tas::fixed::{Fits, GroupElection, IdError, Names, Tas};

use crate::board::HARTS;

/// A name, or 0 for a win and 1 for a loss. Either way, whoever gets 0 came first.
pub type Answer = Result<usize, IdError>;

pub trait Contest: Sync {
    fn now(&self, id: usize, coins: impl FnMut() -> u32) -> Answer;

    async fn paced(&self, id: usize, coins: impl FnMut() -> u32) -> Answer;

    /// Whether a round may end with these answers.
    fn allows(answers: [usize; HARTS]) -> bool;

    /// # Safety
    ///
    /// As for `reset_shared`.
    unsafe fn reset(&self);
}

fn rank(outcome: Outcome) -> usize {
    outcome.is_lost().into()
}

impl<A: TasAlgorithm + Fits<HARTS>> Contest for Tas<HARTS, A> {
    fn now(&self, id: usize, coins: impl FnMut() -> u32) -> Answer {
        self.test_and_set_now(id, coins).map(rank)
    }

    async fn paced(&self, id: usize, coins: impl FnMut() -> u32) -> Answer {
        self.test_and_set(id, coins).await.map(rank)
    }

    fn allows(answers: [usize; HARTS]) -> bool {
        answers.iter().filter(|&&answer| answer == 0).count() == 1
    }

    unsafe fn reset(&self) {
        // SAFETY: the caller's promise is the same.
        unsafe { self.reset_shared() }
    }
}

impl<A: GroupAlgorithm + Fits<HARTS>> Contest for GroupElection<HARTS, A> {
    fn now(&self, id: usize, coins: impl FnMut() -> u32) -> Answer {
        self.elect_now(id, coins).map(rank)
    }

    async fn paced(&self, id: usize, coins: impl FnMut() -> u32) -> Answer {
        self.elect(id, coins).await.map(rank)
    }

    fn allows(answers: [usize; HARTS]) -> bool {
        answers.contains(&0)
    }

    unsafe fn reset(&self) {
        // SAFETY: the caller's promise is the same.
        unsafe { self.reset_shared() }
    }
}

impl<A: TasAlgorithm + Fits<HARTS>> Contest for Names<HARTS, A> {
    fn now(&self, id: usize, coins: impl FnMut() -> u32) -> Answer {
        self.acquire_now(id, coins)
    }

    async fn paced(&self, id: usize, coins: impl FnMut() -> u32) -> Answer {
        self.acquire(id, coins).await
    }

    fn allows(answers: [usize; HARTS]) -> bool {
        (0..HARTS).all(|name| answers.contains(&name))
    }

    unsafe fn reset(&self) {
        // SAFETY: the caller's promise is the same.
        unsafe { self.reset_shared() }
    }
}
