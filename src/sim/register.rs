//! One step on a simulated register, by the same rule as on real ones.

use std::cell::Cell;

use crate::machine::{Access, Register, Registers, Word};

/// The register that an access names, already looked up.
struct Found<'a>(&'a Cell<Word>);

impl Registers for Found<'_> {
    #[inline]
    fn load(&self, _: Register) -> Word {
        self.0.get()
    }

    #[inline]
    fn store(&self, _: Register, value: Word) {
        self.0.set(value);
    }
}

/// The id that a caller signs with.
pub(super) fn id(caller: usize) -> Word {
    caller as Word + 1
}

/// Makes a step of `caller` on the register that holds `content`, and gives what it is to be shown.
#[inline]
pub(super) fn perform(content: &mut Word, access: Access, caller: usize) -> Word {
    Found(Cell::from_mut(content)).perform(access, id(caller))
}
