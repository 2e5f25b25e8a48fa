//! Round trips and latency of a remote election, on a three-member etcd cluster and on nginx's
//! WebDAV, beside the store's own best in the same run. It starts both on loopback.

#[path = "../tests/servers/mod.rs"]
mod servers;

use std::error::Error;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Instant;

use async_tas::remote::{Etcd, Objects, Store, Tas};
use etcd_client::{Client, Compare, CompareOp, Txn, TxnOp};
use futures::future::try_join_all;
use object_store::{ClientOptions, http::HttpBuilder};

use servers::{EtcdCluster, WebDav};

const ELECTIONS: usize = 201;

type Fallible<T = ()> = Result<T, Box<dyn Error>>;

/// One caller's view of a store, which counts its requests.
struct Counted<'a, S>(&'a S, AtomicUsize);

impl<S: Store> Store for Counted<'_, S> {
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

/// Gives the most requests that any of the callers made.
async fn elect(store: &impl Store, job: &str, callers: usize) -> Fallible<usize> {
    let call = async |_| {
        let counted = Counted(store, AtomicUsize::new(0));
        Tas::new(&counted, job)?.test_and_set().await?;
        Fallible::Ok(counted.1.into_inner())
    };
    let requests = try_join_all((0..callers).map(call)).await?;
    Ok(requests.into_iter().max().unwrap_or(0))
}

/// Prints a row for each kind of election. Each turn runs the peer and every kind once.
async fn measure(name: &str, store: impl Store, peer: impl AsyncFn(&str) -> Fallible) -> Fallible {
    let rows = [
        ("the peer", "peer", 0),
        ("alone", "1", 1),
        ("late", "1", 1),
        ("2 at once", "2", 2),
        ("16 at once", "16", 16),
    ];
    let mut samples = rows.map(|_| (Vec::new(), Vec::new()));
    for turn in 0..ELECTIONS {
        for ((_, job, callers), (requests, times)) in rows.into_iter().zip(&mut samples) {
            let (job, start) = (format!("{job}/{turn}"), Instant::now());
            requests.push(match callers {
                0 => peer(&job).await.map(|()| 1)?,
                _ => elect(&store, &job, callers).await?,
            });
            times.push(start.elapsed());
        }
    }
    let medians = samples.map(|(mut requests, mut times)| {
        requests.sort_unstable();
        times.sort_unstable();
        let time = times[ELECTIONS / 2].as_secs_f64();
        (requests[ELECTIONS / 2], 1000.0 * time)
    });
    for ((row, ..), (requests, ms)) in rows.into_iter().zip(medians) {
        let ratio = ms / medians[0].1;
        println!("| {name} | {row} | {requests} | {ms:.2} | {ratio:.1} |");
    }
    Ok(())
}

#[tokio::main]
async fn main() -> Fallible {
    println!("| Store | Call | Round trips | ms | Over the peer |\n|---|---|--:|--:|--:|");

    let cluster = EtcdCluster::start();
    let client = Client::connect(cluster.endpoints(), None).await?;
    let transaction = async |key: &str| {
        let absent = Compare::version(key, CompareOp::Equal, 0);
        let create = Txn::new()
            .when([absent])
            .and_then([TxnOp::put(key, "1", None)]);
        client.kv_client().txn(create).await?;
        Ok(())
    };
    measure("etcd", Etcd::new(&client), transaction).await?;
    drop(cluster);

    let server = WebDav::start();
    let options = ClientOptions::new().with_allow_http(true);
    let builder = HttpBuilder::new().with_url(server.url());
    let store = Objects::webdav(builder.with_client_options(options))?;
    let put = async |key: &str| Ok(store.put(key, b"1".into()).await?);
    measure("WebDAV", &store, put).await
}
