//! Shields a slow backend from a stampede: many requests for a few keys make few backend calls.
//!
//! ```text
//! cargo run --release --example stampede
//! ```

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use async_tas::{Semaphore, SingleFlight};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;

const REQUESTS: u64 = 1000;
const KEYS: u64 = 5;
const LOOKUP_TIME: Duration = Duration::from_millis(50);

static BACKEND_CALLS: AtomicUsize = AtomicUsize::new(0);
/// The connections that the backend can bear.
static CONNECTIONS: Semaphore = Semaphore::new(50);

/// Answers each key with its square, slowly.
async fn backend(listener: TcpListener) -> io::Result<()> {
    loop {
        let (mut socket, _) = listener.accept().await?;
        BACKEND_CALLS.fetch_add(1, Ordering::Relaxed);
        tokio::spawn(async move {
            let key = socket.read_u64().await?;
            tokio::time::sleep(LOOKUP_TIME).await;
            socket.write_u64(key.wrapping_mul(key)).await
        });
    }
}

async fn look_up(address: SocketAddr, key: u64) -> io::Result<u64> {
    let _permit = CONNECTIONS.acquire().await.map_err(io::Error::other)?;
    let mut socket = TcpStream::connect(address).await?;
    socket.write_u64(key).await?;
    socket.read_u64().await
}

/// Makes all the requests at once, and checks their answers.
async fn stampede<F>(name: &str, request: impl Fn(u64) -> F) -> io::Result<()>
where
    F: Future<Output = io::Result<u64>> + Send + 'static,
{
    let (started, mut requests) = (Instant::now(), JoinSet::new());
    for key in (0..REQUESTS).map(|request| request % KEYS) {
        let answer = request(key);
        requests.spawn(async move { answer.await.map(|answer| answer == key * key) });
    }
    for is_right in requests.join_all().await {
        if !is_right? {
            return Err(io::Error::other("a request got the answer for another key"));
        }
    }
    let (calls, took) = (BACKEND_CALLS.swap(0, Ordering::Relaxed), started.elapsed());
    println!(
        "{name}: {REQUESTS} requests for {KEYS} keys made {calls} backend calls in {took:.0?}"
    );
    Ok(())
}

#[tokio::main]
async fn main() -> io::Result<()> {
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let address = listener.local_addr()?;
    tokio::spawn(backend(listener));

    stampede("unshielded", |key| look_up(address, key)).await?;

    // The flight's value is the whole result, so an error is shared too. With `try_run` each caller would
    // ask a failing backend in turn, and the last would wait for all of them.
    let flights = Arc::new(SingleFlight::new());
    stampede("SingleFlight", |key| {
        let flights = Arc::clone(&flights);
        async move {
            let shared = flights.run(key, || async move {
                look_up(address, key).await.map_err(Arc::new)
            });
            shared
                .await
                .map_err(|error| io::Error::new(error.kind(), error))
        }
    })
    .await
}
