//! Leases small unique integers over HTTP: worker ids, shard numbers, port offsets.
//!
//! ```text
//! cargo run --release --example renaming_server
//! curl -X POST http://127.0.0.1:7227/leases
//! ```
//!
//! `http` turns requests into calls on a [`Pool`]. The pool is either `local`, which is
//! [`async_tas::Names`] and a state file, or a `replica` of one that lives in etcd.
//! The manual is `docs/server.md` and `docs/operating.md`.

#![forbid(unsafe_code)]

mod flags;
mod http;
mod limits;
mod line;
mod local;
mod metrics;
mod pool;
#[cfg(feature = "etcd")]
mod replica;
mod secret;

#[path = "../shared/etcd_login.rs"]
mod etcd_login;
#[cfg(feature = "etcd")]
#[path = "../shared/etcd_members.rs"]
mod etcd_members;
#[path = "../shared/text.rs"]
mod text;

use std::io::{self, IsTerminal, Write};
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::TcpListener;
use tokio::sync::watch;
use tracing::{info, warn};
use tracing_subscriber::filter::{EnvFilter, FilterExt, LevelFilter};
use tracing_subscriber::layer::{Layer, SubscriberExt};
use tracing_subscriber::util::SubscriberInitExt;

use flags::Flags;
use http::BearerToken;
use limits::Limits;
use pool::Pool;

/// How long a shutdown waits for requests that are still arriving or being answered.
const GRACE: Duration = Duration::from_secs(3);

#[tokio::main]
async fn main() -> ExitCode {
    let flags = Flags::read();
    start_log();
    match run(&flags).await {
        Ok(()) => ExitCode::SUCCESS,
        Err(cause) => {
            let _ = writeln!(io::stderr(), "error: {cause}");
            ExitCode::FAILURE
        }
    }
}

/// `RUST_LOG` changes only what it names, since it may be meant for another program. It cannot
/// silence errors.
fn start_log() {
    let wishes = std::env::var("RUST_LOG").unwrap_or_default();
    let filter = EnvFilter::builder().parse_lossy(format!("info,{wishes}"));
    let log = tracing_subscriber::fmt::layer()
        .with_writer(io::stderr)
        .with_ansi(io::stderr().is_terminal())
        // Its complaint about a closed or full standard error would be a panic.
        .log_internal_errors(false)
        .with_filter(filter.or(LevelFilter::ERROR));
    tracing_subscriber::registry().with(log).init();
}

async fn run(flags: &Flags) -> Result<(), String> {
    let token = flags
        .auth_token_file
        .as_deref()
        .map(BearerToken::read)
        .transpose()?;
    let stop = stop_signal().map_err(|error| format!("cannot catch signals: {error}"))?;
    if flags.etcd.is_empty() {
        let state = flags.state_file()?;
        let pool = local::Local::open(&state, flags.names, flags.tokens_above, flags.rest())?;
        return serve(flags, pool, token, stop).await;
    }
    #[cfg(feature = "etcd")]
    return serve(flags, replica::Replica::open(flags).await?, token, stop).await;
    #[cfg(not(feature = "etcd"))]
    Err("this server was built without etcd: build it with `--features etcd`".into())
}

async fn serve(
    flags: &Flags,
    pool: Arc<impl Pool>,
    token: Option<BearerToken>,
    stop: impl Future<Output = ()>,
) -> Result<(), String> {
    let limits = Limits::fit(flags.max_connections, flags.max_waiters);
    info!("serving up to {} connections", limits.connections);
    metrics::METRICS.names.set(flags.names as i64);
    let cannot_listen = |error| {
        let address = &flags.listen;
        format!("cannot listen on {address}: {error}; give another HOST:PORT with --listen")
    };
    let listener = TcpListener::bind(&flags.listen)
        .await
        .map_err(cannot_listen)?;
    announce(
        listener.local_addr().map_err(cannot_listen)?,
        token.is_some(),
    );

    let (stopping, stopped) = watch::channel(false);
    let line = line::Line::new(pool.clone(), limits.waiters, stopped.clone());
    let routes = http::routes(line, flags.ttls(), token);
    tokio::select! {
        () = http::connections::serve(listener, routes, limits.connections, stopped) => {}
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

fn announce(address: SocketAddr, has_token: bool) {
    if !has_token && !address.ip().is_loopback() {
        warn!("whoever can reach {address} can take every name; give --auth-token-file");
    }
    let mut reachable = address;
    if address.ip().is_unspecified() {
        reachable.set_ip(match address {
            SocketAddr::V4(_) => Ipv4Addr::LOCALHOST.into(),
            SocketAddr::V6(_) => Ipv6Addr::LOCALHOST.into(),
        });
    }
    let login = if has_token {
        " -H \"Authorization: Bearer $TOKEN\""
    } else {
        ""
    };
    // A caller may read the first line and close the pipe, which is no reason to stop.
    let _ = writeln!(
        io::stdout(),
        "listening on {address}\ncurl -X POST{login} http://{reachable}/leases"
    );
}

/// Catches the signals now, so that one sent right after the announcement is not fatal.
#[cfg(unix)]
fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};

    // A limit on the size of files is then an error, like a full disk. tokio catches it for good.
    drop(signal(SignalKind::from_raw(
        rustix::process::Signal::XFSZ.as_raw(),
    ))?);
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
