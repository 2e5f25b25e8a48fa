//! Run this on several machines with one job name, and just one of them is told to run the job.
//!
//! ```text
//! cargo run --features etcd --example run_once -- --etcd http://127.0.0.1:2379 backup-17
//! cargo run --features object-store --example run_once -- --webdav http://127.0.0.1:8080 backup-17
//! ```

use std::error::Error;
use std::process::ExitCode;

use async_tas::remote::{self, Ranks, Store, Tas};
use clap::Parser;

/// Prints `won` in one of the processes that give the same job name, and `lost` in the others.
#[derive(Parser)]
struct Flags {
    /// The job's name. Each name is one election, for good
    job: String,

    /// Print a number that no other worker of the job gets, counted from 0
    #[arg(long)]
    rank: bool,

    /// The members of an etcd cluster (needs `--features etcd`)
    #[arg(long, value_name = "URL[,URL...]", value_delimiter = ',')]
    #[arg(required_unless_present = "webdav", conflicts_with = "webdav")]
    etcd: Vec<String>,

    /// A WebDAV folder (needs `--features object-store`)
    #[arg(long, value_name = "URL")]
    webdav: Option<String>,
}

#[cfg_attr(not(any(feature = "etcd", feature = "object-store")), allow(dead_code))]
async fn take_part(store: impl Store, flags: &Flags) -> Result<(), remote::Error> {
    if flags.rank {
        println!("{}", Ranks::new(store, &flags.job)?.claim().await?);
    } else if Tas::new(store, &flags.job)?.test_and_set().await?.is_won() {
        println!("won");
    } else {
        println!("lost");
    }
    Ok(())
}

async fn run(flags: &Flags) -> Result<(), Box<dyn Error>> {
    match &flags.webdav {
        #[cfg(feature = "etcd")]
        None => {
            let client = etcd_client::Client::connect(&flags.etcd, None).await?;
            Ok(take_part(remote::Etcd::new(&client), flags).await?)
        }
        #[cfg(feature = "object-store")]
        Some(url) => {
            let server = object_store::http::HttpBuilder::new()
                .with_url(url)
                .with_client_options(object_store::ClientOptions::new().with_allow_http(true));
            Ok(take_part(remote::Objects::webdav(server)?, flags).await?)
        }
        #[cfg(not(all(feature = "etcd", feature = "object-store")))]
        _ => Err("that store was left out: build with `--features etcd,object-store`".into()),
    }
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    let Err(error) = run(&Flags::parse()).await else {
        return ExitCode::SUCCESS;
    };
    eprintln!("error: {error}");
    if let Some(cause) = error.source() {
        eprintln!("cause: {cause}");
    }
    ExitCode::FAILURE
}
