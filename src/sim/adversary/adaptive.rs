//! Hostile adversaries that watch the run, one for each adaptive model.

use std::cmp::Reverse;
use std::collections::{BTreeMap, VecDeque};

use super::model::{LocationOblivious, ReadWriteOblivious, Strong};
use super::{Action, Adversary, Turn, View};

/// The most steps in a row that a caller is given. One that spins must let the others move.
const LONGEST_RUN: u32 = 32;

const DOORWAY_STEPS: u64 = 2;
/// The steps of a caller that turns right in the fast lane.
const LANE_STEPS: u64 = 5;

/// What to give when nobody is left, which happens only to an adversary taken from another run.
const NOBODY: Turn = Turn::new(0, 0);

/// The caller that is being served, and how many steps it has had in a row.
#[derive(Clone, Copy, Debug)]
struct Serving {
    caller: usize,
    run: u32,
}

impl Serving {
    fn step(slot: &mut Option<Self>, caller: usize, run: u32) -> Turn {
        *slot = Some(Self {
            caller,
            run: run + 1,
        });
        Turn::new(caller, 1)
    }
}

/// Holds back every write while anyone can read, and then lets the oldest write through.
///
/// A caller learns that it has lost by reading, so early reads keep many in the race. This is the
/// schedule on which the paper's bound for
/// [`LocationOblivious`](crate::algorithm::LocationOblivious) grows with log k.
///
/// ```
/// # use async_tas::{algorithm::*, sim::{adversary::*, *}};
/// // It sees what the other group election needs to hide.
/// let run = Simulation::new(ReadWriteOblivious::new(1000), 1000).run(ReadersFirst::new())?;
/// assert!(run.winners() > 400);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct ReadersFirst {
    /// The callers below this number have been looked at.
    met: usize,
    serving: Option<Serving>,
    held: VecDeque<usize>,
}

impl ReadersFirst {
    /// Starts with caller 0.
    #[must_use]
    pub fn new() -> Self {
        Self::default()
    }
}

impl Adversary for ReadersFirst {
    type Model = LocationOblivious;

    fn next_turn(&mut self, view: &mut View<'_, LocationOblivious>) -> Turn {
        while let Some(Serving { caller, run }) =
            next_to_sort(&mut self.serving, &mut self.met, view.callers())
        {
            match view.next_action(caller) {
                Some(Action::Read) if run < LONGEST_RUN => {
                    return Serving::step(&mut self.serving, caller, run);
                }
                Some(_) => self.held.push_back(caller),
                None => {}
            }
        }
        let oldest = self.held.pop_front();
        oldest.map_or(NOBODY, |caller| Serving::step(&mut self.serving, caller, 0))
    }
}

/// The caller that has just stepped, or else one that has not been looked at yet.
fn next_to_sort(serving: &mut Option<Serving>, met: &mut usize, callers: usize) -> Option<Serving> {
    serving.take().or_else(|| {
        let caller = (*met < callers).then_some(*met)?;
        *met += 1;
        Some(Serving { caller, run: 0 })
    })
}

/// Serves the registers in rising order, over and over. At each, the latest arrival goes first.
///
/// In [`LocationOblivious`](crate::algorithm::LocationOblivious) each caller then looks at the
/// level above before anyone has marked it. All are elected, so
/// [`LogStar`](crate::algorithm::LogStar) takes Θ(k) steps.
///
/// ```
/// # use async_tas::{algorithm::*, sim::{adversary::*, *}};
/// let run = Simulation::new(LocationOblivious::new(1000), 1000).run(Sweep::new())?;
/// assert_eq!(run.winners(), 1000);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Sweep {
    met: usize,
    serving: Option<Serving>,
    /// The sweep in progress, and the register that it has reached.
    at: Option<(u64, u64)>,
    /// The callers that wait at each register in each sweep, in order of arrival.
    stops: BTreeMap<(u64, u64), Vec<usize>>,
}

impl Sweep {
    /// Starts at the lowest register.
    #[must_use]
    pub fn new() -> Self {
        Self::default()
    }
}

impl Adversary for Sweep {
    type Model = ReadWriteOblivious;

