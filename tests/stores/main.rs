//! Elections among separate processes, on a real etcd cluster and on nginx's WebDAV.
//!
//! Each contender is a run of the example `run_once`, which these tests build with both adapters.

#![cfg(all(unix, feature = "std"))]

mod contender;
mod races;

#[path = "../servers/mod.rs"]
mod servers;

use contender::{ELECTION, Site};
use servers::{EtcdCluster, WebDav};

/// Makes a test on each store from each function of `races`.
macro_rules! on_both_stores {
    ($($test:ident),* $(,)?) => {$(
        mod $test {
            use super::*;

            #[tokio::test]
            #[ignore = "needs etcd and protoc: run .ci/servers"]
            async fn etcd() {
                races::$test(Site::etcd(&EtcdCluster::start())).await;
            }

            #[tokio::test]
            #[ignore = "needs nginx and protoc: run .ci/servers"]
            async fn webdav() {
                races::$test(Site::webdav(&WebDav::start())).await;
            }
        }
    )*};
}

on_both_stores!(
    alone_takes_seven_round_trips_and_late_takes_one,
    processes_in_lockstep_have_one_winner,
    processes_released_together_have_one_winner,
    racing_workers_get_exactly_the_first_ranks,
    rival_that_comes_at_any_step_leaves_one_winner,
    contender_killed_at_any_step_blocks_nobody,
    write_whose_connection_breaks_is_not_sent_again,
    odd_prefixes_are_separate_elections,
);

#[tokio::test]
#[ignore = "needs etcd and protoc: run .ci/servers"]
async fn etcd_leader_killed_in_mid_election_never_gives_two_winners() {
    let mut cluster = EtcdCluster::start();
    // None has closed the door when the next starts, so all three are in the election.
    for (round, steps) in [[1, 1, 1], [3, 3, 3], [1, 3, 4], [3, 2, 5]]
        .iter()
        .enumerate()
    {
        let job = format!("job-{round}");
        let mut stopped = Vec::new();
        for (member, &step) in steps.iter().enumerate() {
            let site = Site::etcd(&cluster).only(member);
            stopped.push(site.stop_at(&[&job], step).await);
        }
        cluster.kill_leader();
        let mut ends = Vec::new();
        for (contender, held, _gate) in stopped {
            held.deliver();
            ends.push(contender.end().await);
        }
        cluster.wait_until_healthy();
        ends.push(Site::etcd(&cluster).start(&[&job]).end().await);

        let won = ends.iter().filter(|end| end.as_deref() == Ok("won"));
        assert!(won.count() <= 1, "{ends:?}");
        // The one whose member died cannot know.
        let is_unknown = |error: &String| error.contains("outcome is unknown");
        let mut failures = ends.iter().filter_map(|end| end.as_ref().err());
        assert!(failures.any(is_unknown), "{ends:?}");

        // Two members are enough for a new election.
        let next = Site::etcd(&cluster).start(&[&format!("{job}-again")]);
        assert_eq!(next.answer().await, "won");
        cluster.restart();
    }
}

#[tokio::test]
#[ignore = "needs nginx and protoc: run .ci/servers"]
async fn webdav_keys_are_the_documented_files_and_a_foreign_one_is_an_error() {
    let server = WebDav::start();
    let site = Site::webdav(&server);
    assert_eq!(site.start(&["../Jobs/7"]).answer().await, "won");
    let door = server.root().join(format!("_2e_2e/_4aobs/7{ELECTION}0"));
    assert_eq!(std::fs::read(&door).unwrap(), b"async-tas/1 word 1\n");

    std::fs::write(door, "").unwrap();
    let refusal = site.start(&["../Jobs/7"]).end().await.unwrap_err();
    assert!(refusal.contains("does not write there"), "{refusal}");
}
