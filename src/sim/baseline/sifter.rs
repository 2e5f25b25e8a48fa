//! The obstruction-free sifter: from 1 to (2k + 1) / 3 of `k` callers win. A reconstruction.
//!
//! ```text
//! sift:  loop:
//!     write your id to the next cell of A; scan A
//!     win if you fill A; lose if another id fills more of it than you
//!     if you fill just one cell: lose if knocked out
//!
//! knocked out, having seen `sig` in A:  loop:
//!     write (me, sig) to the first cell of B that lacks it; scan A and B
//!     yes if A is no longer `sig`, or if another caller fills two cells of B with `sig`
//!     no if you fill B
//!
//! write:  sign; store the value, with a bit that you flip each time
//! scan:   sign; read the cells twice; start again unless they agree and your signature stands
//! ```

use crate::machine::{Access, Coins, Machine, Op, Outcome, Register, Word};

/// A is cells 0 to 2, and B is cells 3 to 5.
const WIDTH: usize = 3;
const CELLS: usize = 2 * WIDTH;
const SIGNED: Register = CELLS as Register;
pub(in crate::sim) const REGISTERS: Register = SIGNED + 1;

/// The steps of a caller that is alone from the start.
pub(in crate::sim) const STEPS_ALONE: u32 = 78;

/// Enough for the ids from 1 to 65,536.
const ID_BITS: usize = 17;

/// The most of `callers` that win.
pub(in crate::sim) const fn most_winners(callers: u32) -> u32 {
    (2 * callers + 1) / 3
}

/// A caller in a sifter.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Sifting {
    me: Word,
    /// The bit that it last stored in each cell.
    bits: u8,
    /// What it saw in A, while it asks whether it is knocked out.
    sig: Option<[Word; WIDTH]>,
    phase: Phase,
}

/// A copy of the cells. A scan of A alone leaves the rest 0.
type Cells = [Word; CELLS];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Phase {
    SignToWrite(usize),
    Write(usize),
    SignToScan,
    Collect(usize, Cells),
    /// The copy is dropped at the first cell that differs.
    Compare(usize, Option<Cells>),
    Verify(Option<Cells>),
}

fn filled(cells: &[Word], value: Word) -> usize {
    cells.iter().filter(|&&cell| cell == value).count()
}

/// The ids of `sig`, side by side.
fn join(sig: [Word; WIDTH]) -> Word {
    sig.iter().fold(0, |word, id| word << ID_BITS | id)
}

impl Sifting {
    pub(in crate::sim) fn new(caller: u32) -> Self {
        Self::with_id(Word::from(caller) + 1)
    }

    fn with_id(me: Word) -> Self {
        Self {
            me,
            bits: 0,
            sig: None,
            phase: Phase::SignToWrite(0),
        }
    }

    /// The same caller, at the start of another sifter.
    pub(super) fn again(&self) -> Self {
        Self::with_id(self.me)
    }

    /// What this caller writes now. It is in `sig` just once, so its place there names it, and
    /// (me, sig) fits in a word.
    fn value(&self) -> Word {
        self.sig.map_or(self.me, |sig| {
            let place = sig.iter().take_while(|&&id| id != self.me).count();
            join(sig) << 2 | place as Word
        })
    }

    fn scanned(&self) -> usize {
        if self.sig.is_some() { CELLS } else { WIDTH }
    }

    /// The cell of A that follows those that this caller fills. It fills one or two.
    fn extend(&self, a: [Word; WIDTH]) -> Phase {
        let is_next =
            |&cell: &usize| a[cell] != self.me && a[(cell + WIDTH - 1) % WIDTH] == self.me;
        Phase::SignToWrite((0..WIDTH).find(is_next).unwrap_or(0))
    }

    /// Acts on a scan that succeeded.
    fn decide(&mut self, cells: Cells) -> Option<Outcome> {
        let [a0, a1, a2, b @ ..] = cells.map(|cell| cell >> 1);
        let a = [a0, a1, a2];
        let mine = self.value();
        if let Some(sig) = self.sig {
            let is_rival = |&other: &Word| other != mine && other >> 2 == join(sig);
            if a != sig
                || b.iter()
                    .any(|other| is_rival(other) && filled(&b, *other) >= 2)
            {
                return Some(Outcome::Lost);
            }
            self.phase = match b.iter().position(|&cell| cell != mine) {
                Some(cell) => Phase::SignToWrite(WIDTH + cell),
                None => {
                    self.sig = None;
                    self.extend(a)
                }
            };
            return None;
        }
        let count = filled(&a, mine);
        if a.iter().any(|&id| id != 0 && filled(&a, id) > count) {
            return Some(Outcome::Lost);
        }
        self.phase = match count {
            WIDTH => return Some(Outcome::Won),
            1 => {
                self.sig = Some(a);
                Phase::SignToWrite(WIDTH)
            }
            _ => self.extend(a),
        };
        None
    }
}

impl Machine for Sifting {
    type Shape = ();
    type Output = Outcome;

    fn access(&self, (): &()) -> Access {
        match self.phase {
            Phase::SignToWrite(_) | Phase::SignToScan => Access::new(SIGNED, Op::Sign),
            Phase::Write(cell) => {
                let word = self.value() << 1 | Word::from(self.bits >> cell & 1);
                Access::new(cell as Register, Op::Write(word))
            }
            Phase::Collect(cell, _) | Phase::Compare(cell, _) => {
                Access::new(cell as Register, Op::Read)
            }
            Phase::Verify(_) => Access::new(SIGNED, Op::Verify),
        }
    }

    fn advance(&mut self, (): &(), seen: Word, _: &mut impl Coins) -> Option<Outcome> {
        self.phase = match self.phase {
            Phase::SignToWrite(cell) => {
                self.bits ^= 1 << cell;
                Phase::Write(cell)
            }
            Phase::Write(_) => Phase::SignToScan,
            Phase::SignToScan => Phase::Collect(0, [0; CELLS]),
            Phase::Collect(cell, mut copy) => {
                copy[cell] = seen;
                match cell + 1 {
                    next if next < self.scanned() => Phase::Collect(next, copy),
                    _ => Phase::Compare(0, Some(copy)),
                }
            }
            Phase::Compare(cell, copy) => {
                let copy = copy.filter(|copy| copy[cell] == seen);
                match cell + 1 {
                    next if next < self.scanned() => Phase::Compare(next, copy),
                    _ => Phase::Verify(copy),
                }
            }
            Phase::Verify(Some(copy)) if seen != 0 => return self.decide(copy),
            Phase::Verify(_) => Phase::SignToScan,
        };
        None
    }
}
