//! In place of a system's barrier, for a build that has none. Under a checker the fences suffice.

pub(crate) const EXISTS: bool = super::IS_MODEL && cfg!(feature = "resident");

pub(super) fn registers_quickly() -> bool {
    true
}

pub(super) fn register() -> bool {
    EXISTS
}

pub(super) fn barrier() -> bool {
    EXISTS
}
