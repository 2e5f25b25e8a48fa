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
//! 2. A new call acquires at once only if that leaves enough for all waiters, skipped ones too. Otherwise it
//!    joins the queue. So does a call in a task that has used up tokio's budget, except a read of a reader-biased
//!    `RwLock` that is no job of a stream in a spawned task.
//! 3. `notify_last`, and a `SingleFlight` call that is cancelled, make a *LIFO grant*: it admits the newest waiter.
//!
//! # Skipping
//!
//! The *head* is the oldest waiter that has not been skipped. A waiter is *asleep* until it is woken, and then
//! *silent* until it is polled. A *lap* is one yield, in which the executor runs all tasks that are ready.
//!
//! The *watchdog* is a timer on another thread, which runs only while someone is held up. It counts a silence from
//! when it first sees it. A waiter is *overdue* after a silence of the skip delay, 2 ms by default, plus any
//! patience from rule 7. At a `Notify` it takes 500 ms, unless all waiters are on one thread, or on workers that
//! have all been idle since the wake-up: a notification cannot be given back.
//!
//! 4. If the head is overdue, the watchdog wakes sleepers behind it as *witnesses*: one, then four, and so on. A
//!    witness goes two laps. If the head is still silent then, the witness *skips* those who were overdue when it
//!    was woken, and rule 1 leaves them out. So an executor that polls in order reaches the head first, however
//!    slow it is. With nobody behind it, a parked head is not skipped.
//! 5. A head that demands more than is available is asleep, and so never silent. If a waiter behind it could be
//!    served, the watchdog wakes the head as a *probe*, again and again at growing intervals. As long as the head
//!    is polled each time, nobody passes it.
//! 6. A `try_*` may fail only because the free units are reserved, and a call may be dropped right after its first
//!    poll. Neither can be a witness. So the watchdog itself skips for them, once it has seen 100 ms of silence.
//! 7. A skipped waiter *returns* when it is polled again, and has its old place back. A newer one that was admitted
//!    for the same units waits on, unless it has acquired them. On its `n`th return, where `n` is 1, 2, 4, 8 and so
//!    on, it gets *patience* until its next skip: `2n` times the time since it was skipped, but at most `n²` times
//!    500 ms. Other returns get none. So a slow waiter is served in the end, and most rescues stay quick.
//! 8. Any call, new or waiting or a witness, goes four laps before it acquires ahead of a skipped waiter, and starts
//!    again after each new skip. If one combinator holds both futures, it polls the skipped one meanwhile, which
//!    thus returns. A `try_*`, a blocking call, and a call that leaves enough for all skipped waiters go no laps.
//!    Past a skipped waiter that demands several units, waiters are admitted one at a time, and so acquire in order.
//! 9. Until the next skip, some calls are *excused* from those laps. The last two cases never cover a task that
//!    has a skipped waiter of its own.
//!    - A call with the same waker was dropped in a lap while it was admitted. `now_or_never` has one waker for
//!      all tasks, so it fails only once.
//!    - Sixteen calls were dropped so whose wakers have the same vtable, as those of all tokio tasks do.
//!    - Calls with the same waker have gone all four laps 64 times.
//!
//! # Barging
//!
//! Two kinds of call may *barge*: acquire units that are reserved for a waiter. They share one count for each
//! resource, which drops to 0 when a waiter that they have overtaken is polled and finds its units taken.
//!
//! 10. A `try_*` may barge, except on a channel. The count is reset to 64 when the queue becomes empty.
//! 11. When 256 waiters in a row have been served at a pace of 4 µs each or faster, the queue is a *convoy*. Each
//!     waiter that is served then resets the count to at most 14, or 64 if just one waiter is left, and its task may
//!     barge. That must be a tokio task or a blocking call, with no other call in the queue, so it never overtakes
//!     itself. A `Notify` and a channel of one place have no convoys.
//! 12. A channel in a convoy admits one sender at a time. From then until its queue is empty, a task's new send waits
//!     behind its earlier ones even if there is room for all. Otherwise it could overtake one that was woken late.
//!
//! # The code
//!
//! It is sequential, and has no atomic but the barging budget. It reads no clock, and runs none of the user's
//! code: a [`Host`] does all of that. So the explorer can search it as it is.

mod admission;
mod barging;
mod calls;
mod entry;
mod excuses;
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
