//! The peer in `server.sh`: one etcd member that grants a lease and puts a key under it, over gRPC.
//! It starts the member on loopback, and prints how many such pairs it served in a second.

#[path = "../launchers/mod.rs"]
mod launchers;

use std::error::Error;
use std::time::{Duration, Instant};

use etcd_client::{Client, PutOptions};
use futures::future::try_join_all;

const CONNECTIONS: usize = 32;
const TIME: Duration = Duration::from_secs(3);
/// Long enough that etcd pays for no expiry.
const TTL_SECONDS: i64 = 300;

async fn grant_until(end: Instant, mut client: Client) -> Result<u32, etcd_client::Error> {
    let mut count = 0;
    while Instant::now() < end {
        let id = client.lease_grant(TTL_SECONDS, None).await?.id();
        let tied = PutOptions::new().with_lease(id);
        client.put(id.to_string(), "holder", Some(tied)).await?;
        count += 1;
    }
    Ok(count)
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn Error>> {
    let member = launchers::start_lone_etcd();
    let connect = |_| Client::connect([member.url()], None);
    let clients = try_join_all((0..CONNECTIONS).map(connect)).await?;
    let start = Instant::now();
    let counts = clients.into_iter().map(|it| grant_until(start + TIME, it));
    let total: u32 = try_join_all(counts).await?.into_iter().sum();
    println!("{:.0}", f64::from(total) / start.elapsed().as_secs_f64());
    Ok(())
}
