//! `run_once --lease`: one command at a time, through deaths, pauses and outages.

use rustix::process::Signal;
use tempfile::NamedTempFile;
use tokio::process::Command;

use crate::contender::{Contender, Site, run_once};
use crate::launchers::{bare_command, start_nginx};

const SHORT: &str = "3s";
/// The times between a term's warning, its end and the next term are fractions of this.
const ROOMY: &str = "12s";
/// Longer than any test waits.
const LONG: &str = "1h";
const LEASE_LOST: i32 = 75;

/// The shell and its children hold a file lock for as long as any lives, so a command that starts
/// while part of the last one is left prints `overlap`. `timeout` moves to a process group of its
/// own.
const SERVICE: &str = r#"
    exec 9>"$0"; flock --nonblock 9 || echo overlap
    eval "$1"
    timeout 200 sleep 200 &
    echo "$RUN_ONCE_TOKEN"
    while :; do wait && break; done"#;

/// A child that outlives its shell, takes a moment to answer SIGTERM, and then stays.
const STUBBORN: &str = "(trap 'sleep 0.1; echo asked; sleep 200' TERM; sleep 200 & wait) &";

struct Service {
    site: Site,
    lock: NamedTempFile,
    ttl: &'static str,
}

impl Service {
    fn new(site: Site, ttl: &'static str) -> Self {
        let lock = NamedTempFile::new().unwrap();
        Self { site, lock, ttl }
    }

    /// `traps` is shell code that runs first.
    fn start(&self, traps: &str) -> Contender {
        let lock = self.lock.path().to_str().unwrap();
        let flags = ["--lease", self.ttl, "service", "--", "sh", "-c"];
        self.site
            .start(&[&flags[..], &[SERVICE, lock, traps]].concat())
    }

    async fn holder(&self, traps: &str) -> (Contender, u64) {
        let mut holder = self.start(traps);
        let token = token_of(&mut holder).await;
        (holder, token)
    }
}

async fn token_of(contender: &mut Contender) -> u64 {
    let line = contender.line().await;
    line.parse().unwrap_or_else(|_| panic!("{line}"))
}

pub async fn standby_takes_over_from_a_holder_that_is_killed(site: Site) {
    let service = Service::new(site, SHORT);
    let (mut holder, mut token) = service.holder("").await;
    for _ in 0..2 {
        let mut standby = service.start("");
        holder.signal(Signal::KILL);
        let next = token_of(&mut standby).await;
        assert!(next > token);
        holder.output().await;
        (holder, token) = (standby, next);
    }
}

#[tokio::test]
#[ignore = "needs servers: run .ci/servers"]
async fn command_of_a_paused_holder_is_gone_before_the_standby_starts() {
    let server = start_nginx();
    let service = Service::new(Site::webdav(&server), ROOMY);
    let (holder, token) = service.holder("").await;
    holder.signal(Signal::STOP);
    let (_standby, next) = service.holder("").await;
    assert!(next > token);
    holder.signal(Signal::CONT);
    assert_eq!(holder.output().await.status.code(), Some(LEASE_LOST));
}

/// strace holds the command's process up for longer than the TTL, just before it would run.
#[tokio::test]
#[ignore = "needs servers: run .ci/servers"]
async fn lease_that_runs_out_before_the_command_starts_counts_as_lost() {
    let server = start_nginx();
    let mut strace = Command::from(bare_command("strace"));
    strace.args([
        "-f",
        "-o",
        "/dev/null",
        "-e",
        "inject=setsid:delay_enter=4s",
    ]);
    strace.arg(run_once().as_std().get_program());
    strace.args(["--webdav", &server.url(), "--lease", SHORT]);
    let holder = Contender::start(strace.args(["job", "--", "echo", "ran"]));
    let output = holder.output().await;
    assert_eq!(output.status.code(), Some(LEASE_LOST), "{output:?}");
    assert!(output.stdout.is_empty());
}

#[tokio::test]
#[ignore = "needs servers: run .ci/servers"]
async fn outage_stops_even_a_stubborn_command_and_the_standby_sits_it_out() {
    let server = start_nginx();
    let service = Service::new(Site::webdav(&server), ROOMY);
    let (holder, token) = service.holder(STUBBORN).await;
    let (site, gate) = service.site.gated().await;
    let gated = Service { site, ..service };
    // Its first read of the beat is for `holder`, and the second is its wait.
    let waiting = gate.hold("/beat", 1);
    let mut standby = gated.start("");
    let read = waiting.await.unwrap();

    server.process.signal(Signal::STOP);
    drop(read);
    for _ in 0..3 {
        drop(gate.hold("/beat", 0).await);
    }
    let output = holder.output().await;
    assert_eq!(output.status.code(), Some(LEASE_LOST));
    assert_eq!(output.stdout, b"asked\n");

    server.process.signal(Signal::CONT);
    assert!(token_of(&mut standby).await > token);
    standby.signal(Signal::KILL);
    let complaints = String::from_utf8(standby.output().await.stderr).unwrap();
    assert!(complaints.contains("still standing by"), "{complaints}");
}

#[cfg(target_os = "linux")]
#[tokio::test]
#[ignore = "needs servers: run .ci/servers"]
async fn death_of_a_warden_is_named_and_ends_a_standby_and_a_holder() {
    let server = start_nginx();
    let service = Service::new(Site::webdav(&server), ROOMY);
    let (holder, _) = service.holder("").await;
    let (site, gate) = service.site.gated().await;
    let waiting = gate.hold("/beat", 1);
    let standby = Service { site, ..service }.start("");
    waiting.await.unwrap().deliver();

    for (contender, status) in [(standby, 1), (holder, LEASE_LOST)] {
        rustix::process::kill_process(contender.first_child(), Signal::KILL).unwrap();
        let output = contender.output().await;
        let said = String::from_utf8_lossy(&output.stderr);
        assert_eq!(output.status.code(), Some(status), "{said}");
        assert!(said.contains("`lease-warden`") && said.contains("start run_once again"));
    }
}

#[tokio::test]
#[ignore = "needs servers: run .ci/servers"]
async fn signal_reaches_the_command_whose_end_frees_the_lease_at_once() {
    let server = start_nginx();
    let service = Service::new(Site::webdav(&server), LONG);
    // One child ignores both signals, and is left behind.
    let traps = "trap '' TERM INT; sleep 200 & trap 'exit 3' TERM; trap 'exit 4' INT";
    for (signal, status, expected) in [(Signal::TERM, 3, 1), (Signal::INT, 4, 2)] {
        let (holder, token) = service.holder(traps).await;
        assert_eq!(token, expected);
        holder.signal(signal);
        assert_eq!(holder.output().await.status.code(), Some(status));
    }
    let (holder, _) = service.holder("").await;
    holder.signal(Signal::TERM);
    assert_eq!(holder.output().await.status.code(), Some(128 + 15));
}
