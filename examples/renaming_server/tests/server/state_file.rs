//! Format 2, and files that are gone or cannot be used.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};

use rand::RngExt;
use redb::{Database, ReadableTable, TableDefinition};
use rustix::process::Signal;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use crate::support::{Home, LONG_MS, Lease, Reply};

/// Never edit these: servers must go on reading what version 2 wrote. The server that left them was
/// killed, with leases on the names 0 and 2, and name 1 at rest for 900 s.
const VERSION_2: &[u8] = include_bytes!("fixtures/v2.redb");
const VERSION_2_LOCK: &str = include_str!("fixtures/v2.redb.lock");

const HEAD: TableDefinition<(), &str> = TableDefinition::new("head");
const NAMES: TableDefinition<u64, &str> = TableDefinition::new("names");

#[tokio::test]
async fn version_2_from_another_boot_is_read_whole() {
    let home = Home::new();
    fs::write(home.file("state"), VERSION_2).unwrap();
    fs::write(home.file("state.lock"), VERSION_2_LOCK).unwrap();
    let server = home.start("").await;
    let api = &server.api;
    let lease = |name, lease: &str, ttl_ms| Lease {
        name,
        token: 41,
        lease: lease.into(),
        ttl_ms,
    };
    let first = lease(
        0,
        "3e8220b963b4eb0e8ae1fe3a5ac9e0b3ee89df081cd587ab",
        300_000,
    );
    let retry = api.retrying("fixture", &json!({ "ttl_ms": 300_000, "holder": "工人" }));
    assert_eq!(Reply::to(retry).await.granted(), first);
    let last = lease(
        2,
        "fb307cde71d0ef84910af8695e0665041f97006f2bfbeacb",
        250_000,
    );
    assert_eq!(
        last,
        serde_json::from_value(api.renew(&last).await.body).unwrap()
    );
    assert!(matches!(
        api.held_back().await[..],
        [(1, 600_000..=900_001)]
    ));
    let next = api.take(LONG_MS).await;
    assert_eq!((next.name, next.token), (3, 42));
}

