//! A library that has started the watcher stays loaded. This counts threads, so it has no harness.

mod support;

#[cfg(all(target_os = "linux", target_env = "gnu"))]
fn main() {
    use std::ffi::CString;
    use std::path::Path;
    use std::process::Command;

    if std::env::args().any(|argument| argument == "--list") {
        return;
    }
    // As `cargo test` builds it, so that this is mostly done already.
    let target = Path::new(env!("CARGO_TARGET_TMPDIR")).parent().unwrap();
    let mut build = Command::new(env!("CARGO"));
    build.args("build --quiet --workspace --example plugin --profile test --target-dir".split(' '));
    assert!(build.arg(target).status().unwrap().success());
    let path = target.join("debug/examples/libplugin.so");
    let path = CString::new(path.into_os_string().into_encoded_bytes()).unwrap();

    // SAFETY: the library has this function, which is not called after `dlclose`.
    let stays_loaded = |waits: bool| unsafe {
        let library = libc::dlopen(path.as_ptr(), libc::RTLD_NOW);
        assert!(!library.is_null());
        let symbol = libc::dlsym(library, c"use_a_mutex".as_ptr());
        let call: extern "C" fn(bool) = std::mem::transmute(symbol);
        // A thread's own destructors would keep the library too.
        std::thread::spawn(move || call(waits)).join().unwrap();
        libc::dlclose(library);
        !libc::dlopen(path.as_ptr(), libc::RTLD_NOW | libc::RTLD_NOLOAD).is_null()
            && libc::dlclose(library) == 0
    };
    assert!(!stays_loaded(false), "with no wait it is unloaded");
    assert!(stays_loaded(true));
    support::await_last_thread();
    assert!(stays_loaded(false), "and not only while the watcher runs");
    println!("a library is unloaded just if it has started no thread");
}

#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
fn main() {}
