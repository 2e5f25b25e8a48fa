//! `remote` on real servers: an etcd cluster, nginx's and Apache's WebDAV, and moto's S3.
//!
//! A contender is a run of the example `run_once`, which these tests build with every adapter.

#![cfg(unix)]

mod adapters;
mod cron;
mod logins;
mod races;
mod settings;
mod standby;
mod upkeep;

mod contender;
#[path = "../../../../launchers/mod.rs"]
mod launchers;

use contender::{ELECTION, Site};
use launchers::{EtcdCluster, start_apache, start_moto, start_nginx};

/// Makes a test on each store from each of these functions.
macro_rules! on_each_store {
    ($($module:ident::$test:ident),* $(,)?) => {$(
        mod $test {
            use super::*;

            #[tokio::test]
            #[ignore = "needs servers: run .ci/servers"]
            async fn etcd() {
                $module::$test(Site::etcd(&EtcdCluster::start_steady())).await;
            }

            #[tokio::test]
            #[ignore = "needs servers: run .ci/servers"]
            async fn nginx() {
                $module::$test(Site::webdav(&start_nginx())).await;
            }

            #[tokio::test]
            #[ignore = "needs servers: run .ci/servers"]
            async fn s3() {
                $module::$test(Site::s3(&start_moto())).await;
            }
        }
    )*};
}

on_each_store!(
    races::alone_takes_seven_round_trips_and_late_takes_one,
    races::processes_in_lockstep_have_one_winner,
    races::processes_released_together_have_one_winner,
    races::racing_workers_get_exactly_the_first_ranks,
    races::rival_that_comes_at_any_step_leaves_one_winner,
    races::contender_killed_at_any_step_blocks_nobody,
    races::write_whose_connection_breaks_is_not_sent_again,
    races::odd_prefixes_are_separate_elections,
    standby::standby_takes_over_from_a_holder_that_is_killed,
    upkeep::lease_of_a_dead_holder_is_shown_and_revoked,
);

#[tokio::test]
#[ignore = "needs servers: run .ci/servers"]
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
#[ignore = "needs servers: run .ci/servers"]
async fn webdav_keys_are_the_documented_files_and_a_foreign_one_is_an_error() {
    let server = start_nginx();
    let site = Site::webdav(&server);
    assert_eq!(site.start(&["../Jobs/7"]).answer().await, "won");
    let door = server
        .folder()
        .join(format!("root/_2e_2e/_4aobs/7{ELECTION}0"));
    assert_eq!(std::fs::read(&door).unwrap(), b"async-tas/1 word 1\n");

    std::fs::write(door, "").unwrap();
    let refusal = site.start(&["../Jobs/7"]).end().await.unwrap_err();
    assert!(refusal.contains("does not write there"), "{refusal}");
}

/// Its requests for folders have no place in the other races, which count steps.
#[tokio::test]
#[ignore = "needs servers: run .ci/servers"]
async fn apache_gives_one_winner_and_distinct_ranks_to_processes() {
    let server = start_apache();
    races::processes_released_together_have_one_winner(Site::webdav(&server)).await;
    races::racing_workers_get_exactly_the_first_ranks(Site::webdav(&server)).await;
    races::odd_prefixes_are_separate_elections(Site::webdav(&server)).await;
    standby::standby_takes_over_from_a_holder_that_is_killed(Site::webdav(&server)).await;
}
