//! Snowflake-style ids: a timestamp, a worker number from `Names`, and a sequence number.
//!
//! Workers come and go, and there are more of them than worker numbers. The ids are unique within
//! this process; for several processes, lease the numbers from the `renaming_server` example.

use std::collections::HashSet;
use std::sync::LazyLock;
use std::time::{Duration, Instant, SystemTime};

use async_tas::{Name, Names};

const WORKER_BITS: u32 = 4;
const SEQUENCE_BITS: u32 = 12;

static WORKER_NUMBERS: LazyLock<Names> = LazyLock::new(|| Names::new(1 << WORKER_BITS));

/// Milliseconds since 1970, on a clock that cannot step back.
fn now() -> u64 {
    static START: LazyLock<(Duration, Instant)> = LazyLock::new(|| {
        (
            SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default(),
            Instant::now(),
        )
    });
    (START.0 + START.1.elapsed()).as_millis() as u64
}

async fn millisecond_after(millisecond: u64) -> u64 {
    while now() <= millisecond {
        tokio::time::sleep(Duration::from_millis(1)).await;
    }
    now()
}

struct Generator {
    worker: Name<'static>,
    millisecond: u64,
    sequence: u64,
}

impl Generator {
    async fn new() -> Self {
        let worker = WORKER_NUMBERS.acquire().await;
        // The number's last holder may have made ids in this very millisecond.
        let millisecond = millisecond_after(now()).await;
        Self {
            worker,
            millisecond,
            sequence: 0,
        }
    }

    async fn next_id(&mut self) -> u64 {
        if self.sequence == 1 << SEQUENCE_BITS || now() > self.millisecond {
            self.millisecond = millisecond_after(self.millisecond).await;
            self.sequence = 0;
        }
        let prefix = self.millisecond << WORKER_BITS | self.worker.get() as u64;
        self.sequence += 1;
        prefix << SEQUENCE_BITS | (self.sequence - 1)
    }
}

async fn worker() -> Vec<u64> {
    let mut generator = Generator::new().await;
    let mut ids = Vec::new();
    for _ in 0..5000 {
        ids.push(generator.next_id().await);
    }
    ids
}

#[tokio::main]
async fn main() -> Result<(), tokio::task::JoinError> {
    let workers: Vec<_> = (0..100).map(|_| tokio::spawn(worker())).collect();
    let mut ids = Vec::new();
    for worker in workers {
        ids.extend(worker.await?);
    }
    let distinct = ids.iter().collect::<HashSet<_>>().len();
    let numbers = WORKER_NUMBERS.capacity();
    println!(
        "100 workers shared {numbers} numbers and made {} ids, {distinct} distinct",
        ids.len()
    );
    assert_eq!(distinct, ids.len());
    Ok(())
}
