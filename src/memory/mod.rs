//! What threads share: registers made of atomics, state that they change in turn, and the system's help.

pub(crate) mod background;
pub(crate) mod barrier;
pub(crate) mod combining;
mod growing;
mod inbox;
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
