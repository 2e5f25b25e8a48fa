//! Windows' `FlushProcessWriteBuffers`, which needs no registration and cannot fail.

use std::ffi::{c_char, c_void};

pub(crate) const EXISTS: bool = true;

#[link(name = "kernel32")]
unsafe extern "system" {
    safe fn FlushProcessWriteBuffers();
    fn GetModuleHandleA(name: *const c_char) -> *mut c_void;
    fn GetProcAddress(module: *mut c_void, name: *const c_char) -> *mut c_void;
}

pub(super) fn registers_quickly() -> bool {
    true
}

/// Under Wine the function may be a stub that does nothing.
pub(super) fn register() -> bool {
    // SAFETY: both names end in a zero, and every process has that module for good.
    unsafe {
        let module = GetModuleHandleA(c"ntdll.dll".as_ptr());
        !module.is_null() && GetProcAddress(module, c"wine_get_version".as_ptr()).is_null()
    }
}

pub(super) fn barrier() -> bool {
    FlushProcessWriteBuffers();
    true
}
