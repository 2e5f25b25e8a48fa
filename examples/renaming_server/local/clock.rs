//! Monotonic time, as a `Duration` from an origin. The wall clock is never read.
//!
//! On Linux the origin is the boot, so a restarted server can go on from the deadlines of the last.

use std::time::Duration;

#[cfg(target_os = "linux")]
pub fn now() -> Duration {
    let time = rustix::time::clock_gettime(rustix::time::ClockId::Monotonic);
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}

#[cfg(not(target_os = "linux"))]
pub fn now() -> Duration {
    use std::sync::LazyLock;
    use std::time::Instant;

    static ORIGIN: LazyLock<Instant> = LazyLock::new(Instant::now);
    ORIGIN.elapsed()
}

/// Two processes with the same id share the origin, and the kernel's cache of unsynced writes.
pub fn id() -> Option<String> {
    if !cfg!(target_os = "linux") {
        return None;
    }
    let boot = std::fs::read_to_string("/proc/sys/kernel/random/boot_id").ok()?;
    // A container may have a time namespace, which shifts the origin.
    let shift = std::fs::read_to_string("/proc/self/timens_offsets").unwrap_or_default();
    let words = boot.split_whitespace().chain(shift.split_whitespace());
    (!boot.trim().is_empty()).then(|| words.collect::<Vec<_>>().join(" "))
}

pub async fn sleep_until(time: Duration) {
    while let Some(left) = time.checked_sub(now()) {
        tokio::time::sleep(left).await;
    }
}
