//! Builds an example, since `cargo test --test NAME` would leave it missing or stale.

use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;

/// With every feature if this test has `etcd`, and otherwise with the default ones. The build is of the
/// whole workspace and in this test's profile, so that what `cargo test` has built is used again.
pub fn build_example(name: &str) -> PathBuf {
    let profile = if cfg!(debug_assertions) {
        "test"
    } else {
        "release"
    };
    let target = Path::new(env!("CARGO_TARGET_TMPDIR")).parent().unwrap();
    let output = Command::new(env!("CARGO"))
        .current_dir(env!("CARGO_MANIFEST_DIR"))
        .args(["build", "--workspace", "--example", name])
        .args(["--profile", profile])
        .args(cfg!(feature = "etcd").then_some("--all-features"))
        .args(["--message-format=json-render-diagnostics", "--target-dir"])
        .arg(target)
        .output()
        .expect("cargo should start");
    let errors = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "cannot build {name}:\n{errors}");
    let messages = serde_json::Deserializer::from_slice(&output.stdout).into_iter::<Value>();
    let mut built = messages.filter_map(|m| m.unwrap()["executable"].as_str().map(PathBuf::from));
    built.next().expect("cargo should name the executable")
}
