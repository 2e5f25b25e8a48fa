//! What must hold on every store.

use futures::future::join_all;

use crate::contender::{ANY_KEY, Site};

/// The steps of a lone caller that are writes. The second closes the door.
const WRITES: [usize; 3] = [1, 3, 5];

#[track_caller]
fn assert_one_winner(mut answers: Vec<String>) {
    answers.sort();
    assert_eq!(answers.pop().unwrap(), "won");
    assert!(answers.iter().all(|it| it == "lost"), "{answers:?}");
}

/// Brings processes to request number `step`, spread over the servers, and lets them all go.
async fn race(site: &Site, processes: usize, arguments: &[&str], step: usize) -> Vec<String> {
    let stop = async |server| site.only(server).stop_at(arguments, step).await;
    let stopped = join_all((0..processes).map(stop)).await;
    let release = stopped.into_iter().map(async |(contender, held, _gate)| {
        held.deliver();
        contender.answer().await
    });
    join_all(release).await
}

pub async fn alone_takes_seven_round_trips_and_late_takes_one(site: Site) {
    let (site, gate) = site.gated().await;
    for (answer, requests) in [("won", 7), ("lost", 1)] {
        assert_eq!(site.start(&["job"]).answer().await, answer);
        assert_eq!(gate.take_count(ANY_KEY), requests);
    }
}

/// Each request of each process waits for those of the others, which leads them all into Comb.
pub async fn processes_in_lockstep_have_one_winner(site: Site) {
    let race = async |server| {
        let (contender, held, gate) = site.only(server).stop_at(&["job"], 0).await;
        (Box::pin(contender.answer()), held, gate, 1)
    };
    let mut running = join_all((0..4).map(race)).await;
    let (mut answers, mut longest) = (Vec::new(), 0);
    while !running.is_empty() {
        let (mut answer, held, gate, requests) = running.remove(0);
        let next = gate.hold(ANY_KEY, 0);
        held.deliver();
        tokio::select! {
            held = next => running.push((answer, held.unwrap(), gate, requests + 1)),
            answer = &mut answer => answers.push(answer),
        }
        longest = longest.max(requests);
    }
    assert_one_winner(answers);
    assert!(longest > 20, "Comb was not reached in {longest} requests");
}

pub async fn processes_released_together_have_one_winner(site: Site) {
    for round in 0..20 {
        assert_one_winner(race(&site, 6, &[&format!("job-{round}")], round % 4).await);
    }
}

pub async fn racing_workers_get_exactly_the_first_ranks(site: Site) {
    for step in 0..4 {
        let mut ranks = race(&site, 8, &["--rank", &format!("job-{step}")], step).await;
        ranks.sort();
        assert_eq!(ranks, ["0", "1", "2", "3", "4", "5", "6", "7"]);
    }
}

pub async fn rival_that_comes_at_any_step_leaves_one_winner(site: Site) {
    for step in 0..7 {
        let job = format!("job-{step}");
        let (slow, held, _gate) = site.stop_at(&[&job], step).await;
        let rival = site.start(&[&job]).answer().await;
        held.deliver();
        assert_one_winner(vec![rival, slow.answer().await]);
    }
}

pub async fn contender_killed_at_any_step_blocks_nobody(site: Site) {
    for step in 0..7 {
        let job = format!("job-{step}");
        let (doomed, _held, _gate) = site.stop_at(&[&job], step).await;
        doomed.kill().await;
        // Once the door is closed, the dead one counts as the winner.
        let expected = if step > WRITES[1] { "lost" } else { "won" };
        assert_eq!(site.start(&[&job]).answer().await, expected, "step {step}");
    }
}

pub async fn write_whose_connection_breaks_is_not_sent_again(site: Site) {
    for step in 0..7 {
        let (contender, held, gate) = site.stop_at(&[&format!("job-{step}")], step).await;
        drop(held);
        let (end, requests) = (contender.end().await, gate.take_count(ANY_KEY));
        if WRITES.contains(&step) {
            assert!(end.unwrap_err().contains("outcome is unknown"));
            assert_eq!(requests, step + 1);
        } else {
            assert_eq!((end.as_deref(), requests), (Ok("won"), 8), "a read");
        }
    }
}

pub async fn odd_prefixes_are_separate_elections(site: Site) {
    let long = "A".repeat(85);
    let jobs = [
        "a",
        "a/",
        "/a",
        "a/../a",
        "A",
        "a/election.tas/0",
        "a%2f",
        "作业 1?#",
        &long,
    ];
    for answer in ["won", "lost"] {
        for job in jobs {
            assert_eq!(site.start(&[job]).answer().await, answer, "{job}");
        }
    }
}
