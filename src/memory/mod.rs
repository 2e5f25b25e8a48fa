//! Registers made of atomics, on the heap.

mod growing;
#[cfg(test)]
pub(crate) mod jostle;
mod lazy_box;
pub(crate) mod shim;

pub(crate) use growing::{Growing, Untraced};
pub(crate) use lazy_box::LazyBox;
