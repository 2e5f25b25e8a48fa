//! Schedulers, each able to see only what its [`model`] in the paper allows.
//!
//! | Adversary | Model | What it does |
//! |---|---|---|
//! | [`Lockstep`] | oblivious | one step each, in turn |
//! | [`OneAfterAnother`] | oblivious | each call runs to its end before the next starts |
//! | [`Bursts`] | oblivious | a random caller takes a random number of steps |
//! | [`Stampede`] | oblivious | all pass the doorway, then each writes and reads in one turn |
//! | [`ReadersFirst`] | location-oblivious | holds back every write while anyone can read |
//! | [`Sweep`] | r/w-oblivious | serves the registers in rising order, over and over |
//! | [`Ambush`] | strong | lets everyone through each group election |
//!
//! To write another, implement [`Adversary`].

mod adaptive;
pub mod model;
mod oblivious;
mod view;
mod world;

pub use adaptive::{Ambush, ReadersFirst, Sweep};
pub use oblivious::{Bursts, Lockstep, OneAfterAnother, Stampede};
pub use view::{Action, Step, View};
pub(super) use world::World;

/// Decides who steps next. One value serves one run.
///
/// ```
/// use async_tas::algorithm::RatRace;
/// use async_tas::sim::Simulation;
/// use async_tas::sim::adversary::{Adversary, Turn, View, model};
///
/// /// Always runs the caller that is poised at the highest register.
/// struct Deepest;
///
/// impl Adversary for Deepest {
///     type Model = model::ReadWriteOblivious;
///
///     fn next_turn(&mut self, view: &mut View<'_, Self::Model>) -> Turn {
///         let deepest = (0..view.callers()).max_by_key(|&caller| view.next_register(caller));
///         Turn::new(deepest.unwrap_or(0), 1)
///     }
/// }
///
/// assert_eq!(Simulation::new(RatRace::new(8), 8).run(Deepest)?.winners(), 1);
/// # Ok::<(), async_tas::sim::Error>(())
/// ```
pub trait Adversary {
    /// What this adversary may see.
    type Model: model::Model;

    /// Gives the next turn. It is asked only while some caller is unfinished, and must in the end
    /// come back to each of those.
    fn next_turn(&mut self, view: &mut View<'_, Self::Model>) -> Turn;
}

/// Some steps in a row for one caller.
///
/// Steps that are left when the caller finishes are dropped, as in the paper, so an oblivious
/// adversary need not know who has finished.
///
/// ```
/// use async_tas::sim::adversary::Turn;
///
/// let one_step = Turn::new(3, 1);
/// let to_the_end = Turn::new(3, u64::MAX);
/// assert_ne!(one_step, to_the_end);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Turn {
    pub(super) caller: usize,
    pub(super) steps: u64,
}

impl Turn {
    /// Up to `steps` steps for `caller`.
    #[must_use]
    pub const fn new(caller: usize, steps: u64) -> Self {
        Self { caller, steps }
    }
}
