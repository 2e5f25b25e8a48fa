//! State and lock files of version 1.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use crate::support::{Api, Home, LONG_MS};

/// Never edit these: servers must go on reading what version 1 wrote. Each server had leased name 1
/// for 300 s and name 2 for 200 s, and had got name 0 back.
const KILLED: Files = (
    include_str!("fixtures/v1-killed.json"),
    include_bytes!("fixtures/v1-killed.json.lock"),
);
const STOPPED: Files = (
    include_str!("fixtures/v1-stopped.json"),
    include_bytes!("fixtures/v1-stopped.json.lock"),
);
/// It has bounds and holds at once.
const MIXED: Files = (include_str!("fixtures/state-v1.json"), b"");

type Files = (&'static str, &'static [u8]);

fn home_with(state: impl AsRef<[u8]>, lock: &[u8]) -> Home {
    let home = Home::new();
    fs::write(home.file("state"), state).unwrap();
    fs::write(home.file("state.lock"), lock).unwrap();
    home
}

/// Checks that just these names are held back, for about so many seconds, and the next token.
async fn assert_inherited(api: &Api, holds: &[(u64, u64)], tokens_above: u64) {
    let held = api.held_back().await;
    assert_eq!(held.len(), holds.len(), "{held:?}");
    for ((name, ms), &(expected, seconds)) in held.into_iter().zip(holds) {
        let range = (seconds - 95) * 1000..seconds * 1000 + 100;
        assert!(name == expected && range.contains(&ms), "{name}: {ms} ms");
    }
    let free = (0..).find(|&name| holds.iter().all(|hold| hold.0 != name));
    let lease = api.take(LONG_MS).await;
    assert!(
        Some(lease.name as u64) == free && lease.token > tokens_above,
        "{lease:?}"
    );
    assert_eq!(api.release(&lease).await.status, 204);
}

#[tokio::test]
async fn files_from_another_boot_are_migrated_whole_and_their_times_start_now() {
    let every_name: Vec<_> = (0..16).map(|name| (name, 300)).collect();
    for ((state, lock), holds, tokens) in [
        (KILLED, &every_name[..], 1000),
        (STOPPED, &[(1, 300), (2, 200)], 1),
        (MIXED, &[(0, 600), (1, 600), (3, 900), (4, 900)], 5000),
    ] {
        let home = home_with(state, lock);
        // A pool that is too small for them forgets none.
        home.start("--names 1").await.kill().await;
        assert!(fs::read(home.file("state")).unwrap().starts_with(b"redb"));
        let mode = fs::metadata(home.file("state"))
            .unwrap()
            .permissions()
            .mode();
        assert_eq!(mode & 0o777, 0o600);
        assert_inherited(&home.start("").await.api, holds, tokens).await;
    }
}

#[tokio::test]
async fn file_that_an_editor_saved_opens() {
    let text = format!("\u{feff}{}", STOPPED.0.replace('\n', "\r\n"));
    let utf16 = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for bytes in [text.into_bytes(), utf16] {
        let home = home_with(bytes, STOPPED.1);
        let server = home.start("--reuse-after-ms 100000").await;
        assert_inherited(&server.api, &[(1, 400), (2, 300)], 1).await;
    }
}

#[tokio::test]
async fn lock_file_shows_that_there_was_a_state() {
    let home = home_with("", KILLED.1);
    fs::remove_file(home.file("state")).unwrap();
    home.assert_refused("--state state", "start with --tokens-above")
        .await;
    assert_eq!(fs::read(home.file("state.lock")).unwrap(), KILLED.1);
}

#[cfg(target_os = "linux")]
mod in_this_boot {
    use std::os::unix::fs::FileExt;

    use rustix::time::{ClockId, clock_gettime};
    use serde_json::Value;

    use super::*;

    fn fnv1a(bytes: &[u8]) -> u64 {
        let step = |sum: u64, &byte| (sum ^ u64::from(byte)).wrapping_mul(1_099_511_628_211);
        bytes.iter().fold(14_695_981_039_346_656_037, step)
    }

