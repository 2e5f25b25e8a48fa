//! A store that delays requests, loses them and loses their replies.
//!
//! The clock is tokio's paused one, so a seed replays a run, and no test really waits.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::Chance;
use crate::remote::Store;

pub(super) const TIMEOUT: Duration = Duration::from_millis(100);

#[derive(Clone, Copy, PartialEq)]
enum Fault {
    /// The request takes effect after its caller has given up.
    Late,
    /// It is reported as failed at once, and takes effect later.
    FailedButLands,
    RequestLost,
    ReplyLost,
}

/// A linearizable store behind a bad network.
pub(super) struct Lossy {
    pub(super) values: Arc<Mutex<HashMap<String, Vec<u8>>>>,
    /// When each key was last written.
    written: Arc<Mutex<HashMap<String, Instant>>>,
    chance: Mutex<Chance>,
    /// Faults in 100 requests.
    rate: u64,
    /// The most milliseconds by which a late request misses `TIMEOUT`.
    pub(super) lateness: u64,
}

impl Lossy {
    pub(super) fn new(seed: u64, rate: u64) -> Self {
        Self {
            values: Arc::default(),
            written: Arc::default(),
            chance: Mutex::new(Chance(seed)),
            rate,
            lateness: 1,
        }
    }

    pub(super) fn below(&self, bound: u64) -> u64 {
        self.chance.lock().unwrap().below(bound)
    }

    pub(super) fn delete_older_than(&self, age: Duration) {
        let mut values = self.values.lock().unwrap();
        values.retain(|key, _| self.written.lock().unwrap()[key].elapsed() <= age);
    }

    /// Mostly short, but now and then as long as a rival's whole call.
    pub(super) fn delay(&self) -> Duration {
        Duration::from_millis(self.below(if self.below(5) == 0 { 40 } else { 3 }))
    }

    /// A put if there is a `value`, else a get. Once sent, it arrives whatever its caller does.
    async fn request(
        &self,
        key: &str,
        value: Option<Vec<u8>>,
    ) -> Result<Option<Vec<u8>>, &'static str> {
        use Fault::*;
        let fault = [Late, FailedButLands, RequestLost, ReplyLost][self.below(4) as usize];
        let fault = (self.below(100) < self.rate).then_some(fault);
        let mut outward = self.delay();
        if fault == Some(Late) {
            outward += TIMEOUT + Duration::from_millis(self.below(self.lateness));
        }
        let (values, key) = (Arc::clone(&self.values), key.to_owned());
        let written = Arc::clone(&self.written);
        let served = tokio::spawn(async move {
            sleep(outward).await;
            let mut values = values.lock().unwrap();
            match value {
                Some(value) if fault != Some(RequestLost) => {
                    written.lock().unwrap().insert(key.clone(), Instant::now());
                    values.insert(key, value)
                }
                _ => values.get(&key).cloned(),
            }
        });
        match fault {
            Some(FailedButLands) => Err("connection reset"),
            Some(RequestLost | ReplyLost) => std::future::pending().await,
            Some(Late) | None => {
                let found = served.await.unwrap();
                sleep(self.delay()).await;
                Ok(found)
            }
        }
    }
}

impl Store for Lossy {
    type Error = &'static str;

    async fn get(&self, key: &str) -> Result<Option<Vec<u8>>, Self::Error> {
        self.request(key, None).await
    }

    async fn put(&self, key: &str, value: Vec<u8>) -> Result<(), Self::Error> {
        self.request(key, Some(value)).await.map(drop)
    }
}
