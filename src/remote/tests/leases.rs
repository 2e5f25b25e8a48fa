//! Seeded rivals for one lease, with drifting clocks, different TTLs, outages and late writes.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures::future::join_all;
use tokio::time::{Instant, sleep, sleep_until, timeout};

use super::Chance;
use super::lossy::{Lossy, TIMEOUT};
use crate::remote::driver::Caller;
use crate::remote::lease::clock::Clock;
use crate::remote::{Error, Lease, Store, Term};

const SEEDS: u64 = 150;
const HOSTS: usize = 3;
const LIFE: Duration = Duration::from_secs(120);
const TTLS_MS: [u64; 3] = [400, 1000, 3000];
/// One clock may be this slow while another is as fast, which is 5% between them.
const DRIFT: f64 = 0.025;

/// Above every TTL, and below the longest outage.
const AGE: Duration = Duration::from_millis(3500);

const TWO_HOLDERS: &str = "the lease is held in two places";

/// Each is planted in what a host sees, and acts like the mistake in the code that it names.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Planted {
    HolderSkipsTheSeal,
    RivalSkipsTheSecondRead,
    RivalWaitsItsOwnTtl,
    NoMarginForDrift,
    /// It takes a lifecycle rule to show.
    NobodyReadsLatest,
}

/// What is deleted.
#[derive(Clone, Copy, Debug, PartialEq)]
enum CleanUp {
    /// The keys that the manual says may go.
    PastTerms,
    /// Every key that is older than [`AGE`], but only while a term is held.
    ByAge,
}

/// One host's way to the store.
struct Link {
    store: Arc<Lossy>,
    /// Requests are held up until then, and writes land though their callers have given up.
    outage: Mutex<Instant>,
    planted: Option<Planted>,
    ttl: Duration,
    last_put: Mutex<String>,
    last_beats: Mutex<BTreeMap<String, Option<Vec<u8>>>>,
}

impl Link {
    fn cut(&self, span: Duration) {
        *self.outage.lock().unwrap() = Instant::now() + span;
    }

    fn distort(&self, key: &str, found: Option<Vec<u8>>) -> Option<Vec<u8>> {
        let is_beat = key.ends_with("/beat");
        let (mut last_put, mut last_beats) = (
            self.last_put.lock().unwrap(),
            self.last_beats.lock().unwrap(),
        );
        match self.planted {
            Some(Planted::HolderSkipsTheSeal) if last_put.ends_with("/latest") => {
                last_put.clear();
                None
            }
            Some(Planted::RivalSkipsTheSecondRead) if is_beat => {
                if key.strip_suffix("/beat") == Some(&last_put.replace("/seals/", "/terms/")) {
                    last_put.clear();
                } else {
                    last_beats.insert(key.to_owned(), found);
                }
                last_beats.get(key).cloned().flatten()
            }
            // `latest` would show a rival the first beat that it has missed.
            Some(Planted::NobodyReadsLatest | Planted::RivalSkipsTheSecondRead)
                if key.ends_with("/latest") =>
            {
                None
            }
            Some(Planted::RivalWaitsItsOwnTtl) if is_beat => {
                let beat = String::from_utf8(found?).unwrap();
                let own = self.ttl.as_millis().to_string();
                let mut fields: Vec<_> = beat.split(' ').collect();
                fields[3] = &own;
                Some(fields.join(" ").into())
            }
            _ => found,
        }
    }
}

impl Store for Link {
    type Error = &'static str;

    async fn get(&self, key: &str) -> Result<Option<Vec<u8>>, Self::Error> {
        let outage = *self.outage.lock().unwrap();
        sleep_until(outage).await;
        Ok(self.distort(key, self.store.get(key).await?))
    }

    async fn put(&self, key: &str, value: Vec<u8>) -> Result<(), Self::Error> {
        *self.last_put.lock().unwrap() = key.to_owned();
        // The lease's own writes are slow more often, so that beats and seals cross on their way.
        let is_slow = value.starts_with(b"async-tas-lease") && self.store.below(4) == 0;
        let delay = Duration::from_millis(if is_slow { self.store.below(2000) } else { 0 });
        let arrival = (Instant::now() + delay).max(*self.outage.lock().unwrap());
        let (store, key) = (self.store.clone(), key.to_owned());
        let put = tokio::spawn(async move {
            sleep_until(arrival).await;
            store.put(&key, value).await
        });
        put.await.unwrap()
    }
}

type HostsTerm = Term<Arc<Link>>;

struct World {
    store: Arc<Lossy>,
    planted: Option<Planted>,
    clean_up: CleanUp,
    /// Those that a host still has in hand, and whether each was held when last looked at.
    terms: RefCell<BTreeMap<u64, (HostsTerm, bool)>>,
    highest: Cell<u64>,
    granted: Cell<usize>,
    fault: Cell<Option<&'static str>>,
}

impl World {
    fn millis_below(&self, bound: u64) -> Duration {
        Duration::from_millis(self.store.below(bound))
    }

    fn require(&self, holds: bool, fault: &'static str) {
        if !holds && self.fault.get().is_none() {
            self.fault.set(Some(fault));
        }
    }

    fn check(&self) {
        let mut holders = 0;
        for (term, was_held) in self.terms.borrow_mut().values_mut() {
            self.require(*was_held || !term.is_held(), "a lost term came back");
            *was_held = term.is_held();
            holders += usize::from(*was_held);
        }
        self.require(holders <= 1, TWO_HOLDERS);
    }

