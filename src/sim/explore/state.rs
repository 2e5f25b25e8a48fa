//! One state of a search, and the short form in which it is kept.
//!
//! A machine cannot tell which caller runs it, except by verifying a register that it has signed.
//! So renumbering the callers, along with their signatures, changes nothing that can happen next,
//! and the short form puts them in a standard order.

/// A set of callers fits in a byte.
pub(super) const MOST_CALLERS: usize = 8;

/// A register, numbered in order of first use. The lowest bit says whether it holds signatures.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Slot(u32);

impl Slot {
    pub(super) fn new(number: u32, signed: bool) -> Self {
        Self(2 * number + u32::from(signed))
    }

    pub(super) fn is_signed(self) -> bool {
        self.0 % 2 == 1
    }
}

/// What a slot holds while the signature of `caller` is in it.
pub(super) fn signature(caller: usize) -> u32 {
    caller as u32 + 1
}

#[derive(Clone, Debug, Default)]
pub(super) struct State {
    /// The number of each caller's local state.
    pub(super) locals: Vec<u32>,
    /// The slots that do not hold 0, in order, each with a signature or the number of a value.
    cells: Vec<(Slot, u32)>,
}

impl State {
    pub(super) fn copy_from(&mut self, other: &Self) {
        self.locals.clone_from(&other.locals);
        self.cells.clone_from(&other.cells);
    }

    pub(super) fn load(&self, slot: Slot) -> u32 {
        self.find(slot).map_or(0, |at| self.cells[at].1)
    }

    pub(super) fn store(&mut self, slot: Slot, content: u32) {
        match (self.find(slot), content) {
            (Ok(at), 0) => drop(self.cells.remove(at)),
            (Ok(at), _) => self.cells[at].1 = content,
            (Err(_), 0) => {}
            (Err(at), _) => self.cells.insert(at, (slot, content)),
        }
    }

    fn find(&self, slot: Slot) -> Result<usize, usize> {
        self.cells.binary_search_by_key(&slot, |cell| cell.0)
    }

    /// Erases the signatures of a caller that has finished. To the others they are as good as 0.
    pub(super) fn retire(&mut self, caller: usize) {
        let theirs =
            |&(slot, content): &(Slot, u32)| slot.is_signed() && content == signature(caller);
        self.cells.retain(|cell| !theirs(cell));
    }

    /// Writes the short form, and gives each caller's number in it.
    pub(super) fn pack(&self, bytes: &mut Vec<u8>) -> [u8; MOST_CALLERS] {
        // No slot has two signers, so callers that tie on this key are interchangeable.
        let mut keys = [(0, None, 0); MOST_CALLERS];
        let keys = &mut keys[..self.locals.len()];
        for (caller, &local) in self.locals.iter().enumerate() {
            keys[caller] = (local, None, caller);
        }
        for &(slot, content) in self.cells.iter().filter(|cell| cell.0.is_signed()) {
            keys[content as usize - 1].1 = Some(slot);
        }
        keys.sort_unstable();

        bytes.clear();
        let mut places = [0; MOST_CALLERS];
        for (place, &(local, _, caller)) in (0..).zip(keys.iter()) {
            places[caller] = place;
            put(bytes, local);
        }
        let mut previous = 0;
        for &(slot, mut content) in &self.cells {
            if slot.is_signed() {
                content = signature(places[content as usize - 1].into());
            }
            put(bytes, slot.0 - previous);
            put(bytes, content);
            previous = slot.0;
        }
        places
    }

    pub(super) fn unpack(&mut self, mut bytes: &[u8], callers: usize) {
        self.locals.clear();
        self.locals.extend((0..callers).map(|_| take(&mut bytes)));
        self.cells.clear();
        let mut slot = 0;
        while !bytes.is_empty() {
            slot += take(&mut bytes);
            self.cells.push((Slot(slot), take(&mut bytes)));
        }
    }
}

/// Seven bits a byte, lowest first. The top bit says that more follow.
fn put(bytes: &mut Vec<u8>, mut number: u32) {
    while number >= 0x80 {
        bytes.push(number as u8 | 0x80);
        number >>= 7;
    }
    bytes.push(number as u8);
}

fn take(bytes: &mut &[u8]) -> u32 {
    let (mut number, mut shift) = (0, 0);
    while let [byte, rest @ ..] = *bytes {
        *bytes = rest;
        number |= u32::from(byte & 0x7F) << shift;
        shift += 7;
        if *byte < 0x80 {
            break;
        }
    }
    number
}