    /// [`KILLED`], as if its server had died a moment ago on this machine.
    fn just_killed() -> Home {
        let old: Value = serde_json::from_str(KILLED.0).unwrap();
        let number = |field: &str| old["state"][field].as_u64().unwrap();
        let now_ms = clock_gettime(ClockId::Monotonic).tv_sec as u64 * 1000;
        let id = [
            "/proc/sys/kernel/random/boot_id",
            "/proc/self/timens_offsets",
        ];
        let id = id
            .map(|path| fs::read_to_string(path).unwrap_or_default())
            .join(" ");
        let id = id.split_whitespace().collect::<Vec<_>>().join(" ");
        let text = KILLED
            .0
            .replace(old["state"]["clock"].as_str().unwrap(), "CLOCK");
        let text = text.replace(&number("saved_at_ms").to_string(), &now_ms.to_string());
        let (_, state) = text.split_once("\"state\":").unwrap();
        let (state, _) = state.split_once(",\n  \"checksum\"").unwrap();
        let state = state.replace([' ', '\n'], "").replace("CLOCK", &id);
        let checksum = format!("{:016x}", fnv1a(state.as_bytes()));
        let text = text.replace(old["checksum"].as_str().unwrap(), &checksum);

        let records = KILLED.1.chunks(16).zip(0..).flat_map(|(record, name)| {
            let sum = |end: u64| {
                fnv1a(
                    [number("run"), name, end]
                        .map(u64::to_le_bytes)
                        .as_flattened(),
                )
            };
            let end = u64::from_le_bytes(record[..8].try_into().unwrap());
            assert_eq!(record[8..], sum(end).to_le_bytes());
            let end = end
                .checked_sub(number("saved_at_ms"))
                .map_or(0, |ttl| now_ms + ttl);
            [end, sum(end)].map(u64::to_le_bytes).concat()
        });
        home_with(text.replace("CLOCK", &id), &records.collect::<Vec<_>>())
    }

    #[tokio::test]
    async fn only_names_with_a_lease_or_a_damaged_record_are_held_back() {
        let home = just_killed();
        let lock = fs::File::options()
            .write(true)
            .open(home.file("state.lock"));
        lock.unwrap().write_all_at(b"x", 5 * 16).unwrap();
        let holds = [(1, 300), (2, 200), (5, 300)];
        assert_inherited(&home.start("").await.api, &holds, 1000).await;
    }

    /// Kills a server at each call by which it changes a file, until it gets as far as listening.
    async fn kill_at_every_step(prepare: impl Fn() -> Home, check: impl AsyncFn(Home)) {
        let calls = [
            "openat",
            "unlink",
            "ftruncate",
            "pwrite64",
            "write",
            "fdatasync",
            "fsync",
            "rename",
        ];
        for call in calls {
            for count in 1.. {
                let home = prepare();
                let inject = format!("inject=/^{call}(at2?)?$:signal=KILL:when={count}");
                let strace = ["strace", "-D", "-o", "/dev/null", "-e", &inject];
                let mut command = home.command(&strace, "--state state");
                // The loader would try each folder of it.
                if home
                    .try_start(command.env_remove("LD_LIBRARY_PATH"))
                    .await
                    .is_some()
                {
                    println!("killed at {} calls of {call}", count - 1);
                    assert!(count > 1, "the server makes no call of {call}");
                    break;
                }
                check(home).await;
            }
        }
    }

    #[tokio::test]
    #[ignore = "needs strace: run .ci/servers"]
    async fn migration_survives_a_kill_at_every_step() {
        kill_at_every_step(just_killed, async |home| {
            assert_inherited(&home.start("").await.api, &[(1, 300), (2, 200)], 1000).await;
        })
        .await;
    }

    #[tokio::test]
    #[ignore = "needs strace: run .ci/servers"]
    async fn first_start_survives_a_kill_at_every_step() {
        kill_at_every_step(Home::new, async |home| {
            assert_inherited(&home.start("").await.api, &[], 0).await;
        })
        .await;
    }
}
