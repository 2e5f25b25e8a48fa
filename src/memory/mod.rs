//! Registers made of atomics, on the heap.

mod growing;
mod lazy_box;
pub(crate) mod shim;

pub(crate) use growing::Growing;
pub(crate) use lazy_box::LazyBox;
