//! The command line.

use std::path::PathBuf;
use std::time::Duration;
use std::{env, fs};

use clap::builder::RangedU64ValueParser;
use clap::error::ErrorKind;
use clap::{CommandFactory, Parser, value_parser};

use crate::etcd_login::EtcdLogin;
use crate::http::Ttls;
use crate::pool::{MOST_NAMES, MOST_TOKENS, MOST_TTL_MS};

const DEFAULT_TTL_MS: u64 = 30_000;

/// Leases small unique integers over HTTP: worker ids, shard numbers, port offsets.
#[derive(Parser)]
#[command(
    name = "renaming_server",
    version,
    after_help = "Set RUST_LOG=renaming_server=debug to log every grant and release."
)]
pub struct Flags {
    /// Where to listen; port 0 picks a free one
    #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1:7227", value_parser = address)]
    pub listen: String,

    /// A file with the bearer token that every request but a probe must have
    #[arg(long, value_name = "FILE")]
    pub auth_token_file: Option<PathBuf>,

    /// The size of the pool: names are 0 to N-1
    #[arg(long, value_name = "N", default_value_t = 1024, value_parser = count(1))]
    pub names: usize,

    /// The database that carries the leases across restarts
    /// [default: async-tas/renaming-server.json in $XDG_STATE_HOME, %LOCALAPPDATA% or ~/.local/state]
    #[arg(long, value_name = "FILE", conflicts_with = "etcd")]
    state: Option<PathBuf>,

    /// The TTL of a lease that asks for none [default: 30000, or --max-ttl-ms if that is less]
    #[arg(long, value_name = "MS", value_parser = value_parser!(u64).range(1..=MOST_TTL_MS))]
    default_ttl_ms: Option<u64>,

    /// The greatest TTL that a lease may ask for
    #[arg(long, value_name = "MS", default_value_t = 300_000)]
    #[arg(value_parser = value_parser!(u64).range(1..=MOST_TTL_MS))]
    max_ttl_ms: u64,

    /// How long a name rests between two holders, to allow for the skew of their clocks
    #[arg(long, value_name = "MS", default_value_t = 0)]
    #[arg(value_parser = value_parser!(u64).range(..=MOST_TTL_MS))]
    reuse_after_ms: u64,

    /// How many connections may be open; at that number, each new one closes an idle one
    /// [default: 10000 or twice --max-waiters, within the limit on open files]
    #[arg(long, value_name = "N", value_parser = count(1))]
    pub max_connections: Option<usize>,

    /// How many requests may wait for a name at once; each keeps a connection open
    #[arg(long, value_name = "N", default_value_t = 512, value_parser = count(0))]
    pub max_waiters: usize,

    /// Give only tokens above this one, as after the loss of a state file
    #[arg(long, value_name = "TOKEN", conflicts_with = "etcd")]
    #[arg(value_parser = value_parser!(u64).range(..=MOST_TOKENS / 2))]
    pub tokens_above: Option<u64>,

    /// Share the pool with other servers through these etcd members (needs `--features etcd`, or
    /// `etcd-tls` for https)
    #[arg(long, value_name = "URL[,URL...]", value_delimiter = ',')]
    pub etcd: Vec<String>,

    /// Which pool in etcd to serve [default: default]
    #[arg(long, value_name = "NAME", requires = "etcd", value_parser = pool_name)]
    pool: Option<String>,

    /// Take every etcd member to be 3.4.31, 3.5.13 or later, where they cannot all be asked
    #[arg(long, requires = "etcd")]
    pub trust_etcd_leases: bool,

    #[command(flatten)]
    pub etcd_login: EtcdLogin,
}

impl Flags {
    /// Parses the command line, or exits with the cause.
    pub fn read() -> Self {
        let flags = Self::parse();
        let most = flags.max_ttl_ms;
        if let Some(default) = flags.default_ttl_ms.filter(|&default| default > most) {
            let cause = format!("--default-ttl-ms {default} is above --max-ttl-ms {most}");
            Self::command()
                .error(ErrorKind::ArgumentConflict, cause)
                .exit();
        }
        flags
    }

    pub fn ttls(&self) -> Ttls {
        let default = self.default_ttl_ms.unwrap_or(DEFAULT_TTL_MS);
        Ttls {
            default: Duration::from_millis(default.min(self.max_ttl_ms)),
            most_ms: self.max_ttl_ms,
        }
    }

    pub fn rest(&self) -> Duration {
        Duration::from_millis(self.reuse_after_ms)
    }

    #[cfg(feature = "etcd")]
    pub fn pool(&self) -> &str {
        self.pool.as_deref().unwrap_or("default")
    }

    /// The default does not follow the working directory, or a restart elsewhere would forget all.
    ///
    /// Only the default's folder is created. If a given one is missing, a volume may be too.
    pub fn state_file(&self) -> Result<PathBuf, String> {
        if let Some(file) = &self.state {
            return Ok(file.clone());
        }
        let absolute = |name| Some(PathBuf::from(env::var_os(name)?)).filter(|p| p.is_absolute());
        let folder = absolute("XDG_STATE_HOME")
            .or_else(|| absolute("LOCALAPPDATA"))
            .or_else(|| Some(absolute("HOME")?.join(".local/state")))
            .ok_or("there is no home folder to keep the state in; give --state FILE")?
            .join("async-tas");
        fs::create_dir_all(&folder).map_err(|error| {
            let folder = folder.display();
            format!("cannot create {folder}: {error}; give --state FILE")
        })?;
        Ok(folder.join("renaming-server.json"))
    }
}

/// A missing host is not guessed, since one guess would open the server to the network.
fn address(text: &str) -> Result<String, String> {
    let text = text.trim();
    match text.strip_prefix(':').unwrap_or(text).parse::<u16>() {
        Ok(port) => Err(format!(
            "give HOST:PORT, as in 127.0.0.1:{port} for this machine, or 0.0.0.0:{port} for every \
             network that it is on"
        )),
        Err(_) => match text.split_once("://") {
            Some((_, rest)) => Err(format!(
                "give just HOST:PORT, as in {}",
                rest.trim_end_matches('/')
            )),
            None => Ok(text.into()),
        },
    }
}

fn count(least: u64) -> RangedU64ValueParser<usize> {
    RangedU64ValueParser::new().range(least..=MOST_NAMES as u64)
}

/// A pool's name is one segment of its keys, so it holds nothing that would need escaping.
fn pool_name(name: &str) -> Result<String, &'static str> {
    let plain = |byte: u8| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-');
    if (1..=64).contains(&name.len()) && name.bytes().all(plain) {
        Ok(name.into())
    } else {
        Err("use 1 to 64 of a-z, 0-9 and '-'")
    }
}
