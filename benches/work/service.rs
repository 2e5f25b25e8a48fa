//! Work that is shaped like a service: 64 tasks share connections to a backend on loopback.

use std::ops::DerefMut;
use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

use tokio::io::{self, AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::{Builder, Runtime};
use tokio::task::JoinSet;

use super::Row;
use super::shared::Shared;

const TASKS: u64 = 64;
/// As many as [`Shared::make`] gives permits.
const POOL: usize = 8;
const REQUEST: usize = 64;
const REPLY: usize = 512;

/// The other rows' runtime has no driver, which would add to each of their yields.
static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| {
    let mut builder = Builder::new_multi_thread();
    let runtime = builder.worker_threads(2).enable_io().build();
    runtime.expect("two threads can be started")
});

/// Answers each request with its first byte, many times over, until the client hangs up.
async fn serve(mut client: TcpStream) -> io::Result<()> {
    let mut request = [0; REQUEST];
    loop {
        client.read_exact(&mut request).await?;
        client.write_all(&[request[0]; REPLY]).await?;
    }
}

async fn connect() -> io::Result<TcpStream> {
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let near = TcpStream::connect(listener.local_addr()?).await?;
    let (far, _) = listener.accept().await?;
    near.set_nodelay(true).and(far.set_nodelay(true))?;
    tokio::spawn(serve(far));
    Ok(near)
}

async fn ask(backend: &mut TcpStream, task: u8) -> io::Result<()> {
    let mut reply = [0; REPLY];
    backend.write_all(&[task; REQUEST]).await?;
    backend.read_exact(&mut reply).await?;
    assert_eq!(reply[REPLY - 1], task, "two tasks used one connection");
    Ok(())
}

trait Client: Send + Sync + Sized + 'static {
    async fn connect() -> io::Result<Self>;

    fn call(&self, task: u8) -> impl Future<Output = io::Result<()>> + Send;
}

/// A permit, and then an idle connection from a list, as deadpool has it.
struct Pool<S>(S, std::sync::Mutex<Vec<TcpStream>>);

impl<S> Pool<S> {
    fn idle(&self) -> impl DerefMut<Target = Vec<TcpStream>> {
        self.1.lock().expect("nobody panics with it")
    }
}

impl<S: Shared> Client for Pool<S> {
    async fn connect() -> io::Result<Self> {
        let idle = futures::future::try_join_all((0..POOL).map(|_| connect())).await?;
        Ok(Self(S::make(), idle.into()))
    }

    async fn call(&self, task: u8) -> io::Result<()> {
        let _permit = self.0.part().await;
        let mut backend = self.idle().pop().expect("there is one for each permit");
        ask(&mut backend, task).await?;
        self.idle().push(backend);
        Ok(())
    }
}

macro_rules! single_connections {
    ($($mutex:ty),*) => {$(
        impl Client for $mutex {
            async fn connect() -> io::Result<Self> {
                connect().await.map(Self::new)
            }

            async fn call(&self, task: u8) -> io::Result<()> {
                ask(&mut *self.lock().await, task).await
            }
        }
    )*};
}
single_connections!(async_tas::Mutex<TcpStream>, tokio::sync::Mutex<TcpStream>);

fn requests<C: Client>(times: u64) -> Duration {
    let each = times.div_ceil(TASKS).max(20);
    let run = async {
        let (client, start) = (Arc::new(C::connect().await?), Instant::now());
        let tasks = (0..TASKS as u8).map(|task| {
            let client = Arc::clone(&client);
            async move {
                for _ in 0..each {
                    client.call(task).await?;
                }
                Ok(())
            }
        });
        let results: Vec<io::Result<()>> = JoinSet::from_iter(tasks).join_all().await;
        results
            .into_iter()
            .collect::<io::Result<()>>()
            .map(|()| start.elapsed())
    };
    let took = RUNTIME.block_on(run).expect("loopback works");
    took.mul_f64(times as f64 / (each * TASKS) as f64)
}

pub fn rows() -> Vec<Row> {
    let pool = "service: a request on a pool of 8 connections behind a Semaphore";
    let single = "service: a request on one connection behind a Mutex";
    vec![
        Row::new(pool, requests::<Pool<async_tas::Semaphore>>).against(
            "tokio",
            Some(1.05),
            requests::<Pool<tokio::sync::Semaphore>>,
        ),
        Row::new(single, requests::<async_tas::Mutex<TcpStream>>).against(
            "tokio",
            Some(1.05),
            requests::<tokio::sync::Mutex<TcpStream>>,
        ),
    ]
}
