//! For the checkers, and for systems on which this crate knows of no way to do it.

pub(super) fn prepare() {}
