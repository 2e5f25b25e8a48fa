//! `dlopen` keeps the library loaded, and `pthread_atfork` tells of forks.

use std::ffi::c_void;
use std::mem::MaybeUninit;
use std::sync::atomic::Ordering::SeqCst;

use super::{FORKING, FORKS, NAP, WORKING};

/// A job runs users' code, which may never return or may be what forks. So a fork waits only this often.
const NAPS: u32 = 1000;

pub(super) fn prepare() {
    stay_loaded();
    // SAFETY: the handlers stay loaded, and the child's only changes atomics.
    unsafe { libc::pthread_atfork(Some(before_fork), Some(in_parent), Some(in_child)) };
}

extern "C" fn before_fork() {
    FORKING.fetch_add(1, SeqCst);
    let is_working = |_: &u32| WORKING.load(SeqCst) > 0;
    (0..NAPS)
        .take_while(is_working)
        .for_each(|_| std::thread::sleep(NAP));
}

/// musl runs this with no `before_fork` if the handlers are registered in the middle of a `fork`.
extern "C" fn in_parent() {
    let _ = FORKING.fetch_update(SeqCst, SeqCst, |forking| forking.checked_sub(1));
}

extern "C" fn in_child() {
    FORKING.store(0, SeqCst);
    WORKING.store(0, SeqCst);
    FORKS.store(FORKS.load(SeqCst) + 1, SeqCst);
    super::start_epoch();
}

/// The loaded file that has this address.
fn file_at(address: *const c_void) -> Option<libc::Dl_info> {
    let mut file = MaybeUninit::uninit();
    // SAFETY: the call only compares the address, and fills `file` if it succeeds.
    unsafe { (libc::dladdr(address, file.as_mut_ptr()) != 0).then(|| file.assume_init()) }
}

fn stay_loaded() {
    let Some(ours) = file_at(stay_loaded as *const c_void).filter(|it| !it.dli_fname.is_null())
    else {
        return;
    };
    // The program itself stays anyway, and its name would send the loader searching the disk.
    #[cfg(target_os = "linux")]
    {
        // SAFETY: the call takes an integer, and gives one.
        let headers = unsafe { libc::getauxval(libc::AT_PHDR) };
        let program = file_at(std::ptr::without_provenance(headers as usize));
        if program.is_some_and(|program| program.dli_fbase == ours.dli_fbase) {
            return;
        }
    }
    // SAFETY: the name is the loader's own, of a file that is loaded, so no initializer runs. The
    // handle is never closed, which keeps the file's count of users above 0.
    unsafe { libc::dlopen(ours.dli_fname, libc::RTLD_LAZY | libc::RTLD_NOLOAD) };
}

#[cfg(test)]
mod tests {
    #[test]
    fn jobs_go_on_after_a_fork_that_began_before_the_handlers_were_registered() {
        super::in_parent();
        crate::sync::support::within_a_minute(|| super::super::between_forks(|| ()));
    }
}
