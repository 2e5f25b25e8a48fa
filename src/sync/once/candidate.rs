//! A candidate in an [`Election`](super::Election): it runs rounds until the slot is full.

use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use futures_core::FusedFuture;
use pin_project::{pin_project, pinned_drop};

use super::Role;
use super::contest::{Contest, Qualified};
use super::slot::{Claim, Found};
use crate::algorithm::{FastLane, TasAlgorithm};
use crate::drive::{Paced, Seat, pacing_methods};
use crate::machine::{Outcome, Word};
use crate::memory::{Growing, Wide};
use crate::oneshot::{Anchor, Dice};
use crate::sync::rounds::Visit;
use crate::sync::wait::{Laps, Waiter};
use crate::trace::Site;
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
/// It may also be kept and no longer polled. One of those that wait then becomes the leader, after
/// a few milliseconds, once its executor has run all that was ready and no candidate has taken a step.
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
    contest: &'a Contest<T>,
    algorithm: &'a A,
    /// `None` once the candidate has its role.
    value: Option<T>,
    waiter: Waiter<&'a Contest<T>>,
    /// The contest's pulse when this candidate last went to sleep.
    pulse: usize,
    /// The heat in which `paced` has a call in progress.
    visit: Option<Visit<'a, Wide>>,
    paced: Paced<A, Dice>,
}

impl<'a, T, A: TasAlgorithm> Candidate<'a, T, A> {
    /// Pending while asleep, and `None` after a turn of steps that gave no role.
    fn turn(&mut self, cx: &mut Context<'_>, me: Word) -> Poll<Option<Role<'a, T>>> {
        let contest = self.contest;
        if let Some(leader) = contest.slot.get() {
            return Poll::Ready(Some(Role::Follower(leader)));
        }
        if self.visit.is_none() {
            let visit = |contest: &&'a Contest<T>| contest.try_visit();
            match self.waiter.poll_take(cx, visit, |_, found| found) {
                Poll::Ready(Found::Full(leader)) => {
                    return Poll::Ready(Some(Role::Follower(leader)));
                }
                Poll::Ready(Found::Vacant(visit)) => self.visit = Some(visit),
                Poll::Pending => return self.look_for_a_stall(me),
            }
            self.waiter.run(contest, !self.paced.gait.is_eager());
        }
        contest.note_steps();
        let Some(heat) = self.play(me, Paced::turn) else {
            return Poll::Ready(contest.slot.get().map(Role::Follower));
        };
        let role = match heat.and_then(Qualified::run_final) {
            Some(claim) => self.lead(claim, me),
            None => {
                trace::outcome(Outcome::Lost, self.paced.gait.steps(), me);
                contest.slot.get().map(Role::Follower)
            }
        };
        self.waiter.leave();
        Poll::Ready(role)
    }

    /// A live candidate wakes itself after each step, so it has taken one by the time that a follower
    /// has gone round their executor.
    fn look_for_a_stall(&mut self, me: Word) -> Poll<Option<Role<'a, T>>> {
        let rescue = match self.waiter.laps() {
            Laps::Going(_) => return Poll::Pending,
            Laps::HasWitnessed => self.contest.rescue(self.pulse),
            Laps::None => None,
        };
        self.pulse = self.contest.pulse();
        rescue.map_or(Poll::Pending, |claim| Poll::Ready(self.lead(claim, me)))
    }

    /// Takes steps in the visited heat. If they end the call, leaves the heat and gives any win.
    fn play(
        &mut self,
        me: Word,
        steps: impl FnOnce(&mut Paced<A, Dice>, Seat<'a, A, Growing>) -> Option<Outcome>,
    ) -> Option<Option<Qualified<'a, T>>> {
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
        Some(
            outcome
                .is_won()
                .then(|| unsafe { self.contest.qualify(visit) }),
        )
    }

    /// The subscriber runs last, so that the others do not wait for it.
    fn lead(&mut self, claim: Claim<'a, T>, me: Word) -> Option<Role<'a, T>> {
        let leader = claim.fill(self.value.take()?);
        trace::outcome(Outcome::Won, self.paced.gait.steps(), me);
        Some(Role::Leader(leader))
    }
}

impl<'a, T, A: TasAlgorithm> Elect<'a, T, A> {
    #[track_caller]
    pub(super) fn new(contest: &'a Contest<T>, algorithm: &'a A, value: T) -> Self {
        let candidate = Candidate {
            contest,
            algorithm,
            value: Some(value),
            waiter: Waiter::new(contest, Site::caller()),
            pulse: 0,
            visit: None,
            paced: Paced::new(Dice::new()),
        };
        Self {
            candidate,
            anchor: Anchor::new(),
        }
    }

    pacing_methods!(candidate.paced.gait);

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
        candidate.waiter.leave();
        candidate.value = None;
        Poll::Ready(role)
    }
}

#[pinned_drop]
impl<T, A: TasAlgorithm> PinnedDrop for Elect<'_, T, A> {
    fn drop(self: Pin<&mut Self>) {
        let this = self.project();
        let (candidate, me) = (this.candidate, this.anchor.as_ref().id());
        // It does not lead, even if it wins its heat.
        if candidate.play(me, Paced::hurry).map(drop).is_some() {
            trace::outcome(Outcome::Lost, candidate.paced.gait.steps(), me);
        }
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
