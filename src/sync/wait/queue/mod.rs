//! The order in which waiters are served. This page has every rule that affects it.
//!
//! A resource has *units*: a mutex has one, and a semaphore has its permits. A waiter *demands* some of
//! them, and a writer demands all. Nothing is ever handed to a waiter: it acquires its units itself, when it
//! is polled. So a *parked future*, which is one that is kept but no longer polled, holds nothing.
//!
//! # Admission
//!
//! 1. Waiters are ordered by the time of their first poll. A waiter is *admitted*, and woken, once enough
//!    is available for it and for all older waiters together. So a small demand waits behind a large one.
//!    Admitted waiters acquire in the order in which they are polled.
//! 2. A new call acquires without queueing only if that leaves enough for all waiters, skipped ones too.
//! 3. `notify_last`, and a flight that is cancelled, make a *LIFO grant*: it admits the newest waiter.
//!
//! # Skipping
//!
//! The *head* is the oldest waiter that has not been skipped. A waiter is *silent* from when it is woken
//! until it is polled, and *overdue* once it has been silent for the skip delay plus its patience. A *lap* is
//! one yield, in which the executor runs all tasks that are ready. The watchdog keeps the time.
//!
//! 4. If the head is overdue, sleepers behind it are woken as *witnesses*. A witness goes two laps. If the head
//!    is still silent then, the witness *skips* those who were overdue when it was woken, and rule 1 leaves
//!    them out. So time alone skips nobody: an executor that polls in order reaches the head first, however
//!    slow it is. With nobody behind it, a parked head is not skipped.
//! 5. A head that sleeps, since it demands more than is available, is never silent. So if a waiter behind it
//!    could be served, the head is woken as a *probe*. If it answers, it stays the head and nobody passes it.
//! 6. A `try_*` that the queue alone keeps out cannot be a witness, nor can a call that is dropped at once.
//!    If there is no other witness, the watchdog skips for them, after a longer silence.
//! 7. A skipped waiter that is polled again has its old place back, even if a newer one was admitted for the
//!    same units. On its `n`th return, where `n` is 1, 2, 4, 8 and so on, it gets *patience* until its next skip:
//!    `2n` times as long as it was away, but at most `n²` times 500 ms. On other returns it gets none.
//! 8. A call goes four laps before it acquires ahead of a skipped waiter, and starts again after each new skip.
//!    A combinator that polls both thus gets to the older one first, which takes its place back. A `try_*`
//!    and a blocking call go no laps. Nor does a call whose waker has lost an earlier one to these laps, by
//!    dropping it while it was admitted, so `now_or_never` succeeds at the second attempt.
//!
//! # Barging
//!
//! Two kinds of call may acquire units that are reserved for a waiter. They share a budget, which ends early
//! when a waiter that they have overtaken wakes and finds its units taken.
//!
//! 9. A `try_*` may barge, except on a channel. Its budget is 64 from when the queue was last empty.
//! 10. After 256 hand-overs that cost more than the holds between them, the queue is a *convoy*. The task that
//!     was served last may then barge, at most 14 times a hand-over, or 64 times past a single waiter. It must
//!     be a tokio task or a blocking call, with no other call in the queue, so it never overtakes itself.
//! 11. A channel in a convoy admits one sender at a time. So that no send overtakes one that was woken late, a task's
//!     new send then waits behind its earlier ones even if there is room for all, until the queue has been empty.
//!
//! # The code
//!
//! It is sequential, and has no atomic but the barging budget. It reads no clock, and runs none of the user's
//! code: a [`Host`] does all of that. So the explorer can search it as it is.

mod admission;
mod barging;
mod calls;
mod entry;
#[cfg(all(test, feature = "sim"))]
mod fingerprint;
mod flowing;
mod skipping;
mod tickets;
mod yielding;

pub(crate) use admission::Queue;
pub(super) use barging::{Budget, Convoy};
pub(crate) use calls::Verdict;
pub(crate) use entry::{Call, Host, Overdue, Time, Turn, WakerId};
pub(crate) use skipping::{Head, Progress};
pub(crate) use tickets::Ticket;
#[cfg(test)]
pub(super) use tickets::TicketMap;
