//! For a system that neither unloads code nor forks, and for the checkers.

pub(super) fn prepare() {}
