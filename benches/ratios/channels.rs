//! Bounded channels: the time for each message, and how long single sends take.

use std::time::{Duration, Instant};

use crate::waits::{RUN, RUNS, percentile};
use crate::work::{Row, in_tasks};
use crate::{measure, median, show, verdict};

/// The capacity, the senders, and the bar for our time over tokio's.
const SHAPES: [(usize, u64, f64); 5] = [
    (1024, 1, 0.6),
    (1024, 4, 0.6),
    (1024, 64, 0.6),
    (16, 64, 1.0),
    (1, 4, 1.0),
];
/// The bar for our 99.9th-percentile send over tokio's.
const TAIL_BAR: f64 = 5.0;

/// How a run's senders know when to stop.
#[derive(Clone, Copy)]
enum Until {
    Count(u64),
    /// They also read the clock around each send.
    Deadline(Instant),
}

/// Runs the senders and one receiver on two workers. Gives the time of each send that was timed, and of all.
type Run = fn(usize, u64, Until) -> (Vec<f32>, Duration);

macro_rules! run {
    ($make:expr, $received:pat) => {
        |capacity, senders, until| {
            let (sender, receiver) = $make(capacity);
            let (mut senders_left, mut receiver) = (vec![sender; senders as usize], Some(receiver));
            let (waits, took) = in_tasks(senders + 1, || {
                let receiver = receiver.take();
                let sender = receiver.is_none().then(|| senders_left.pop()).flatten();
                async move {
                    let mut waits = Vec::new();
                    match (sender, until) {
                        (Some(sender), Until::Count(each)) => {
                            for message in 0..each {
                                assert!(sender.send(message).await.is_ok());
                            }
                        }
                        (Some(sender), Until::Deadline(deadline)) => {
                            let now = || Some(Instant::now()).filter(|&now| now < deadline);
                            while let Some(asked) = now() {
                                assert!(sender.send(0).await.is_ok());
                                waits.push(asked.elapsed().as_nanos() as f32);
                            }
                        }
                        (None, _) => {
                            #[allow(unused_mut, reason = "some receivers are shared")]
                            let mut receiver = receiver.expect("the first task has it");
                            while let $received = receiver.recv().await {}
                        }
                    }
                    waits
                }
            });
            (waits.concat(), took)
        }
    };
}

/// Gives flume's asynchronous methods the names that the others have.
#[derive(Clone)]
struct Flume<E>(E);

impl Flume<flume::Sender<u64>> {
    fn send(&self, message: u64) -> flume::r#async::SendFut<'_, u64> {
        self.0.send_async(message)
    }
}

impl Flume<flume::Receiver<u64>> {
    fn recv(&self) -> flume::r#async::RecvFut<'_, u64> {
        self.0.recv_async()
    }
}

fn flume(capacity: usize) -> (Flume<flume::Sender<u64>>, Flume<flume::Receiver<u64>>) {
    let (sender, receiver) = flume::bounded(capacity);
    (Flume(sender), Flume(receiver))
}

const CONTESTANTS: [(&str, Run); 6] = [
    ("async-tas", run!(async_tas::sync::mpsc::channel, Some(_))),
    ("tokio", run!(tokio::sync::mpsc::channel, Some(_))),
    ("async-channel", run!(async_channel::bounded, Ok(_))),
    ("flume", run!(flume, Ok(_))),
    ("kanal", run!(kanal::bounded_async, Ok(_))),
    ("crossfire", run!(crossfire::mpsc::bounded_async, Ok(_))),
];

fn nanos_for_each_message(capacity: usize, senders: u64) -> Vec<f64> {
    let timed = |run: Run| {
        move |times: u64| {
            // Enough to fill the channel several times.
            let each = times.max(8 * capacity as u64).div_ceil(senders).max(200);
            let (_, took) = run(capacity, senders, Until::Count(each));
            took.mul_f64(times as f64 / (each * senders) as f64)
        }
    };
    let [(_, ours), peers @ ..] = CONTESTANTS;
    let add = |row: Row, (name, run)| row.against(name, None, timed(run));
    measure(&peers.into_iter().fold(Row::new("", timed(ours)), add))
}

/// Each contestant's 99.9th-percentile and longest send.
fn slow_sends(capacity: usize, senders: u64) -> Vec<[f64; 2]> {
    let once = |(_, run): (_, Run)| {
        let (mut waits, _) = run(capacity, senders, Until::Deadline(Instant::now() + RUN));
        [0.999, 1.0].map(|share| percentile(&mut waits, share))
    };
    let runs: Vec<_> = (0..RUNS).map(|_| CONTESTANTS.map(once)).collect();
    let middle =
        |who: usize, figure: usize| median(runs.iter().map(|it| it[who][figure]).collect());
    (0..CONTESTANTS.len())
        .map(|who| [middle(who, 0), middle(who, 1)])
        .collect()
}

pub fn print() {
    // As its manual advises for a virtual machine.
    crossfire::detect_backoff_cfg();
    println!(
        "\n| Capacity | Senders | Channel | Each message | Ours over it | Bar \
         | 99.9th-percentile send | Ours over it | Bar | Longest send |"
    );
    println!("|--:|--:|---|--:|--:|---|--:|--:|---|--:|");
    for (capacity, senders, bar) in SHAPES {
        let times = nanos_for_each_message(capacity, senders);
        let sends = slow_sends(capacity, senders);
        for (((name, _), &time), &[tail, longest]) in CONTESTANTS.iter().zip(&times).zip(&sends) {
            let cells = |ours: f64, theirs: f64, bar: f64| {
                let verdict = verdict(ours / theirs, (*name == "tokio").then_some(bar));
                format!("{} | {:.2} | {verdict}", show(theirs), ours / theirs)
            };
            println!(
                "| {capacity} | {senders} | {name} | {} | {} | {} |",
                cells(times[0], time, bar),
                cells(sends[0][0], tail, TAIL_BAR),
                show(longest)
            );
        }
    }
}
