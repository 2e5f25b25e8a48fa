//! Windows pins a module on request, and has no `fork`.

use std::ffi::c_void;

const PIN: u32 = 1;
const FROM_ADDRESS: u32 = 4;

#[link(name = "kernel32")]
unsafe extern "system" {
    fn GetModuleHandleExW(flags: u32, name: *const u16, module: *mut *mut c_void) -> i32;
}

pub(super) fn prepare() {
    let mut module = std::ptr::null_mut();
    // SAFETY: with these flags the name is any address in the module, and is not read.
    unsafe { GetModuleHandleExW(PIN | FROM_ADDRESS, prepare as *const u16, &mut module) };
}
