//! Builds the example, since `cargo test --test NAME` would leave it missing or stale.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

use serde_json::Value;

pub static SERVER: LazyLock<PathBuf> = LazyLock::new(build);

/// With the features and the profile of this test, so that what it has built is used again.
fn build() -> PathBuf {
    let features = [
        ("default", cfg!(all(feature = "tokio", feature = "tracing"))),
        ("std", true),
        ("tokio", cfg!(feature = "tokio")),
        ("tracing", cfg!(feature = "tracing")),
        ("sim", cfg!(feature = "sim")),
        ("remote", cfg!(feature = "remote")),
        ("object-store", cfg!(feature = "object-store")),
        ("etcd", crate::WITH_ETCD),
    ];
    let features = features.iter().filter(|(_, on)| *on);
    let profile = if cfg!(debug_assertions) {
        "test"
    } else {
        "release"
    };
    let target = Path::new(env!("CARGO_TARGET_TMPDIR")).parent().unwrap();
    let output = Command::new(env!("CARGO"))
        .current_dir(env!("CARGO_MANIFEST_DIR"))
        .args(["build", "--example", "renaming_server"])
        .args(["--profile", profile, "--no-default-features"])
        .args(features.flat_map(|&(name, _)| ["--features", name]))
        .args(["--message-format=json-render-diagnostics", "--target-dir"])
        .arg(target)
        .output()
        .expect("cargo should start");
    let errors = String::from_utf8_lossy(&output.stderr);
    assert!(
        output.status.success(),
        "cannot build the server:\n{errors}"
    );
    let messages = serde_json::Deserializer::from_slice(&output.stdout).into_iter::<Value>();
    let mut built = messages.filter_map(|m| m.unwrap()["executable"].as_str().map(PathBuf::from));
    built.next().expect("cargo should name the executable")
}
