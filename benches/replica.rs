//! What a replica's grant and its listing of one name cost as its pool fills, over their cost in an
//! empty pool of the same etcd in the same turns. It starts both replicas and the cluster on loopback.

#[path = "../launchers/mod.rs"]
mod launchers;

use std::error::Error;
use std::io::{BufRead, BufReader};
use std::process::Stdio;
use std::time::{Duration, Instant};

use futures::{StreamExt, TryStreamExt, stream};
use serde_json::{Value, json};

use launchers::{EtcdCluster, Process, bare_command, build_example};

const HELD: [usize; 2] = [1000, 10_000];
const TURNS: usize = 101;
const FILL_AT_ONCE: usize = 64;
const TTL_MS: &str = "3600000";
const BAR: f64 = 2.0;

type Fallible<T = ()> = Result<T, Box<dyn Error>>;

struct Replica {
    _process: Process,
    leases: String,
    client: reqwest::Client,
}

impl Replica {
    fn start(cluster: &EtcdCluster, pool: &str) -> Fallible<Self> {
        let mut command = bare_command(build_example("renaming_server"));
        command.args([
            "--listen",
            "127.0.0.1:0",
            "--names",
            "16384",
            "--pool",
            pool,
        ]);
        command.args(["--max-ttl-ms", TTL_MS, "--default-ttl-ms", TTL_MS]);
        command.args(["--etcd", &cluster.endpoints().join(",")]);
        let mut process = Process(
            command
                .stdout(Stdio::piped())
                .stderr(Stdio::null())
                .spawn()?,
        );
        let mut line = String::new();
        BufReader::new(process.0.stdout.take().ok_or("no output")?).read_line(&mut line)?;
        let address = line
            .trim()
            .strip_prefix("listening on ")
            .ok_or("no address")?;
        Ok(Self {
            _process: process,
            leases: format!("http://{address}/leases"),
            client: reqwest::Client::builder().no_proxy().build()?,
        })
    }

    async fn grant(&self, body: Value) -> Fallible<Value> {
        let reply = self.client.post(&self.leases).json(&body).send().await?;
        Ok(reply.error_for_status()?.json().await?)
    }

    /// The times of a grant, which must be of `name`, and of listing that name. It is then released.
    async fn turn(&self, name: usize) -> Fallible<[Duration; 2]> {
        let start = Instant::now();
        let grant = self.grant(json!({})).await?;
        let granted = Instant::now();
        let listing = self.client.get(format!("{}?name={name}", self.leases));
        let listing: Value = listing.send().await?.json().await?;
        let times = [granted - start, granted.elapsed()];
        if grant["name"] != name || listing["leases"][0]["name"] != name {
            return Err(format!("name {name} was due, and the listing is {listing}").into());
        }
        let lease = grant["lease"].as_str().ok_or("no lease")?;
        let release = self.client.delete(format!("{}/{lease}", self.leases));
        release.send().await?.error_for_status()?;
        Ok(times)
    }
}

fn median_ms(turns: &[[Duration; 2]], call: usize) -> f64 {
    let mut times: Vec<_> = turns.iter().map(|turn| turn[call]).collect();
    times.sort_unstable();
    1000.0 * times[times.len() / 2].as_secs_f64()
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Fallible {
    let cluster = EtcdCluster::start_steady();
    let (empty, full) = (
        Replica::start(&cluster, "empty")?,
        Replica::start(&cluster, "full")?,
    );
    println!(
        "| Call | Names held | ms | With none held | Ratio (bar {BAR}) |\n|---|--:|--:|--:|--:|"
    );
    let mut filled = 0;
    for held in HELD {
        let grants = stream::iter(filled..held).map(|name| full.grant(json!({ "prefer": name })));
        grants
            .buffer_unordered(FILL_AT_ONCE)
            .try_collect::<Vec<_>>()
            .await?;
        filled = held;
        let (mut peers, mut ours) = (Vec::new(), Vec::new());
        for _ in 0..TURNS {
            peers.push(empty.turn(0).await?);
            ours.push(full.turn(held).await?);
        }
        for (call, name) in ["`POST /leases`", "`GET /leases?name=`"].iter().enumerate() {
            let (ms, peer) = (median_ms(&ours, call), median_ms(&peers, call));
            println!(
                "| {name} | {held} | {ms:.1} | {peer:.1} | {:.2} |",
                ms / peer
            );
        }
    }
    Ok(())
}
