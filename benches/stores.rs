//! Round trips and latency of each remote type, on a three-member etcd cluster and on nginx's
//! WebDAV, beside the store's own best in the same run. It starts both on loopback.

#[path = "../launchers/mod.rs"]
mod launchers;

use std::error::Error;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use async_tas::remote::{Etcd, Lease, Objects, OnceCell, Store, Tas};
use etcd_client::{Client, Compare, CompareOp, Txn, TxnOp};
use futures::future::try_join_all;
use object_store::{ClientOptions, http::HttpBuilder};

use launchers::{EtcdCluster, start_nginx};

const TURNS: usize = 201;
const TTL: Duration = Duration::from_secs(60);

type Fallible<T = ()> = Result<T, Box<dyn Error>>;

/// One caller's view of a store, which counts its requests.
struct Counted<S>(S, AtomicUsize);

impl<S: Store> Store for Counted<S> {
    type Error = S::Error;

    async fn get(&self, key: &str) -> Result<Option<Vec<u8>>, S::Error> {
        self.1.fetch_add(1, Ordering::Relaxed);
        self.0.get(key).await
    }

    async fn put(&self, key: &str, value: Vec<u8>) -> Result<(), S::Error> {
        self.1.fetch_add(1, Ordering::Relaxed);
        self.0.put(key, value).await
    }
}

#[derive(Clone, Copy)]
enum Work {
    Peer,
    Elect,
    /// With a value of so many bytes.
    Set(usize),
    /// Acquire and release.
    Serve,
}

/// What each row does, to which object of its turn, and with how many callers at once.
const ROWS: [(&str, Work, &str, usize); 12] = [
    ("the peer", Work::Peer, "peer", 1),
    ("`Tas`, alone", Work::Elect, "1", 1),
    ("`Tas`, late", Work::Elect, "1", 1),
    ("`Tas`, 2 at once", Work::Elect, "2", 2),
    ("`Tas`, 16 at once", Work::Elect, "16", 16),
    ("`OnceCell`, alone", Work::Set(100), "1", 1),
    ("`OnceCell`, late", Work::Set(100), "1", 1),
    ("`OnceCell`, 2 at once", Work::Set(100), "2", 2),
    ("`OnceCell`, 16 at once", Work::Set(100), "16", 16),
    ("`OnceCell`, alone, 1 MiB", Work::Set(1 << 20), "large", 1),
    ("`Lease`, first term and its release", Work::Serve, "1", 1),
    ("`Lease`, second term and its release", Work::Serve, "1", 1),
];

/// Prints the rows. Each turn runs every one of them once.
async fn measure(
    name: &str,
    store: impl Store + Clone + 'static,
    peer: impl AsyncFn(&str) -> Fallible,
) -> Fallible {
    let call = async |work: Work, job: &str| -> Fallible<usize> {
        let counted = Arc::new(Counted(store.clone(), AtomicUsize::new(0)));
        match work {
            Work::Peer => return peer(job).await.map(|()| 1),
            Work::Elect => _ = Tas::new(&counted, job)?.test_and_set().await?,
            Work::Set(bytes) => _ = OnceCell::new(&counted, job)?.set(vec![1; bytes]).await?,
            Work::Serve => {
                let lease = Lease::new(counted.clone(), job, TTL)?;
                lease.acquire("host").await?.release().await?;
            }
        }
        Ok(counted.1.load(Ordering::Relaxed))
    };
    let mut samples = ROWS.map(|_| (Vec::new(), Vec::new()));
    for turn in 0..TURNS {
        for ((_, work, job, callers), (requests, times)) in ROWS.into_iter().zip(&mut samples) {
            let (job, start) = (format!("{job}/{turn}"), Instant::now());
            let counts = try_join_all((0..callers).map(|_| call(work, &job))).await?;
            times.push(start.elapsed());
            requests.extend(counts.into_iter().max());
        }
    }
    let medians = samples.map(|(mut requests, mut times)| {
        requests.sort_unstable();
        times.sort_unstable();
        let time = times[TURNS / 2].as_secs_f64();
        (requests[TURNS / 2], 1000.0 * time)
    });
    for ((row, ..), (requests, ms)) in ROWS.into_iter().zip(medians) {
        let ratio = ms / medians[0].1;
        println!("| {name} | {row} | {requests} | {ms:.2} | {ratio:.1} |");
    }
    Ok(())
}

#[tokio::main]
async fn main() -> Fallible {
    println!("| Store | Call | Round trips | ms | Over the peer |\n|---|---|--:|--:|--:|");

    let cluster = EtcdCluster::start();
    // Both go to the first member.
    let client = Client::connect(&cluster.endpoints()[..1], None).await?;
    let transaction = async |key: &str| {
        let absent = Compare::version(key, CompareOp::Equal, 0);
        let create = Txn::new()
            .when([absent])
            .and_then([TxnOp::put(key, "1", None)]);
        client.kv_client().txn(create).await?;
        Ok(())
    };
    let store = Etcd::connect(cluster.endpoints(), None).await?;
    measure("etcd", store, transaction).await?;
    drop(cluster);

    let server = start_nginx();
    let options = ClientOptions::new().with_allow_http(true);
    let builder = HttpBuilder::new().with_url(server.url());
    let store = Objects::webdav(builder.with_client_options(options))?;
    let put = async |key: &str| Ok(store.put(key, b"1".into()).await?);
    measure("WebDAV", store.clone(), put).await
}