    fn next_turn(&mut self, view: &mut View<'_, ReadWriteOblivious>) -> Turn {
        while let Some(Serving { caller, .. }) =
            next_to_sort(&mut self.serving, &mut self.met, view.callers())
        {
            if let Some(register) = view.next_register(caller) {
                let passed = |(sweep, reached)| sweep + u64::from(register <= reached);
                let stop = (self.at.map_or(0, passed), register);
                self.stops.entry(stop).or_default().push(caller);
            }
        }
        while let Some(mut stop) = self.stops.first_entry() {
            if let Some(caller) = stop.get_mut().pop() {
                self.at = Some(*stop.key());
                return Serving::step(&mut self.serving, caller, 0);
            }
            stop.remove();
        }
        NOBODY
    }
}

/// When [`Ambush`] lets a write through: the least goes first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Rank {
    /// A write above the caller's last register. These go from the bottom up.
    Rising(u64),
    /// Any other write. These go from the top down, which leaves a splitter's door to the last.
    Falling(Reverse<u64>),
    /// A caller that only reads.
    Spinning,
}

/// Drives [`LogStar`](crate::algorithm::LogStar) and [`LogLog`](crate::algorithm::LogLog) to about
/// 4k steps.
///
/// It lets reads through at once, and holds writers until everyone who would read their register
/// has done so. Then all writers of that register go together. Every group election elects all its
/// callers, and every splitter sheds just one.
///
/// ```
/// # use async_tas::{algorithm::*, sim::{adversary::*, *}};
/// let bare = Simulation::new(LogLog::new(500), 500).run(Ambush::new())?;
/// let combed = Simulation::new(Comb::new(LogLog::new(500)), 500).run(Ambush::inside_comb())?;
/// assert!(bare.max_steps() > 2000 && combed.max_steps() < 500);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Ambush {
    /// If the algorithm is in a Comb, the steps that a caller takes before it gets there.
    lead_in: Option<u64>,
    met: usize,
    serving: Option<Serving>,
    /// The register of each caller's latest step in the algorithm under attack.
    came_from: Vec<Option<u64>>,
    held: BTreeMap<Rank, Vec<usize>>,
    released: Vec<usize>,
}

impl Ambush {
    /// Attacks an algorithm that runs by itself.
    #[must_use]
    pub fn new() -> Self {
        Self::default()
    }

    /// Attacks the inner algorithm of a [`Comb`](crate::algorithm::Comb), and lets the steps of its
    /// RatRace through as they come.
    #[must_use]
    pub fn inside_comb() -> Self {
        Self::after(DOORWAY_STEPS)
    }

    /// Like [`inside_comb`](Self::inside_comb), for a Comb behind a
    /// [`FastLane`](crate::algorithm::FastLane), as in `Tas::new()`.
    #[must_use]
    pub fn behind_lane() -> Self {
        Self::after(LANE_STEPS + DOORWAY_STEPS)
    }

    fn after(lead_in: u64) -> Self {
        Self {
            lead_in: Some(lead_in),
            ..Self::default()
        }
    }

    /// Past Comb's doorway, every second step is RatRace's.
    fn is_aside(&self, view: &View<'_, Strong>, caller: usize) -> bool {
        let woven = |lead_in| view.steps(caller).checked_sub(lead_in);
        self.lead_in.and_then(woven).is_some_and(|it| it % 2 == 1)
    }

    fn serve(&mut self, view: &View<'_, Strong>, caller: usize, run: u32) -> Turn {
        if !self.is_aside(view, caller) {
            if let Some(came_from) = self.came_from.get_mut(caller) {
                *came_from = view.next_register(caller);
            }
        }
        Serving::step(&mut self.serving, caller, run)
    }
}

impl Adversary for Ambush {
    type Model = Strong;

    fn next_turn(&mut self, view: &mut View<'_, Strong>) -> Turn {
        self.came_from.resize(view.callers(), None);
        while let Some(Serving { caller, run }) =
            next_to_sort(&mut self.serving, &mut self.met, view.callers())
        {
            let Some(register) = view.next_register(caller) else {
                continue;
            };
            let rank = if run >= LONGEST_RUN {
                Rank::Spinning
            } else if view.next_action(caller) == Some(Action::Read) || self.is_aside(view, caller)
            {
                return self.serve(view, caller, run);
            } else if self.came_from[caller] < Some(register) {
                Rank::Rising(register)
            } else {
                Rank::Falling(Reverse(register))
            };
            self.held.entry(rank).or_default().push(caller);
        }
        if self.released.is_empty() {
            self.released = self.held.pop_first().map_or(Vec::new(), |(_, all)| all);
        }
        let next = self.released.pop();
        next.map_or(NOBODY, |caller| self.serve(view, caller, 0))
    }
}
