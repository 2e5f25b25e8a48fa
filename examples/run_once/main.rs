//! Run this on several machines with one job name, and just one of them runs the job.
//!
//! ```text
//! cargo run --features etcd --example run_once -- --etcd http://127.0.0.1:2379 backup-17
//! run_once --s3 my-bucket "backup/$(date +%F)" -- pg_dump --file /backups/db.sql
//! run_once --webdav https://dav.example/locks --lease 30s scheduler -- ./scheduler
//! ```
//!
//! `docs/run-once.md` is its manual.

#![cfg_attr(not(any(feature = "etcd", feature = "object-store")), allow(dead_code))]

#[cfg(feature = "etcd")]
mod etcd;
#[cfg(feature = "object-store")]
mod objects;

#[cfg(unix)]
mod interpreter;
#[cfg(unix)]
mod leased;
#[cfg(unix)]
mod session;
#[cfg(unix)]
mod warden;

mod flags;
mod program;
mod report;
mod upkeep;

#[path = "../shared/etcd_login.rs"]
mod etcd_login;
#[cfg(feature = "etcd")]
#[path = "../shared/etcd_members.rs"]
mod etcd_members;
#[path = "../shared/text.rs"]
mod text;

use std::error::Error;
use std::process::ExitCode;
use std::time::Duration;

use async_tas::remote::{Lease, Ranks, Store, Tas};

use flags::Flags;
use program::{Program, Unrunnable};
use report::complain;
use upkeep::Folders;

type Fallible<T> = Result<T, Box<dyn Error>>;

async fn take_part(
    store: impl Store + 'static,
    program: Option<Program>,
    flags: &Flags,
) -> Fallible<ExitCode> {
    let (job, timeout) = (flags.job(), flags.timeout());
    match (program, flags.lease) {
        #[cfg(unix)]
        (Some(program), Some(ttl)) => {
            let lease = Lease::new(store, job, ttl)?.with_timeout(timeout);
            return leased::run(lease, ttl, program).await;
        }
        (_, Some(_)) => return Err("--lease works only on Unix".into()),
        (program, None) if flags.rank => {
            let rank = Ranks::new(store, job)?
                .with_timeout(timeout)
                .claim()
                .await?;
            match program {
                Some(program) => return Ok(program.with("RUN_ONCE_RANK", rank).take_over()?),
                None => println!("{rank}"),
            }
        }
        (program, None) => {
            let election = Tas::new(store, job)?.with_timeout(timeout);
            let is_won = election.test_and_set().await?.is_won();
            match program {
                Some(program) if is_won => return Ok(program.take_over()?),
                Some(_) => {}
                None => println!("{}", if is_won { "won" } else { "lost" }),
            }
        }
    }
    Ok(ExitCode::SUCCESS)
}

async fn run_on(
    (store, folders): (impl Store + 'static, impl Folders),
    program: Option<Program>,
    flags: &Flags,
) -> Fallible<ExitCode> {
    if !flags.is_upkeep() {
        return take_part(store, program, flags).await;
    }
    // Only a holder's TTL matters.
    let lease = Lease::new(store, flags.job(), Duration::from_secs(1))?;
    let lease = lease.with_timeout(flags.timeout());
    match flags.revoke {
        Some(token) => upkeep::revoke(&lease, token).await?,
        None if flags.prune => upkeep::prune(&lease, folders).await?,
        None => upkeep::status(&lease).await?,
    }
    Ok(ExitCode::SUCCESS)
}

#[cfg_attr(
    not(any(feature = "etcd", feature = "object-store")),
    allow(unused_variables)
)]
async fn run(flags: &Flags) -> Fallible<ExitCode> {
    // Before the election, which a winner that cannot run its command would use up.
    let program = Program::find(&flags.command)?;
    match (&flags.webdav, &flags.s3) {
        #[cfg(feature = "etcd")]
        (None, None) => run_on(etcd::connect(flags).await?, program, flags).await,
        #[cfg(feature = "object-store")]
        (Some(url), _) => run_on(objects::webdav(url, flags)?, program, flags).await,
        #[cfg(feature = "object-store")]
        (_, Some(bucket)) => run_on(objects::s3(bucket, flags)?, program, flags).await,
        #[cfg(not(all(feature = "etcd", feature = "object-store")))]
        _ => Err("that store was left out: build with `--features etcd,object-store`".into()),
    }
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    #[cfg(unix)]
    let ended = match warden::is_this_process() {
        true => warden::keep_watch().await,
        false => run(&Flags::read()).await,
    };
    #[cfg(not(unix))]
    let ended = run(&Flags::read()).await;
    ended.unwrap_or_else(|error| {
        complain("error", &*error);
        error
            .downcast_ref()
            .map_or(ExitCode::FAILURE, Unrunnable::status)
    })
}
