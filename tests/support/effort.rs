//! How much the long tests do.

/// `full` if `ASYNC_TAS_THOROUGH` is set, and otherwise a twentieth, which suits an unoptimized build.
pub fn effort(full: usize) -> usize {
    match std::env::var_os("ASYNC_TAS_THOROUGH") {
        Some(_) => full,
        None => full.div_ceil(20),
    }
}
