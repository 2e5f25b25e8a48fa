//! Single-flight initialization: many requests need one connection, and one at a time dials.
//!
//! The first attempt fails. Only its own request sees the error, and a waiting one takes over.

use std::io;
use std::net::SocketAddr;
use std::sync::atomic::{AtomicU32, Ordering};

use async_tas::{Mutex, OnceCell};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

static CONNECTION: OnceCell<Mutex<TcpStream>> = OnceCell::new();
static DIALS: AtomicU32 = AtomicU32::new(0);

async fn dial(server: SocketAddr) -> io::Result<Mutex<TcpStream>> {
    if DIALS.fetch_add(1, Ordering::Relaxed) == 0 {
        return Err(io::Error::other(
            "the first dial fails, to show the takeover",
        ));
    }
    Ok(Mutex::new(TcpStream::connect(server).await?))
}

async fn request(server: SocketAddr, byte: u8) -> io::Result<u8> {
    let connection = CONNECTION.get_or_try_init(|| dial(server)).await?;
    // The lock is held across both awaits, so that each request reads its own reply.
    let mut stream = connection.lock().await;
    stream.write_u8(byte).await?;
    stream.read_u8().await
}

async fn echo(listener: TcpListener) -> io::Result<u64> {
    let (mut reader, mut writer) = listener.accept().await?.0.into_split();
    tokio::io::copy(&mut reader, &mut writer).await
}

#[tokio::main]
async fn main() -> io::Result<()> {
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let server = listener.local_addr()?;
    tokio::spawn(echo(listener));

    let requests: Vec<_> = (0..100)
        .map(|byte| tokio::spawn(request(server, byte)))
        .collect();
    let mut echoed = 0;
    for (byte, request) in (0..).zip(requests) {
        match request.await? {
            Ok(reply) => echoed += u32::from(reply == byte),
            Err(error) => println!("request {byte}: {error}"),
        }
    }
    println!(
        "{echoed} requests were echoed, after {} dials",
        DIALS.load(Ordering::Relaxed)
    );
    Ok(())
}
