//! The stored formats, and files that cannot be used.

use std::fs;
use std::os::unix::fs::symlink;

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::support::{Home, LONG_MS};

/// Never edit this file: servers must go on reading what version 1 wrote.
const VERSION_1: &str = include_str!("fixtures/state-v1.json");

fn stored(home: &Home) -> Value {
    serde_json::from_slice(&fs::read(home.file("state")).unwrap()).unwrap()
}

#[tokio::test]
async fn version_1_from_another_boot_is_read_and_its_times_start_now() {
    let home = Home::new();
    fs::write(home.file("state"), VERSION_1).unwrap();
    let server = home.start("--names 6").await;
    for name in [2, 5] {
        let lease = server.api.take(LONG_MS).await;
        assert!(lease.name == name && lease.token > 5000, "{lease:?}");
    }
    server.api.assert_full().await;

    let listing = server.api.get("/leases").await.body;
    for (index, (first, ms)) in [(0, 600_000), (3, 900_000)].into_iter().enumerate() {
        let hold = &listing["held_back"][index];
        assert!(hold["first"] == first && hold["last"] == first + 1);
        let left = hold["expires_in_ms"].as_u64().unwrap();
        assert!((ms - LONG_MS..=ms + 51).contains(&left), "{left}");
    }
}

#[tokio::test]
async fn what_is_written_is_version_1() {
    let home = Home::new();
    let server = home.start("").await;
    server.api.take(LONG_MS).await;
    let written = stored(&home);
    let state = &written["state"];
    let expected = json!({
        "format": "async-tas renaming server",
        "version": 1,
        "state": {
            "tokens_up_to": 1000, "names_below": 16, "longest_ttl_ms": LONG_MS, "held_back": [],
            "run": state["run"], "clock": state["clock"], "saved_at_ms": state["saved_at_ms"],
        },
        "checksum": written["checksum"],
    });
    assert_eq!(written, expected);

    if cfg!(target_os = "linux") {
        let records = fs::read(home.file("state.lock")).unwrap();
        assert_eq!(records.len(), 16 * 16);
        let number = |field: &str| state[field].as_u64().unwrap();
        for (name, record) in (0..).zip(records.chunks(16)) {
            let end = u64::from_le_bytes(record[..8].try_into().unwrap());
            assert_eq!(end > number("saved_at_ms") + LONG_MS, name == 0);
            let covered = [number("run"), name, end].map(u64::to_le_bytes).concat();
            let step = |sum: u64, &byte| (sum ^ u64::from(byte)).wrapping_mul(1_099_511_628_211);
            let sum = covered.iter().fold(14_695_981_039_346_656_037, step);
            assert_eq!(record[8..], sum.to_le_bytes());
        }
    }
}

#[tokio::test]
async fn unusable_file_is_refused_with_the_cause_and_left_alone() {
    let home = Home::new();
    let edited = |from, to| VERSION_1.replace(from, to);
    for (content, cause) in [
        (String::new(), "damaged: it is empty"),
        (VERSION_1[..100].into(), "damaged: EOF"),
        ("\0".repeat(300), "damaged"),
        (edited("5000", "4000"), "damaged: its checksum is wrong"),
        (edited("\"run\": 7,", ""), "damaged: missing field `run`"),
        (edited("\"version\": 1", "\"version\": 2"), "has version 2"),
        (r#"{"name": "mine"}"#.into(), "not a state file"),
    ] {
        fs::write(home.file("state"), &content).unwrap();
        home.assert_refused("--state state", cause).await;
        assert_eq!(fs::read_to_string(home.file("state")).unwrap(), content);
    }
}

#[tokio::test]
async fn tokens_above_replaces_a_lost_file_and_never_lowers_tokens() {
    let home = Home::new();
    for (flag, token) in [(7000, 7001), (3, 7002)] {
        let server = home.start(&format!("--tokens-above {flag}")).await;
        let lease = server.api.take(LONG_MS).await;
        assert_eq!((lease.name, lease.token), (0, token));
        assert_eq!(server.api.release(&lease).await.status, 204);
        assert!(server.stop(Signal::TERM).await.success());
    }
}

#[tokio::test]
async fn second_server_is_refused_by_any_path_and_without_the_lock_file() {
    let home = Home::new();
    let server = home.start("").await;
    let lease = server.api.take(LONG_MS).await;
    symlink("state", home.file("link")).unwrap();
    let in_use = "in use by another server";
    home.assert_refused("--state state", in_use).await;
    home.assert_refused("--state link", in_use).await;
    fs::remove_file(home.file("state.lock")).unwrap();
    home.assert_refused("--state ./state", in_use).await;
    assert_eq!(server.api.renew(&lease).await.status, 200);
}

#[tokio::test]
async fn server_that_cannot_write_its_state_does_not_start() {
    let home = Home::new();
    // Permissions would not stop root.
    fs::create_dir(home.file("state.tmp")).unwrap();
    let cause = "cannot use the state file state";
    home.assert_refused("--state state", cause).await;
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn full_disk_stops_only_the_grants_that_the_file_does_not_cover() {
    let home = Home::new();
    let server = home.start("").await;
    let api = &server.api;
    let first = api.take(LONG_MS / 2).await;
    symlink("/dev/full", home.file("state.tmp")).unwrap();
    let before = stored(&home);

    let longer = api.ask(json!({ "ttl_ms": LONG_MS })).await;
    longer.assert_refused(503, "No space left");
    assert_eq!(stored(&home), before);
    assert_eq!(api.renew(&first).await.status, 200);
    assert_eq!(api.take(LONG_MS / 2).await.name, 1);

    fs::remove_file(home.file("state.tmp")).unwrap();
    assert_eq!(api.take(LONG_MS).await.name, 2);
    assert_eq!(stored(&home)["state"]["longest_ttl_ms"], LONG_MS);
}
