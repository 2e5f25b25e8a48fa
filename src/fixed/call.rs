//! The one call that every fixed object makes: get admitted, then enter a series of elections in
//! turn until one is won. Its answer is the number of elections that it lost.
//!
//! A test-and-set or a group election is a series of one. Nothing that runs an election is generic
//! over `N`, so objects of all sizes share their code.

use core::sync::atomic::AtomicU8;
use core::sync::atomic::Ordering::SeqCst;
use core::task::{Context, Poll};

use super::coins::Mixed;
use super::ids::{IdError, Ticket, admit};
use super::layout::Layout;
use super::memory::{Block, Bytes};
use crate::budget;
use crate::drive::{Paced, Seat};
use crate::machine::{Algorithm, Outcome, Word};

/// All that an object holds. It starts as zeros, so a `static` one takes no flash.
pub(super) struct State<const N: usize, B> {
    tickets: [Ticket; N],
    block: B,
}

impl<const N: usize, B: Block> State<N, B> {
    pub(super) const fn new() -> Self {
        Self {
            tickets: [const { Ticket::new() }; N],
            block: B::ZERO,
        }
    }

    #[inline]
    pub(super) fn registers(&self) -> Bytes<'_> {
        Bytes(self.block.cells())
    }

    /// The block, cut into as many elections of `A` as it holds.
    #[inline]
    pub(super) fn series<A: Layout<N>>(&self) -> Series<'_, A> {
        Series {
            algorithm: A::SIZED,
            tickets: &self.tickets,
            cells: self.block.cells(),
            width: size_of::<A::Memory>(),
            lost: 0,
        }
    }

    /// Makes the state as new. No call may be in progress.
    pub(super) fn clear(&self) {
        for cell in self.block.cells() {
            cell.store(0, SeqCst);
        }
        self.tickets.iter().for_each(Ticket::renew);
    }
}

/// One call's place in a series of elections.
pub(super) struct Series<'a, A> {
    algorithm: A,
    tickets: &'a [Ticket],
    /// The registers of the elections that are not yet lost, `width` for each.
    cells: &'a [AtomicU8],
    width: usize,
    lost: usize,
}

impl<A: Algorithm> Series<'_, A> {
    /// Makes the whole call. Its coins are `dyn`, so that each closure does not cost a copy of the
    /// algorithm in flash.
    pub(super) fn run(
        mut self,
        id: usize,
        coins: &mut dyn FnMut() -> u32,
    ) -> Result<usize, IdError> {
        let mut coins = Mixed::new(id, coins);
        admit(self.tickets, id, &mut coins)?;
        loop {
            if let Some(lost) = self.enter(id, |seat| Some(seat.run(&mut coins).outcome)) {
                return Ok(lost);
            }
        }
    }

    /// Lets `play` take steps in the current election, and gives the answer once there is one.
    #[inline]
    fn enter(
        &mut self,
        id: usize,
        play: impl FnOnce(Seat<'_, A, Bytes<'_>>) -> Option<Outcome>,
    ) -> Option<usize> {
        let Some((current, later)) = self.cells.split_at_checked(self.width) else {
            return Some(self.lost);
        };
        let outcome = play(Seat {
            algorithm: &self.algorithm,
            registers: &Bytes(current),
            me: id as Word + 1,
        })?;
        if outcome.is_lost() {
            self.cells = later;
            self.lost += 1;
        }
        (outcome.is_won() || later.is_empty()).then_some(self.lost)
    }
}

/// The outcome of a series of one election.
#[inline]
pub(super) fn outcome(lost: usize) -> Outcome {
    Outcome::won_if(lost == 0)
}

/// The same call, a few steps at each poll.
pub(super) struct Call<'a, A: Algorithm, C> {
    series: Series<'a, A>,
    pub(super) id: usize,
    pub(super) paced: Paced<A, Mixed<C>>,
    pub(super) stage: Stage,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Stage {
    Unpolled,
    Admitted,
    Done,
}

// Nothing in a call is ever pinned, the user's closure included.
impl<A: Algorithm, C> Unpin for Call<'_, A, C> {}

impl<'a, A: Algorithm, C: FnMut() -> u32> Call<'a, A, C> {
    #[inline]
    pub(super) fn new(series: Series<'a, A>, id: usize, coins: C) -> Self {
        Self {
            series,
            id,
            paced: Paced::new(Mixed::new(id, coins)),
            stage: Stage::Unpolled,
        }
    }

    pub(super) fn poll(&mut self, cx: &mut Context<'_>) -> Poll<Result<usize, IdError>> {
        if self.stage == Stage::Done {
            return Poll::Pending;
        }
        budget::spend(cx, |cx| match self.turn().transpose() {
            Some(answer) => {
                self.stage = Stage::Done;
                Poll::Ready(answer)
            }
            None => {
                cx.waker().wake_by_ref();
                Poll::Pending
            }
        })
    }

    fn turn(&mut self) -> Result<Option<usize>, IdError> {
        if self.stage == Stage::Unpolled {
            admit(self.series.tickets, self.id, &mut self.paced.coins)?;
            self.stage = Stage::Admitted;
        }
        loop {
            let answer = self.series.enter(self.id, |seat| self.paced.turn(seat));
            if answer.is_some() || !self.paced.is_eager() {
                return Ok(answer);
            }
        }
    }
}
