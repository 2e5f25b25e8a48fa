//! Two programs, each on `tokio::sync` and on `async_tas::sync`. They deadlock on the first, and finish
//! on the second.
//!
//! ```text
//! cargo run --release --example futurelock
//! ```
//!
//! A `select!` over `&mut future` leaves its losing arm in line, though nothing polls it any more. The
//! winning arm then waits for the same mutex, or for room in the same actor's mailbox. With
//! `RUST_LOG=debug`, this crate says where each parked future was made.
//!
//! Only a parked *waiter* is skipped. If the losing arm held the mutex across an await, both programs would hang.

use std::process::ExitCode;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::time::{sleep, timeout};
use tracing_subscriber::EnvFilter;

/// How long the mutex is held and the actor is busy, and how soon the `select!` gives up on them.
const BUSY: Duration = Duration::from_millis(20);
const PATIENCE: Duration = Duration::from_millis(10);

macro_rules! programs {
    ($module:ident, $sync:path) => {
        mod $module {
            use $sync as sync;

            use super::*;

            pub async fn mutex() {
                let mutex = Arc::new(sync::Mutex::new(()));
                let guard = mutex.clone().lock_owned().await;
                tokio::spawn(async move {
                    sleep(BUSY).await;
                    drop(guard);
                });

                let mut parked = Box::pin(mutex.lock());
                tokio::select! {
                    biased;
                    _ = &mut parked => {}
                    () = sleep(PATIENCE) => drop(mutex.lock().await),
                }
            }

            pub async fn actor() {
                let (mailbox, mut requests) = sync::mpsc::channel(1);
                tokio::spawn(async move {
                    while requests.recv().await.is_some() {
                        sleep(BUSY).await;
                    }
                });
                for request in ["keeps the actor busy", "fills its mailbox"] {
                    mailbox.send(request).await.expect("the actor lives");
                }

                let mut parked = Box::pin(mailbox.send("has to wait"));
                tokio::select! {
                    biased;
                    _ = &mut parked => {}
                    () = sleep(PATIENCE) => mailbox.send("reports the delay").await.expect("it lives"),
                }
            }
        }
    };
}
programs!(before, tokio::sync);
programs!(after, async_tas::sync);

async fn finishes(
    name: &str,
    limit_s: u64,
    program: impl Future<Output = ()> + Send + 'static,
) -> bool {
    let started = Instant::now();
    let finished = timeout(Duration::from_secs(limit_s), tokio::spawn(program))
        .await
        .is_ok_and(|end| end.is_ok());
    let verdict = if finished { "finished" } else { "timed out" };
    println!("{name}: {verdict} after {:.0?}", started.elapsed());
    finished
}

#[tokio::main]
async fn main() -> ExitCode {
    tracing_subscriber::fmt()
        .with_env_filter(EnvFilter::from_default_env())
        .with_ansi(std::io::IsTerminal::is_terminal(&std::io::stderr()))
        .with_writer(std::io::stderr)
        .init();

    finishes("a mutex of tokio::sync", 1, before::mutex()).await;
    let mutex = finishes("a mutex of async_tas::sync", 30, after::mutex()).await;
    finishes("an actor on tokio::sync", 1, before::actor()).await;
    let actor = finishes("an actor on async_tas::sync", 30, after::actor()).await;
    ExitCode::from(u8::from(!(mutex && actor)))
}
