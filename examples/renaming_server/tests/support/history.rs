//! Clients that take, renew, release and abandon leases, and the check of what they saw.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use reqwest::Method;
use serde_json::json;
use tokio::task::JoinSet;

use super::{Api, Lease, Reply, eventually, pause};

/// One lease, as its client saw it. Both times err on the safe side, however slow the machine.
#[derive(Clone, Copy, Debug)]
pub struct Tenure {
    pub name: usize,
    pub token: u64,
    /// The lease had begun by then: its reply had arrived.
    pub from: Instant,
    /// It lived until then at least: a TTL after its last request that succeeded was sent, or until
    /// its release was.
    pub until: Instant,
}

/// In the order of its tokens, each lease of a name must have ended before the next began.
pub fn check(mut history: Vec<Tenure>) -> Result<(), String> {
    history.sort_by_key(|tenure| (tenure.name, tenure.token));
    for leases in history.chunk_by(|a, b| a.name == b.name) {
        let mut longest = leases[0];
        for (before, &next) in leases.iter().zip(&leases[1..]) {
            if before.token == next.token {
                return Err(format!("a token was given twice: {before:?}, {next:?}"));
            } else if next.from < longest.until {
                return Err(format!("two holders at once: {longest:?}, {next:?}"));
            } else if next.until > longest.until {
                longest = next;
            }
        }
    }
    Ok(())
}

pub struct Churn {
    shared: Arc<Shared>,
    clients: JoinSet<()>,
}

struct Shared {
    servers: Mutex<Vec<Api>>,
    history: Mutex<Vec<Tenure>>,
    stop: AtomicBool,
    ttl_ms: u64,
    /// One lease in this many is left to run out.
    abandon: u32,
}

impl Churn {
    /// Each request goes to a random one of `servers`.
    pub fn start(servers: &[Api], clients: u64, ttl_ms: u64, abandon: u32) -> Self {
        let shared = Arc::new(Shared {
            servers: Mutex::new(servers.into()),
            history: Mutex::default(),
            stop: AtomicBool::new(false),
            ttl_ms,
            abandon,
        });
        let mut seeds = Xoshiro256PlusPlus::seed_from_u64(crate::seed::seed());
        let client = |_| shared.clone().work(SeedableRng::from_rng(&mut seeds));
        let clients = (0..clients).map(client).collect();
        Self { shared, clients }
    }

    /// With no servers, the clients wait.
    pub fn turn_to(&self, servers: &[Api]) {
        *self.shared.servers.lock().unwrap() = servers.into();
    }

    /// Waits until `count` more leases have come and gone.
    pub async fn advance(&mut self, count: usize) {
        let done = || self.shared.history.lock().unwrap().len();
        let goal = done() + count;
        eventually("more grants", async || {
            assert!(self.clients.try_join_next().is_none(), "a client failed");
            (done() >= goal).then_some(())
        })
        .await;
    }

    /// Stops the clients and checks their history.
    pub async fn finish(self) -> Vec<Tenure> {
        self.shared.stop.store(true, Ordering::SeqCst);
        self.clients.join_all().await;
        let history = self.shared.history.lock().unwrap().clone();
        check(history.clone()).unwrap();
        history
    }
}

/// For one lease: a key, which is as good as none if it is empty, and a preferred name.
fn wishes(random: &mut Xoshiro256PlusPlus) -> (String, Option<u8>) {
    let key = random
        .random::<bool>()
        .then(|| random.random::<u64>().to_string());
    let prefer = random.random_ratio(1, 4).then(|| random.random_range(0..8));
    (key.unwrap_or_default(), prefer)
}

impl Shared {
    async fn any_server(&self, random: &mut Xoshiro256PlusPlus) -> Api {
        loop {
            let servers = self.servers.lock().unwrap().clone();
            match servers.len() {
                0 => pause(5).await,
                count => return servers[random.random_range(0..count)].clone(),
            }
        }
    }

    async fn work(self: Arc<Self>, mut random: Xoshiro256PlusPlus) {
        let (mut key, mut prefer) = wishes(&mut random);
        while !self.stop.load(Ordering::SeqCst) {
            let wait_ms = 200 * random.random_range(0..2);
            let body = json!({ "ttl_ms": self.ttl_ms, "wait_ms": wait_ms, "prefer": prefer });
            let request = self.any_server(&mut random).await.retrying(&key, &body);
            let sent = Instant::now();
            match Reply::if_any(request).await {
                Ok(reply) if reply.status != 503 => {
                    (key, prefer) = wishes(&mut random);
                    let since = sent + reply.waited();
                    let tenure = self.hold(reply.granted(), since, &mut random).await;
                    self.history.lock().unwrap().push(tenure);
                }
                _ => pause(20).await,
            }
        }
    }

    async fn hold(&self, lease: Lease, since: Instant, random: &mut Xoshiro256PlusPlus) -> Tenure {
        let ttl = Duration::from_millis(lease.ttl_ms);
        let (from, mut until) = (Instant::now(), since + ttl);
        for _ in 0..random.random_range(0..3) {
            pause(random.random_range(0..10)).await;
            let sent = Instant::now();
            match Reply::if_any(self.any_server(random).await.on(Method::PUT, &lease)).await {
                Ok(reply) if reply.status == 200 => until = sent + ttl,
                Ok(reply) => assert!(matches!(reply.status, 404 | 503), "{reply:?}"),
                Err(_) => {}
            }
        }
        if !random.random_ratio(1, self.abandon) {
            until = until.min(Instant::now());
            let release = self.any_server(random).await.on(Method::DELETE, &lease);
            if let Ok(reply) = Reply::if_any(release).await {
                assert!(matches!(reply.status, 204 | 404 | 503), "{reply:?}");
            }
        }
        Tenure {
            name: lease.name,
            token: lease.token,
            from,
            until,
        }
    }
}