    async fn host(&self) {
        let ttl = Duration::from_millis(TTLS_MS[self.store.below(3) as usize]);
        let link = Arc::new(Link {
            store: self.store.clone(),
            outage: Mutex::new(Instant::now()),
            planted: self.planted,
            ttl,
            last_put: Mutex::default(),
            last_beats: Mutex::default(),
        });
        let drift = match self.planted {
            Some(Planted::NoMarginForDrift) => 2.0 * DRIFT,
            _ => DRIFT,
        };
        let lag = [-drift, drift][self.store.below(2) as usize];
        let lease = Lease::new(link.clone(), "job", ttl).unwrap();
        let lease = lease.with_clock(Clock { lag });
        let lease = lease.with_timeout([TIMEOUT, TIMEOUT * 50][self.store.below(2) as usize]);
        loop {
            let caller = Caller {
                id: u128::from(self.store.below(u64::MAX)) << 64,
                coins: Chance(self.store.below(u64::MAX)),
            };
            let life = self.millis_below(20_000);
            match timeout(life, lease.acquire_as("host", caller)).await {
                Ok(Ok(term)) => self.serve(term, &link).await,
                Ok(Err(Error::Unavailable { .. } | Error::Interrupted { .. })) | Err(_) => {}
                Ok(Err(Error::KeysLost { .. }))
                    if self.clean_up == CleanUp::ByAge || self.planted.is_some() =>
                {
                    sleep(self.millis_below(2000)).await;
                }
                Ok(Err(error)) => panic!("{error}"),
            }
        }
    }

    async fn serve(&self, term: HostsTerm, link: &Link) {
        let token = term.token();
        self.terms.borrow_mut().insert(token, (term, true));
        self.check();
        self.require(self.highest.replace(token) < token, "a token did not rise");
        self.granted.set(self.granted.get() + 1);

        sleep(self.millis_below(2000)).await;
        if self.store.below(2) == 0 {
            link.cut(self.millis_below(5000));
            sleep(self.millis_below(6000)).await;
        }
        let removed = self.terms.borrow_mut().remove(&token);
        if let (Some((term, _)), 0) = (removed, self.store.below(2)) {
            let _ = term.release().await;
        }
    }

    /// Looks at every term, and now and then deletes keys.
    async fn operator(&self) {
        while self.fault.get().is_none() {
            sleep(self.millis_below(100)).await;
            self.check();
            if self.clean_up == CleanUp::ByAge {
                if self.terms.borrow().values().any(|it| it.0.is_held()) {
                    self.store.delete_older_than(AGE);
                }
            } else if self.store.below(40) == 0 {
                let term_of = |key: &str| {
                    let rest = key.strip_prefix("job/lease.tas/terms/")?;
                    rest.split('/').next()?.parse::<u64>().ok()
                };
                let mut values = self.store.values.lock().unwrap();
                values.retain(|key, _| term_of(key).is_none_or(|it| it >= self.highest.get()));
            }
        }
    }
}

/// Gives the number of terms that were granted, or the first fault.
async fn simulate(
    seed: u64,
    planted: Option<Planted>,
    clean_up: CleanUp,
) -> Result<usize, &'static str> {
    let mut store = Lossy::new(seed, [0, 3, 10][seed as usize % 3]);
    store.lateness = 5000;
    let world = World {
        store: Arc::new(store),
        planted,
        clean_up,
        terms: RefCell::default(),
        highest: Cell::new(0),
        granted: Cell::new(0),
        fault: Cell::new(None),
    };
    tokio::select! {
        biased;
        _ = join_all([(); HOSTS].map(|()| world.host())) => {}
        () = world.operator() => {}
        () = sleep(LIFE) => {}
    }
    world.fault.get().map_or(Ok(world.granted.get()), Err)
}

/// Each run has a runtime of its own, which takes its stray requests with it.
fn run(seed: u64, planted: Option<Planted>, clean_up: CleanUp) -> Result<usize, &'static str> {
    let mut runtime = tokio::runtime::Builder::new_current_thread();
    let runtime = runtime.enable_time().start_paused(true).build().unwrap();
    runtime.block_on(simulate(seed, planted, clean_up))
}

#[test]
fn lease_is_never_held_in_two_places_and_tokens_rise() {
    let mut terms = 0;
    for seed in 0..SEEDS {
        let granted = run(seed, None, CleanUp::PastTerms)
            .unwrap_or_else(|fault| panic!("seed {seed}: {fault}"));
        assert!(granted > 0, "seed {seed}: the lease was never granted");
        terms += granted;
    }
    println!("{terms} terms in {SEEDS} seeds");
}

#[test]
fn lifecycle_rule_gives_no_second_holder_and_no_token_twice() {
    for seed in 0..SEEDS {
        run(seed, None, CleanUp::ByAge).unwrap_or_else(|fault| panic!("seed {seed}: {fault}"));
    }
}

#[test]
fn simulation_finds_each_planted_fault() {
    for planted in [
        Planted::HolderSkipsTheSeal,
        Planted::RivalSkipsTheSecondRead,
        Planted::RivalWaitsItsOwnTtl,
        Planted::NoMarginForDrift,
        Planted::NobodyReadsLatest,
    ] {
        let clean_up = match planted {
            Planted::NobodyReadsLatest => CleanUp::ByAge,
            _ => CleanUp::PastTerms,
        };
        let seed =
            (0..SEEDS * 10).find(|&seed| run(seed, Some(planted), clean_up) == Err(TWO_HOLDERS));
        println!("{planted:?}: two holders with seed {seed:?}");
        assert!(seed.is_some(), "{planted:?} went unseen");
    }
}
