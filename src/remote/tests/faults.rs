//! Seeded elections on a store that delays requests, loses them and loses their replies.
//!
//! The clock is tokio's paused one, so a seed replays a run, and no test really waits.

use std::collections::{BTreeSet, HashMap};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures::future::join_all;
use tokio::time::sleep;

use super::Chance;
use crate::remote::driver::{Caller, Driver};
use crate::remote::format::Folder;
use crate::remote::{Error, Ranks, Store};

const TIMEOUT: Duration = Duration::from_millis(100);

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
struct Lossy {
    values: Arc<Mutex<HashMap<String, Vec<u8>>>>,
    chance: Mutex<Chance>,
    /// Faults in 100 requests.
    rate: u64,
}

impl Lossy {
    fn new(seed: u64, rate: u64) -> Self {
        Self {
            values: Arc::default(),
            chance: Mutex::new(Chance(seed)),
            rate,
        }
    }

    fn below(&self, bound: u64) -> u64 {
        self.chance.lock().unwrap().below(bound)
    }

    /// Mostly short, but now and then as long as a rival's whole call.
    fn delay(&self) -> Duration {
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
        let outward = self.delay() + TIMEOUT * u32::from(fault == Some(Late));
        let (values, key) = (Arc::clone(&self.values), key.to_owned());
        let served = tokio::spawn(async move {
            sleep(outward).await;
            let mut values = values.lock().unwrap();
            match value {
                Some(value) if fault != Some(RequestLost) => values.insert(key, value),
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

/// The mistake that `Store` forbids: a client that repeats a failed put.
struct Resending(Lossy);

impl Store for Resending {
    type Error = &'static str;

    async fn get(&self, key: &str) -> Result<Option<Vec<u8>>, Self::Error> {
        self.0.get(key).await
    }

    async fn put(&self, key: &str, value: Vec<u8>) -> Result<(), Self::Error> {
        while self.0.put(key, value.clone()).await.is_err() {}
        Ok(())
    }
}

/// From 2 to 6 callers.
fn callers(seed: u64) -> impl Iterator<Item = Caller<Chance>> {
    (0..2 + seed % 5).map(move |number| Caller {
        id: number.into(),
        coins: Chance(seed << 8 | number),
    })
}

/// The winners of one election, and the calls whose outcome is unknown.
async fn elect(store: impl Store, seed: u64) -> (usize, usize) {
    let mut driver = Driver::new(store);
    driver.timeout = TIMEOUT;
    let (driver, folder) = (&driver, &Folder::of_tas("job").unwrap());
    let calls =
        callers(seed).map(|mut caller| async move { driver.run(folder, &mut caller).await });
    let (mut winners, mut unknown, mut lost) = (0, 0, 0);
    for result in join_all(calls).await {
        match result {
            Ok(finish) if finish.outcome.is_won() => winners += 1,
            Ok(_) => lost += 1,
            Err(Error::OutcomeUnknown { .. }) => unknown += 1,
            Err(Error::Unavailable { .. }) => {}
            Err(error) => panic!("seed {seed}: {error}"),
        }
    }
    assert!(
        lost == 0 || winners + unknown > 0,
        "seed {seed}: everyone lost, and nobody crashed"
    );
    (winners, unknown)
}

const SEEDS: u64 = 5000;

#[tokio::test(start_paused = true)]
async fn delays_alone_leave_exactly_one_winner() {
    for seed in 0..SEEDS / 5 {
        assert_eq!(
            elect(Lossy::new(seed, 0), seed).await,
            (1, 0),
            "seed {seed}"
        );
    }
}

#[tokio::test(start_paused = true)]
async fn lost_and_late_requests_never_give_two_winners() {
    let mut seen = BTreeSet::new();
    for seed in 0..SEEDS {
        let (winners, unknown) =
            elect(Lossy::new(seed, [3, 10, 30][seed as usize % 3]), seed).await;
        assert!(winners <= 1, "seed {seed}");
        seen.insert((winners, unknown > 0));
    }
    // The faults were hard enough to matter, and mild enough to be survived.
    assert!(seen.is_superset(&[(0, true), (1, true), (1, false)].into()));
}

/// Shows why the rule exists, and that the test above could fail.
#[tokio::test(start_paused = true)]
async fn resent_writes_do_give_two_winners() {
    for seed in 0..SEEDS * 20 {
        let store = Resending(Lossy::new(seed, 30));
        if elect(store, seed).await.0 > 1 {
            return println!("two winners with seed {seed}");
        }
    }
    panic!("no seed gave two winners");
}

#[tokio::test(start_paused = true)]
async fn ranks_differ_and_only_crashes_leave_gaps() {
    let mut gaps = 0;
    for seed in 0..SEEDS / 5 {
        let store = Lossy::new(seed, [0, 3, 10][seed as usize % 3]);
        let ranks = Ranks::new(&store, "job").unwrap().with_timeout(TIMEOUT);
        let calls = callers(seed).map(|caller| async {
            sleep(store.delay() * 10).await;
            ranks.claim_as(caller).await
        });
        let (mut given, mut crashed) = (BTreeSet::new(), 0);
        for result in join_all(calls).await {
            match result {
                Ok(rank) => assert!(given.insert(rank), "seed {seed}: {rank} twice"),
                Err(Error::OutcomeUnknown { .. }) => crashed += 1,
                Err(Error::Unavailable { .. }) => {}
                Err(error) => panic!("seed {seed}: {error}"),
            }
        }
        let missing = given.last().map_or(0, |last| last + 1) - given.len();
        assert!(missing <= crashed, "seed {seed}: {given:?}");
        gaps += missing;
    }
    assert!(gaps > 0, "no fault cost a rank");
}
