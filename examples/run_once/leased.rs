//! Runs a command for as long as a lease is held.

use std::fmt;
use std::os::unix::process::ExitStatusExt;
use std::process::ExitCode;
use std::time::Duration;

use async_tas::remote::{Error, Lease, Store, Term};
use rustix::process::Signal;
use tokio::signal::unix::{SignalKind, signal};
use tokio::time::{sleep, timeout};

use crate::program::{Program, exit_code};
use crate::warden::{Gone, Warden};
use crate::{Fallible, complain};

/// `EX_TEMPFAIL`: starting again may work.
const LEASE_LOST: u8 = 75;
const NOT_KEPT: &str = "the lease could not be kept";

/// The command gets SIGTERM when the TTL over this is left, and SIGKILL when nothing is.
const GRACES_IN_A_TTL: u32 = 5;
/// For what the command leaves running when it ends.
const GRACE_OF_LEFTOVERS: Duration = Duration::from_secs(5);
const LOOKS_IN_A_TTL: u32 = 20;

pub async fn run(
    lease: Lease<impl Store + 'static>,
    ttl: Duration,
    program: Program,
) -> Fallible<ExitCode> {
    // A store that was never reachable is a mistake, where a later outage is to be sat out.
    lease.holder().await?;
    // Before the wait, in which an upgrade may replace this program's file.
    let mut warden = Warden::start()?;
    let term = tokio::select! {
        biased;
        term = stand_by(&lease) => term?,
        gone = warden.died() => return Err(gone.into()),
    };

    let program = program.with("RUN_ONCE_TOKEN", term.token());
    let ended = supervise(&term, ttl, program, warden).await;
    if ended.as_ref().is_err_and(|error| error.is::<Survivors>()) {
        return ended;
    }
    match timeout(ttl, term.release()).await {
        Ok(Ok(())) => {}
        Ok(Err(error)) => complain("warning: the lease was not released", &error),
        Err(_) => eprintln!("warning: the lease was not released: the store does not answer"),
    }
    ended
}

async fn stand_by<S: Store + 'static>(lease: &Lease<S>) -> Result<Term<S>, Error> {
    let host = rustix::system::uname();
    let name = format!(
        "{} {}",
        host.nodename().to_string_lossy(),
        std::process::id()
    );
    loop {
        match lease.acquire(&name).await {
            Err(error @ (Error::Unavailable { .. } | Error::Interrupted { .. })) => {
                complain("warning: still standing by", &error);
            }
            ended => return ended,
        }
    }
}

/// Unless it fails with [`Survivors`], nothing of the command is left running.
async fn supervise<S: Store>(
    term: &Term<S>,
    ttl: Duration,
    program: Program,
    warden: Warden,
) -> Fallible<ExitCode> {
    let grace = ttl / GRACES_IN_A_TTL;
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let Some((mut child, session)) = warden.admit(program, term)? else {
        eprintln!("error: the lease ran out before the command could start");
        return Ok(ExitCode::from(LEASE_LOST));
    };
    let status = loop {
        if term.time_left() <= grace {
            break Err(NOT_KEPT.to_owned());
        }
        if warden.allow(session, term).is_err() {
            break Err(Gone.to_string());
        }
        tokio::select! {
            status = child.wait() => match status {
                // That was the warden, while this process stood still.
                Ok(status) if status.signal().is_some() && !term.is_held() => {
                    break Err(NOT_KEPT.to_owned());
                }
                status => break Ok(status),
            },
            _ = terminate.recv() => session.signal(Signal::TERM),
            _ = interrupt.recv() => session.signal(Signal::INT),
            () = term.lost() => {}
            () = sleep(ttl / LOOKS_IN_A_TTL) => {}
        }
    };

    let grace = status
        .as_ref()
        .map_or(grace, |_| grace.min(GRACE_OF_LEFTOVERS));
    session.signal(Signal::TERM);
    // Either way, what is left is killed next.
    let _ = timeout(grace.min(term.time_left()), session.ended()).await;
    if !session.kill().await {
        return Err(Survivors.into());
    }
    match status {
        Ok(status) => Ok(exit_code(status?)),
        Err(cause) => {
            eprintln!("error: the command was stopped: {cause}");
            Ok(ExitCode::from(LEASE_LOST))
        }
    }
}

#[derive(Debug)]
struct Survivors;

impl fmt::Display for Survivors {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(
            "part of the command cannot be killed, as under sudo, so the lease is left to run out; \
             end it before a standby starts",
        )
    }
}

impl std::error::Error for Survivors {}
