//! A second process, which kills the command if this one dies or stands still.
//!
//! It reads orders from a socket, each with the command's session and a deadline. When the socket
//! closes or the last deadline passes, it kills that session.

use std::fmt;
use std::io::{self, ErrorKind, Write};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::process::{ExitCode, Stdio};
use std::sync::Arc;
use std::time::Duration;

use async_tas::remote::{Store, Term};
use rustix::process::Pid;
use rustix::time::{ClockId, clock_gettime};
use tokio::io::AsyncReadExt;
use tokio::process::{Child, Command};
use tokio::signal::unix::{SignalKind, signal};
use tokio::time::timeout;

use crate::Fallible;
use crate::program::{Program, Unrunnable};
use crate::session::Session;

/// In the environment of the warden alone.
const ROLE: &str = "RUN_ONCE_IS_WARDEN";

/// So that `pkill run_once` does not take the warden too.
const NAME: &str = "lease-warden";

/// Both processes read this clock, so a deadline that is delayed on its way does not move.
fn now() -> Duration {
    let now = clock_gettime(ClockId::Monotonic);
    Duration::new(now.tv_sec as u64, now.tv_nsec as u32)
}

fn deadline<S: Store>(term: &Term<S>) -> Duration {
    // The clock is read first, so a pause between the two makes the deadline early.
    now() + term.time_left()
}

/// It neither allocates nor locks, so a forked child may call it.
fn send(mut orders: &UnixStream, Session(leader): Session, deadline: Duration) -> io::Result<()> {
    let order = deadline.as_micros() << 32 | leader.as_raw_nonzero().get() as u128;
    orders.write_all(&order.to_be_bytes())
}

/// Dropping it ends the warden, and leaves the command alone.
pub struct Warden {
    process: Child,
    orders: Arc<UnixStream>,
}

impl Warden {
    pub fn start() -> io::Result<Self> {
        let (orders, theirs) = UnixStream::pair()?;
        orders.set_nonblocking(true)?;
        let mut command = Command::new(std::env::current_exe()?);
        // In a group of its own, so that Ctrl-C and Ctrl-Z do not reach it.
        command.env(ROLE, "1").process_group(0).kill_on_drop(true);
        command
            .arg0(NAME)
            .stdin(OwnedFd::from(theirs))
            .stdout(Stdio::null());
        Ok(Self {
            process: command.spawn()?,
            orders: Arc::new(orders),
        })
    }

    /// Returns if the warden dies.
    pub async fn died(&mut self) -> Gone {
        // It cannot be waited for only if it is gone.
        let _ = self.process.wait().await;
        Gone
    }

    /// Starts `program` in a new session, which the warden knows of before the program runs.
    ///
    /// `None` if the term ran out first.
    pub fn admit<S: Store>(
        &self,
        Program(mut command): Program,
        term: &Term<S>,
    ) -> Fallible<Option<(Child, Session)>> {
        let (orders, deadline) = (self.orders.clone(), deadline(term));
        let enlist = move || {
            send(&orders, Session(rustix::process::setsid()?), deadline)?;
            // In case the warden is killed as well.
            #[cfg(target_os = "linux")]
            rustix::process::set_parent_process_death_signal(Some(rustix::process::Signal::KILL))?;
            match now() < deadline {
                true => Ok(()),
                false => Err(rustix::io::Errno::TIMEDOUT.into()),
            }
        };
        // SAFETY: the closure only makes system calls, and neither allocates nor locks.
        unsafe { command.pre_exec(enlist) };
        let mut command = Command::from(command);
        let child = match command.spawn() {
            Ok(child) => child,
            Err(cause) if cause.kind() == ErrorKind::BrokenPipe => return Err(Gone.into()),
            Err(_) if now() >= deadline => return Ok(None),
            Err(cause) => return Err(Unrunnable::new(command.as_std(), cause).into()),
        };
        let leader = child.id().and_then(|id| Pid::from_raw(id as i32));
        let session = Session(leader.ok_or("the command has no process id")?);
        Ok(Some((child, session)))
    }

    /// Lets `session` live for as long as `term` is sure to be held. It fails if the warden is
    /// gone.
    pub fn allow<S: Store>(&self, session: Session, term: &Term<S>) -> io::Result<()> {
        send(&self.orders, session, deadline(term))
    }
}

/// The warden has died.
#[derive(Debug)]
pub struct Gone;

impl fmt::Display for Gone {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "`{NAME}`, the process that ends the command if run_once dies, was killed; start \
             run_once again, and leave that process alone"
        )
    }
}

impl std::error::Error for Gone {}

pub fn is_this_process() -> bool {
    std::env::var_os(ROLE).is_some()
}

/// The life of the warden's own process.
pub async fn keep_watch() -> Fallible<ExitCode> {
    let orders = UnixStream::from(io::stdin().as_fd().try_clone_to_owned()?);
    if orders.local_addr().is_err() {
        return Err(format!("{ROLE} is for run_once's own use; unset it").into());
    }
    orders.set_nonblocking(true)?;
    let mut orders = tokio::net::UnixStream::from_std(orders)?;
    // Only Linux has this file.
    let _ = std::fs::write("/proc/self/comm", NAME);
    // A service manager sends these to every process. tokio goes on catching them for good.
    for kind in [
        SignalKind::terminate,
        SignalKind::interrupt,
        SignalKind::hangup,
    ] {
        drop(signal(kind())?);
    }
    let (mut guarded, mut left) = (None, Duration::MAX);
    while let Ok(Ok(order)) = timeout(left, orders.read_u128()).await {
        guarded = Pid::from_raw(order as i32).map(Session);
        left = Duration::from_micros((order >> 32) as u64).saturating_sub(now());
    }
    if let Some(session) = guarded {
        session.kill().await;
    }
    Ok(ExitCode::SUCCESS)
}