#[tokio::test]
async fn what_is_written_is_version_2_and_only_its_owner_may_read_it() {
    let home = Home::new();
    let server = home
        .start_after("umask 0", "--tokens-above 40 --reuse-after-ms 9000")
        .await;
    let plain = server.api.take(LONG_MS).await;
    let retry = server
        .api
        .retrying("k", &json!({ "holder": "a", "prefer": 7 }));
    let keyed = Reply::to(retry).await.granted();
    server.api.release(&server.api.take(LONG_MS).await).await;
    server.kill().await;
    assert_eq!(
        fs::read_to_string(home.file("state.lock")).unwrap(),
        VERSION_2_LOCK
    );
    let mode = fs::metadata(home.file("state"))
        .unwrap()
        .permissions()
        .mode();
    assert_eq!(mode & 0o777, 0o600);

    let database = Database::open(home.file("state")).unwrap();
    let read = database.begin_read().unwrap();
    let parse = |text: &str| serde_json::from_str::<Value>(text).unwrap();
    let head = parse(
        read.open_table(HEAD)
            .unwrap()
            .get(())
            .unwrap()
            .unwrap()
            .value(),
    );
    let expected = json!({
        "format": "async-tas renaming server", "version": 2, "tokens_up_to": 41,
        "clock": head["clock"],
    });
    assert_eq!(head, expected);

    let table = read.open_table(NAMES).unwrap();
    let rows = table.iter().unwrap().map(Result::unwrap);
    let rows: BTreeMap<_, _> = rows
        .map(|(name, row)| (name.value(), parse(row.value())))
        .collect();
    let hash = |parts: &[&[u8]]| hex::encode(Sha256::digest(parts.concat()));
    let secret = |lease: &Lease| hash(&[&hex::decode(&lease.lease).unwrap()]);
    let time = |name| &rows[&name]["lease"]["granted_unix_ms"];
    let salt = rows[&7]["lease"]["retry"]["salt"].as_str().unwrap();
    let expected = json!({
        "0": { "lease": {
            "token": 41, "ttl_ms": LONG_MS, "holder": null, "granted_unix_ms": time(0),
            "secret": secret(&plain), "retry": null,
        }},
        "1": { "hold": { "ms": 9001, "until_ms": rows[&1]["hold"]["until_ms"] } },
        "7": { "lease": {
            "token": 41, "ttl_ms": 30_000, "holder": "a", "granted_unix_ms": time(7),
            "secret": secret(&keyed),
            "retry": { "key": hash(&[b"keyk"]), "asked": hash(&[br#"[null,"a",7]"#]), "salt": salt },
        }},
    });
    assert_eq!(json!(rows), expected);
    assert_eq!(
        keyed.lease,
        hash(&[b"lease", &hex::decode(salt).unwrap(), b"k"])[..48]
    );
}

fn database_with_head(home: &Home, head: Option<Value>) -> Vec<u8> {
    let path = home.file("scratch");
    let database = Database::create(&path).unwrap();
    let write = database.begin_write().unwrap();
    if let Some(head) = head {
        write
            .open_table(HEAD)
            .unwrap()
            .insert((), &*head.to_string())
            .unwrap();
    }
    write.commit().unwrap();
    drop(database);
    fs::read(path).unwrap()
}

#[tokio::test]
async fn unusable_file_is_refused_with_the_cause_and_left_alone() {
    let home = Home::new();
    let version_1 = include_str!("fixtures/state-v1.json");
    let edited = |from, to| version_1.replace(from, to).into_bytes();
    let later = json!({ "format": "async-tas renaming server", "version": 3 });
    for (content, cause) in [
        (Vec::new(), "damaged: it is empty"),
        (version_1[..100].into(), "damaged: EOF"),
        (vec![0; 300], "damaged"),
        (edited("5000", "4000"), "damaged: its checksum is wrong"),
        (edited("\"run\": 7,", ""), "damaged: missing field `run`"),
        (edited("\"version\": 1", "\"version\": 2"), "has version 2"),
        (br#"{"name": "mine"}"#.into(), "not a state file"),
        (database_with_head(&home, None), "not a state file"),
        (database_with_head(&home, Some(later)), "has version 3"),
    ] {
        fs::write(home.file("state"), &content).unwrap();
        home.assert_refused("--state state", cause).await;
        assert!(fs::read(home.file("state")).unwrap() == content);
    }
}

#[tokio::test]
async fn only_a_file_that_is_known_to_be_ours_is_called_damaged() {
    let home = Home::new();
    let files: [&[u8]; 5] = [
        b"[package]\nname = \"mine\"\n",
        b"SQLite format 3\0\x10\0",
        b"{ \"cut\": ",
        VERSION_2_LOCK.as_bytes(),
        &VERSION_2[..6],
    ];
    for content in files {
        fs::write(home.file("state"), content).unwrap();
        let refuse = |cause| home.assert_refused("--state state", cause);
        refuse("is not a state file").await;
        assert!(!home.file("state.lock").exists());
        for (lock, cause) in [
            ("4711\n", "is not a state file"),
            (VERSION_2_LOCK, "is damaged"),
        ] {
            fs::write(home.file("state.lock"), lock).unwrap();
            refuse(cause).await;
            assert_eq!(fs::read_to_string(home.file("state.lock")).unwrap(), lock);
        }
        fs::remove_file(home.file("state.lock")).unwrap();
        assert_eq!(fs::read(home.file("state")).unwrap(), content);
    }
    fs::write(home.file("state"), &VERSION_2[..VERSION_2.len() / 2]).unwrap();
    fs::write(home.file("state.lock"), VERSION_2_LOCK).unwrap();
    home.assert_refused("--state state", "is damaged").await;
}

#[tokio::test]
#[ignore = "takes 12 s: run .ci/servers"]
async fn file_with_a_flipped_bit_is_refused_or_read_whole() {
    let (home, mut random) = (Home::new(), crate::seed::rng());
    let in_use: Vec<_> = (0..VERSION_2.len())
        .filter(|&at| ![0, 0xff].contains(&VERSION_2[at]))
        .collect();
    let mut refused = 0;
    for _ in 0..60 {
        let (mut bytes, at) = (
            VERSION_2.to_vec(),
            in_use[random.random_range(0..in_use.len())],
        );
        bytes[at] ^= 1 << random.random_range(0..8);
        fs::write(home.file("state"), bytes).unwrap();
        fs::write(home.file("log"), "").unwrap();
        let Some(server) = home
            .try_start(&mut home.command(&[], "--state state"))
            .await
        else {
            assert!(
                home.log().contains("is damaged"),
                "byte {at}: {}",
                home.log()
            );
            refused += 1;
            continue;
        };
        let next = server.api.take(LONG_MS).await;
        assert_eq!((next.name, next.token), (3, 42), "byte {at}");
        assert_eq!(server.api.leases().await.len(), 3, "byte {at}");
        server.kill().await;
    }
    assert!(refused > 0);
}

#[tokio::test]
async fn deleted_file_is_refused_until_the_operator_starts_anew() {
    let home = Home::new();
    let server = home.start("").await;
    server.api.take(LONG_MS).await;
    server.kill().await;
    fs::remove_file(home.file("state")).unwrap();
    for flags in ["--state state", "--state state --tokens-above 0"] {
        home.assert_refused(flags, "start with --tokens-above")
            .await;
    }
    let server = home.start("--tokens-above 1").await;
    assert_eq!(server.api.take(LONG_MS).await.token, 2);
    server.kill().await;

    // The flag has been left in the command line.
    fs::remove_file(home.file("state")).unwrap();
    home.assert_refused("--state state --tokens-above 1", "gave tokens above 1")
        .await;
    assert_eq!(
        home.start("--tokens-above 2").await.api.take(1).await.token,
        3
    );
}

#[tokio::test]
async fn files_deleted_or_replaced_under_a_running_server_come_back_before_the_next_grant() {
    let home = Home::new();
    let [state, lock, copy] = ["state", "state.lock", "copy"].map(|name| home.file(name));
    let mishaps: [&dyn Fn(); 3] = [
        &|| fs::remove_file(&state).unwrap(),
        &|| {
            fs::copy(&state, &copy)
                .and_then(|_| fs::rename(&copy, &state))
                .unwrap()
        },
        &|| fs::remove_file(&state).and(fs::remove_file(&lock)).unwrap(),
    ];
    let mut leases = Vec::new();
    for mishap in mishaps {
        let server = home.start("").await;
        leases.push(server.api.take(LONG_MS).await);
        mishap();
        leases.push(server.api.take(LONG_MS).await);
        server.kill().await;
    }
    assert!(fs::metadata(lock).unwrap().len() > 0);
    let server = home.start("").await;
    for lease in leases {
        assert_eq!(server.api.renew(&lease).await.status, 200);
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
    fs::remove_dir(home.file("state.tmp")).unwrap();
    assert_eq!(home.start("").await.api.take(1).await.token, 1);
}
