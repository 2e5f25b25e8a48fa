//! Registers made of atomics, on the heap, and what they and the waiters need of the system.

pub(crate) mod barrier;
mod growing;
mod inline;
#[cfg(test)]
pub(crate) mod jostle;
mod lazy_box;
pub(crate) mod process;
mod ring;
pub(crate) mod shim;

pub(crate) use growing::Growing;
pub(crate) use inline::{Inline, Narrow, Wide};
pub(crate) use lazy_box::LazyBox;
pub(crate) use ring::{Node, Ring};
