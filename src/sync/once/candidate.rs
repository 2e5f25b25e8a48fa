//! A candidate in an [`Election`](super::Election): it runs rounds until the slot is full.

use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use futures_core::FusedFuture;
use pin_project::{pin_project, pinned_drop};

use super::Role;
use super::slot::{Claim, Found, Slot};
use crate::algorithm::{FastLane, TasAlgorithm};
use crate::drive::{Paced, Seat, pacing_methods};
use crate::machine::{Outcome, Word};
use crate::memory::Growing;
use crate::oneshot::{Anchor, Dice};
use crate::sync::rounds::Visit;
use crate::sync::wait::Waiter;
use crate::{budget, trace};

/// The future of [`Election::elect`](crate::Election::elect).
///
/// It wakes itself between register steps. Once it has lost, it sleeps until there is a leader or a
/// new round.
///
/// # Cancel safety
///
/// It may be dropped at any time. If it is partway through its steps it finishes them in `drop`,
/// and if it turns out to have won, it opens a new round for the others.
///
/// A future that is kept but no longer polled partway through may be the winner, and the others
/// then wait until it is polled or dropped. [`eager`](Self::eager) leaves no such moment.
///
/// ```
/// # futures::executor::block_on(async {
/// let election = async_tas::Election::new();
/// let mut quitter = Box::pin(election.elect("quitter").steps_per_poll(6));
/// assert!(futures::poll!(&mut quitter).is_pending());
/// drop(quitter);
/// assert!(election.elect("stayer").eager().await.is_leader());
/// # });
/// ```
#[pin_project(PinnedDrop)]
#[must_use = "futures do nothing unless polled"]
pub struct Elect<'a, T, A: TasAlgorithm = FastLane> {
    candidate: Candidate<'a, T, A>,
    #[pin]
    anchor: Anchor,
}

struct Candidate<'a, T, A: TasAlgorithm> {
    slot: &'a Slot<T>,
    algorithm: &'a A,
    /// `None` once the candidate has its role.
    value: Option<T>,
    waiter: Waiter<&'a Slot<T>>,
    /// The round in which `paced` has a call in progress.
    visit: Option<Visit<'a>>,
    paced: Paced<A, Dice>,
}

impl<'a, T, A: TasAlgorithm> Candidate<'a, T, A> {
    /// Pending while asleep, and `None` after a turn of steps that gave no role.
    fn turn(&mut self, cx: &mut Context<'_>, me: Word) -> Poll<Option<Role<'a, T>>> {
        if let Some(leader) = self.slot.get() {
            return Poll::Ready(Some(Role::Follower(leader)));
        }
        if self.visit.is_none() {
            match ready!(
                self.waiter
                    .poll_take(cx, |&slot| slot.try_visit(), |_, found| found)
            ) {
                Found::Full(leader) => return Poll::Ready(Some(Role::Follower(leader))),
                Found::Vacant(visit) => self.visit = Some(visit),
            }
            self.waiter = Waiter::new(self.slot);
        }
        let claim = self.play(me, Paced::turn);
        let won = claim.and_then(|claim| Some(Role::Leader(claim.fill(self.value.take()?))));
        Poll::Ready(won.or_else(|| self.slot.get().map(Role::Follower)))
    }

    /// Takes steps in the visited round, leaves it if they end the call, and claims a win.
    fn play(
        &mut self,
        me: Word,
        steps: impl FnOnce(&mut Paced<A, Dice>, Seat<'a, A, Growing>) -> Option<Outcome>,
    ) -> Option<Claim<'a, T>> {
        let registers = self.visit.as_ref()?.registers();
        let outcome = steps(
            &mut self.paced,
            Seat {
                algorithm: self.algorithm,
                registers,
                me,
            },
        )?;
        let visit = self.visit.take()?;
        // SAFETY: the call that won ran from its first step to its last in this visit.
        let claim = outcome
            .is_won()
            .then(|| unsafe { self.slot.claim_won(visit) });
        trace::outcome(outcome, self.paced.steps(), me);
        claim
    }
}

impl<'a, T, A: TasAlgorithm> Elect<'a, T, A> {
    pub(super) fn new(slot: &'a Slot<T>, algorithm: &'a A, value: T) -> Self {
        let candidate = Candidate {
            slot,
            algorithm,
            value: Some(value),
            waiter: Waiter::new(slot),
            visit: None,
            paced: Paced::new(Dice::new()),
        };
        Self {
            candidate,
            anchor: Anchor::new(),
        }
    }

    pacing_methods!(candidate.paced);

    /// Draws this call's coins from `seed`, as [`Attempt::seed`](crate::future::Attempt::seed) does.
    pub fn seed(mut self, seed: u64) -> Self {
        self.candidate.paced.coins = Dice::seeded(seed);
        self
    }
}

impl<'a, T, A: TasAlgorithm> Future for Elect<'a, T, A> {
    type Output = Role<'a, T>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Role<'a, T>> {
        let this = self.project();
        let (candidate, me) = (this.candidate, this.anchor.as_ref().id());
        if candidate.value.is_none() {
            return Poll::Pending;
        }
        let Some(role) = ready!(budget::spend_if_ready(cx, |cx| candidate.turn(cx, me))) else {
            cx.waker().wake_by_ref();
            return Poll::Pending;
        };
        // With a leader in place, steps that are left over can change nothing.
        candidate.visit = None;
        candidate.waiter = Waiter::new(candidate.slot);
        candidate.value = None;
        Poll::Ready(role)
    }
}

#[pinned_drop]
impl<T, A: TasAlgorithm> PinnedDrop for Elect<'_, T, A> {
    fn drop(self: Pin<&mut Self>) {
        let this = self.project();
        drop(this.candidate.play(this.anchor.as_ref().id(), Paced::hurry));
    }
}

impl<T, A: TasAlgorithm> FusedFuture for Elect<'_, T, A> {
    fn is_terminated(&self) -> bool {
        self.candidate.value.is_none()
    }
}

impl<T, A: TasAlgorithm> fmt::Debug for Elect<'_, T, A> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Elect")
            .field("steps", &self.steps())
            .field("done", &self.is_terminated())
            .finish_non_exhaustive()
    }
}
