//! Tests of several of the types that need the crate's private switches.

#[cfg(all(feature = "resident", any(target_os = "linux", windows)))]
pub(super) mod barriers;
mod stress;
