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
mod marked_box;
pub(crate) mod process;
#[cfg(feature = "tokio")]
mod queue;
mod ring;
pub(crate) mod shim;
#[cfg(feature = "tokio")]
mod waker_slot;

pub(crate) use growing::Growing;
pub(crate) use inline::{Inline, Narrow, Wide};
pub(crate) use lazy_box::LazyBox;
pub(crate) use marked_box::{Contents, MarkedBox};
pub(crate) use ring::{Node, Ring};
#[cfg(feature = "tokio")]
pub(crate) use {queue::Queue, waker_slot::WakerSlot};

/// A value with its cache line to itself, and the next one, which some processors fetch with it.
#[cfg(feature = "tokio")]
#[repr(align(128))]
pub(crate) struct Padded<T>(pub(crate) T);
