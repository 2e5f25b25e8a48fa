//! Leases small unique integers over HTTP: worker ids, shard numbers, port offsets.
//!
//! ```text
//! cargo run --release --example renaming_server
//! curl -X POST http://127.0.0.1:7227/leases
//! ```
//!
//! `http` turns requests into calls on a [`Pool`]. The pool is either `local`, which is
//! [`async_tas::Names`] and a state file, or a `replica` of one that lives in etcd.
//! The manual is `docs/server.md`.

#![forbid(unsafe_code)]

mod flags;
mod http;
mod line;
mod local;
mod pool;
#[cfg(feature = "etcd")]
mod replica;
mod secret;

use std::io::{self, IsTerminal, Write};
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

use axum::serve::ListenerExt;
use tokio::net::TcpListener;
use tokio::sync::watch;
use tracing::{info, warn};
use tracing_subscriber::EnvFilter;
use tracing_subscriber::filter::LevelFilter;

use flags::Flags;
use pool::Pool;

/// How long a shutdown waits for requests that are still arriving or being answered.
const GRACE: Duration = Duration::from_secs(3);

#[tokio::main]
async fn main() -> ExitCode {
    let flags = Flags::read();
    let filter = EnvFilter::builder().with_default_directive(LevelFilter::INFO.into());
    tracing_subscriber::fmt()
        .with_env_filter(filter.from_env_lossy())
        .with_writer(io::stderr)
        .with_ansi(io::stderr().is_terminal())
        // Its complaint about a closed or full standard error would be a panic.
        .log_internal_errors(false)
        .init();
    match run(&flags).await {
        Ok(()) => ExitCode::SUCCESS,
        Err(cause) => {
            let _ = writeln!(io::stderr(), "error: {cause}");
            ExitCode::FAILURE
        }
    }
}

async fn run(flags: &Flags) -> Result<(), String> {
    if flags.etcd.is_empty() {
        let state = flags.state_file()?;
        let pool = local::Local::open(&state, flags.names, flags.tokens_above)?;
        return serve(flags, pool).await;
    }
    #[cfg(feature = "etcd")]
    {
        let pool = replica::Replica::open(&flags.etcd, flags.pool(), flags.names).await?;
        serve(flags, Arc::new(pool)).await
    }
    #[cfg(not(feature = "etcd"))]
    Err("this server was built without etcd: build it with `--features etcd`".into())
}

async fn serve(flags: &Flags, pool: Arc<impl Pool>) -> Result<(), String> {
    let stop = stop_signal().map_err(|error| format!("cannot catch signals: {error}"))?;
    let cannot_listen = |error| {
        let address = &flags.listen;
        format!("cannot listen on {address}: {error}; give another HOST:PORT with --listen")
    };
    let listener = TcpListener::bind(&flags.listen)
        .await
        .map_err(cannot_listen)?;
    announce(listener.local_addr().map_err(cannot_listen)?);

    let (stopping, mut stopped) = watch::channel(false);
    let line = line::Line::new(pool.clone(), flags.max_waiters, stopped.clone());
    let listener = listener.tap_io(|stream| drop(stream.set_nodelay(true)));
    let routes = http::routes(line, flags.ttls()).into_make_service();
    let server = axum::serve(listener, routes)
        .with_graceful_shutdown(async move { drop(stopped.wait_for(|&stop| stop).await) });
    tokio::select! {
        _ = server => {}
        () = async {
            stop.await;
            info!("shutting down");
            stopping.send_replace(true);
            tokio::time::sleep(GRACE).await;
        } => warn!("dropping connections that did not finish their requests"),
    }
    pool.close().await;
    Ok(())
}

fn announce(address: SocketAddr) {
    if !address.ip().is_loopback() {
        warn!("this server has no authentication: whoever can reach {address} can take every name");
    }
    let mut reachable = address;
    if address.ip().is_unspecified() {
        reachable.set_ip(match address {
            SocketAddr::V4(_) => Ipv4Addr::LOCALHOST.into(),
            SocketAddr::V6(_) => Ipv6Addr::LOCALHOST.into(),
        });
    }
    // A caller may read the first line and close the pipe, which is no reason to stop.
    let _ = writeln!(
        io::stdout(),
        "listening on {address}\ncurl -X POST http://{reachable}/leases"
    );
}

/// Catches the signals now, so that one sent right after the announcement is not fatal.
#[cfg(unix)]
fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};

    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}

#[cfg(windows)]
fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    let mut interrupt = tokio::signal::windows::ctrl_c()?;
    Ok(async move {
        interrupt.recv().await;
    })
}
