//! Counts the instructions of one hand-over under callgrind, ours and tokio's.
//!
//! Times drift on a shared machine, and these counts do not. Tasks hold across a yield on a current-thread
//! runtime, so each count includes the runtime's own work. It is the difference between a long run and a short one.

use std::process::Command;
use std::sync::Arc;

use tokio::task::{JoinSet, yield_now};

const TASKS: u64 = 64;
/// The calls of each task, in the short run and in the long one.
const CALLS: [u64; 2] = [100, 500];
/// With the bar for our count over tokio's.
const WORKS: [(&str, Option<f64>); 6] = [
    ("Mutex", Some(1.10)),
    ("Semaphore, 1 permit", Some(1.05)),
    ("Semaphore, 8 permits", Some(1.05)),
    ("RwLock, 95% reads", None),
    ("a channel of one place", None),
    ("notify_one to a sleeper", None),
];

async fn in_tasks<S, F>(shared: S, task: impl Fn(Arc<S>, u64) -> F)
where
    F: Future<Output = ()> + Send + 'static,
{
    let shared = Arc::new(shared);
    let tasks: JoinSet<()> = (0..TASKS).map(|me| task(shared.clone(), me)).collect();
    tasks.join_all().await;
}

macro_rules! contestant {
    ($name:ident, $sync:path) => {
        async fn $name(work: usize, calls: u64) {
            use $sync as sync;
            macro_rules! hold {
                ($call:expr) => {{
                    let _held = $call.await;
                    yield_now().await;
                }};
            }
            macro_rules! repeat {
                ($shared:expr, |$it:ident, $number:pat_param| $call:expr) => {
                    in_tasks($shared, |$it, me| async move {
                        for $number in 7 * me..7 * me + calls {
                            $call;
                        }
                    })
                    .await
                };
            }
            match work {
                0 => repeat!(sync::Mutex::new(()), |it, _| hold!(it.lock())),
                1 => repeat!(sync::Semaphore::new(1), |it, _| hold!(it.acquire())),
                2 => repeat!(sync::Semaphore::new(8), |it, _| hold!(it.acquire())),
                3 => repeat!(sync::RwLock::new(()), |it, number| match number % 20 {
                    0 => hold!(it.write()),
                    _ => hold!(it.read()),
                }),
                4 => {
                    let (sender, mut receiver) = sync::mpsc::channel(1);
                    tokio::spawn(async move { while receiver.recv().await.is_some() {} });
                    repeat!(sender, |it, number| assert!(it.send(number).await.is_ok()));
                }
                _ => {
                    let pair = Arc::new([sync::Notify::new(), sync::Notify::new()]);
                    let player = |(me, pair): (usize, Arc<[sync::Notify; 2]>)| async move {
                        for _ in 0..TASKS * calls / 2 {
                            pair[1 - me].notify_one();
                            pair[me].notified().await;
                        }
                    };
                    let players = [(0, pair.clone()), (1, pair)].map(player);
                    JoinSet::from_iter(players).join_next().await;
                }
            }
        }
    };
}
contestant!(ours, async_tas::sync);
contestant!(tokios, tokio::sync);

/// Runs this program again under callgrind.
fn count(contestant: &str, work: usize, calls: u64) -> f64 {
    let output = Command::new("valgrind")
        .args(["--tool=callgrind", "--callgrind-out-file=/dev/null"])
        .arg(std::env::current_exe().expect("a program has a path"))
        .args(["--run", contestant, &work.to_string(), &calls.to_string()])
        .output()
        .expect("this benchmark needs valgrind");
    let log = String::from_utf8_lossy(&output.stderr);
    let total = log
        .split("Collected : ")
        .nth(1)
        .and_then(|it| it.lines().next()?.parse().ok());
    total
        .filter(|_| output.status.success())
        .unwrap_or_else(|| panic!("callgrind gave no count: {log}"))
}

fn main() {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    match &Vec::from_iter(arguments.iter().map(String::as_str))[..] {
        ["--run", contestant, work, calls] => {
            let (work, calls) = (
                work.parse().expect("a number"),
                calls.parse().expect("a number"),
            );
            let runtime = tokio::runtime::Builder::new_current_thread().build();
            match (*contestant, runtime.expect("it needs no resources")) {
                ("ours", runtime) => runtime.block_on(ours(work, calls)),
                (_, runtime) => runtime.block_on(tokios(work, calls)),
            }
        }
        // `cargo test --all-targets` runs this unoptimized, and without `--bench`.
        arguments if !arguments.contains(&"--bench") => {}
        _ => {
            println!(
                "| Instructions for each call | Ours | tokio's | Ratio | Bar |\n|---|--:|--:|--:|---|"
            );
            for (work, (name, bar)) in WORKS.into_iter().enumerate() {
                let [ours, tokios] = ["ours", "tokio"].map(|contestant| {
                    let [short, long] = CALLS.map(|calls| count(contestant, work, calls));
                    (long - short) / (TASKS * (CALLS[1] - CALLS[0])) as f64
                });
                let verdict = |bar| {
                    format!(
                        "{bar} {}",
                        if ours / tokios <= bar {
                            "met"
                        } else {
                            "**missed**"
                        }
                    )
                };
                let verdict = bar.map(verdict).unwrap_or_default();
                println!(
                    "| {name} | {ours:.0} | {tokios:.0} | {:.2} | {verdict} |",
                    ours / tokios
                );
            }
        }
    }
}
