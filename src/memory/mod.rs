//! Registers made of atomics, on the heap.

pub(crate) mod barrier;
mod growing;
mod inline;
#[cfg(test)]
pub(crate) mod jostle;
mod lazy_box;
mod ring;
pub(crate) mod shim;

pub(crate) use growing::Growing;
pub(crate) use inline::{Inline, Narrow, Wide};
pub(crate) use lazy_box::LazyBox;
pub(crate) use ring::{Node, Ring};
