//! What an election promises, as checks on how its callers stand at one moment.

use crate::machine::Outcome;

pub(super) const TWO_WINNERS: &str = "two callers won";
pub(super) const NO_WINNER: &str = "every call has returned, and none won";
pub(super) const LATE_WINNER: &str =
    "not linearizable: the winner started after another call had returned";
pub(super) const BEYOND_SPAN: &str = "a caller reached a register beyond the algorithm's space";

/// How one caller stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Standing<O> {
    /// A call starts at its first step, which is the latest that it can, and so the hardest case.
    pub(super) started: bool,
    /// Whether some call had returned before this one started.
    pub(super) late: bool,
    pub(super) output: Option<O>,
}

impl<O> Standing<O> {
    pub(super) const WAITING: Self = Self {
        started: false,
        late: false,
        output: None,
    };

    pub(super) fn is_running(&self) -> bool {
        self.started && self.output.is_none()
    }
}

/// A check that names the fault, if there is one.
pub type Claims<O> = fn(&[Standing<O>]) -> Result<(), &'static str>;

pub(super) fn require(holds: bool, fault: &'static str) -> Result<(), &'static str> {
    if holds { Ok(()) } else { Err(fault) }
}

/// How many calls returned `output`.
pub(super) fn count<O: Copy + Eq>(calls: &[Standing<O>], output: O) -> usize {
    let same = |call: &&Standing<O>| call.output == Some(output);
    calls.iter().filter(same).count()
}

/// Whether some call has started, and all that have started returned `output`.
///
/// Callers that have not started may never do so, so a search also covers every smaller crowd.
pub(super) fn all_gave<O: Copy + Eq>(calls: &[Standing<O>], output: O) -> bool {
    let started = calls.iter().filter(|call| call.started).count();
    started > 0 && count(calls, output) == started
}

/// Whether a call that started after another had returned gave `output`.
pub(super) fn late_gave<O: Copy + Eq>(calls: &[Standing<O>], output: O) -> bool {
    calls
        .iter()
        .any(|call| call.late && call.output == Some(output))
}

pub(super) fn group_election(calls: &[Standing<Outcome>]) -> Result<(), &'static str> {
    require(!all_gave(calls, Outcome::Lost), NO_WINNER)
}

pub(super) fn leader_election(calls: &[Standing<Outcome>]) -> Result<(), &'static str> {
    require(count(calls, Outcome::Won) <= 1, TWO_WINNERS)?;
    group_election(calls)
}

/// A history with one winner is linearizable just when the winner can be put first, which is when
/// it started before any call returned.
pub(super) fn test_and_set(calls: &[Standing<Outcome>]) -> Result<(), &'static str> {
    leader_election(calls)?;
    require(!late_gave(calls, Outcome::Won), LATE_WINNER)
}

/// What is sure to be possible from every state.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Progress {
    /// Each caller can finish while all the others stand still.
    Alone,
    /// The callers that have started can all finish, with no help from one that has not.
    Together,
}
