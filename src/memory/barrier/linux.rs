//! Linux's `membarrier`, in the form that kernels have had since 4.14.

use std::os::unix::fs::MetadataExt;

pub(crate) const EXISTS: bool = true;

/// Unless the process has just one thread, the kernel waits some milliseconds for every core.
pub(super) fn registers_quickly() -> bool {
    // The folder has two links, and one more for each thread.
    std::fs::metadata("/proc/self/task").is_ok_and(|threads| threads.nlink() == 3)
}

pub(super) fn register() -> bool {
    membarrier(libc::MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED)
}

pub(super) fn barrier() -> bool {
    membarrier(libc::MEMBARRIER_CMD_PRIVATE_EXPEDITED)
}

fn membarrier(command: libc::c_int) -> bool {
    let (flags, cpu): (libc::c_uint, libc::c_int) = (0, 0);
    // SAFETY: the call takes three integers, and touches no memory.
    unsafe { libc::syscall(libc::SYS_membarrier, command, flags, cpu) == 0 }
}
